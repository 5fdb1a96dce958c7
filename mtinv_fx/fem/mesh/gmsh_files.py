"""gmsh's `.msh` files, read by gmsh itself, and the jobs that it does on solids.

It runs in a process of its own: it has one global session, which may be the user's, it changes
signal handlers and thread counts, and a damaged file can crash it.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError, SolverError

from .cells import lagrange
from .parts import SHAPES, Elements, MeshParts, lagrange_order

_SCRIPT = Path(__file__).with_name("gmsh_script.py")
_ENDS = 256
_REFUSED = 3  # the script's exit status where its message is for the user


def read_gmsh(path: Path) -> MeshParts:
    options = ["by-element"] if _major_version(path) == 2 else []
    with tempfile.TemporaryDirectory() as folder:
        # A copy, because gmsh runs a script that lies beside a file as NAME.opt.
        source, target = Path(folder, "mesh.msh"), Path(folder, "mesh.npz")
        shutil.copyfile(path, source)
        return parts_of(_run_gmsh(source, target, options, "read it"))


def run_job(job: str, **arrays: Any) -> dict[str, Any]:
    """What gmsh_script.py's `job`, "surface" or "volume", makes of a solid."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "solid.npz")
        np.savez(source, **arrays)
        return _run_gmsh(source, Path(folder, "mesh.npz"), [job], "mesh the solid")


def parts_of(arrays: dict[str, Any]) -> MeshParts:
    by_tag = np.argsort(arrays["tags"])
    tags, parts = arrays["tags"][by_tag], MeshParts(arrays["nodes"][by_tag])
    for number, block in enumerate(json.loads(arrays["listing"].item())):
        shape, nodes = block["shape"], np.searchsorted(tags, arrays[f"block{number}"])
        if shape not in SHAPES:
            raise InputError(f"elements of type {shape} are not supported")
        if order := lagrange_order(shape, nodes.shape[1]):
            reference = np.reshape(block["reference"], (nodes.shape[1], -1))
            nodes = nodes[:, _basix_order(shape, order, reference)]
        parts.elements.append(Elements(shape, nodes))
        parts.groups.extend((name, parts.elements[-1]) for name in block["groups"])
    return parts


def _major_version(path: Path) -> int:
    """Refuses anything but a mesh: gmsh would run it as a script, whatever the file's name."""
    with path.open("rb") as file:
        match = re.match(rb"\$MeshFormat\r?\n *(\d+)", file.read(_ENDS))
        if match is None:
            raise InputError(
                "this is no gmsh mesh, as it does not begin with $MeshFormat. Save it from gmsh "
                "in format 4.1 or 2.2"
            )
        file.seek(max(path.stat().st_size - _ENDS, 0))
        if not re.search(rb"\$End\w+\s*\Z", file.read()):
            raise InputError("the file is cut short")
    return int(match[1])


def _run_gmsh(source: Path, target: Path, options: list[str], task: str) -> dict[str, Any]:
    done = subprocess.run(
        [sys.executable, "-P", _SCRIPT, source, target, *options],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode == 0:
        with np.load(target, allow_pickle=False) as stored:
            return dict(stored)
    cause = (done.stderr.strip() or "it crashed").splitlines()[-1].removeprefix("Exception: ")
    if "started" not in done.stdout:
        raise SolverError(f"gmsh could not be started; see docs/installing.md ({cause})")
    if done.returncode == _REFUSED:
        raise InputError(cause)
    raise InputError(f"gmsh cannot {task}: {cause.replace(str(source), 'the file')}")


def _basix_order(shape: str, order: int, reference: Floats) -> Indices:
    """For each node of Basix's cell, gmsh's node at that place, of `reference` (nodes, dim)."""
    if reference.min() < -0.5:  # gmsh's squares and cubes span −1 to 1
        reference = (reference + 1) / 2
    points = lagrange(shape, order, equispaced=True).points
    return np.linalg.norm(points[:, None] - reference, axis=2).argmin(axis=1)
