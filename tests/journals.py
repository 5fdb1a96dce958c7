"""Catalogues of triggers, and what a run has done of them."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
from case_files import BLOCK2D
from commands import copy_block

from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.logs import Logs

NOISE = "noise"


def saved_entries(out):
    """The ids of all that is saved in an output folder, finished or not."""
    logs = Logs(out / "records")
    logs.refresh()
    return logs._rows["id"].tolist()


@contextmanager
def inverted():
    """The names of the records that this process saves meanwhile."""
    names, save = [], Journal.save

    def noting(journal, record, *more, **options):
        names.append(record.name)
        return save(journal, record, *more, **options)

    with mock.patch.object(Journal, "save", noting):
        yield names


def trigger_case(folder, *changes):
    """The block2d example in a low band, on the files that `trigger` writes."""
    files, band = ('"waveforms.csv"', '"ev*.npz"'), ("200e3]", "100e3]")
    return copy_block(folder, files, band, *changes)


@cache
def _block():
    return np.loadtxt(BLOCK2D / "waveforms.csv", delimiter=",", skiprows=1)[:, 1:].T


def trigger(folder, number, kind=None):
    """The example's three events, or only `NOISE`, at 10 + `number` seconds."""
    data = (number + 1) * _block()
    if kind == NOISE:
        data = data.std() * np.random.default_rng(0).normal(size=data.shape)
    np.savez(folder / f"ev{number}", data=data, rate=5e6, start=10.0 + number)
