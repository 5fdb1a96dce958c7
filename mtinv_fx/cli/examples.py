"""`mtinv-fx example`."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

from mtinv_fx.model.errors import InputError, choice

from .common import Commands, add_command, check_target, on_first_rank

_BUNDLED = Path(__file__).parent.parent / "examples"


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "example", _run, "copy a bundled case to start from")
    parser.add_argument("name", metavar="NAME", help=" or ".join(_names()))
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to put it")


def _names() -> list[str]:
    return sorted(case.parent.name for case in _BUNDLED.glob("*/case.toml"))


@on_first_rank
def _run(options: argparse.Namespace) -> int:
    choice("the example", options.name, _names())
    example = _BUNDLED / options.name
    files = sorted(path for path in example.rglob("*") if path.is_file())
    copies = {file: options.folder / file.relative_to(example) for file in files}
    for original, copy in copies.items():
        if copy.is_file() and copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy} exists and is not the example's. Choose another folder")
    for copy in copies.values():
        check_target(copy, overwrite=True)
    for original, copy in copies.items():
        shutil.copyfile(original, copy)
    print(f"Copied {options.name}. Next: mtinv-fx invert {options.folder / 'case.toml'}")
    return 0
