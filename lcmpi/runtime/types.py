"""Types of MPI, PETSc and NumPy, for annotations. Importing this spends no time on loading them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
    from numpy.typing import ArrayLike
    from petsc4py.PETSc import KSP, PC, Mat, Vec
    from slepc4py.SLEPc import EPS
else:
    ArrayLike = Comm = EPS = KSP = Mat = PC = Vec = Any

__all__ = ["EPS", "KSP", "PC", "ArrayLike", "Comm", "Mat", "Vec"]
