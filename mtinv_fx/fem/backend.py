"""DOLFINx and PETSc, started so that any rank may load them alone.

PETSc's start is collective over its world, and would hang a rank that solves while others wait.
Its world is therefore each process itself; every object here names its own communicator.
"""

import petsc4py
from mpi4py import MPI

petsc4py.init(comm=MPI.COMM_SELF)

import dolfinx  # noqa: E402
from petsc4py import PETSc  # noqa: E402

__all__ = ["PETSc", "dolfinx"]
