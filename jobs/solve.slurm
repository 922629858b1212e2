#!/usr/bin/env bash
# One solve:  sbatch --ntasks 64 jobs/solve.slurm --K 15 --Nperp 5
#SBATCH --job-name=lcmpi-solve
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail
# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o | sed -n 1p)
source "${LCMPI_JOBS:-$(dirname "${script%%.slurm *}")}/batch.sh"

run_and_requeue solve "$@"
