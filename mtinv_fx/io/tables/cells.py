"""The cells of a text table: how lines split into them, and how numbers are written in them."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator

from mtinv_fx.io.units import plain
from mtinv_fx.model.errors import InputError

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)

_WORD = re.compile(r'"([^"]*)"|([^\s(\[]*+(?:\s?[(\[][^)\]]{0,80}[)\]])|\S+)')
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)(e[-+]?\d++)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_MISSING = re.compile(r"|-+|[-+]?nan|#?n/?a|null|none|#[a-z/0]+[!?]|-?1\.#(ind|qnan)0*")
_INFINITE = re.compile(r"[-+]?(inf(inity)?|∞|1\.#inf0*)")
_FORMULA = re.compile(r"'*([-=+@#%]|//)")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, after the number of lines that have been used up."""
    if delimiter == SPACES:
        for used, line in enumerate(lines, start=1):
            yield used, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    tidied = (re.sub(f'" +(?=[{delimiter}]|$)', '"', ln) if '"' in ln else ln for ln in lines)
    reader = csv.reader(tidied, delimiter=delimiter, skipinitialspace=True, strict=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line; none if its quotes do not fit the delimiter."""
    try:
        return next(split_rows([line], delimiter))[1]
    except csv.Error:
        return []


def is_filler(line: str) -> bool:
    """Whether `line` is blank, a rule or a comment. #1 is a name, and #REF! a cell."""
    return re.fullmatch(r'[-=_\s,;|"]*|\s*"?(#(?!\d|N/A|[A-Z/0]+[!?])|%|//).*', line) is not None


def is_number(cell: str) -> bool:
    cell = _spelling(cell)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(_spelling(cell)) is not None


def decimal_mark(cell: str) -> str:
    """The mark that `cell` proves to be the decimal one, or ""."""
    cell = _spelling(cell)
    marks = re.findall("[.,]", cell)
    if not marks or not is_number(cell) or _EITHER.fullmatch(cell) or marks.count(marks[-1]) > 1:
        return ""
    return str(marks[-1])


def parse_number(cell: str, is_decimal: Callable[[str], bool | None]) -> float:
    """The number in `cell`, or NaN if it is blank.

    is_decimal: whether the mark in a number such as 1,234 is the decimal one; None if unknown.
    """
    text = _spelling(cell)
    if either := _EITHER.fullmatch(text):
        decimal = is_decimal(either[1])
        if decimal is None:
            raise InputError(
                f"the '{either[1]}' in {cell} may mark decimals or thousands; "
                'state the decimal mark in the case file: decimal = "," or "."'
            )
        return float(text.replace(either[1], "." if decimal else ""))
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if _MISSING.fullmatch(text):
        return math.nan
    if _INFINITE.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    raise InputError(f"{cell[:40]!r} is not a number")


def _spelling(cell: str) -> str:
    # Fortran writes 1.0D-06, and spreadsheets keep a number as text with '1 or ="1".
    text = plain(cell).lower().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text) if "d" in text else text


def protect(text: str) -> str:
    """`text` for a cell, such that neither a spreadsheet nor a reader takes it for more."""
    return "'" + text if _FORMULA.match(text) else text


def unprotect(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and protect(cell[1:]) == cell else cell
