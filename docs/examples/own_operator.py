"""The fermion's mean transverse momentum, in any stored results: python own_operator.py FILE..."""

import sys

import lcmpi

for path in sys.argv[1:]:
    state = lcmpi.open_state(path)
    print(path, state.expectation(lambda fermion: fermion.pperp2**0.5))
