"""The greedy search, and the rule that chooses it."""

import numpy as np
import pytest
from search_reference import random_problem, recorded, reference_search, residual

from mtinv_fx.inverse.subsets.greedy import exact_search_is_affordable, greedy_search
from mtinv_fx.model.errors import InputError


@pytest.mark.parametrize("seed", range(8))
def test_no_single_exchange_improves_the_result(seed):
    greens, data = random_problem(seed, (2, 11, 20, 3))
    greens[:, :, 3], greens[:, :, 5] = 0, greens[:, :, 9]
    found = greedy_search(greens, data, 3)
    best = residual(greens, data, found.indices)
    assert found.psi == pytest.approx(0.5 * (best - np.linalg.norm(data) ** 2))
    assert len(set(found.indices)) == 3
    for dropped in found.indices:
        kept = set(found.indices) - {dropped}
        assert min(residual(greens, data, kept | {new}) for new in range(20)) > best - 1e-9


def test_one_event_is_the_exact_answer():
    greens, data = random_problem(0, (3, 8, 50, 6))
    assert greedy_search(greens, data, 1).indices == reference_search(greens, data, 1)[0]


def test_a_misleading_first_pick_is_replaced():
    greens, error = random_problem(1, (3, 24, 500, 3))
    data, strengths = recorded(greens, (40, 260, 499))
    greens[:, :, 7, 0] = data + 4 * error
    assert greedy_search(greens, data, 1).indices == (7,)
    found = greedy_search(1e-20 * greens, 1e-20 * data, 3)
    assert (found.indices, found.method) == ((40, 260, 499), "greedy")
    np.testing.assert_allclose(found.strengths, strengths, rtol=1e-9)


def test_all_points_can_be_chosen():
    assert greedy_search(*random_problem(2, (1, 9, 3, 3)), 3).indices == (0, 1, 2)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="more unknowns than data"):
        greedy_search(*random_problem(0, (1, 5, 9, 3)), 2)


@pytest.mark.parametrize(
    ("shape", "n_events", "affordable"),
    [
        ((1, 12, 221, 3), 3, True),
        ((1, 16, 221, 3), 4, True),
        ((1, 16, 221, 3), 5, False),
        ((1, 16, 10_000, 3), 2, True),
        ((24, 16, 10_000, 6), 2, False),
        ((24, 16, 1_000_000, 6), 1, True),
        ((1024, 1024, 12, 6), 2, False),
        ((1, 128, 2_000_000, 6), 16, False),
    ],
)
def test_what_is_affordable(shape, n_events, affordable):
    assert exact_search_is_affordable(shape, n_events) is affordable
