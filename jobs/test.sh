#!/usr/bin/env bash
# Set up, then run the tests: the library on 2 ranks, then the tests that launch their own jobs.
# Options go to pytest. --slow adds the long tests, such as those of killed jobs and several nodes.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

"$LCMPI_ROOT/jobs/setup.sh" --dev
prefer_own_mpirun
cd "$LCMPI_ROOT"
allow_oversubscription
mpirun -n 2 "$LCMPI_PYTHON" -m pytest -q -m "not launches" "$@"
"$LCMPI_PYTHON" -m pytest -q -m launches "$@"
