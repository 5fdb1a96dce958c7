"""Whether "reliable", the error bars and the count hold when the model is wrong."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

import mtinv_fx as mt

from .cases import adversary, trials
from .first_arrivals import invert_picks
from .harness import Figure

SPECIMENS = "block2d", "cylinder"
SEEDS, RECORDS = range(3000, 3012), 15  # each seed is one body and one wrong statement of it
NOISE_RECORDS = 1000


def run():
    for name in SPECIMENS:
        case = trials.example(name, events=1)
        case = replace(case, material=replace(case.material, q=60.0))
        opponent = adversary.Adversary(case)
        for label, condition in adversary.CONDITIONS.items():
            yield from _condition(f"{name}, {label}", opponent, condition)
        yield from _counting(name)
    yield from _noise()


def _condition(label, opponent, condition):
    pairs, picked = [], []
    for seed in SEEDS:
        case, truths = opponent.rig(condition, seed, RECORDS)
        pairs += adversary.inverted(case, truths)
        picked += [
            (np.linalg.norm(place - truth.position), mt.tensor_angle(tensor, truth.moment_tensor))
            for truth, (_, place, tensor) in zip(truths, invert_picks(_smoothed(case)), strict=True)
            if place is not None
        ]
    score, (distance, angle) = (
        adversary.score(pairs, opponent.wavelength),
        np.median(picked, axis=0),
    )
    least = None if label.endswith(", all") else 85
    yield Figure(f"{label}: reliable", 100 * score.reliable, "%", at_least=least)
    yield Figure(f"{label}: position covered", 100 * score.position, "%", at_least=90, at_most=99)
    yield Figure(f"{label}: tensor covered", 100 * score.tensor, "%", at_least=90, at_most=99)
    yield Figure(f"{label}: reliable but wrong", 100 * score.wrong, "%", at_most=2)
    yield Figure(f"{label}: median distance", 1e3 * score.distance, "mm")
    yield Figure(f"{label}: median angle", score.angle, "°")
    yield Figure(f"{label}: median distance by first arrivals", 1e3 * distance, "mm")
    yield Figure(f"{label}: median angle by first arrivals", angle, "°")


def _smoothed(case):
    """The simulation's cut-off rings ahead of each arrival. A causal filter removes that."""
    sections = butter(6, case.inversion.band[1], fs=trials.RATE, output="sos")
    records = []
    for record in case.waveforms.records:
        traces = {
            n: replace(t, samples=sosfilt(sections, t.samples)) for n, t in record.traces.items()
        }
        records.append(replace(record, traces=traces))
    return trials.with_records(case, records)


def _counting(name):
    found = trials.run_trials(trials.Recorder(trials.example(name)), range(2000, 2150))
    right = np.mean([len(sources) == len(record.events) for sources, record in found])
    yield Figure(f"{name}, one to three events: count right", 100 * right, "%", at_least=95)
    for quantity, scores in trials.standard_scores(found).items():
        covered = 100 * np.mean(abs(scores) < 1.96)
        yield Figure(f"{name}, one to three events: {quantity} covered", covered, "%", at_least=90)


def _noise():
    for name in SPECIMENS:
        for kind in ("white", "shared"):
            case = trials.example(name, events="auto")
            result = adversary.invert_noise(case, NOISE_RECORDS, shared=kind == "shared")
            label = f"{name}, {NOISE_RECORDS:,} records of {kind} noise"
            with_events = sum(bool(record.events) for record in result.records)
            yield Figure(f"{label}: with an event", with_events, at_most=NOISE_RECORDS // 100)
            yield Figure(f"{label}: reliable", sum(e.reliable for e in result.events), at_most=0)
