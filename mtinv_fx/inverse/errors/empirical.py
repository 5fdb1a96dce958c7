"""The error model's empirical factors: `python -m benchmarks empirical` measures them again.

Some errors mimic another source, and so leave no residual. Each factor ties such a part to a part
that can be seen or predicted. It is the least with which 95% intervals hold in simulations, times
a margin of 1.2. That is 1.5 for places in 3D, which real rock also shifts by smooth unevenness.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Factors:
    """Standard deviations for a unit cause.

    scatter_*: per share of the amplitude that the body scatters. mesh_*: per relative error of the
    Green's functions. A `shift` is in radians of the shear wave's phase. A `turn` changes each
    component, and a `size` all together, by so much of the source's norm.
    """

    scatter_shift: float
    scatter_turn: float
    scatter_size: float
    mesh_shift: float
    mesh_turn: float


FACTORS = {
    2: Factors(
        scatter_shift=0.8, scatter_turn=0.16, scatter_size=0.38, mesh_shift=0.21, mesh_turn=0.07
    ),
    3: Factors(
        scatter_shift=0.65, scatter_turn=0.17, scatter_size=0.41, mesh_shift=0.14, mesh_turn=0.07
    ),
}
"""By the body's dimension. In 2D less of the scattering averages out."""
