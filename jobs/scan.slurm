#!/usr/bin/env bash
# A scan, one point for each array index:  jobs/submit.sh scan -- --K 9:17 --Nperp 4,5
# Submitted without --array, it runs all the points in turn.
#SBATCH --job-name=lcmpi-scan
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail
# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o | sed -n 1p)
source "${LCMPI_JOBS:-$(dirname "${script%%.slurm *}")}/batch.sh"

run_and_requeue scan "$@" ${SLURM_ARRAY_TASK_ID:+--index "$SLURM_ARRAY_TASK_ID"}
