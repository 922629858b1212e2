#!/usr/bin/env bash
# Strong scaling:  sbatch --ntasks 64 jobs/scaling.slurm --K 15 --Nperp 8
# Solves on all the tasks, then on half as many, down to $LCMPI_MIN_RANKS (default: 1).
# The times are in scaling-JOBID/summary.csv.
#SBATCH --job-name=lcmpi-scaling
#SBATCH --time=02:00:00
set -eo pipefail
# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o | sed -n 1p)
source "${LCMPI_JOBS:-$(dirname "${script%%.slurm *}")}/batch.sh"

folder=scaling-$SLURM_JOB_ID
(launch 1 doctor) # compiles the kernels, so that no timed run has to
for ((ranks = $(tasks); ranks >= ${LCMPI_MIN_RANKS:-1} && ranks > 0; ranks /= 2)); do
    (launch "$ranks" solve "$@" --output "$folder/ranks-$ranks.h5") || break
done
launch 1 post "$folder"/*.h5 --csv "$folder" >/dev/null
