"""First places and tensors of the events that an image is fitted to, from long waves alone.

Each event's spectrum is free, as it is in the fit, so no origin time or pulse need be known.
"""

from __future__ import annotations

import itertools

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.fields import GreensFunctions

from .bands import Band
from .spectra import SurveySpectra
from .waves import Sources

_SPEEDS = np.linspace(0.91, 1.09, 7)
_FOR_THE_SPEED = 9  # of the first events
_HALVINGS = 3  # of the lattice's spacing, round the best point
_RIDGE = 1e-4


def searched_frequencies(omega: Complexes, band: Band) -> Complexes:
    """What `place_events` needs its Green's functions for: a factor on the speeds acts as its
    inverse on ω − iα (F,)."""
    lowest, top = omega[0] / _SPEEDS[-1], omega[band.frequencies - 1].real / _SPEEDS[0]
    return np.linspace(lowest.real, top, band.frequencies) + 1j * lowest.imag


def place_events(
    greens: GreensFunctions, spectra: SurveySpectra, omega: Complexes, band: Band
) -> tuple[Sources, float, Floats]:
    """The sources, the factor on the speeds that suits them best, and the share (events,) of each
    one's data that is then explained. The `spectra` are free of the sensors' responses."""
    omega, spectra = omega[: band.frequencies], spectra.first(band.frequencies)
    events, points = range(spectra.values.shape[1]), band.quadrature.points
    spacing = np.median(band.quadrature.volumes) ** (1 / points.shape[1])

    def best(event: int, strains: Complexes) -> tuple[int, float, Floats]:
        shares, tensors = explained(strains, spectra.values[:, event], spectra.weights[:, event])
        return int(shares.argmax()), float(shares.max()), tensors[shares.argmax()]

    def scan(speed: float, chosen: range) -> tuple[float, Floats]:
        strains = greens.at(points, omega, speed=speed)
        places, shares, _ = zip(*(best(event, strains) for event in chosen), strict=True)
        return float(np.median(shares)), points[list(places)]

    speed = max(_SPEEDS.tolist(), key=lambda speed: scan(speed, events[:_FOR_THE_SPEED])[0])
    positions = scan(speed, events)[1]
    offsets = spacing * np.array(list(itertools.product((0, -1, 1), repeat=points.shape[1])))
    for halving in range(1, _HALVINGS + 1):
        around = positions[:, None] + offsets / 2**halving
        inside = band.inside(around.reshape(-1, points.shape[1])).reshape(around.shape[:2])
        inside &= greens.contains(np.concatenate(around)).reshape(inside.shape)
        around = np.where(inside[..., None], around, positions[:, None])
        strains = greens.at(np.concatenate(around), omega, speed=speed)
        found = map(best, events, np.split(strains, len(events), axis=2))
        places, shares, tensors = map(np.array, zip(*found, strict=True))
        positions = around[events, places]
    return Sources(positions, tensors, spacing), speed, shares


def explained(strains: Complexes, values: Complexes, weights: Floats) -> tuple[Floats, Floats]:
    """For `strains` (F, channels, points, components) and one event's `values` and `weights`
    (F, channels): the share (points,) that a source at each point explains, and its unit tensor.

    That share is Σ_f |b_f·M|² / Mᵀ A_f M. M is found as if all A_f had the same shape.
    """
    columns = (strains / abs(strains).max() * weights[:, :, None, None]).transpose(2, 0, 3, 1)
    data = weights * values
    products = np.einsum("pfkc,fc->pfk", columns.conj(), data)
    grams = (columns.conj() @ columns.mT).real
    sizes = np.trace(grams, axis1=2, axis2=3) + 1e-300
    mean = np.mean(grams / sizes[..., None, None], axis=1) + _RIDGE * np.eye(grams.shape[2])
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    pulls = products / np.sqrt(sizes)[..., None] @ whiten.mT
    tensors = (np.linalg.eigh((pulls.mT @ pulls.conj()).real)[1][:, None, :, -1] @ whiten)[:, 0]
    gains = abs(np.einsum("pfk,pk->pf", products, tensors)) ** 2
    norms = np.einsum("pk,pfkl,pl->pf", tensors, grams, tensors) + 1e-300
    shares = np.sum(gains / norms, axis=1) / np.sum(abs(data) ** 2)
    return shares, tensors / np.linalg.norm(tensors, axis=1, keepdims=True)
