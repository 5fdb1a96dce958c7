"""How many events a record holds: each must be more than noise, and more than model error."""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.locate.pursuit import Pursuit


def choose_count(pursuit: Pursuit, errors: ErrorModel, most: int) -> int:
    """The largest number of events whose last one passes both tests."""
    failures = 0
    for count in range(1, most + 1):
        if errors.nothing_left(pursuit.best(count - 1).misfit, count - 1):
            break
        after = pursuit.best(count).misfit
        passed = errors.beats_noise(pursuit.best(count - 1).misfit, after, count)
        failures = 0 if passed else failures + 1
        # Among several events of one size the first explains little, so look one further.
        if failures == 2 or (failures and errors.unexplained(after, count) < after / 2):
            break
    for count in range(len(pursuit.fits) - 1, 0, -1):
        before, fit = pursuit.fits[count - 1].misfit, pursuit.fits[count]
        if errors.beats_noise(before, fit.misfit, count):
            weakest = int(np.argmin([fit.without(event).misfit for event in range(count)]))
            if errors.beats_model_error(before, fit, weakest):
                return count
    return 0
