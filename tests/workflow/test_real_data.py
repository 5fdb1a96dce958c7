"""Recordings from a 4 m block of metagabbro, by K. Okubo, F. Yamashita and E. Fukuyama."""

import csv
import resource

import numpy as np
import pytest
from commands import mtinv

import mtinv_fx as mt

pytestmark = pytest.mark.real_data


def inverted(folder, out):
    """Each record with its published place in metres."""
    done = mtinv("invert", folder / "case.toml", "--out", out, timeout=3000)
    assert done.returncode == 0, done.stderr
    with (folder / "published.csv").open() as table:
        rows = {row["record"]: row for row in csv.DictReader(table)}
    return [
        (record, np.array([float(rows[record.name][f"{axis}_mm"]) for axis in "xyz"]) / 1e3)
        for record in mt.load_result(out).records
    ]


def test_ball_drops(real_data, tmp_path):
    found = inverted(real_data / "ball_drop", tmp_path)
    assert len(found) == 3
    for record, place in found:
        (event,) = record.events
        assert np.linalg.norm(event.position - place) < 6e-3
        assert record.variance_reduction >= 0.9
        assert event.impulse[2] > 0  # z points down
        assert event.reliable
    assert resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 < 8e9


def test_fault_slip(real_data, tmp_path):
    slip = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    right, wrong = [], []
    for record, place in inverted(real_data / "fault_slip", tmp_path):
        (event,) = record.events
        near = np.linalg.norm((event.position - place)[:2]) < 8e-3
        (right if near and mt.tensor_angle(event.moment_tensor, slip) < 35 else wrong).append(event)
    assert len(right) >= 6
    assert sum(event.reliable for event in right) >= 5
    assert not any(event.reliable for event in wrong)
