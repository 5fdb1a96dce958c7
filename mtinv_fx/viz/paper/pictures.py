"""The paper's pictures as plain data, and their way to a renderer that may crash."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.specimen import Mesh, Rectangle

_PATIENCE = 60  # seconds for each picture


@dataclass(frozen=True, eq=False)
class Arrows:
    """Sources at `centres` (n, 2) in metres, with eigenvalues `values` (n, k) and eigenvectors
    `vectors` (n, 2, k). An eigenvalue of 1 is drawn `scale` metres long."""

    centres: Floats
    values: Floats
    vectors: Floats
    scale: float

    @classmethod
    def none(cls, centres: Floats) -> Arrows:
        """The places alone."""
        return cls(centres, np.empty((len(centres), 0)), np.empty((len(centres), 2, 0)), 1.0)


@dataclass(frozen=True, eq=False)
class Colouring:
    """`values` at the nodes or on the cells of a mesh of triangles, coloured between `limits`."""

    name: str
    mesh: Mesh
    values: Floats
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Panel:
    """One view of the block. `sensors` and `grid` are (n, 2) in metres."""

    title: str
    block: Rectangle
    _: KW_ONLY
    sensors: Floats | None = None
    grid: Floats | None = None
    true: Arrows | None = None
    recovered: Arrows | None = None
    colouring: Colouring | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Named `curves`, each a pair of arrays x and y (n,) in the units that the labels state."""

    x_label: str
    y_label: str
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]]
    _: KW_ONLY
    logarithmic: bool = False


type Picture = Sequence[Panel] | Chart


def save_pictures(
    pictures: Mapping[str, Picture], folder: str | os.PathLike[str], *, show: bool = False
) -> list[str]:
    """Write NAME.png for each picture, and NAME.vtm for ParaView for each that is not a chart.

    `show` then opens each in a window. Another process renders, since a graphics driver can crash
    or hang. Returns a warning if that failed, and otherwise nothing.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    job = pickle.dumps((dict(pictures), Path(folder), show))
    command = [sys.executable, "-P", "-m", f"{__package__}.render"]
    patience = None if show else _PATIENCE * (1 + len(pictures))
    try:
        done = subprocess.run(command, input=job, capture_output=True, timeout=patience)
    except subprocess.TimeoutExpired:
        return [f"not all pictures could be drawn: the renderer did not finish in {patience} s"]
    if done.returncode == 0:
        return []
    said = done.stderr.decode(errors="replace").strip().splitlines()
    cause = said[-1] if said else f"the renderer ended with status {done.returncode}"
    return [f"not all pictures could be {'shown' if show else 'drawn'}: {cause}"]
