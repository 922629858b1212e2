#!/usr/bin/env bash
# Post-processing:  sbatch --ntasks 8 jobs/post.slurm scan/*.h5 --csv tables --plot fB
#SBATCH --job-name=lcmpi-post
#SBATCH --time=00:30:00
set -eo pipefail
# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o | sed -n 1p)
source "${LCMPI_JOBS:-$(dirname "${script%%.slurm *}")}/batch.sh"

launch "$(tasks)" post "$@"
