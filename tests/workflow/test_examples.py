"""The bundled recordings, which another code computed, and variations on them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from format_writers import IN_VOLTS, ON_A_RUNNING_CLOCK, TRIGGER, WRITERS, volts_per_unit
from gmsh_meshes import layered_rectangle
from scipy.interpolate import CubicSpline
from scipy.signal import lsim
from trials import EXAMPLES, assert_found, example, true_events, with_records

import mtinv_fx as mt

BLOCK = example("block2d")
RECORD = BLOCK.waveforms.records[0].read()
TRUTH = true_events("block2d")


def only_record(case):
    (record,) = mt.invert(case).records
    assert record.error is None
    return record


def changed(change, names=None):
    """The block's record with `change` applied to the named traces, or to all."""
    traces = {n: change(t) if n in (names or [n]) else t for n, t in RECORD.traces.items()}
    return mt.Record("changed", traces)


def resampled(samples):
    return lambda trace: replace(trace, samples=samples(trace))


def with_speeds(case, factor):
    material = case.material
    return replace(
        case, material=replace(material, vp=material.vp * factor, vs=material.vs * factor)
    )


def test_block2d():
    record = only_record(BLOCK)
    assert_found(record.events, TRUTH)
    kinds = [event.mechanism.source_type for event in record.events]
    assert kinds == ["mode_one", "mode_two", "cavitation"]
    assert (record.search, record.warnings, record.dropped_channels) == ("greedy", (), {})
    evidence = record.evidence
    norms = [
        np.linalg.norm(evidence.weights * (evidence.observed - fit)) for fit in (evidence.fitted, 0)
    ]
    assert record.variance_reduction == pytest.approx(1 - (norms[0] / norms[1]) ** 2, abs=1e-12)
    assert record.variance_reduction > 0.99


@pytest.mark.parametrize("absent", [(), ("S01", "S06", "S11", "S16"), ("S05", "S06", "S07", "S08")])
def test_cylinder_with_an_unknown_count(absent):
    case = example("cylinder", events="auto")
    traces = case.waveforms.records[0].read().traces
    kept = mt.Record("r", {name: trace for name, trace in traces.items() if name not in absent})
    record = only_record(with_records(case, [kept]))
    assert_found(record.events, true_events("cylinder"), millimetres=0.5, degrees=3)
    assert record.dropped_channels == dict.fromkeys(absent, "missing")


@pytest.mark.parametrize(("mechanism", "index"), [("double_couple", 0), ("shear_tensile", 1)])
def test_a_constraint_holds_and_keeps_the_event_that_obeys_it(mechanism, index):
    events = only_record(example("cylinder", mechanism=mechanism)).events
    truth = true_events("cylinder")[index]
    assert mt.tensor_angle(events[index].moment_tensor, truth.moment_tensor) < 6
    if mechanism == "double_couple":
        assert [event.mechanism.dc for event in events] == pytest.approx([1, 1])


@pytest.mark.parametrize("factor", [0.96, 1.04])
def test_a_fitted_speed_mends_a_wrong_one(factor):
    record = only_record(with_speeds(example("block2d", fit_speed=True), factor))
    assert_found(record.events, TRUTH)
    assert record.speed_factor * factor == pytest.approx(1, abs=1e-3)


def test_a_wrong_speed_breeds_no_phantom_and_widens_the_error_bars():
    record = only_record(with_speeds(example("block2d", events="auto", max_events=6), 1.03))
    assert len(record.events) == 3
    assert any("lower would fit better" in warning for warning in record.warnings)
    for event, source in zip(record.events, TRUTH, strict=True):
        assert (abs(event.position - source.position) < 3 * event.position_std).all()


def test_an_event_too_many_is_not_reliable():
    events = only_record(example("block2d", events=4)).events
    assert_found([event for event in events if event.reliable], TRUTH)


def test_an_event_beyond_the_region_is_flagged():
    record = only_record(example("block2d", region=[[0.0195, 0], [0.1, 0.1]]))
    assert [event.reliable for event in record.events] == [True, True, False]
    assert "edge of the region" in " ".join(record.events[2].warnings)


def test_the_papers_free_model():
    assert_found(only_record(example("block2d", synchronous=False)).events, TRUTH, degrees=4)


def test_direct_solves_give_the_same_events():
    direct = only_record(replace(BLOCK, solver=mt.Solver(method="direct")))
    for one, other in zip(direct.events, only_record(BLOCK).events, strict=True):
        assert one.position == pytest.approx(other.position, abs=2e-6)
        assert one.moment_tensor == pytest.approx(other.moment_tensor, abs=0.01)


def test_a_gmsh_mesh_with_regions(tmp_path):
    mesh = mt.read_mesh(layered_rectangle(tmp_path / "block.msh", height=0.1, size=0.009))
    case = replace(BLOCK, specimen=mesh, material=dict.fromkeys(mesh.regions, BLOCK.material))
    assert_found(only_record(case).events, TRUTH)


def test_a_delayed_and_inverted_record_gives_later_and_opposite_events():
    record = changed(
        lambda trace: mt.Trace(-trace.samples, trace.start + 3.9927710, trace.interval)
    )
    opposite = [replace(source, moment_tensor=-source.moment_tensor) for source in TRUTH]
    assert_found(only_record(with_records(BLOCK, [record])).events, opposite, delay=3.9927710)


@pytest.mark.parametrize(("quantity", "order"), [("displacement", -1), ("acceleration", 1)])
def test_other_quantities(quantity, order):
    def convert(trace):
        spline = CubicSpline(trace.times, trace.samples)
        return (spline.derivative() if order > 0 else spline.antiderivative())(trace.times)

    case = with_records(BLOCK, [changed(resampled(convert))], quantity=quantity)
    assert_found(only_record(case).events, TRUTH)


@pytest.mark.parametrize("spike", [0.0, 1.0])
def test_a_long_record_finds_its_own_window(spike):
    rng = np.random.default_rng(0)

    def padded(trace):
        before = trace.samples[:80].std() * rng.standard_normal(5000)
        before[1000] += spike * trace.samples.max()
        return mt.Trace(np.concatenate([before, trace.samples]), 0.0, trace.interval)

    assert_found(only_record(with_records(BLOCK, [changed(padded)])).events, TRUTH, delay=1e-3)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_padding_at_the_end_is_not_a_fault(filler):
    record = changed(resampled(lambda trace: np.where(trace.times < 140e-6, trace.samples, filler)))
    assert_found(only_record(with_records(BLOCK, [record])).events, TRUTH)


def test_short_records_at_the_start_do_not_shorten_the_others():
    short = changed(resampled(lambda trace: trace.samples[:180]))
    records = [replace(short, name=f"short{number}") for number in range(6)]
    assert_found(mt.invert(with_records(BLOCK, [*records, RECORD])).records[-1].events, TRUTH)


def test_a_long_delay_keeps_the_origin_time():
    late = changed(lambda trace: replace(trace, start=trace.start + 80e-6))
    sensors = [replace(sensor, delay=80e-6) for sensor in BLOCK.sensors]
    assert_found(only_record(replace(with_records(BLOCK, [late]), sensors=sensors)).events, TRUTH)


def test_stored_direct_solves_serve_a_window_that_differs_by_rounding():
    case = replace(example("block2d", frequencies=3), solver=mt.Solver(method="direct"))
    windows = (0.0, 60e-6), (10e-6, 70e-6)
    assert np.ptp(windows[0]) != np.ptp(windows[1])
    for window in windows:
        assert len(only_record(with_records(case, [RECORD], window=window)).events) == 3


def test_sensors_with_a_resonance_a_delay_and_a_reversed_polarity():
    pole = 2 * np.pi * 120e3 * (-0.15 + 1j)
    response = mt.PolesZeros((pole, pole.conjugate()), (0,), 4e5)

    def recorded(trace):
        filtered = lsim((response.zeros, response.poles, 4e5), trace.samples, trace.times)[1]
        return mt.Trace(-20 * filtered.real, trace.start + 1.3e-6, trace.interval)

    odd = [sensor.name for sensor in BLOCK.sensors[::2]]
    settings = {"response": response, "gain": 20, "polarity": -1, "delay": 1.3e-6}
    sensors = [replace(s, **settings) if s.name in odd else s for s in BLOCK.sensors]
    case = replace(with_records(BLOCK, [changed(recorded, odd)]), sensors=sensors)
    assert_found(only_record(case).events, TRUTH)


def test_bad_channels_are_dropped_and_listed():
    traces = dict(RECORD.traces)
    limit = 0.3 * abs(traces["S07"].samples).max()
    traces["S02"] = replace(traces["S02"], samples=np.zeros(1000))
    traces["S07"] = replace(traces["S07"], samples=traces["S07"].samples.clip(-limit, limit))
    traces["S11"] = replace(traces["S11"], samples=np.insert(traces["S11"].samples, 400, np.nan))
    record = only_record(with_records(BLOCK, [mt.Record("r", traces)]))
    assert record.dropped_channels == {"S02": "flat", "S11": "non-finite"}
    assert any("clipped" in warning and "S07" in warning for warning in record.warnings)
    assert_found(record.events, TRUTH)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_with_channels_off_the_sample_grid(name, tmp_path):
    shifts = iter(5e-8 * (np.arange(12) % 4))

    def shifted(trace):
        shift = next(shifts)
        samples = CubicSpline(trace.times, trace.samples)(trace.times + shift)
        return mt.Trace(samples, trace.start + shift, trace.interval)

    record = changed(shifted)
    lines = "\n".join(WRITERS[name](tmp_path / "shot", record))
    shutil.copy(EXAMPLES / "block2d" / "sensors.csv", tmp_path)
    text = (EXAMPLES / "block2d" / "case.toml").read_text()
    (tmp_path / "case.toml").write_text(text.replace('files = "waveforms.csv"', lines))
    assert_found(
        only_record(mt.load_case(tmp_path / "case.toml")).events,
        TRUTH,
        millimetres=0.06,
        delay=TRIGGER if name in ON_A_RUNNING_CLOCK else 0.0,
        scale=volts_per_unit(record) if name in IN_VOLTS else 1.0,
    )


def test_too_few_frequencies_never_pass_off_an_aliased_time():
    events = only_record(example("block2d", frequencies=4)).events
    aliased = [e for e in events if min(abs(e.origin_time - s.origin_time) for s in TRUTH) > 1e-6]
    assert aliased
    assert not any(event.reliable for event in aliased)


def test_a_short_window_on_a_large_body_keeps_the_origin_time():
    """The body takes longer to cross than the 1/Δf after which times look alike."""
    case = with_records(example("block2d", frequencies=7), [RECORD], window=(10e-6, 120e-6))
    assert_found(only_record(case).events, TRUTH)
