import dataclasses

import drawn_results
import made_up_catalogues as made
import numpy as np
import pytest

from mtinv_fx.analysis.b_value import fit_size_law
from mtinv_fx.analysis.comparison import Locations
from mtinv_fx.analysis.corners import fit_corner
from mtinv_fx.analysis.history import activity
from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.analysis.selection import Selection, select
from mtinv_fx.analysis.summary import analyse
from mtinv_fx.model.errors import InputError

RAMP = LoadLog([0, 900], {"Load (kN)": [0, 90]})


@pytest.fixture(scope="module")
def test():
    return made.failure_test(200, evidence=False)


def test_a_selection_keeps_the_labels(test):
    box = ((-1, 0, 0), (1, 1, 0.05))
    chosen = select(test, Selection(start=500, end=900, classes="shear", region=box))
    expected = [
        f"{index}.1"
        for index, event in enumerate(test.events, start=1)
        if 500 <= event.origin_time <= 900 and event.mechanism.crack_class == "shear"
        if event.position[1] >= 0 and event.position[2] <= 0.05
    ]
    assert [entry.label for entry in chosen] == expected != []
    counts = [len(select(test, Selection(only=only))) for only in ("all", "located", "reliable")]
    assert counts == [200, 190, 180]
    for bad in ({"start": 2, "end": 1}, {"classes": ["sheer"]}, {"region": box[::-1]}):
        with pytest.raises(InputError):
            Selection(**bad)


def test_a_test_to_failure_gives_its_stress_its_late_fault_and_its_load(test):
    found = analyse(test, log=RAMP)
    assert abs(found.plane.normal @ made.NORMAL) > np.cos(np.radians(2))
    assert abs(found.plane.onset - 800) < 2.5 * found.plane.onset_std < 30
    assert abs(found.stress.axes[0, 2]) > np.cos(np.radians(6))
    assert analyse(test, selection=Selection(end=800)).plane is None
    times, loads = np.array([(e.origin_time, e.log["Load (kN)"]) for e in found.events]).T
    assert loads == pytest.approx(np.where(times <= 900, times / 10, np.nan), nan_ok=True)
    assert f"{(times > 900).sum()} events beyond it" in found.warnings[0]
    total = sum(event.scalar_moment for event in test.events if event.reliable)
    assert found.history[-1].cumulative_size == pytest.approx(total)


def test_a_log_on_another_clock_is_refused(test):
    with pytest.raises(InputError, match="offset"):
        analyse(test, log=LoadLog([5000, 6000], RAMP.columns))
    with pytest.raises(InputError, match="own trigger"):
        analyse(drawn_results.catalogue(30), log=RAMP)
    assert "own trigger" in analyse(drawn_results.catalogue(30)).missing["history"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("strength", [None, [1.0, 0.0], np.eye(2), np.eye(3)], ids=str)
def test_small_results_of_every_kind_say_what_they_lack(strength):
    events = [] if strength is None else [drawn_results.event(strength)]
    dim = 3 if strength is None else len(strength)
    found = analyse(drawn_results.result(drawn_results.record("shot", *events), dim=dim))
    assert len(found.events) == len(events) and {"plane", "stress"} < set(found.missing)


def test_the_rate_of_a_poisson_process_has_no_bias_and_its_error_is_its_scatter():
    random, scores = made.generator(), []
    for _ in range(40):
        times = random.exponential(1 / 7, 400).cumsum()
        scores += [(w.rate, w.rate_std) for w in activity(times, times, times, {})]
    rates, errors = np.array(scores).T
    assert rates.mean() == pytest.approx(7, rel=0.03)
    assert errors.mean() == pytest.approx(rates.std(), rel=0.1)


@pytest.mark.slow
def test_the_b_value_lies_within_two_errors_nine_times_in_ten():
    random, hits = made.generator(), []
    for seed in range(300):
        b, count = random.uniform(0.7, 2.0), int(random.integers(150, 2000))
        law = fit_size_law(drawn_results.magnitudes(count, b=b, seed=seed))
        hits += [] if isinstance(law, str) else [abs(law.b - b) < 2 * law.b_std]
    assert len(hits) > 285 and np.mean(hits) >= 0.9, np.mean(hits)


def brune(corner, random):
    """The damped spectrum of a pulse t exp(−ω_c t) that was sampled in time, with 3% of noise."""
    times = np.arange(20000) * 1e-8
    pulse = times * np.exp(-(2 * np.pi * corner + drawn_results.DAMPING) * times)
    rates = np.exp(-2j * np.pi * np.outer(drawn_results.FREQUENCIES, times)) @ pulse
    return [
        drawn_results.evidence(rates=(rates * random.normal(1, 0.03, len(rates)))[:, None])
        for _ in range(40)
    ]


def test_a_corner_within_the_band_is_found_and_one_beyond_it_is_not():
    random = made.generator()
    corners = [fit_corner(evidence, 0, 3000.0) for evidence in brune(120e3, random)]
    scores = np.array([(each.frequency - 120e3) / each.frequency_std for each in corners])
    assert abs(scores.mean()) < 0.5 and 0.6 < scores.std() < 1.4
    assert corners[0].radius == pytest.approx(0.3724 * 3000 / 120e3, rel=0.06)
    assert fit_corner(brune(900e3, random)[0], 0, None) == "above the band"
    assert fit_corner(brune(10e3, random)[0], 0, None) == "below the band"


def test_learned_or_unknown_sensors_fix_no_corner():
    evidence = brune(120e3, made.generator())[0]
    record = drawn_results.record("shot", drawn_results.event(np.eye(3)), evidence_source=evidence)
    result = drawn_results.result(record)
    assert analyse(result).events[0].corner.frequency == pytest.approx(120e3, rel=0.06)
    assert "learned" in analyse(drawn_results.learned(result)).missing["corners"]
    assert "not stated" in analyse(dataclasses.replace(result, calibrated=False)).missing["corners"]


@pytest.mark.parametrize("key", ["records", "times"])
def test_other_locations_are_matched_in_any_order(test, key):
    order = made.generator().permutation(200)[:150]
    places = np.array([event.position for event in test.events])[order]
    keys = {
        "records": [f"C:\\ae\\HIT{index:05}.atf" for index in order],
        "times": [test.events[index].origin_time + 2e-5 for index in order],
    }
    found = analyse(test, locations=Locations(np.add(places, [0, 3e-3, 4e-3]), **{key: keys[key]}))
    assert found.comparison.matched == (order % 10 != 9).sum()
    assert found.comparison.median_distance == pytest.approx(5e-3)
    assert found.comparison.mean_offset == pytest.approx([0, 3e-3, 4e-3])
    assert found.comparison.mirrored is None
    mirror = analyse(test, locations=Locations(places * [1, -1, 1], **{key: keys[key]}))
    assert mirror.comparison.mirrored == "y"
