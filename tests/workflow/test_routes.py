"""Simulating, checking and animating a specimen between platens, on the wide-band routes."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from mpi4py import MPI
from trials import assert_found, with_records

import mtinv_fx as mt
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.workflow import animation
from mtinv_fx.workflow.accuracy import measure_accuracy
from mtinv_fx.workflow.cost import choose_strategy, memory_of, request_of
from mtinv_fx.workflow.plan import make_plan
from mtinv_fx.workflow.provenance import greens_key

ROCK = mt.Material(density=2700, vp=5200, vs=3000, q=40, q_frequency=100e3)
STEEL = mt.Material(density=7850, vp=5900, vs=3200)
PLATENS = mt.Platens(0.01, STEEL)
SHAPES = {
    "stepped": mt.Box((0.03, 0.03, 0.04), origin=(-0.015, -0.015, 0), platens=PLATENS),
    "azimuthal": mt.Cylinder(0.015, 0.04, platens=PLATENS),
}
PLACES = [(15, 0, 6), (0, 15, 14), (-15, 0, 27), (0, -15, 35), (4, 6, 50), (-7, 3, -10)]
SENSORS = [
    mt.Sensor(f"s{k}", np.divide(place, 1e3), diameter=0.004) for k, place in enumerate(PLACES)
]
CRACK = mt.Source(
    (0.004, -0.003, 0.018),
    moment_tensor=[[0.2, 0.1, 1], [0.1, -0.3, 0.4], [1, 0.4, 0.5]],
    origin_time=20e-6,
    pulse_width=2e-6,
)


def case_on(method, **solver):
    waveforms = mt.Waveforms([], quantity="velocity", window=(0, 100e-6))
    inversion, solver = mt.Inversion(band=(40e3, 150e3)), mt.Solver(method=method, **solver)
    return mt.Case(SHAPES[method], ROCK, SENSORS, waveforms, inversion, solver=solver)


def samples(record):
    return np.array([trace.samples for trace in record.traces.values()])


@pytest.fixture(scope="module", params=SHAPES)
def inverted(request):
    case = case_on(request.param)
    case = with_records(case, [mt.simulate(case, [CRACK], noise=0.01)])
    return case, mt.invert(case)


@pytest.mark.slow
@pytest.mark.parametrize("q_frequency", [None, 100e3])
def test_stepped_recordings_are_the_reduced_routes(q_frequency):
    case = case_on("stepped", degree=3, cell_size=0.015, accuracy=0.005)
    case = replace(case, material=replace(ROCK, q_frequency=q_frequency))
    reduced = replace(case, solver=replace(case.solver, method="reduced"))
    found, exact = (samples(mt.simulate(each, [CRACK])) for each in (case, reduced))
    assert relative_error(found, exact) < 0.002


@pytest.mark.slow
def test_a_simulated_event_is_found(inverted):
    case, result = inverted
    assert result.provenance["solver"]["method"] == case.solver.method
    assert_found(result.events, [CRACK])


@pytest.mark.slow
def test_the_meshs_error_is_within_the_aim(inverted):
    plan = make_plan(inverted[0], Machine.here(1, 1))
    middle, top = measure_accuracy(plan, MPI.COMM_SELF).values()
    aim = {"stepped": 0.07, "azimuthal": 0.02}[plan.strategy.method]
    assert plan.strategy.discretisation.error / 3 < top < aim
    # So thin a round body has no dispersion to speak of. Its error is in the sensors' near fields.
    assert middle < {"stepped": top, "azimuthal": aim / 2}[plan.strategy.method]


@pytest.mark.slow
def test_animated_waves_start_at_the_event_and_reach_the_platens(inverted, tmp_path, monkeypatch):
    (case, result), drawn = inverted, []
    monkeypatch.setattr(animation, "wavefield_gif", lambda *a: drawn.append(a) or b"")
    mt.animate(result, tmp_path / "waves.gif", case=case, duration=15e-6)
    _, _, times, speeds, _ = drawn[0]
    upright = speeds[0, 2]
    heights = -0.01 + 0.06 * (np.arange(upright.shape[1]) + 0.5) / upright.shape[1]
    by_height = np.nanmax(upright, axis=2)
    first = by_height[abs(times).argmin()]
    assert abs(heights[first.argmax()] - CRACK.position[2]) < 0.008
    assert by_height[times > 6e-6][:, heights > 0.045].max() > 3 * first[heights > 0.045].max()


def test_a_refusal_says_why_stepping_would_not_do():
    platens = mt.Platens(0.01, replace(STEEL, q=500))
    case = replace(case_on("stepped"), solver=mt.Solver(), inversion=mt.Inversion(band=(1e5, 2e6)))
    case = replace(case, specimen=replace(case.specimen, platens=platens))
    with pytest.raises(mt.InputError, match=r"would fit.*Stepping in time.*the same q"):
        mt.simulate(case, [CRACK])


def test_stepped_fields_serve_any_speed_unless_memory_is_short():
    case = replace(case_on("stepped"), inversion=mt.Inversion(band=(1e5, 5e5)))
    case = replace(case, sensors=Surface(case.specimen).place(case.sensors)[0])
    machine = Machine(1, 1, 1, 1e11)

    def choose(machine, case=case):
        return choose_strategy(case, lambda case: request_of(case, 100e-6), machine)

    request, ample = choose(machine)
    short = replace(machine, memory=0.99 * memory_of(case, request, ample, machine))
    lean = choose(short)[1]
    assert (ample.any_speed, lean.any_speed) == (True, False)
    assert greens_key(request, ample) != greens_key(request, lean)
    with pytest.raises(mt.InputError, match="would fit"):
        choose(short, replace(case, inversion=replace(case.inversion, fit_speed=True)))
