# Sourced by the other scripts: finds the Python to run, and lets Open MPI run as root.
LCMPI_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
LCMPI_VENV=${LCMPI_VENV:-$LCMPI_ROOT/.venv}
LCMPI_PYTHON=$LCMPI_VENV/bin/python
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

# More ranks than cores, in the words of Open MPI 4 and 5.
allow_oversubscription() {
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
