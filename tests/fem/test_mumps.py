"""The factorisation's rarer paths, on a Laplacian whose answer SciPy knows."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from closed_forms import relative_error
from commands import run
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mtinv_fx.fem import mumps
from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.system import System, Units

SIDE = 60
LINE = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
STIFFNESS, MASS = sparse.csr_array(sparse.kronsum(LINE, LINE)), sparse.eye_array(SIDE**2).tocsr()


def solve(omega, comm=MPI.COMM_SELF, kind=mumps.Factorisation, **options):
    """The error against SciPy, and MUMPS's ICNTL(14) and ICNTL(20) as they were used."""
    rows = slice(SIDE**2 * comm.rank // comm.size, SIDE**2 * (comm.rank + 1) // comm.size)
    system = System(
        compliance=1,
        units=Units(1, 1, 1),
        comm=comm,
        rows=rows,
        free=np.ones(SIDE**2, bool),
        stiffness=STIFFNESS[rows],
        mass=MASS[rows],
        attenuation=Attenuation(),
    )
    loads = np.random.default_rng(0).standard_normal((SIDE**2, 4)).view(complex)
    with kind(system, **options) as factorisation:
        factorisation.factorise(0.9 * omega.real + 0.01j * bool(omega.imag))  # to be replaced
        factorisation.factorise(omega)
        found = factorisation.solve(loads[rows])
        settings = [factorisation._factor.getMumpsIcntl(number) for number in (14, 20)]
    expected = spsolve((STIFFNESS - omega**2 * MASS).tocsc(), loads)
    return relative_error(found, expected[rows]), *settings


def test_delayed_pivots_get_more_workspace():
    assert solve(1 + 0.1j)[1] == 20
    error, headroom, _ = solve(2.0001)  # the diagonal all but vanishes
    assert headroom > 20 and error < 1e-8


@pytest.mark.parametrize("omega", [0.7, 1 + 0.1j, np.sqrt(4 + 0.1j)])
def test_the_real_form_gives_the_same_fields(omega, monkeypatch):
    """At the last frequency the diagonal has no real part."""
    monkeypatch.setattr(mumps, "needs_real_form", lambda: True)
    assert solve(omega)[0] < 1e-10
    assert solve(omega, kind=WithoutPivoting)[0] < 1e-10


class WithoutPivoting(mumps.Factorisation):
    def _create(self, headroom):
        super()._create(headroom)
        self._factor.setMumpsCntl(1, 0.0)


def test_a_precision_that_petsc_refuses_gives_way_to_double(monkeypatch):
    error = solve(1 + 0.1j, rough=True)[0]
    assert error < 1e-4 and (error > 1e-9) == mumps._has_precision("single")
    assert mumps._has_precision("single") or mumps.needs_real_form()  # the wheel has it
    monkeypatch.setattr(mumps, "_ROUGH_PRECISION", "__float128")
    assert solve(1 + 0.1j, rough=True)[0] < 1e-12


@pytest.mark.slow
def test_two_ranks_retry_together_and_gather_their_loads():
    done = run([sys.executable, __file__], ranks=2, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr


def test_petsc_leaves_the_signals_alone():
    code = f"""
import os, signal, sys
signal.signal(signal.SIGHUP, signal.SIG_IGN)
import mtinv_fx.fem.backend
os.kill(os.getpid(), {signal.SIGHUP:d})
try:
    os.write(1, bytes(10**7))
    os.write(1, b"more")
except BrokenPipeError:
    sys.exit(7)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.wait(timeout=120) == 7


if __name__ == "__main__":
    error, headroom, distributed_loads = solve(2.0001, MPI.COMM_WORLD)
    assert error < 1e-8 and headroom > 20 and distributed_loads == 0
    mumps.needs_real_form = lambda: True
    assert solve(1 + 0.1j, MPI.COMM_WORLD)[0] < 1e-10
