"""The error model's empirical factors: `python -m benchmarks empirical` measures them again.

Some errors mimic another source, and so leave no residual. Each factor ties such a part to a part
that can be seen or predicted, and is the least with which 95% intervals hold in simulations.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Factors:
    """Standard deviations for a unit cause.

    scatter_*: per share of the amplitude that the body scatters. mesh_*: per relative error of the
    Green's functions. A `shift` is in radians of the shear wave's phase. A `turn` changes each
    component, and a `size` all together, by so much of the source's norm.
    pulse_size: of the size, per share of the pulse's spectrum that lies below the band.
    """

    scatter_shift: float
    scatter_turn: float
    scatter_size: float
    mesh_shift: float
    mesh_turn: float
    pulse_size: float


FACTORS = {
    2: Factors(
        scatter_shift=1.0,
        scatter_turn=0.08,
        scatter_size=0.45,
        mesh_shift=0.1,
        mesh_turn=0.07,
        pulse_size=0.06,
    ),
    3: Factors(
        scatter_shift=0.72,
        scatter_turn=0.2,
        scatter_size=0.45,
        mesh_shift=0.1,
        mesh_turn=0.07,
        pulse_size=0.06,
    ),
}
"""By the body's dimension. In 2D less of the scattering averages out."""
