#!/usr/bin/env bash
# Submit a job with the account and partition of jobs/site.sh. A scan becomes a job array.
#
#   jobs/submit.sh solve|quadrature|scan|post|scaling [sbatch options] -- [lcmpi options]
set -eo pipefail
LCMPI_JOBS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export LCMPI_JOBS
source "$LCMPI_JOBS/batch.sh"

job=${1:-}
if [ ! -f "$LCMPI_JOBS/$job.slurm" ] || [[ " $* " != *" -- "* ]]; then
    echo "usage: $0 solve|quadrature|scan|post|scaling [sbatch options] -- [lcmpi options]" >&2
    exit 2
fi
shift
settings=(${LCMPI_ACCOUNT:+--account "$LCMPI_ACCOUNT"} ${LCMPI_PARTITION:+--partition "$LCMPI_PARTITION"})
# The default size is not an #SBATCH line, which would outrank the user's --ntasks-per-node.
case $job in
    scan | post) size=(--ntasks 8) ;;
    *) size=(--ntasks 64) ;;
esac
while [ "$1" != -- ]; do
    case $1 in -[nN]* | --nodes* | --ntasks | --ntasks=* | --*tasks-per-[nsg]*) size=() ;; esac
    settings+=("$1")
    shift
done
shift

if [ "$job" = scan ]; then
    points=$("$LCMPI_PYTHON" -m lcmpi.scan "$@" --count)
    settings=(--array "0-$((points - 1))" "${settings[@]}")
fi
exec sbatch "${size[@]}" "${settings[@]}" "$LCMPI_JOBS/$job.slurm" "$@"
