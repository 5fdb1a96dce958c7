"""The bundled cylinder, set up for the benchmarks."""

import shutil
import sys
from pathlib import Path

from .harness import ROOT, Run, run_command

sys.path.append(str(ROOT / "tests"))
import trials  # random events are drawn as the tests draw them

__all__ = ["cylinder_case", "invert", "trials"]


def cylinder_case(folder: Path, name: str, *changes: tuple[str, str], more: str = "") -> Path:
    """The example's case file, with pairs of old and new text applied and `more` at its end."""
    shutil.copytree(trials.EXAMPLES / "cylinder", folder, dirs_exist_ok=True)
    text = (folder / "case.toml").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    path = folder / f"{name}.toml"
    path.write_text(f"{text}{more}\n")
    return path


def invert(case: Path, out: Path, store: Path, ranks: int = 1) -> Run:
    return run_command(["mtinv-fx", "invert", case, "--out", out, "--cache", store], ranks=ranks)
