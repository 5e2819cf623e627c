#!/bin/sh
# Installs this checkout into a virtual environment, and runs the demo on 2 ranks.
# It uses the machine's MPI if there is one, and otherwise adds MPICH to the environment.
#
#   sh scripts/install.sh [FOLDER]      the environment; default .venv in the checkout
#   PYTHON=python3.12 sh scripts/install.sh
set -eu

checkout=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
venv=${1:-$checkout/.venv}
python=${PYTHON:-python3}

fail() { printf 'error: %s\n' "$1" >&2; exit 1; }
have() { command -v "$1" >/dev/null 2>&1; }
pip() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@"; }
mpi_loads() {
    "$venv/bin/python" -c 'import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI' 2>/dev/null
}

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "mpienkpf needs Python 3.11 or later. Name one: PYTHON=python3.12 sh scripts/install.sh"
[ -n "${CC:-}" ] || have cc || have gcc ||
    fail "There is no C compiler. On Debian or Ubuntu: apt-get install gcc python3-dev"

echo "Installing into $venv and compiling the kernels. This takes a few minutes."
"$python" -m venv "$venv" || fail "Python cannot make a virtual environment. On Debian or Ubuntu: apt-get install python3-venv"
venv=$(CDPATH='' cd -- "$venv" && pwd)
(cd "$checkout" && pip --editable '.[dev]')
PATH=$venv/bin:$PATH

if have mpirun && ! mpi_loads && have mpicc; then
    echo "Building mpi4py with $(command -v mpicc)."
    pip --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py
fi
if have mpirun; then
    mpi_loads || fail "mpi4py cannot load the library of $(command -v mpirun). Add its folder to LD_LIBRARY_PATH."
    echo "Using $(command -v mpirun)."
    set -- mpirun -n 2
elif have srun && mpi_loads; then
    echo "This machine's MPI starts with srun, so the demo runs on one process. See docs/clusters.md."
    set --
else
    echo "There is no MPI here, so MPICH goes into the environment."
    pip mpich
    set -- mpirun -n 2
fi

# Python compiles the modules that it needs on first use, unless it may not keep them. Most are never needed.
if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
    "$venv/bin/python" -m compileall -qq -x '/site-packages/(.*/tests|mypyc?|fontTools|pygments/lexers)/' \
        "$venv/lib" "$checkout/mpienkpf" || true
fi

# Open MPI would refuse to run as root, as in a container, or on one core. MPICH ignores these.
OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe "$@" python -m mpienkpf

printf '\nTo have mpienkpf in this shell:  . "%s/bin/activate"\n' "$venv"
