"""A finished fit of one survey, and how it serves the surveys that differ little from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.material import Material
from mtinv_fx.model.surveys import Image

from .born import TO_POSITIVE
from .parameters import Parameters
from .tomography import Estimate, Places


@dataclass(frozen=True, kw_only=True, eq=False)
class Keyframe:
    """The `image` about the mean `moduli` (5,) in Pa, fitted up to the band of number `band`.

    uniform, fields: its parameters, about the moduli `reference` (5,) in Pa.
    stds: (5,) of the mean moduli in Pa.
    loss: the mean 1/Q that the image's damping adds.
    waves, by_uniform: as an `Estimate` has them.
    """

    image: Image
    moduli: Floats
    stds: Floats
    loss: float
    band: int
    uniform: Floats
    fields: Floats
    reference: Floats
    waves: Complexes
    by_uniform: Complexes

    @classmethod
    def of(cls, estimate: Estimate, parameters: Parameters, band: int) -> Keyframe:
        material = parameters.material(estimate.values, ["image"])
        variation, quadrature = material.variation, estimate.trial.band.quadrature
        assert variation is not None and material.q is not None
        at_nodes = quadrature.volumes @ variation.weights(quadrature.points)
        means = np.tensordot(at_nodes / at_nodes.sum(), variation.factors.reshape(-1, 5), 1)
        damping = np.average(variation.damping_at(quadrature.points), weights=quadrature.volumes)
        moduli = means * list(material.moduli.values())
        image = Image(
            variation=replace(variation, factors=variation.factors / means),
            resolution=_resolution(estimate, parameters),
            filled=_filled(estimate, parameters),
            q=material.q,
        )
        middle = parameters.middle
        return cls(
            image=image,
            moduli=moduli,
            stds=mean_stds(estimate, parameters, moduli),
            loss=float(2 * damping / middle),
            band=band,
            uniform=estimate.values[:5],
            fields=estimate.values[parameters.points.stop :],
            reference=np.array(list(parameters.reference.moduli.values())),
            waves=estimate.waves,
            by_uniform=estimate.by_uniform,
        )

    def transmission(
        self, paths: Indices, material: Material, omega: Complexes, slopes: bool
    ) -> Complexes:
        """A `Transmission` for this image about other mean moduli and Q, to first order."""
        assert material.q is not None
        positive = TO_POSITIVE @ self.moduli
        rates = np.concatenate(
            [
                self.by_uniform[..., :5] / positive @ TO_POSITIVE,
                self.by_uniform[..., 5:] * self.image.q,
            ],
            axis=2,
        )[: len(omega)]
        change = np.append(
            list(material.moduli.values()) - self.moduli, 1 / material.q - 1 / self.image.q
        )
        waves = self.waves[: len(omega)] + rates @ change
        return np.array([waves, *(np.moveaxis(rates, 2, 0) if slopes else ())])[..., paths]


def fitted_places(estimate: Estimate, parameters: Parameters) -> Places:
    root = estimate.solution.root(np.eye(parameters.places.stop, len(estimate.solution.free)))
    covariance = (root.T @ root)[parameters.places, parameters.places]
    return Places(mean=estimate.values[parameters.places], precision=np.linalg.inv(covariance))


def _resolution(estimate: Estimate, parameters: Parameters) -> Floats:
    """One less the posterior's variance over the prior's, at each node. The constant mode is left
    out, as the uniform moduli stand for it."""
    basis, modes = parameters.basis, estimate.trial.band.modes
    shapes = basis.at_nodes(np.eye(len(basis.orders))).reshape(len(basis.orders), -1)
    root = estimate.solution.root(parameters.speed_modes(modes)[1:])
    removed = (np.eye(modes - 1) - root.T @ root) @ shapes[1:modes]
    shares = np.sum(removed * shapes[1:modes], axis=0) / np.sum(shapes[1:] ** 2, axis=0)
    return shares.clip(0, 1).reshape(basis.shape)


def _filled(estimate: Estimate, parameters: Parameters) -> Floats:
    """From the quadrature's cells, linearly between their centres."""
    quadrature, basis = estimate.trial.band.quadrature, parameters.basis
    shares = np.zeros(quadrature.shape)
    shares.flat[quadrature.cells] = quadrature.volumes * shares.size / basis.extent.prod()
    for cells, nodes in zip(quadrature.shape, basis.shape, strict=True):
        places = np.linspace(0, cells, nodes) - 0.5
        table = [np.interp(places, np.arange(cells), unit) for unit in np.eye(cells)]
        shares = np.tensordot(shares, table, (0, 0))
    return shares


def mean_stds(estimate: Estimate, parameters: Parameters, moduli: Floats) -> Floats:
    """(5,) of the specimen's mean `moduli` (5,), in Pa."""
    quadrature = estimate.trial.band.quadrature
    weights = (quadrature.volumes / quadrature.volumes.sum())[:, None]
    means = quadrature.project(weights, parameters.basis, estimate.trial.band.modes)[:, 0]
    # The mean logarithms depend on the parameters as five paths' waves would.
    rows = parameters.slopes(
        np.eye(5, 6, dtype=complex),
        np.zeros((5, parameters.shifts + parameters.sources), dtype=complex),
        (np.eye(5, 6)[..., None] * means).astype(complex),
    ).real.astype(float)
    root = estimate.solution.root(
        np.linalg.solve(TO_POSITIVE, (TO_POSITIVE @ moduli)[:, None] * rows)
    )
    return np.linalg.norm(root, axis=0)
