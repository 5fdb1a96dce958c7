"""DOLFINx and PETSc, started so that any rank may load them alone.

PETSc's start is collective over its world, and would hang a rank that solves while others wait.
Its world is therefore each process itself; every object here names its own communicator.
Signals stay Python's: PETSc would abort on a closed pipe, and on a hang-up even under nohup.
"""

import numpy as np
import petsc4py
from mpi4py import MPI

from mtinv_fx.model.errors import SolverError

petsc4py.init(["mtinv_fx", "-no_signal_handler"], comm=MPI.COMM_SELF)

import dolfinx  # noqa: E402
from petsc4py import PETSc  # noqa: E402

if np.finfo(PETSc.ScalarType).bits != 64 or not PETSc.Sys.hasExternalPackage("mumps"):
    raise SolverError("PETSc must be built in double precision, real or complex, and with MUMPS")

__all__ = ["PETSc", "dolfinx"]
