"""A(ω) factorised once by MUMPS, and solved for blocks of right-hand sides.

Where PETSc's scalars are real, (R + iS)(x + iy) = b + ic is solved in the symmetric form

    ⎡ R  −S ⎤ ⎡ x ⎤   ⎡  b ⎤
    ⎣−S  −R ⎦ ⎣ y ⎦ = ⎣ −c ⎦

with each unknown's two parts side by side. That takes twice the memory and twice the arithmetic.
"""

from __future__ import annotations

from functools import cache
from typing import Any, Self

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array, triu

from mtinv_fx.model.arrays import Complexes, Numbers
from mtinv_fx.model.errors import SolverError

from .backend import PETSc
from .system import System

_TOLERANCE = 1e-7
_ROUGH_TOLERANCE = 1e-3
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_OUT_OF_WORKSPACE = (-8, -9, -17, -20)
_PETSC_OUT_OF_MEMORY = 55
_NO_MEMORY = "the factorisation ran out of memory: lower the top of the band"
_PREFIX = "mtinv_fx_"
_ROUGH_PRECISION = "single"
_PIVOT_THRESHOLD = 0.01  # MUMPS's own default


class Factorisation:
    """LDLᵀ of the complex symmetric A(ω). All methods are collective over the system's ranks.

    Use it in a `with` block: PETSc objects left to the garbage collector can deadlock.
    `rough` asks for single precision, at half the memory, where PETSc has it and it suffices.
    """

    def __init__(self, system: System, *, rough: bool = False) -> None:
        self._system, self._rough = system, rough and _has_precision(_ROUGH_PRECISION)
        self._is_real = needs_real_form()
        self._matrix: Any = None
        self._solver: Any = None
        self._omega = 0j

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        # After an error the other ranks may not be here, and destroying would wait for them.
        if failure is None or self._system.comm.size == 1:
            self._destroy()

    def factorise(self, omega: complex) -> None:
        """Factorise at the scaled frequency `omega`. The ordering of an earlier call is reused."""
        self._omega = omega
        for headroom in (20, 100, 400):
            if self._matrix is None:
                self._create(headroom)
                if self._is_real:  # a complex pivot is a 2 × 2 one, whose diagonal may vanish
                    self._factor.setMumpsCntl(1, _PIVOT_THRESHOLD)
            else:
                self._matrix.setValuesCSR(*self._upper_triangle())
                self._matrix.assemble()
            try:
                _set_up(self._solver, _ROUGH_PRECISION if self._rough else None)
            except PETSc.Error as error:
                if error.ierr == _PETSC_OUT_OF_MEMORY:
                    raise SolverError(_NO_MEMORY) from error
                raise
            status = self._factor.getMumpsInfog(1)
            if status >= 0:
                return
            self._destroy()
            if status not in _OUT_OF_WORKSPACE:
                break
        if status in _OUT_OF_MEMORY:
            raise SolverError(_NO_MEMORY)
        raise SolverError(f"MUMPS could not factorise the problem (INFOG(1) = {status})")

    def solve(self, loads: Numbers, *, check: bool = True) -> Complexes:
        """A⁻¹ `loads`; both are (this rank's rows, n). With `check`, verify the residual."""
        system = self._system
        sizes = (self._shape, (PETSc.DECIDE, loads.shape[1]))
        right, left = (PETSc.Mat().createDense(sizes, comm=system.comm).setUp() for _ in range(2))
        if self._is_real:
            right.getDenseArray()[0::2], right.getDenseArray()[1::2] = loads.real, -loads.imag
        else:
            right.getDenseArray()[:] = loads
        right.assemble()
        left.assemble()
        self._factor.matSolve(right, left)
        fields, solved = np.empty(loads.shape, complex), left.getDenseArray()
        if self._is_real:
            fields.real, fields.imag = solved[0::2].real, solved[1::2].real
        else:
            fields[:] = solved
        right.destroy()
        left.destroy()
        if check:
            residual = system.apply(self._omega, fields) - loads
            errors, sizes = system.total(np.linalg.norm([residual, loads], axis=1) ** 2)
            tolerance = _ROUGH_TOLERANCE if self._rough else _TOLERANCE
            if not (errors <= tolerance**2 * sizes).all():
                if self._rough:
                    self._destroy()
                    self._rough = False
                    self.factorise(self._omega)
                    return self.solve(loads)
                worst = np.sqrt(np.max(errors / np.maximum(sizes, 1e-300)))
                raise SolverError(
                    f"a solve left a relative residual of {worst:.1e}. An undamped body is "
                    "singular at its resonances: use a complex frequency or attenuation"
                )
        return fields

    @property
    def _factor(self) -> Any:
        return self._solver.getFactorMatrix()

    @property
    def _shape(self) -> tuple[int, int]:
        """The rows of PETSc's matrix on this rank, and on all."""
        rows, size = self._system.mass.shape
        return (2 * rows, 2 * size) if self._is_real else (rows, size)

    def _upper_triangle(self) -> tuple[Numbers, Numbers, Numbers]:
        """This rank's rows of A(ω) in CSR form, with a unit diagonal for held unknowns."""
        system, first = self._system, self._system.rows.start
        held = 1.0 - system.free[system.rows]
        upper = csr_array(diags_array(held, offsets=first, shape=system.mass.shape))
        for factor, matrix in zip(system.factors(self._omega), system.matrices, strict=True):
            upper = upper + complex(factor) * triu(matrix, k=first, format="csr")
        if self._is_real:
            upper = _real_form(upper, first)
        return upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType), upper.data

    def _create(self, headroom: int) -> None:
        comm, shape = self._system.comm, self._shape
        self._matrix = PETSc.Mat().createSBAIJ(
            size=(shape, shape), bsize=1, csr=self._upper_triangle(), comm=comm
        )
        self._matrix.assemble()
        self._solver = _cholesky(self._matrix)
        self._factor.setMumpsIcntl(7, 5)  # METIS
        self._factor.setMumpsIcntl(14, headroom)

    def _destroy(self) -> None:
        for handle in (self._solver, self._matrix):
            if handle is not None:
                handle.destroy()
        self._matrix = self._solver = None


def needs_real_form() -> bool:
    """Whether PETSc's scalars are real, which doubles the cost of a factorisation."""
    return not np.issubdtype(PETSc.ScalarType, np.complexfloating)


def _real_form(upper: csr_array, first: int) -> csr_array:
    """Of the upper triangle's rows from `first` on. Zeros stay, so that the pattern is one for all
    frequencies and the ordering keeps an unknown's two parts together."""
    upper.sort_indices()
    real, imaginary = upper.data.real, upper.data.imag
    blocks = np.stack([real, -imaginary, -imaginary, -real], axis=1).reshape(-1, 2, 2)
    shape = (2 * upper.shape[0], 2 * upper.shape[1])
    doubled = bsr_array((blocks, upper.indices, upper.indptr), shape=shape)
    return csr_array(triu(doubled, k=2 * first, format="csr"))


def _cholesky(matrix: Any) -> Any:
    solver = PETSc.PC().create(matrix.comm)
    solver.setOptionsPrefix(_PREFIX)
    solver.setOperators(matrix)
    solver.setType("cholesky")
    solver.setFactorSolverType("mumps")
    solver.setFactorSetUpSolverType()
    solver.getFactorMatrix().setOptionsPrefix(_PREFIX)
    return solver


def _set_up(solver: Any, precision: str | None) -> None:
    """Factorise. PETSc takes these settings only from its options, and only now."""
    settings = {"mat_mumps_icntl_20": "0"}  # distributed right-hand sides crash some MPI builds
    if precision:
        settings["pc_precision"] = precision
    options = PETSc.Options(_PREFIX)
    try:
        for name, value in settings.items():
            options[name] = value
        solver.setUp()
    except PETSc.Error:
        solver.incRef()  # PETSc crashes if it destroys a solver whose MUMPS never started
        raise
    finally:
        for name in settings:
            options.delValue(name)


@cache
def _has_precision(precision: str) -> bool:
    """Whether this build of PETSc accepts it. Tried on one unknown, since a refusal leaks."""
    matrix = PETSc.Mat().createSBAIJ(1, bsize=1, csr=([0, 1], [0], [1.0]), comm=PETSc.COMM_SELF)
    matrix.assemble()
    try:
        _set_up(_cholesky(matrix), precision)
    except PETSc.Error:
        return False
    return True
