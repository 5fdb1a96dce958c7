"""The parts of tomography, each against its own identity."""

import numpy as np
import pytest
from mpi4py import MPI

from mtinv_fx.inverse.imaging.basis import Basis, Quadrature
from mtinv_fx.inverse.imaging.factors import beyond_factors
from mtinv_fx.inverse.imaging.normal import Normal, PathRows
from mtinv_fx.inverse.imaging.placing import explained
from mtinv_fx.inverse.imaging.waves import paths_of

BOUNDS = np.array([[-0.025, -0.025, 0.0], [0.025, 0.025, 0.1]])
BASIS = Basis(BOUNDS, 300.0, 0.012)


def in_a_tube(points):
    radii = np.hypot(*points[:, :2].T)
    return (radii > 0.006) & (radii < 0.025)


def drawn(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def test_a_field_has_unit_variance_over_its_box():
    fields = BASIS.at_nodes(np.eye(len(BASIS.orders)))
    variance = np.sum(fields**2, axis=0)
    for _ in range(3):
        variance = np.trapezoid(variance, axis=0) / (len(variance) - 1)
    assert variance == pytest.approx(1.0)


def test_the_quadrature_keeps_to_a_tube_and_gives_its_moments():
    rule = Quadrature.of(BOUNDS, 0.004, in_a_tube)
    assert in_a_tube(rule.points).all()
    assert rule.volumes.sum() == pytest.approx(0.1 * np.pi * (0.025**2 - 0.006**2), rel=0.01)
    inertia = rule.volumes @ np.sum(rule.points[:, :2] ** 2, axis=1)
    assert inertia == pytest.approx(0.05 * np.pi * (0.025**4 - 0.006**4), rel=0.02)


def test_projecting_is_the_transpose_of_making_a_field():
    from mtinv_fx.model.variation import Variation

    rng, rule = np.random.default_rng(0), Quadrature.of(BOUNDS, 0.006, lambda p: p[:, 2] > -1)
    coefficients, values = rng.standard_normal(len(BASIS.orders)), rng.random(len(rule.points))
    field = BASIS.at_nodes(coefficients[None])[0]
    lattice = Variation(origin=BOUNDS[0], spacing=BASIS.spacing, factors=np.ones((*field.shape, 5)))
    sums = rule.project(values[:, None], BASIS, len(coefficients))[:, 0]
    assert sums @ coefficients == pytest.approx(
        values @ lattice.weights(rule.points) @ field.ravel()
    )


@pytest.mark.parametrize("free_responses", [True, False])
@pytest.mark.parametrize("senders", [range(7), [0, 2, 2, 5]])
def test_rows_by_path_give_the_normal_equations_of_all_traces(senders, free_responses):
    rng, senders = np.random.default_rng(0), np.array(senders)
    pairs, paths = paths_of(senders, 7)
    paths = paths[senders]
    factors = drawn(rng, *paths.shape) * (senders[:, None] != np.arange(7))
    model, slopes = factors * drawn(rng, len(pairs))[paths], drawn(rng, len(pairs), 3)
    residual = drawn(rng, *paths.shape) * (factors != 0)
    whole = (factors * slopes.T[:, paths])[:, None]
    whole = beyond_factors(whole, model[None], free_responses).reshape(3, -1)
    reduced = PathRows.of(factors, model, residual, paths, len(pairs), free_responses)
    rows = reduced.rows(slopes)
    assert rows.conj().T @ rows == pytest.approx(whole.conj() @ whole.T, rel=1e-4)
    assert rows.conj().T @ reduced.residual == pytest.approx(
        whole.conj() @ residual.ravel(), rel=1e-4
    )


def test_the_held_out_misfit_is_that_of_fitting_without_each_path():
    rng, free = np.random.default_rng(0), np.ones(8, dtype=bool)
    rows, residual = rng.standard_normal((12, 4, 8)), rng.standard_normal((12, 4))
    prior = {"offset": rng.standard_normal(8), "precision": np.array([[2.0, 1], [1, 3]])}

    def normal(chosen):
        kept = np.ones_like(residual[chosen])
        return Normal(rows[chosen], residual[chosen], kept, **prior, comm=MPI.COMM_SELF)

    steps = [normal(np.arange(12) != path).solve(free, 0.7).step for path in range(12)]
    left = np.sum((residual - np.einsum("pvn,pn->pv", rows, steps)) ** 2)
    whole = normal(slice(None))
    drop = whole.held_out_drop(whole.solve(free, 0.7))
    assert np.sum(residual**2) - drop == pytest.approx(left, rel=5e-3)


def test_an_event_with_any_spectrum_is_explained_at_its_own_place_only():
    rng = np.random.default_rng(0)
    strains, tensor = drawn(rng, 6, 16, 20, 6), rng.standard_normal(6)
    values = drawn(rng, 6, 1) * (strains[:, :, 7] @ tensor)
    shares, tensors = explained(strains, values, rng.uniform(0.5, 2, values.shape))
    assert shares[7] > 0.9 > 2 * np.delete(shares, 7).max()
    assert abs(tensors[7] @ tensor) > 0.95 * np.linalg.norm(tensor)
