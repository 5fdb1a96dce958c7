"""Input files as bytes, text or TOML, and errors that say where they arose."""

from __future__ import annotations

import codecs
import hashlib
import math
import re
import stat
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
FALLBACK_ENCODING = "cp1252"
# tomllib's time grows with the square of the number of parts in a dotted key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of an input error or of a failure to read a file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"{place}: there is no such file") from error
    except OSError as error:
        raise InputError(f"{place}: cannot be read: {error.strerror or error}") from error


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Around a library that reads a file: on a damaged one it may raise anything at all."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"cannot be read as {what}: {cause}") from error


def check_file(path: Path, limit: float = MAX_FILE_BYTES) -> None:
    """Refuse what is not a file, is empty, or has more than `limit` bytes."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("this is not a file")
    if status.st_size == 0:
        raise InputError("the file is empty")
    if status.st_size > limit:
        raise InputError(f"its {status.st_size:,} bytes are over the limit of {limit:,}")


def file_checksum(path: Path) -> str:
    """SHA-256, in hex."""
    with located(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError) as error:
        raise InputError(f"'{name}' is no known encoding; examples: cp1251, shift_jis") from error
    return name


def read_text(
    path: Path, *, encoding: str | None = None, limit: int = MAX_FILE_BYTES
) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be assumed.

    A byte-order mark overrides `encoding`. What is not Unicode is taken as Windows-1252.
    """
    check_file(path, limit)
    data = path.read_bytes()
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not text; save it as CSV")
    encoding, assumed = _encoding(data, encoding), False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"the text is not valid {encoding}: {error}") from error
        text, assumed = data.decode(FALLBACK_ENCODING, errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    return _plain_line_ends(text), assumed


def read_head(path: Path, characters: int, *, encoding: str | None = None) -> str:
    """The first `characters` of a text file, as far as they can be decoded."""
    check_file(path, math.inf)
    with path.open("rb") as file:
        data = file.read(4 * characters)
    try:
        text = data.decode(_encoding(data, encoding) or "utf-8", errors="replace")
    except UnicodeError:  # from a codec that replaces nothing
        return ""
    return _plain_line_ends(text[: 2 * characters].lstrip("\ufeff"))[:characters]


def _encoding(data: bytes, stated: str | None) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), stated)
    even, odd = data[0:400:2], data[1:400:2]
    if encoding is None and max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return encoding


def _plain_line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, with a hint at the slips that people make."""
    text = re.sub("[\xa0\u202f]", " ", text)
    if deep := _DEEP_KEY.search(text):
        number = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"line {number} has a dotted key of more than 32 parts")
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError("the lists are nested too deeply") from error
    except ValueError as error:
        match = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1 if match else -1].strip()[:200]
        hints = {
            "[“”‘’„]": "use straight quotes",
            r"\\": "write paths with / in place of \\",
            r"\b(True|TRUE|False|FALSE)\b": "write true and false in lower case",
            r"=\s*-?\d+,\d": "write numbers with a decimal point and no commas",
            r"[=,\[]\s*[-\d.]+(e-?\d+)?\s*(?!e[-+\d])[^\W\d_]": 'quote a unit too: "50 mm"',
            r"=\s*[^\W\d]": "put text in quotes",
        }
        hint = next((f"; {hint}" for slip, hint in hints.items() if re.search(slip, line)), "")
        raise InputError(f"not valid TOML: {error}: {line!r}{hint}") from error
