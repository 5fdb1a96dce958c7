"""The paper's Algorithm 1 as a plain loop, and problems to try the search on."""

import itertools

import numpy as np


def residual(greens, data, subset):
    """‖residual‖² of the least-squares fit by the points of `subset`, over all frequencies."""
    total = 0.0
    for at_frequency, recorded in zip(greens, data, strict=True):
        blocks = [at_frequency[:, point] for point in subset]
        matrix = np.hstack([block / (np.abs(block).max() or 1) for block in blocks])
        left, values, _ = np.linalg.svd(matrix, full_matrices=False)
        span = left[:, values > 1e-10]
        total += np.linalg.norm(recorded - span @ (span.conj().T @ recorded)) ** 2
    return total


def reference_search(greens, data, n_events):
    """The first of the best subsets, and its Ψ."""
    subsets = list(itertools.combinations(range(greens.shape[2]), n_events))
    norms = np.sqrt([residual(greens, data, subset) for subset in subsets])
    size = np.linalg.norm(data)
    best = np.flatnonzero(norms <= norms.min() + 1e-12 * size)[0]
    return subsets[best], 0.5 * (norms[best] ** 2 - size**2)


def noise(rng, shape, *, real=False):
    return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))


def random_problem(seed, shape):
    rng = np.random.default_rng(seed)
    return noise(rng, shape), noise(rng, shape[:2])


def recorded(greens, subset, seed=0):
    """Noise-free data of sources at `subset`, and their strengths."""
    shape = (len(greens), len(subset), greens.shape[3])
    strengths = noise(np.random.default_rng(seed), shape)
    return np.einsum("fmec,fec->fm", greens[:, :, list(subset)], strengths), strengths


def wave_greens(points, channels, wavelength=0.2):
    """Smooth fields of plane P and S waves, as seen by dipoles xx, yy and xy at `points` (n, 2)."""
    rng = np.random.default_rng(7)
    angles = rng.uniform(0, 2 * np.pi, 80)
    x, y = np.cos(angles), np.sin(angles)
    shear = np.arange(80) % 2 == 1
    u, v = np.where(shear, -y, x), np.where(shear, x, y)
    numbers = 2 * np.pi / wavelength * np.where(shear, 1, 3**-0.5)
    phases = np.exp(1j * numbers * (points @ np.array([x, y])))
    strains = np.array([u * x, v * y, u * y + v * x])
    return np.einsum("mw,pw,cw->mpc", noise(rng, (channels, 80)), phases, strains)[None]
