"""The error model's empirical factors, measured again beside those in `errors/empirical.py`.

Each is the least with which 95% of intervals hold, on simulated records in which its cause is the
main error, times a margin. The specimens are not those on which the bars are validated.
"""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.inverse.errors.empirical import FACTORS
from mtinv_fx.io.store import Store
from mtinv_fx.model.tensors import to_components
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.preparation import prepare

from .cases import adversary, trials
from .harness import Figure

SEEDS, RECORDS, CLEAR = range(100, 106), 10, (0.01, 0.05)
UNEVEN = adversary.Condition(heterogeneous=0.03, noise=CLEAR)
COARSE = adversary.Condition(noise=(0.002, 0.005))
BESIDE_A_SENSOR = adversary.Condition(near=True, noise=CLEAR)
MARGIN, FOR_PLACES_IN_3D = 1.2, 1.5
SPECIMENS = {
    2: [(mt.Rectangle((0.13, 0.07)), 10, 180e3), (mt.Rectangle((0.085, 0.115)), 14, 220e3)],
    3: [(mt.Cylinder(0.02, 0.075), 12, 200e3), (mt.Cylinder(0.022, 0.09), 16, 170e3)],
}


def run():
    for dim, stated in FACTORS.items():
        # Each is measured with those before it in place.
        factors = replace(stated, **dict.fromkeys(vars(stated), 0.0))
        for name, condition, errors in (
            ("mesh_shift", COARSE, _of_place),
            ("mesh_turn", BESIDE_A_SENSOR, _of_direction),
            ("scatter_shift", UNEVEN, _of_place),
            ("scatter_turn", UNEVEN, _of_direction),
            ("scatter_size", UNEVEN, _of_size_in_band),
        ):
            value = _least(dim, factors, name, condition, errors)
            factors = replace(factors, **{name: value})
            margin = FOR_PLACES_IN_3D if (dim, name) == (3, "scatter_shift") else MARGIN
            used = getattr(stated, name)
            yield Figure(f"{dim}D: {name}", margin * value, at_least=0.8 * used, at_most=1.2 * used)


def _least(dim, factors, name, condition, errors):
    """A variance is linear in the factor's square, so two evaluations give it for any."""
    (error, base), (_, unit) = (
        _evaluated(dim, replace(factors, **{name: value}), condition, errors) for value in (0, 1)
    )
    needed = ((error / 1.96) ** 2 - base**2) / (unit**2 - base**2 + 1e-300)
    return float(np.sqrt(max(np.quantile(needed, 0.95), 0.0)))


def _evaluated(dim, factors, condition, errors):
    with patch.dict(FACTORS, {dim: factors}):
        parts = [
            errors(inverter.describe(found)[0][0].event, truth, inverter.case)
            for inverter, found, truth in _fits(dim, condition)
        ]
    return np.concatenate([np.broadcast_arrays(*each) for each in parts], axis=1)


@cache
def _fits(dim, condition):
    """Of those that skipped no cycle: the others are for the tests of reliability to catch."""
    fits, job = [], Job(Store(), MPI.COMM_SELF, silent)
    for specimen, sensors, top in SPECIMENS[dim]:
        opponent = adversary.Adversary(trials.made_up_case(specimen, sensors, (top / 5, top)))
        for seed in SEEDS:
            case, truths = opponent.rig(condition, seed, RECORDS)
            if condition is COARSE:
                case = replace(case, solver=mt.Solver(accuracy=0.1, method="reduced"))
            prepared = prepare(case, lambda key: None, job.store, job.comm, silent)
            inverter = job.inverter(prepared.plan)
            for record, truth in zip(case.waveforms.records, truths, strict=True):
                found = inverter.find(record, prepared.epochs.speed)[0]
                if np.linalg.norm(found.fit.positions - truth.position) < opponent.wavelength / 4:
                    fits.append((inverter, found, truth))
    return fits


def _of_place(event, truth, case):
    return event.position - truth.position, event.position_std


def _of_direction(event, truth, case):
    """Along orthonormal tensors across the true one."""
    found, true = (each.moment_tensor.ravel() for each in (event, truth))
    units = np.array(
        [
            (each + each.T).ravel()
            for each in np.eye(found.size).reshape(-1, *event.moment_tensor.shape)
        ]
    )
    count = len(to_components(event.moment_tensor)) - 1
    across = np.linalg.svd(units - np.outer(units @ true, true) / (true @ true))[2][:count]
    return across @ found / np.linalg.norm(found), np.tan(np.radians(event.angle_std)) / count**0.5


def _of_size_in_band(event, truth, case):
    omega = 2 * np.pi * np.linspace(*case.inversion.band)
    share = np.sqrt(np.mean(np.exp(-((omega * truth.pulse_width) ** 2) / 2)))
    true = share * np.linalg.norm(truth.moment_tensor) / np.sqrt(2)
    return np.array([event.band_moment - true]), event.band_moment_std
