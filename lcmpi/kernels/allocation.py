"""Puts the routines of mappings.pxd in the place of PETSc's."""

from cython.cimports.lcmpi.kernels.mappings import stand_in


def map_large_blocks(allocate: int, release: int, resize: int, least_bytes: int) -> None:
    """The first three are the addresses of PETSc's pointers to its routines."""
    stand_in(allocate, release, resize, least_bytes)
