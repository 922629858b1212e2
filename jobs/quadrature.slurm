#!/usr/bin/env bash
# One quadrature:  sbatch --ntasks 64 jobs/quadrature.slurm --model yukawa --max-bosons 3
#SBATCH --job-name=lcmpi-quadrature
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail
# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o | sed -n 1p)
source "${LCMPI_JOBS:-$(dirname "${script%%.slurm *}")}/batch.sh"

run_and_requeue quadrature "$@"
