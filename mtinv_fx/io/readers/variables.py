"""NumPy, MATLAB and HDF5 files, seen alike as named variables that are read on demand.

A name is a path such as run/data. An HDF5 attribute or a field of a struct is a variable below
its owner: run/data/unit. Nothing in a file is unpickled. HDF5 is read in a helper process.
"""

from __future__ import annotations

import functools
import io
import math
import os
import pickle
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from mtinv_fx.io.text import check_file, decoding
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_FILE_BYTES

from .isolation import isolated

type Index = tuple[int | slice, ...]
_MATLAB_TEXT = ("char", "cell")
_ANY_ARRAYS = "a NumPy, MATLAB or HDF5 file"
_SMALL = 2**20  # bytes of an archive, packed and unpacked, that is quicker to read at once
_OPEN: dict[tuple[Path, str], tuple[Any, dict[str, Variable]]] = {}


@dataclass(frozen=True)
class Variable:
    """`get(index)` reads a part, or with () all. `is_numeric` is False for text and the like."""

    shape: tuple[int, ...]
    is_numeric: bool
    get: Callable[[Index], Numbers]

    @classmethod
    def of(cls, value: Any) -> Variable:
        array = np.asarray(value)
        return cls(array.shape, array.dtype.kind in "iufc", lambda index: np.asarray(array[index]))

    @property
    def lengths(self) -> tuple[int, ...]:
        """The shape without axes of length 1, which MATLAB gives to every vector and number."""
        return tuple(length for length in self.shape if length != 1)

    def read(self, index: Index = ()) -> Numbers:
        cut = [isinstance(part, int) for part in index] or [False] * len(self.shape)
        _check_bytes(math.prod(n for n, gone in zip(self.shape, cut, strict=True) if not gone) * 8)
        values = self.get(index)
        if values.dtype.kind == "c":
            raise InputError("it holds complex numbers where real ones are needed")
        return values

    def texts(self) -> list[str]:
        """The entries as text, be they strings, bytes, MATLAB cells or whole numbers."""
        if (values := self.read().ravel()).dtype.kind == "U":
            return [text.strip() for text in values.tolist()]
        entries = (np.asarray(entry).ravel().tolist() for entry in values)
        return ["".join(map(_text, entry)).strip() for entry in entries]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return f"{value:g}" if isinstance(value, float) else str(value)


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"an array of {size:,} bytes is over the limit of {MAX_FILE_BYTES:,}")


def is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"


@contextmanager
def open_variables(path: Path, event: str = "") -> Iterator[dict[str, Variable]]:
    """The variables of a file. With an `event` in an HDF5 file: its own, and those above it."""
    with path.open("rb") as file:
        magic = file.read(516)
        is_small = magic.startswith(b"PK") and os.fstat(file.fileno()).st_size <= _SMALL
        source = io.BytesIO(magic + file.read()) if is_small else path
    if magic.startswith(b"PK"):
        with decoding("a NumPy archive"), zipfile.ZipFile(source) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if is_small and sum(member.file_size for member in members) <= _SMALL:
                yield {m.filename[:-4]: _npy_variable(m.filename, archive.open(m)) for m in members}
            else:
                yield {m.filename[:-4]: _npz_variable(path, archive, m) for m in members}
    elif magic.startswith(b"\x93NUMPY"):
        with decoding("a NumPy array"):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            yield {"data": Variable(array.shape, True, lambda index: np.array(array[index]))}
    elif is_matlab(path) and magic[512:] != b"\x89HDF":
        with decoding("a MATLAB file"):
            yield _matlab_variables(path)
    else:
        yield {
            name: Variable(shape, is_numeric, functools.partial(_ask, path, event, name, shape))
            for name, (shape, is_numeric) in isolated(_hdf5_contents, path, event).items()
        }


def hdf5_members(path: Path, group: str) -> list[str]:
    return isolated(_hdf5_members, path, group)


def _ask(path: Path, event: str, name: str, shape: tuple[int, ...], index: Index) -> Numbers:
    size = min(8 * math.prod(shape), MAX_FILE_BYTES)
    return isolated(_hdf5_values, path, event, name, index, size=size)


@functools.lru_cache(maxsize=1)
def _whole(path: Path, name: str, version: tuple[int, int]) -> Numbers:
    """An array that can only be read whole. It is kept, as the next event is in it too."""
    if zipfile.is_zipfile(path) and not is_matlab(path):
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])
    from scipy.io import loadmat

    return np.asarray(loadmat(path, variable_names=[name], appendmat=False)[name])


def _part(path: Path, name: str, index: Index) -> Numbers:
    status = path.stat()
    read = _whole if index else _whole.__wrapped__
    return np.array(read(path, name, (status.st_ctime_ns, status.st_size))[index])


def _npy_header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(member) == (1, 0):
        return np.lib.format.read_array_header_1_0(member)
    return np.lib.format.read_array_header_2_0(member)


@functools.lru_cache(maxsize=64)
def _parsed_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Parsing takes longer than reading a small array, and a test's files share their headers."""
    return _npy_header(io.BytesIO(header))


def _npy_variable(name: str, file: IO[bytes]) -> Variable:
    """From an archive in memory. Only its header is unpacked until it is read."""
    # After the magic word and the version comes the length of the rest of the header.
    magic = file.read(8)
    length = file.read(2 if magic[6:7] == b"\x01" else 4)
    header = magic + length + file.read(int.from_bytes(length, "little"))
    shape, by_column, dtype = _parsed_header(header)
    content: list[bytes] = []

    def get(index: Index) -> Numbers:
        _refuse_pickles(name[:-4], dtype)
        content[:] = content or [file.read()]
        whole = np.ndarray(shape, dtype, content[0], order="F" if by_column else "C")
        return np.array(whole[index])

    return Variable(shape, dtype.kind in "iufc", get)


def _refuse_pickles(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(f"{name} is pickled, and is not read. Save numbers or strings")


def _npz_variable(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    name = member.filename[:-4]
    with archive.open(member) as file:
        shape, by_column, dtype = _npy_header(file)
        header = file.tell()

    def get(index: Index) -> Numbers:
        _refuse_pickles(name, dtype)
        seekable = member.compress_type == zipfile.ZIP_STORED and not by_column
        if not (seekable and index and isinstance(index[0], int)):
            _check_bytes(math.prod(shape) * dtype.itemsize)
            return _part(path, name, index)
        size = math.prod(shape[1:]) * dtype.itemsize
        with path.open("rb") as file:
            # The member's own header ends with the lengths of its name and its extras.
            file.seek(member.header_offset + 26)
            skipped = int(np.frombuffer(file.read(4), "<u2").sum(dtype=int)) + header
            file.seek(skipped + index[0] * size, 1)
            return np.frombuffer(file.read(size), dtype).reshape(shape[1:])[index[1:]]

    return Variable(shape, dtype.kind in "iufc", get)


def _matlab_variables(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from fields(f"{name}/{key}", inner)
        elif not isinstance(value, list):
            yield name, Variable.of(value)

    check_file(path)
    variables: dict[str, Variable] = {}
    for name, shape, kind in whosmat(path, appendmat=False):
        _check_bytes(math.prod(shape))
        if kind == "struct":
            contents = loadmat(path, variable_names=[name], simplify_cells=True, appendmat=False)
            variables |= dict(fields(name, contents[name]))
        else:
            is_numeric = kind.startswith(("double", "single", "int", "uint"))
            variables[name] = Variable(shape, is_numeric, functools.partial(_part, path, name))
    return variables


def _hdf5_members(path: Path, group: str) -> list[str]:
    import h5py

    with decoding("HDF5"), h5py.File(path, locking=False) as file:
        if not isinstance(file.get(group), h5py.Group):
            raise InputError(f"it has no group {group}; at its top are {', '.join(file)[:200]}")
        return list(file[group])


def _hdf5_contents(path: Path, event: str) -> dict[str, tuple[tuple[int, ...], bool]]:
    _close_hdf5()  # it may have changed
    with decoding(_ANY_ARRAYS):
        return {name: (v.shape, v.is_numeric) for name, v in _open_hdf5(path, event).items()}


def _hdf5_values(path: Path, event: str, name: str, index: Index) -> Numbers:
    with decoding(_ANY_ARRAYS):
        values = _open_hdf5(path, event)[name].get(index)
        pickle.dumps(values if values.dtype.hasobject else None)  # references cannot be passed on
        return values


def _open_hdf5(path: Path, event: str) -> dict[str, Variable]:
    """The helper process keeps one file open, as its variables are asked for one by one."""
    import h5py

    if (path, event) not in _OPEN:
        _close_hdf5()
        file = h5py.File(path, locking=False)
        _OPEN[path, event] = file, _hdf5_variables(file, event)
    return _OPEN[path, event][1]


def _close_hdf5() -> None:
    while _OPEN:
        _OPEN.popitem()[1][0].close()


def _hdf5_variables(file: Any, event: str) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}

    def add(node: Any) -> None:
        name = node.name.strip("/")
        if name.startswith("#"):  # where MATLAB keeps the contents of cells
            return
        for key in node.attrs:
            attribute = node.attrs.get_id(key)
            variables[f"{name}/{key}".lstrip("/")] = Variable(
                attribute.shape or (),
                attribute.dtype.kind in "iuf",
                functools.partial(_attribute, node, key),
            )
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            variables[name] = _dataset(node)

    top = file[event or "/"]
    add(top)
    if isinstance(top, h5py.Group):
        top.visititems(lambda _, node: add(node))
    parts = event.strip("/").split("/")
    for depth in range(len(parts) if event else 0):
        group = file["/" + "/".join(parts[:depth])]
        add(group)
        if depth < len(parts) - 1:  # the last of these groups holds only other events
            for node in group.values():
                if isinstance(node, h5py.Dataset):
                    add(node)
    return variables


def _attribute(node: Any, key: str, index: Index) -> Numbers:
    return np.asarray(np.asarray(node.attrs[key])[index])


def _dataset(node: Any) -> Variable:
    is_numeric = node.dtype.kind in "iufc"
    if "MATLAB_class" not in node.attrs:
        return Variable(node.shape, is_numeric, lambda index: np.asarray(node[index]))
    # MATLAB stores every array transposed, text as numbers, and cells as references.
    if _text(node.attrs["MATLAB_class"]) in _MATLAB_TEXT:
        return Variable(node.shape[::-1], False, lambda _: np.array(_matlab_texts(node)))
    return Variable(node.shape[::-1], is_numeric, lambda index: np.asarray(node[index[::-1]]).T)


def _matlab_texts(node: Any) -> list[str]:
    if node.dtype.hasobject:
        return ["".join(_matlab_texts(node.file[cell])) for cell in node[()].ravel()]
    return ["".join(map(chr, row)) for row in node[()].T]
