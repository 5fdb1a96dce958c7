"""The map of `check --errors`, against events that are simulated and inverted."""

from dataclasses import replace

import numpy as np
import pytest
import trials
from PIL import Image
from scipy.interpolate import RegularGridInterpolator

import mtinv_fx as mt
from mtinv_fx.analysis.resolution import DataErrors, propagate
from mtinv_fx.cli import main
from mtinv_fx.workflow.analyses.array import expected_errors

OMEGA = 2 * np.pi * np.linspace(50e3, 250e3, 30) - 2e4j
SPEED = 3000.0


def ring(count, arc=2 * np.pi):
    """Plane waves from a source of one component, to sensors on an `arc`."""
    angles = arc * np.arange(count) / count
    slopes = 1j * OMEGA[:, None, None] / SPEED * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.concatenate([np.ones((len(OMEGA), count, 1)), slopes], axis=2)[:, :, None, :, None]


def test_errors_of_timing_round_a_ring_have_their_closed_form():
    errors, free = DataErrors(misfit=0, gain=0, timing=1e-7), np.ones(2, bool)
    (position,), _ = propagate(ring(8), OMEGA, free, errors)
    assert position == pytest.approx(2 * SPEED * 1e-7 / np.sqrt(8))
    assert propagate(ring(8, np.pi / 2), OMEGA, free, errors)[0] > 3 * position
    assert propagate(ring(2), OMEGA, free, errors)[0] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "gain", "timing"), [(0.4, 0.0, 0.0), (0.1, 0.1, 2.5e-7)])
def test_the_map_is_within_a_factor_of_one_and_a_half_of_simulated_events(noise, gain, timing):
    case, random = trials.example("block2d", events=1), np.random.default_rng(0)
    recorder = trials.Recorder(case)
    sources, records = [recorder.draw(random, 1)[0] for _ in range(30)], []
    for index, source in enumerate(sources):
        gains, delays = random.normal([1, 0], [gain, timing], (len(case.sensors), 2)).T
        waves = recorder.waves(
            [source], transfer=gains * np.exp(-1j * np.outer(recorder.omega, delays))
        )
        waves += noise * waves.std() * random.normal(size=waves.shape)
        records.append(recorder.wrap(f"event{index}", waves))
    result = mt.invert(trials.with_records(case, records))
    # With faulty sensors the noise takes next to nothing. Without, it is all that the fit leaves.
    fits = [record.evidence for record in result.records]
    left = [np.linalg.norm(e.observed - e.fitted) / np.linalg.norm(e.observed) for e in fits]
    misfit = 0.0 if gain else float(np.mean(np.square(left)))
    expected = expected_errors(case, misfit=misfit, gain=gain, timing=timing)
    pairs = list(zip(result.events, sources, strict=True))
    found = {
        "position": [np.linalg.norm(event.position - true.position) for event, true in pairs],
        "angle": [
            mt.tensor_angle(event.moment_tensor, true.moment_tensor) for event, true in pairs
        ],
    }
    for name, errors in found.items():
        at = RegularGridInterpolator(expected.axes, getattr(expected, name))
        ratio = np.sqrt(np.mean((errors / at([source.position for source in sources])) ** 2))
        print(f"{name}: {ratio:.2f} times the map's")
        assert 1 / 1.5 < ratio < 1.5, name


@pytest.mark.slow
def test_check_maps_the_errors_and_fewer_sensors_do_worse(tmp_path, capsys):
    path, picture = trials.EXAMPLES / "block2d/case.toml", tmp_path / "errors.png"
    assert main(["check", str(path), "--errors", str(picture), "--gain-error", "20%"]) == 0
    assert np.ptp(Image.open(picture).convert("L")) > 100
    (line,) = (each for each in capsys.readouterr().out.splitlines() if each.startswith("place"))
    case = mt.load_case(path)
    whole = expected_errors(case, gain=0.2)
    assert float(line.split()[3]) == pytest.approx(1e3 * np.median(whole.position), rel=0.01)
    halved = tuple(replace(sensor, dead=k % 2 == 0) for k, sensor in enumerate(case.sensors))
    fewer = replace(case, sensors=halved)
    assert np.median(expected_errors(fewer, gain=0.2).position / whole.position) > 1
    # Under noise alone the information adds up, so half of it gives √2 times the error or more.
    more, less = (expected_errors(each, gain=0, timing=0).position for each in (case, fewer))
    assert 1.3 < np.median(less / more) < 2.2
