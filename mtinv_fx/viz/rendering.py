"""The scene as a PNG, from a process of its own: a graphics driver may crash or hang."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import SolverError
from mtinv_fx.model.results import Result

_COMMAND = (sys.executable, "-P", "-m", "mtinv_fx.viz.rendering")
_PATIENCE = 90.0  # seconds
_ADVICE = "Without a screen VTK needs EGL: on Debian, the packages libegl1 and libgl1-mesa-dri"


def render(result: Result, **options: Any) -> bytes:
    """The PNG of `scene(result, **options)`. A `SolverError` if there is none."""
    records = tuple(replace(record, evidence_source=None) for record in result.records)
    job = pickle.dumps((replace(result, records=records), options))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scene.png"
        try:
            child = subprocess.run(
                [*_COMMAND, path],
                input=job,
                capture_output=True,
                env=environment,
                timeout=_PATIENCE,
            )
        except subprocess.TimeoutExpired:
            raise SolverError(f"the 3D render did not finish in {_PATIENCE:g} s") from None
        except OSError as error:
            raise SolverError(f"the 3D render could not start: {error.strerror}") from error
        if child.returncode == 0 and path.exists():
            return path.read_bytes()
    cause = f"signal {-child.returncode}" if child.returncode < 0 else "no picture"
    if child.returncode > 0 and child.stderr.strip():
        cause = child.stderr.decode(errors="replace").strip().splitlines()[-1][:200]
    raise SolverError(f"the 3D render failed ({cause}). {_ADVICE}")


def _render_here(path: Path) -> None:
    from PIL import Image

    from .scenes import scene

    result, options = pickle.load(sys.stdin.buffer)
    plotter = scene(result, slider=False, off_screen=True, **options)
    image = Image.fromarray(plotter.screenshot(return_img=True))
    plotter.close()
    if image.getcolors(1):
        raise SolverError("the picture is blank")
    image.save(path)


if __name__ == "__main__":
    _render_here(Path(sys.argv[1]))
