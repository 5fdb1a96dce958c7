"""Each record gets the material of its own time."""

import numpy as np
import pytest
from trials import example

import mtinv_fx as mt
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.workflow.epochs import Epochs

CASE = example("cylinder")


def surveyed(time, factor):
    """Isotropic, with a `factor` on the speeds."""
    material = CASE.material
    c11, c44 = (material.density * (factor * speed) ** 2 for speed in (material.vp, material.vs))
    values = {"c11": c11, "c13": c11 - 2 * c44, "c33": c11, "c44": c44, "c66": c44, "q": 50.0}
    doubts = {f"{name}_std": 0.0 for name in values}
    return mt.SurveyedMaterial(
        time=time, density=material.density, variance_reduction=1.0, **values, **doubts
    )


def record_at(start):
    return mt.Record.from_array("r", np.ones((1, 100)), ["S01"], rate=5e6, start=start)


@pytest.fixture(scope="module")
def epochs():
    materials = tuple(surveyed(100 + 10 * number, 1 - 0.002 * number) for number in range(50))
    return Epochs.of_case(CASE, materials)


def test_fifty_surveys_need_few_materials(epochs):
    assert len(epochs.states) <= 3
    for time in (100.0, 333.0, 590.0):
        epoch = epochs.of(record_at(time))
        speed = slowest_speed(epochs.states[epoch.state]) * epoch.speed
        assert speed == pytest.approx(3000 * (1 - 2e-4 * (time - 100)), rel=1e-3)


@pytest.mark.parametrize(("start", "cause"), [(-1e-5, "no usable time"), (1.7e9, "one clock")])
def test_a_record_that_is_not_on_the_surveys_clock_is_refused(epochs, start, cause):
    with pytest.raises(mt.InputError, match=cause):
        epochs.of(record_at(start))
