"""How often the count is right and the 95% intervals hold, with data from a finer mesh."""

import numpy as np

from .cases import trials
from .harness import Figure

FINER = {"block2d": {}, "cylinder": {"cell_factor": 0.98}}


def run():
    for name, finer in FINER.items():
        found = trials.run_trials(trials.Recorder(trials.example(name), **finer), range(2000, 2150))
        right = np.mean([len(sources) == len(record.events) for sources, record in found])
        yield Figure(f"{name}: count right, of {len(found)}", 100 * right, "%", at_least=95)
        for quantity, scores in trials.standard_scores(found).items():
            covered = 100 * np.mean(abs(scores) < 1.96)
            yield Figure(f"{name}: {quantity} covered", covered, "%", at_least=90, at_most=99)
