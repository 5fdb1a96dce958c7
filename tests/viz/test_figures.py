import dataclasses

import drawn_results as made
import numpy as np
import pytest
from matplotlib.text import Text

import mtinv_fx as mt
from mtinv_fx.viz import maps, signals
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import figure_image


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def burst(times, centre):
    return 3 * np.exp(-(((times - centre) / 12e-6) ** 2)) * np.sin(2 * np.pi * 130e3 * times)


def test_signals_within_the_band_come_back_and_late_ones_fade_as_stated():
    fine = np.arange(0, 2e-4, 2e-8)
    samples = np.column_stack([burst(fine, 3.5e-5), burst(fine, 1.3e-4)])
    kernel = np.exp(-np.outer(2j * np.pi * made.FREQUENCIES + made.DAMPING, fine)) * 2e-8
    evidence = made.evidence(observed=kernel @ samples, fitted=kernel @ samples / 2)
    times, recorded, fitted = signals.waveforms(evidence)
    fading = np.minimum(1, 5 * np.exp(-made.DAMPING * times))
    truth = np.column_stack([burst(times, 3.5e-5), burst(times, 1.3e-4)]) * fading[:, None]
    assert (abs(recorded - truth).max(axis=0) < 0.01 * abs(truth).max(axis=0)).all()
    np.testing.assert_allclose(fitted, recorded / 2, atol=1e-12)


def test_channel_fits_add_up_to_the_inversions_own(block2d):
    record = block2d.records[0]
    evidence = record.evidence
    energies = np.linalg.norm(evidence.weights * evidence.observed, axis=0) ** 2
    misfit = np.average(1 - signals.channel_fits(evidence), weights=energies)
    assert misfit == pytest.approx(1 - record.variance_reduction, rel=1e-6)


def test_a_wrong_fit_looks_wrong():
    found = made.evidence()
    found = dataclasses.replace(found, fitted=found.observed * [0.5, -1])
    figure = mt.figure(made.result(made.record("shot", evidence_source=found)), "waveforms")
    first, second, first_fit, second_fit = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_allclose(first_fit, first / 2, atol=1e-12)
    np.testing.assert_allclose(second_fit + 1, -(second + 1), atol=1e-12)
    assert "75.0%" in texts(figure) and "-300.0%" in texts(figure)


def test_moment_rates_peak_at_the_true_origin_times_and_match_their_pulses(block2d):
    lines = mt.figure(block2d, "moment-rates").axes[0].lines
    for found, pulse, time in zip(lines[::2], lines[1::2], (20.0, 23.3, 27.1), strict=True):
        times, rate = found.get_data()
        first = 1e6 * block2d.events[0].origin_time
        assert first + times[rate.argmax()] == pytest.approx(time, abs=0.2)
        assert abs(rate - pulse.get_ydata()).max() < 0.02 * rate.max()


def test_each_misfit_slice_is_least_under_its_star(block2d):
    panels = mt.figure(block2d, "misfit").axes
    assert len(panels) == 3
    for axes in panels:
        mesh = axes.collections[0]
        row, column = np.unravel_index(mesh.get_array().argmin(), mesh.get_array().shape)
        corners = mesh.get_coordinates()[row : row + 2, column : column + 2]
        assert np.linalg.norm(corners.mean(axis=(0, 1)) - axes.lines[0].get_xydata()) < 3.3


@pytest.mark.parametrize("kind", ["locations", "source-types", "spectra", "moment-rates", "misfit"])
def test_axes_have_units(block2d, kind):
    for axes in mt.figure(block2d, kind).axes:
        labels = [axes.get_ylabel(), axes.get_xlabel() or "(channels)"]
        assert all(label.endswith(")") for label in labels), labels


@pytest.mark.parametrize("kind", ["waveforms", "spectra", "moment-rates", "beachballs", "history"])
def test_uncalibrated_amplitudes_are_called_relative(block2d, kind):
    words = texts(mt.figure(dataclasses.replace(block2d, calibrated=False), kind))
    assert "(relative)" in words and "N·m" not in words and "m/s" not in words


def test_the_lune_puts_known_sources_on_their_landmarks():
    known = {"explosion": [1, 1, 1], "+CLVD": [2, -1, -1], "closing crack": [-3, -1, -1]}
    for name, values in known.items():
        result = made.result(made.record("shot", made.event(np.diag(values))))
        axes = mt.figure(result, "source-types").axes[0]
        landmark = next(text.xy for text in axes.texts if text.get_text() == name)
        np.testing.assert_allclose(axes.collections[0].get_offsets()[0], landmark, atol=2e-3)


@pytest.mark.parametrize(("gap", "unit"), [(0.0, "record"), (0.5, "s")])
def test_the_event_rate_integrates_to_the_count_on_the_right_clock(gap, unit):
    rate = mt.figure(made.catalogue(50, gap=gap), "history").axes[0]
    assert rate.get_ylabel() == f"events per {unit}"
    assert sum(bar.get_width() * bar.get_height() for bar in rate.patches) == pytest.approx(50)


def test_long_pauses_do_not_dilute_the_event_rate():
    times = (600 * np.arange(3)[:, None] + np.linspace(2, 10, 41)).ravel()
    events = [made.event(np.eye(3), time=time) for time in times]
    result = made.result(*(made.record(f"r{i}", event) for i, event in enumerate(events)))
    for stage, rate in enumerate(mt.figure(result, "history").axes[:3]):
        assert np.mean([bar.get_height() for bar in rate.patches]) == pytest.approx(41 / 8)
        assert np.mean(rate.get_xlim()) == pytest.approx(600 * stage + 6)


def test_a_box_is_outlined_without_the_diagonals_of_its_faces():
    edges = maps.visible_edges(made.result().outline, [(0, 2)])[..., (0, 2)]
    assert np.ptp(edges.reshape(-1, 2), axis=0) == pytest.approx([60, 100])
    assert (abs(edges[:, 1] - edges[:, 0]).min(axis=1) == 0).all()


def test_the_elevations_show_the_platens_and_the_plan_does_not():
    result = made.between_platens(made.result())
    lower, upper = maps.platens(result.outline, (1, 2))
    assert [*lower.min(0), *lower.max(0)] == pytest.approx([0, -25, 50, 0])
    assert [*upper.min(0), *upper.max(0)] == pytest.approx([0, 100, 50, 125])
    plan, *elevations = (len(axes.collections) for axes in mt.figure(result, "locations").axes)
    assert elevations == [plan + 1, plan + 1]


def test_a_cluster_is_framed_without_its_unreliable_stray():
    near = [made.event(np.eye(3), made.SIDES / 2 + shift) for shift in (0.0, 1e-3)]
    stray = made.event(1e3 * np.eye(3), made.SIDES / 10, reliable=False)
    catalogue = Catalogue(made.result(made.record("shot", *near, stray)))
    assert catalogue.is_clustered() and np.ptp(catalogue.surroundings(), axis=0).max() < 6
    assert catalogue.radii().tolist() == [1, 1, 1]
    assert not Catalogue(made.catalogue(30)).is_clustered()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["locations", "waveforms", "spectra"])
def test_names_are_not_mathematics(kind):
    names = (r"$\nosuch{$", "测点\n" + "x" * 300)
    result = made.result(made.record("$^_^$", channels=names), names=names)
    figure = mt.figure(result, kind)
    assert figure_image(figure).width > 500
    assert r"\$\nosuch{\$" in texts(figure)


@pytest.mark.parametrize(
    ("kind", "record", "message"),
    [
        ("waveform", None, "did you mean 'waveforms'"),
        ("waveforms", "quite", "did you mean 'quiet'"),
        ("misfit", "quiet", "no evidence"),
        ("beachballs", None, "no events"),
        ("locations", "quiet", "takes no record"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(kind, record, message):
    with pytest.raises(mt.InputError, match=message):
        mt.figure(made.result(made.record("quiet")), kind, record=record)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["waveforms", "spectra", "moment-rates"])
def test_one_frequency_on_a_late_clock_can_be_drawn(kind):
    whole = made.evidence(window=(3600.0, 3600.0002))
    names = ("frequencies", "observed", "fitted", "weights", "rates")
    found = dataclasses.replace(whole, **{name: getattr(whole, name)[:1] for name in names})
    shot = made.record("shot", made.event(np.eye(3), time=3600.00002), evidence_source=found)
    axes = mt.figure(made.result(shot), kind).axes[0]
    assert all(np.isfinite(line.get_xydata()).all() for line in axes.lines)
    assert kind == "spectra" or axes.get_xlabel() == "time after the origin time (µs)"
