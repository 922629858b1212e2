#!/usr/bin/env bash
# Install what is missing and make a virtual environment that runs lcmpi.
#
#   --venv DIR    where to make it (default: $LCMPI_VENV, or .venv in the checkout)
#   --from SPEC   install this wheel or git URL, not the checkout in editable mode
#   --conda       take the stack from conda-forge, whatever else there is
#   --int64       use Debian's PETSc with 64-bit indices
#   --dev         add the test and lint tools
#
# A complex PETSc stack that $PYTHON (default: python3) can import is used as it is, and no
# system package is touched. Otherwise the stack and a C compiler come from Debian's packages.
# Without apt or without root they come from conda-forge, by micromamba, mamba or conda.
# Run it again after an edit in lcmpi/kernels.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

root=$LCMPI_ROOT venv=$LCMPI_VENV
source_spec="" flavour="" dev="" wants_conda=""

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 2; }

while [ $# -gt 0 ]; do
    case $1 in
        --venv) venv=${2:?--venv needs a folder}; shift ;;
        --from) source_spec=${2:?--from needs a wheel or a URL}; shift ;;
        --conda) wants_conda=yes ;;
        --int64) flavour=64-complex ;;
        --dev) dev=yes ;;
        *) fail "unknown option $1; the top of $0 lists the options" ;;
    esac
    shift
done

[[ $venv = /* ]] || venv=$PWD/$venv
stamp=$venv/lcmpi-setup
conda_stack=$venv/conda
# A virtual environment belongs to the Python that made it, so it keeps its kind of stack.
is_new() { [ ! -e "$venv/pyvenv.cfg" ] && [ ! -e "$venv/bin/python" ]; }
if [ -d "$conda_stack/conda-meta" ]; then
    wants_conda=yes
elif [ -n "$wants_conda" ] && ! is_new; then
    fail "$venv was made for another stack. Remove it, or choose another folder with --venv."
fi
if [ -n "$wants_conda" ] && [ -n "$flavour" ]; then
    fail "--int64 needs Debian's packages, and does not go with a stack from conda-forge."
fi
# An environment keeps the index width that it was made with.
if grep -qs -e '/petsc64' "$venv"/lib/*/site-packages/lcmpi-stack.pth; then flavour=64-complex; fi
flavour=${flavour:-complex}
# An edit of any of these calls for a new installation, which compiles the kernels again.
sources=("$root/pyproject.toml" "${BASH_SOURCE[0]}" "$root"/lcmpi/kernels/*.{py,pxd})
wanted="$root $flavour $(cat "${sources[@]}" | cksum)"
is_ready() {
    [ -z "$source_spec" ] && [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ] &&
        { [ -z "$dev" ] || [ -f "$stamp-dev" ]; } &&
        has_kernels 2>/dev/null && "$venv/bin/python" -c '
from importlib.util import find_spec
raise SystemExit(not all(map(find_spec, ["petsc4py", "slepc4py", "mpi4py", "h5py"])))'
}
# From another folder, so that a checkout cannot stand in for what was installed.
has_kernels() {
    (cd "$venv" && bin/python -c '
try:
    import lcmpi.kernels.compiled
except Exception as error:
    raise SystemExit(f"setup: {error}")')
}
# So that no rank has to translate the sources, also where Python may not cache them itself.
cache_bytecode() { "$venv/bin/python" -m compileall -q "$root/lcmpi" >/dev/null 2>&1 || true; }
if is_ready; then
    cache_bytecode
    exit 0
fi

# Print the folders from which a Python imports a complex stack, or fail. MPI is not started.
stack_folders() {
    "$1" - 2>/dev/null <<'PYTHON'
import os, mpi4py
mpi4py.rc.initialize = False
import h5py, numpy, petsc4py, petsc4py.lib, slepc4py
scalar = petsc4py.lib.ImportPETSc().ScalarType
assert numpy.dtype(scalar).kind == "c" and h5py.File
modules = [petsc4py, slepc4py, mpi4py, h5py, numpy]
print("\n".join(dict.fromkeys(os.path.dirname(m.__path__[0]) for m in modules)))
PYTHON
}

# The folders in which Debian keeps a binding, outside the import path.
debian_folder() {
    local package
    package=$(dpkg-query -W -f '${Depends}' "python3-$1-$flavour" |
        grep -o "python3-$1-${flavour}[0-9][0-9.]*" | head -n 1)
    dpkg -L "$package" | sed -n "s|/$1/__init__.py\$||p" | head -n 1
}

# Sets `python` and `folders`, or returns 1 if the packages cannot be had. Options go to apt-install.
take_debian_stack() {
    command -v apt-get >/dev/null || return 1
    "$root/jobs/apt-install.sh" "$@" openmpi-bin python3-venv python3-dev gcc libc6-dev \
        python3-mpi4py python3-h5py python3-h5py-mpi python3-h5py-serial libopenblas0-pthread \
        "python3-petsc4py-$flavour" "python3-slepc4py-$flavour" python3-scipy python3-matplotlib ||
        return 1
    python=/usr/bin/python3
    folders=$(debian_folder petsc4py && debian_folder slepc4py)
}

has_compiler() {
    # Unquoted, since CC may hold flags.
    ${CC:-gcc} -E -x c - <<<'#include <stdio.h>' >/dev/null 2>&1
}

# Sets `python` and `folders`, and makes the conda environment if it is missing or unfinished.
take_conda_stack() {
    python=$conda_stack/bin/python
    export PYTHONNOUSERSITE=1 # what pip has put in ~/.local must not stand in for the stack
    if ! folders=$(stack_folders "$python"); then
        local client packages
        client=$(conda_client) || fail "the conda-forge stack needs micromamba, mamba or conda."
        # Without the two patterns, the client picks a real-valued PETSc and a serial h5py.
        packages=(python pip mpich mpi4py 'petsc=*=*complex*' petsc4py slepc4py
            'h5py=*=mpi_mpich*' scipy matplotlib-base)
        has_compiler || packages+=(gcc)
        say "installing the stack from conda-forge into $conda_stack, with $client"
        mkdir -p "$venv"
        [ ! -d "$conda_stack/conda-meta" ] || rm -rf "$conda_stack"
        "$client" create --yes --quiet --prefix "$conda_stack" \
            --override-channels --channel conda-forge "${packages[@]}" >&2 ||
            fail "$client could not install the stack; docs/installation.md has other routes."
        folders=$(stack_folders "$python") ||
            fail "$python cannot load its stack. Unload other MPI, PETSc and Python modules," \
                "and unset PYTHONPATH, LD_LIBRARY_PATH and PETSC_DIR."
    fi
    has_compiler || PATH=$conda_stack/bin:$PATH
}

# A conda environment's mpirun is on PATH only while that is active, so the venv gets its own.
# These are scripts, since a launcher looks for its helpers beside the name that it was called by.
add_conda_launchers() {
    local base name
    base=$("$venv/bin/python" -c 'import sys; print(sys.base_prefix)')
    [ -d "$base/conda-meta" ] && [ ! "$base" -ef "$venv" ] || return 0
    for name in mpirun mpiexec; do
        if [ -x "$base/bin/$name" ]; then
            printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$base/bin/$name" >"$venv/bin/$name"
            chmod +x "$venv/bin/$name"
        fi
    done
}

python=${PYTHON:-python3}
if [ -n "$wants_conda" ]; then
    take_conda_stack
elif [ "$flavour" = complex ] && folders=$(stack_folders "$python"); then
    say "using the stack that $python already has"
elif [ "$flavour" = complex ] && is_new && conda_client >/dev/null; then
    take_debian_stack --no-password || take_conda_stack
elif ! take_debian_stack; then
    fail "$python cannot import a complex petsc4py with slepc4py, mpi4py and h5py, and Debian's" \
        "packages cannot be installed. Load your cluster's modules first. Or install micromamba," \
        "mamba or conda, and start with a new $venv. See docs/installation.md."
fi

[ -x "$venv/bin/pip" ] || "$python" -m venv --system-site-packages "$venv"
add_conda_launchers
site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
# The stack goes ahead of the system's folders, which may hold a real-valued PETSc.
grep -vxF "$site" <<<"$folders" >"$site/lcmpi-stack.pth" || true

# The stack is compiled against this NumPy, so pip must keep it.
numpy=$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')
say "installing lcmpi into $venv, and compiling its kernels"
pip_install() { "$venv/bin/python" -m pip install --quiet "numpy==$numpy" "$@" >&2; }
if [ -n "$source_spec" ]; then
    pip_install "$source_spec"
else
    pip_install --editable "$root${dev:+[dev]}"
fi

stack_folders "$venv/bin/python" >/dev/null ||
    fail "the new environment cannot load the stack; '$venv/bin/lcmpi doctor' says why"
has_kernels || fail "the kernels cannot be used. CC chooses the compiler."
if [ -z "$source_spec" ]; then
    cache_bytecode
    echo "$wanted" >"$stamp"
fi
if [ -n "$dev" ]; then touch "$stamp-dev"; else rm -f "$stamp-dev"; fi
