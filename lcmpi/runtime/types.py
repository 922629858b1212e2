"""The types of MPI's and PETSc's objects, for annotations. Importing this loads neither."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
    from petsc4py.PETSc import KSP, PC, Mat, Vec
    from slepc4py.SLEPc import EPS
else:
    Comm = EPS = KSP = Mat = PC = Vec = Any

__all__ = ["EPS", "KSP", "PC", "Comm", "Mat", "Vec"]
