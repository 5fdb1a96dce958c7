"""A material that varies in space, against SciPy's interpolation and uniform materials."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from mtinv_fx import InputError, Material
from mtinv_fx.model.variation import Variation

SHALE = Material(density=2500, vp=4000, vs=2300, epsilon=0.2, delta=0.3, gamma=0.1, axis=(1, 2, 2))


def varied(factors, material=SHALE, **others):
    origin = (0.01, -0.02, 0.0)[: np.ndim(factors) - 1]
    spacing = (0.004, 0.005, 0.007)[: len(origin)]
    variation = Variation(origin=origin, spacing=spacing, factors=factors, **others)
    return replace(material, variation=variation)


@pytest.mark.parametrize("shape", [(4, 5, 3), (6, 2)])
def test_moduli_are_linear_between_nodes_and_constant_outside(shape):
    rng = np.random.default_rng(0)
    material = varied(rng.uniform(0.9, 1.1, (*shape, 5)))
    lattice = material.variation
    points = rng.uniform(*(lattice.bounds + np.c_[[-0.005, 0.005]]), (200, len(shape)))
    axes = [np.linspace(*ends, count) for ends, count in zip(lattice.bounds.T, shape, strict=True)]
    factors = RegularGridInterpolator(axes, lattice.factors)(points.clip(*lattice.bounds))
    np.testing.assert_allclose(material.moduli_at(points), factors * SHALE.moduli_at(points))


def test_one_node_along_an_axis_gives_layers():
    material = varied(np.array([1.0, 0.5])[None, None, :, None] * np.ones(5))
    found = material.moduli_at([[5.0, 5.0, 0.0035]])
    np.testing.assert_allclose(found[0], 0.75 * np.array(list(SHALE.moduli.values())))


def test_the_basis_gives_the_stiffness():
    found = np.tensordot(SHALE.moduli_at(np.zeros((1, 3)))[0], SHALE.stiffness_basis(3), 1)
    np.testing.assert_allclose(found, SHALE.stiffness(3), atol=1.0)


def test_the_slowest_speed_is_that_of_the_acoustic_tensor():
    directions = np.random.default_rng(0).normal(size=(5000, 3))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    lowest = np.sqrt(np.linalg.eigvalsh(SHALE.acoustic_tensor(directions)).min() / SHALE.density)
    assert SHALE.slowest == pytest.approx(lowest, rel=1e-4)
    assert varied(np.full((2, 2, 2, 5), 0.81)).slowest == pytest.approx(0.9 * lowest, rel=1e-4)


def test_a_small_slow_spot_is_not_averaged_away():
    factors = np.ones((20, 20, 20, 5))
    factors[3, 4, 5] = 0.25
    assert varied(factors).slowest == pytest.approx(0.6 * SHALE.slowest)


def test_isotropy_is_judged_at_every_node():
    granite, factors = Material(density=2650, vp=5000, vs=3000), np.full((2, 2, 2, 5), 0.8)
    assert varied(factors, granite).is_isotropic
    factors[1, 1, 1, 0] = 0.9
    assert not varied(factors, granite).is_isotropic


def test_materials_compare_by_content():
    ones = np.ones((2, 2, 2, 5))
    assert len({varied(ones), varied(ones.copy()), varied(0.9 * ones), SHALE}) == 3
    assert varied(ones, damping=np.ones((2, 2, 2))) != varied(ones)
    assert varied(ones).uniform == SHALE


@pytest.mark.parametrize(
    ("factors", "others", "cause"),
    [
        (np.ones((2, 2, 2, 4)), {}, r"shape \(nx, ny, nz, 5\)"),
        (np.full((2, 2, 2, 5), np.nan), {}, "finite"),
        (np.ones((2, 2, 2, 5)) * [1, 9, 1, 1, 1], {}, r"impossible moduli at 8 .*\(10, -20, 0\)"),
        (np.ones((2, 2, 2, 5)), {"damping": -np.ones((2, 2, 2))}, "negative"),
        (np.ones((2, 2, 2, 5)), {"damping": np.ones((2, 2))}, "damping must have shape"),
    ],
)
def test_bad_variations_are_refused(factors, others, cause):
    with pytest.raises(InputError, match=cause):
        varied(factors, **others)
