"""The one Gauss–Newton loop, lattice and fit of the speeds, each against its own identity."""

import numpy as np
import pytest
from plane_waves import fitted, waves, white
from scipy.optimize import rosen

from mtinv_fx.inverse.gauss_newton import dense_steps, minimise
from mtinv_fx.inverse.locate.lattice import Lattice
from mtinv_fx.inverse.speeds import Estimate, pooled, speed_of


def descend(move=lambda x, step: x + step, **options):
    """Rosenbrock's valley, whose residuals are 10 (y − x²) and 1 − x."""

    def linearise(point):
        jacobian = np.array([[20 * point[0], -10.0], [1.0, 0.0]])
        residual = np.array([10 * (point[1] - point[0] ** 2), 1 - point[0]])
        return dense_steps(jacobian.T @ jacobian, jacobian.T @ residual, **options)

    return minimise(np.array([-1.2, 1.0]), rosen, linearise, move, steps=200)


@pytest.mark.parametrize("options", [{}, {"rescale": True}, {"longest": 0.1}])
def test_the_loop_reaches_the_known_minimum(options):
    assert descend(**options) == pytest.approx([1, 1], abs=1e-6)


def test_the_loop_keeps_out_of_what_cannot_be():
    end = descend(lambda x, step: x + step if (x + step)[0] <= 0.5 else None)
    assert 0.4 < end[0] <= 0.5


def test_a_lattice_leaves_no_point_far_from_it():
    region = np.array([[0.0, 1.0, 2.0], [0.3, 1.0, 2.11]])
    points = Lattice(region, 0.02).points.reshape(-1, 3)
    others = np.random.default_rng(0).uniform(*region, (500, 3))
    assert len(points) == 15 * 6
    assert abs(others[:, None] - points).max(axis=2).min(axis=1).max() <= 0.01
    assert Lattice(region, 0.02, fewest=1000).counts.prod() >= 1000


def test_events_give_the_speed_with_an_honest_error():
    rng = np.random.default_rng(0)
    asked = [speed_of(fitted(waves(1.004) + white(rng, 0.05))[0]) for _ in range(30)]
    speed = pooled(asked)
    assert abs(speed.value - 1.004) < 3 * speed.std < 2e-3
    assert speed.refutes(1.0, 0.001) and not speed.refutes(1.0, 0.01)


def test_a_wild_record_cannot_outvote_the_others():
    others = [Estimate(1 + 0.001 * n, 0.01) for n in range(-3, 4)]
    assert pooled([*others, Estimate(1.1, 1e-6)]).value == pytest.approx(1.0, abs=0.0011)
