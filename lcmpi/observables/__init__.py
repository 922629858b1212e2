"""What is computed from a wave function.

`tally` and `values` need only NumPy, so that results can be read anywhere. The other modules solve
further equations on the basis, and need MPI and PETSc.
"""

from lcmpi.observables.tally import Tally
from lcmpi.observables.values import Distribution, Observables

__all__ = ["Distribution", "Observables", "Tally"]
