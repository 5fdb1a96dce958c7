"""The paper's randomly perturbed medium."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, as_points, finite, whole
from mtinv_fx.model.specimen import Rectangle

from .block import BLOCK


@dataclass(frozen=True)
class RandomMedium:
    """The factor 1 + ητ on both moduli and the density: an `impedance` for `ForwardModel`.

    τ is uniform on (0, 1), drawn for each triangle of `crossed_mesh(block, divisions)`, and
    depends on `seed` but not on `eta`. A crossed mesh with a multiple of `divisions` holds the
    medium exactly; any other samples it at its cells' centres.
    """

    eta: float
    _: KW_ONLY
    seed: int = 0
    divisions: int = 80
    block: Rectangle = BLOCK

    def __post_init__(self) -> None:
        if finite("eta", self.eta) <= -1:
            raise InputError(f"eta must exceed -1 to keep the moduli positive, not {self.eta}")
        whole("seed", self.seed, 0, 2**63)
        whole("divisions", self.divisions, 1, 4096)

    def __call__(self, points: Floats) -> Floats:
        """The factor (points,) at `points` (points, 2) in metres."""
        n = self.divisions
        scaled = n * (as_points("points", points, 2) - self.block.bounds[0]) / self.block.extent
        square = np.clip(scaled.astype(int), 0, n - 1)
        x, y = (scaled - square).T
        triangle = 2 * (y > x) + (x + y > 1)
        tau = np.random.default_rng(self.seed).random((n, n, 4))
        return 1 + self.eta * tau[square[:, 0], square[:, 1], triangle]
