#!/usr/bin/env bash
# Set up, then solve on this machine's cores: jobs/local.sh --K 15 --Nperp 5
# LCMPI_RANKS sets the number of ranks; the default is one for each core.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

"$LCMPI_ROOT/jobs/setup.sh"
prefer_own_mpirun
[ $# -gt 0 ] || set -- --K 15 --Nperp 5
[ -z "${LCMPI_RANKS:-}" ] || allow_oversubscription
cores=$(lscpu --parse=core,socket 2>/dev/null | grep -v '^#' | sort -u | wc -l) || cores=1
available=$(env -u OMP_NUM_THREADS nproc)
ranks=${LCMPI_RANKS:-$((cores < available ? cores : available))}
exec mpirun -n "$ranks" "$LCMPI_PYTHON" -m lcmpi.solve "$@"
