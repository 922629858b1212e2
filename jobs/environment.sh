# Sourced by the other scripts: finds the programs to run, and lets Open MPI run as root.
LCMPI_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
LCMPI_VENV=${LCMPI_VENV:-$LCMPI_ROOT/.venv}
[[ $LCMPI_VENV = /* ]] || LCMPI_VENV=$PWD/$LCMPI_VENV
LCMPI_PYTHON=$LCMPI_VENV/bin/python
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

# A stack from conda works only with its own mpirun, which setup.sh puts beside Python.
prefer_own_mpirun() {
    if [ -x "$LCMPI_VENV/bin/mpirun" ]; then export PATH=$LCMPI_VENV/bin:$PATH; fi
}

# Print the program that installs from conda-forge, or fail. A shell that has been set up for conda
# may know it only as a function, and then names the program in a variable.
conda_client() {
    local name
    for name in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        type -P "$name" && return
    done
    return 1
}

# More ranks than cores, in the words of Open MPI 4 and 5. MPICH allows that unasked.
allow_oversubscription() {
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
