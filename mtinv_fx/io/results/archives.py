"""Plain data and arrays in one `.npz` file, with nothing pickled."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.files import atomic_write
from mtinv_fx.model.errors import InputError

from .layout import FORMAT_VERSION, check_version, reading
from .plain import attach, detach, hide_non_finite, restore_non_finite, to_plain

_STAGE = "stage.json"


def write_archive(
    path: Path, header_name: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """The `header` is saved as JSON, with the format's version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header}, allow_nan=False)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(header_name), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    with atomic_write(path) as file:
        file.write(content.getvalue())


def read_header(archive: zipfile.ZipFile, name: str) -> Any:
    header = json.loads(archive.read(name))
    check_version(header)
    return header


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Read whole, so that the CRC is checked before NumPy trusts the array's header.
    return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def write_stage(path: Path, data: Any) -> None:
    header = {"data": to_plain(data, keep_arrays=True, other=_refuse)}
    taken = detach(header, lambda value: isinstance(value, np.ndarray))
    distinct = {id(array): array for array in taken.values()}  # surveys may share an image
    numbers = {key: number for number, key in enumerate(distinct)}
    members = {"arrays": list(taken), "members": [numbers[id(array)] for array in taken.values()]}
    arrays = {str(numbers[key]): array for key, array in distinct.items()}
    write_archive(path, _STAGE, hide_non_finite(header) | members, arrays)


def read_stage(path: Path) -> Any:
    """What `write_stage` saved; None if the file is missing, damaged or of a later format."""
    try:
        with reading(path), zipfile.ZipFile(path) as archive:
            header = restore_non_finite(read_header(archive, _STAGE))
            arrays = {number: read_array(archive, str(number)) for number in set(header["members"])}
            for number, place in zip(header["members"], header["arrays"], strict=True):
                attach(header, tuple(place), arrays[number])
            return header["data"]
    except InputError:
        return None


def _refuse(value: Any) -> None:
    raise TypeError(f"a stage holds plain data and arrays, not {type(value).__name__}")
