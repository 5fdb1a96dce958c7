"""`sensors.csv` and `responses/` in an output folder. Users give their own files these names too.

A list of checksums tells the files that were written here from all others, which are never touched.
"""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from mtinv_fx.io.files import atomic_write, intended_name
from mtinv_fx.io.tables.sensors import write_sensors
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.sensors import Sensor

from .layout import FORMAT_VERSION

TABLE, RESPONSES, WRITTEN = "sensors.csv", "responses", ".mtinv_fx.sensors.json"
_SUFFIXES = (".csv", ".toml")


def check_room(folder: Path, inputs: Collection[str] = ()) -> None:
    """Refuse if a sensor table in `folder` could replace a user's file, or one of the `inputs`.

    inputs: the SHA-256 of each file that the case reads.
    """
    written = _written(folder)
    for name, checksum in _present(folder).items():
        if checksum in inputs:
            what = "is read by this case"
        elif checksum not in written.get(name, ()):
            what = "was not written by mtinv-fx, or was changed since"
        else:
            continue
        raise InputError(
            f"{folder / name} {what}, and the learned sensors would be saved as {TABLE} and "
            f"{RESPONSES}/ there. Choose another folder for the results, or move it away"
        )


def save_sensors(folder: Path, sensors: Sequence[Sensor], inputs: Collection[str] = ()) -> None:
    """Replace the table that was saved before. Whenever this stops, it is whole or absent."""
    check_room(folder, inputs)
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name)
        write_sensors(draft / TABLE, sensors, folder=RESPONSES)
        paths = [*draft.glob(f"{RESPONSES}/*"), draft / TABLE]
        files = {path.relative_to(draft).as_posix(): path.read_bytes() for path in paths}
    old = _present(folder)
    new = {name: _checksum(content) for name, content in files.items()}
    _note(folder, old, new)
    for name in old:
        (folder / name).unlink()
    (folder / RESPONSES).mkdir(exist_ok=True)
    for path in (folder / RESPONSES).iterdir():
        if intended_name(path.name):
            path.unlink()
    for name, content in files.items():
        with atomic_write(folder / name) as file:
            file.write(content)
    _note(folder, new)


def _present(folder: Path) -> dict[str, str]:
    """The checksum of all that is in the way, the table first; empty for what is no plain file."""
    responses = folder / RESPONSES
    paths = [folder / TABLE]
    if responses.is_dir():
        paths += sorted(path for path in responses.iterdir() if path.suffix.lower() in _SUFFIXES)
    else:
        paths.append(responses)
    return {
        path.relative_to(folder).as_posix(): (
            _checksum(path.read_bytes()) if path.is_file() and not path.is_symlink() else ""
        )
        for path in paths
        if os.path.lexists(path)
    }


def _written(folder: Path) -> dict[str, list[str]]:
    try:
        files = json.loads((folder / WRITTEN).read_bytes())["sha256"]
        return {name: list(checksums) for name, checksums in files.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _note(folder: Path, *versions: Mapping[str, str]) -> None:
    files: dict[str, list[str]] = {}
    for version in versions:
        for name, checksum in version.items():
            files.setdefault(name, []).append(checksum)
    with atomic_write(folder / WRITTEN) as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION, "sha256": files}).encode())


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
