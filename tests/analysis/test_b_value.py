import dataclasses

import drawn_results as made
import numpy as np
import pytest
from scipy.special import ndtr

from mtinv_fx.analysis.b_value import fit_size_law
from mtinv_fx.analysis.summary import analyse

CATALOGUES = {
    "plain": lambda values: values,
    "cut off": lambda values: values[values < 1.2],
    "clipped": lambda values: values.clip(max=np.quantile(values, 0.94)),
}


@pytest.mark.parametrize(
    ("b", "count", "kind"),
    [(1.0, 150, "plain"), (1.5, 600, "plain"), (0.8, 600, "cut off"), (1.0, 600, "clipped")],
)
def test_the_b_value_is_unbiased_and_its_bar_is_its_scatter(b, count, kind):
    samples = (made.magnitudes(count, b=b, seed=seed) for seed in range(60))
    laws = [fit_size_law(CATALOGUES[kind](sample)) for sample in samples]
    laws = [law for law in laws if not isinstance(law, str)]
    scores = np.array([(law.b - b) / law.b_std for law in laws])
    # Three standard errors of 60 normal scores.
    assert len(laws) >= 57 and abs(scores.mean()) < 0.39 and abs(scores.std() - 1) < 0.28
    assert np.median([ndtr(law.complete / 0.1) for law in laws]) > 0.95  # the share detected there


def test_a_pile_at_the_top_of_a_narrow_range_does_not_flatten_the_law():
    samples = (
        np.random.default_rng(seed).exponential(1 / 1.5 / np.log(10), 140) for seed in range(40)
    )
    laws = [fit_size_law(sample.clip(max=0.7)) for sample in samples]
    scores = np.array([(law.b - 1.5) / law.b_std for law in laws if not isinstance(law, str)])
    assert len(scores) >= 36 and abs(scores.mean()) < 0.5 and (abs(scores) < 2).mean() > 0.85


def test_many_events_give_akis_value_and_a_limit_just_above_the_roll_off():
    values = made.magnitudes(10_000) - 7
    law = fit_size_law(values)
    kept = values[values >= law.complete]
    assert -6.8 < law.complete < -6.5 and law.count == len(kept)
    assert law.b == pytest.approx(np.log10(np.e) / (kept.mean() - law.complete), rel=0.01)
    assert law.b_std == pytest.approx(law.b / np.sqrt(len(kept)), rel=0.05)
    steps = law.complete + np.array([0, 0.5, 1])
    assert law.at_least(steps) == pytest.approx([(values >= m).sum() for m in steps], rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.zeros(0), "there are 0"),
        (np.append(made.magnitudes(49), np.nan), "there are 49"),
        (np.ones(200), "power law"),
        (np.linspace(0, 2, 200), "power law"),
        (made.magnitudes(200) / 20, "span too little"),
    ],
)
def test_it_is_withheld_with_a_reason(values, reason):
    assert reason in fit_size_law(values)


def test_the_scale_is_stated_and_counts_only_reliable_events():
    result = made.stream(100)
    reliable = [event for event in result.events if event.reliable]
    moments = np.sort([event.scalar_moment for event in reliable])
    absolute = analyse(result)
    assert absolute.magnitude_scale.startswith("moment magnitude")
    found = sorted(event.magnitude for event in absolute.events)
    assert found == pytest.approx(2 / 3 * (np.log10(moments) - 9.1))
    relative = analyse(dataclasses.replace(result, calibrated=False))
    assert relative.magnitude_scale.startswith("relative")
    assert relative.size_law.b == pytest.approx(absolute.size_law.b)
    guessed = [
        dataclasses.replace(e, static_is_resolved=False, band_moment=e.scalar_moment**0.5)
        for e in reliable
    ]
    in_band = analyse(made.result(made.record("all", *guessed)), corners=False)
    assert "within the band" in in_band.magnitude_scale
    assert in_band.size_law.b == pytest.approx(2 * absolute.size_law.b)
