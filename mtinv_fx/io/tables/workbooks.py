"""The sheets of an Excel workbook (.xlsx) as text tables, through openpyxl."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from mtinv_fx.io.text import check_file, decoding
from mtinv_fx.model.errors import InputError

_MAX_CELLS = 5_000_000
UNCALCULATED = "formula in"  # starts the text that stands for such a cell


def is_workbook(path: Path) -> bool:
    check_file(path)
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def read_sheets(path: Path, limit: int) -> dict[str, str]:
    """Each visible sheet by name, with a line for each row and tabs between its cells.

    limit: the most bytes that the workbook may unpack to.
    """
    import openpyxl

    with (
        decoding("an .xlsx workbook (if it is another kind, save it as CSV)"),
        ExitStack() as stack,
    ):
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # of what is not read
        file = stack.enter_context(path.open("rb"))
        with zipfile.ZipFile(file) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > limit:
                raise InputError(f"its {size:,} unpacked bytes are over the limit of {limit:,}")
            is_pending = _awaits_calculation(archive)
        values, formulas = (
            stack.enter_context(
                closing(openpyxl.load_workbook(file, read_only=True, data_only=way))
            )
            for way in (True, False)
        )
        visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
        return {sheet.title: _text(sheet, formulas[sheet.title], is_pending) for sheet in visible}


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the writer asks the next program to work out the formulas, as libraries do.

    openpyxl reports this as true also where the workbook does not say it.
    """
    names = [name for name in archive.namelist() if name.lower().endswith("workbook.xml")]
    flag = rb"""calcPr\b[^>]*\b(fullCalcOnLoad=["'](1|true)|calcCompleted=["'](0|false))"""
    return any(re.search(flag, archive.read(name)) for name in names)


def _text(values: Any, formulas: Any, is_pending: bool) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # which some programs state wrongly
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        if (cells := cells + len(row) + 1) > _MAX_CELLS:
            raise InputError(f"sheet {values.title} has more than {_MAX_CELLS:,} cells")
        writer.writerow(_cell(*pair, is_pending) for pair in zip(row, written, strict=False))
    return text.getvalue()


def _cell(cell: Any, written: Any, is_pending: bool) -> str:
    # A formula that no spreadsheet has worked out is saved as a blank or as 0, and is neither.
    is_open = written.data_type == "f" and cell.data_type == "n"
    if is_open and (cell.value is None or (is_pending and cell.value == 0)):
        return f"{UNCALCULATED} {written.coordinate} with no saved value"
    if cell.value is None:
        return ""
    text = " ".join(str(cell.value).replace("\0", "").split())
    # In a text table the point of 1.234 might mark thousands.
    is_unclear = isinstance(cell.value, float) and re.fullmatch(r"-?\d+\.\d{3}", text)
    return text + "0" if is_unclear else text
