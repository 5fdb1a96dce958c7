"""The scan kernel against slow references, and the constraints against their definitions."""

import numpy as np
import pytest
from scipy.optimize import minimize

import mtinv_fx as mt
from mtinv_fx.inverse.constraints import Constraint
from mtinv_fx.inverse.locate.scan_kernel import LANES, scan

ROCK = mt.Material(density=2700, vp=5400, vs=3000, epsilon=0.2, gamma=0.1, axis=(1, 1, 0))


def parts(values, axis=-1):
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis), dtype=np.float32)


@pytest.mark.parametrize(("size", "known"), [(1, 0), (3, 1), (6, 0), (6, 2)])
def test_the_scan_reaches_the_maximum_of_a_slow_optimiser(size, known):
    rng = np.random.default_rng(size)

    def normal(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    greens, weights = normal(9, 12, size, LANES), rng.uniform(0.3, 1, (9, 12))
    span = np.linalg.qr(normal(9, 12, known))[0]
    project = np.eye(12) - span @ span.conj().transpose(0, 2, 1)
    truth = rng.standard_normal(size)
    data = weights * (greens[..., 5] @ truth) * normal(9, 1) + 0.3 * normal(9, 12)
    data = np.einsum("fab,fb->fa", project, data)

    def gain(direction, point):
        column = np.einsum("fab,fb->fa", project, weights * (greens[..., point] @ direction))
        return (abs((column.conj() * data).sum(1)) ** 2 / (abs(column) ** 2).sum(1)).sum()

    table = parts(greens, -2)[None]
    gains, directions = scan(table, weights.astype(np.float32), parts(data), parts(span))
    assert gains.argmax() == 5
    assert gains[0] == pytest.approx([gain(directions[0, :, p], p) for p in range(LANES)], rel=1e-3)
    assert gains[0, 5] == pytest.approx(-minimize(lambda m: -gain(m, 5), truth).fun, rel=1e-3)


@pytest.mark.parametrize("mechanism", ["double_couple", "shear_tensile"])
def test_cracks_lie_on_their_cone_and_tangents_stay_on_it(mechanism):
    rng, constraint = np.random.default_rng(0), Constraint(3, mechanism=mechanism)
    normal, slip = rng.standard_normal((2, 3))
    if mechanism == "double_couple":
        slip = np.cross(normal, slip)
        tensor = np.outer(normal, slip) + np.outer(slip, normal)
    else:
        tensor = np.einsum("ijkl,k,l->ij", ROCK.elasticity, normal, slip)
    units = constraint.physical(np.eye(constraint.size))
    direction = np.einsum("kij,ij->k", units, tensor) / np.linalg.norm(tensor)
    where = np.zeros(3), lambda point: ROCK.stiffness(3)
    assert constraint.nearest(direction, *where) == pytest.approx(direction)
    tangents = constraint.tangents(direction, *where)
    assert tangents.shape[1] == (3 if mechanism == "double_couple" else 4)
    for tangent in tangents.T:
        moved = direction + 1e-4 * tangent
        assert constraint.nearest(moved, *where) == pytest.approx(moved, abs=1e-6)
