"""The exact search against a plain loop, on ordinary and on degenerate problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_reference import noise, random_problem, recorded, reference_search, wave_greens

from mtinv_fx.inverse.subsets import bounds as search_screen
from mtinv_fx.inverse.subsets.exact import search
from mtinv_fx.model.errors import InputError

FAULTS = ["zero point", "zero column", "duplicate", "near duplicate", "deficient", "dead", "scales"]


def assert_matches_reference(greens, data, n_events):
    found = search(greens, data, n_events)
    indices, psi = reference_search(greens, data, n_events)
    assert found.indices == indices
    assert found.psi == pytest.approx(psi, rel=0, abs=1e-8 * np.linalg.norm(data) ** 2)
    fitted = np.einsum("fmec,fec->fm", greens[:, :, list(indices)], found.strengths)
    attained = 0.5 * (np.linalg.norm(data - fitted) ** 2 - np.linalg.norm(data) ** 2)
    assert attained == pytest.approx(psi, rel=0, abs=1e-7 * np.linalg.norm(data) ** 2)
    assert found.method == "exact"


def spoil(greens, fault, rng):
    _, channels, points, components = greens.shape
    one, other = rng.integers(points, size=2)
    if fault == "zero point":
        greens[:, :, one] = 0
    elif fault == "zero column":
        greens[:, :, one, rng.integers(components)] = 0
    elif fault == "duplicate":
        greens[:, :, one] = 3 * greens[:, :, other]
    elif fault == "near duplicate":
        twin = greens[:, :, other]
        greens[:, :, one] = twin * (1 + rng.choice([1e-15, 1e-4]) * rng.normal(size=twin.shape))
    elif fault == "deficient":
        greens[:, :, one, -1] = 0.3 * greens[:, :, one, 0]
    elif fault == "dead":
        greens[:, rng.integers(channels)] = 0
    else:
        greens *= 10.0 ** rng.integers(-20, 13, size=(points, 1))


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from([(1, False), (2, True), (3, False)]),
    frequencies=st.integers(1, 3),
    n_events=st.integers(1, 4),
    spare_points=st.integers(0, 6),
    spare_channels=st.integers(0, 5),
    faults=st.lists(st.sampled_from(FAULTS), max_size=3, unique=True),
    noise_free=st.booleans(),
)
def test_any_problem_matches_the_reference(
    seed, kind, frequencies, n_events, spare_points, spare_channels, faults, noise_free
):
    rng, (components, real) = np.random.default_rng(seed), kind
    points, channels = n_events + spare_points, n_events * components + spare_channels
    greens = noise(rng, (frequencies, channels, points, components), real=real)
    for fault in sorted(faults, key=FAULTS.index):
        if fault == "scales":
            unscaled = greens.copy()
        spoil(greens, fault, rng)
    data = noise(rng, (frequencies, channels), real=real)
    if noise_free:
        sources = rng.choice(points, rng.integers(1, n_events + 1), replace=False)
        data = recorded(unscaled if "scales" in faults else greens, sources, seed)[0]
        data = data.real if real else data
    assert_matches_reference(greens, data, n_events)


@pytest.mark.parametrize(
    ("shape", "n_events"),
    [
        ((2, 8, 49, 3), 2),
        ((1, 12, 33, 3), 3),
        ((1, 8, 16, 1), 5),
        ((1, 22, 20, 1), 19),
        ((2, 20, 18, 6), 3),
        ((1, 24, 9, 10), 2),
    ],
)
def test_several_blocks_and_many_components(shape, n_events):
    assert_matches_reference(*random_problem(1, shape), n_events)


@pytest.mark.parametrize("in_double", [False, True])
@pytest.mark.parametrize("gram_bytes", [0, 2**30])
def test_precision_and_storage_do_not_change_the_result(monkeypatch, in_double, gram_bytes):
    monkeypatch.setattr(search_screen, "MAX_GRAM_BYTES", gram_bytes)
    monkeypatch.setattr(search_screen, "TOLERATED_SUSPECTS", -1e9 if in_double else 1e9)
    assert_matches_reference(*random_problem(2, (2, 11, 19, 3)), 3)


@pytest.mark.parametrize(
    "subset", [(0, 1, 2), (15, 16, 17), (14, 31, 32), (30, 31, 47), (45, 46, 47)]
)
def test_subsets_at_the_edges_of_blocks_are_seen(subset):
    greens, error = random_problem(3, (1, 14, 48, 3))
    assert search(greens, recorded(greens, subset)[0] + 1e-3 * error, 3).indices == subset


@pytest.mark.parametrize("subset", [(140,), (33, 190), (17, 120, 204)])
@pytest.mark.parametrize(("unit", "size"), [(1, 1), (1e-20, 1e12), (1e12, 1e-20), (1e-170, 1e170)])
def test_the_papers_sizes_are_recovered_in_any_unit(subset, unit, size):
    points = np.random.default_rng(4).uniform(size=(221, 2))
    greens = unit * wave_greens(points, 4 * len(subset))
    data, strengths = recorded(greens, subset)
    found = search(greens, size * data, len(subset))
    assert found.indices == subset
    np.testing.assert_allclose(found.strengths, size * strengths, rtol=1e-9)
    assert found.psi == pytest.approx(-0.5 * np.linalg.norm(size * data) ** 2, rel=1e-12, abs=0)


def clusters(spacing):
    cell = spacing * np.mgrid[-1:2, -2:2].reshape(2, -1).T
    return np.vstack([cell + np.array([0.38, 0.29]), cell + np.array([0.73, 0.37])])


@pytest.mark.parametrize("spacing", [1e-3, 1e-5])
def test_a_spare_event_among_close_points_gets_no_strength(spacing):
    greens = wave_greens(clusters(spacing), 12)
    found = search(greens, recorded(greens, (6, 17))[0], 3)
    assert found.indices == (0, 6, 17)
    assert np.abs(found.strengths[:, 0]).max() < 1e-7


def test_sources_between_close_points_match_the_reference():
    sources = np.array([[0.3803, 0.2896], [0.7296, 0.3702]])
    data = recorded(wave_greens(sources, 12), (0, 1))[0]
    assert_matches_reference(wave_greens(clusters(1e-3), 12), data, 3)


def test_a_nearly_dependent_pair_wins_if_it_truly_fits():
    greens, _ = random_problem(5, (1, 12, 20, 3))
    difference = greens[:, :, 19].copy()
    greens[:, :, 19] = greens[:, :, 7] + 1e-8 * difference
    greens[:, :, 3] = difference + 1e-5 * greens[:, :, 2]
    assert search(greens, difference.sum(axis=-1), 2).indices == (2, 3)
    greens[:, :, 2] = greens[:, :, 1]
    assert search(greens, difference.sum(axis=-1), 2).indices == (7, 19)


def test_a_deficient_subset_wins_with_the_strengths_of_least_norm():
    greens, error = random_problem(6, (1, 12, 20, 3))
    greens[:, :, 4, 2] = greens[:, :, 4, 0] - 2 * greens[:, :, 4, 1]
    greens[:, :, 11, 0] = greens[:, :, 4, 0]
    greens[:, :, 11] *= 30
    data = recorded(greens, (4, 11))[0] + 1e-3 * error
    found = search(greens, data, 2)
    assert found.indices == (4, 11)
    expected = np.linalg.lstsq(greens[0][:, [4, 11]].reshape(12, 6), data[0], rcond=1e-12)[0]
    np.testing.assert_allclose(found.strengths.ravel(), expected, rtol=1e-9)


def test_the_strengths_are_real_only_if_all_input_is():
    greens, data = random_problem(7, (1, 9, 8, 2))
    assert search(greens.real.tolist(), data.real.tolist(), 1).strengths.dtype == float
    greens, data = random_problem(7, (1, 9, 8, 3))
    assert_matches_reference(greens.real, data, 2)
    assert_matches_reference(greens, data.real, 2)


def test_nothing_to_fit_gives_the_first_subset():
    greens, data = random_problem(8, (2, 9, 8, 3))
    for found in search(greens, 0 * data, 2), search(0 * greens, data, 2):
        assert (found.indices, found.psi) == ((0, 1), 0)
        assert not found.strengths.any()


def test_the_input_is_left_as_it_was():
    greens, data = random_problem(9, (1, 4, 1, 1))
    search(greens, data, 1)
    for after, before in zip((greens, data), random_problem(9, (1, 4, 1, 1)), strict=True):
        np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("greens", "data", "n_events", "message"),
    [
        (np.ones((6, 5, 3)), np.ones((1, 6)), 1, r"greens must be .* not \(6, 5, 3\)"),
        (np.ones((1, 6, 0, 3)), np.ones((1, 6)), 1, "greens must be an array"),
        ([[1], [1, 2]], np.ones((1, 6)), 1, "differ in length"),
        (np.ones((1, 6, 5, 3)), "data", 1, "data must be an array of numbers"),
        (np.ones((1, 6, 5, 3)), np.ones((1, 7)), 1, "frequencies and channels of greens"),
        (np.ones((1, 2, 5, 1)), [[1, np.nan]], 1, r"data\[0, 1\] is nan"),
        (np.full((1, 2, 5, 1), np.inf), [[1, 1]], 1, "greens must be finite"),
        (np.ones((1, 6, 5, 3)), np.ones((1, 6)), 0, "from 1 to 5"),
        (np.ones((1, 6, 5, 1)), np.ones((1, 6)), 6, "from 1 to 5"),
        (np.ones((1, 6, 5, 3)), np.ones((1, 6)), 1.5, "whole number"),
        (np.ones((4, 6, 5, 3)), np.ones((4, 6)), 3, "more unknowns than data"),
        (np.ones((1, 9, 999, 1)), np.ones((1, 9)), 8, "subsets that an exact search may have"),
    ],
)
def test_bad_input_is_refused(greens, data, n_events, message):
    with pytest.raises(InputError, match=message):
        search(greens, data, n_events)
