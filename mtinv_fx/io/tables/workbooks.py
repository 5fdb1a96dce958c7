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
        values, formulas = (
            stack.enter_context(
                closing(openpyxl.load_workbook(file, read_only=True, data_only=way))
            )
            for way in (True, False)
        )
        visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
        return {sheet.title: _text(sheet, formulas[sheet.title]) for sheet in visible}


def _text(values: Any, formulas: Any) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # which some programs state wrongly
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        if (cells := cells + len(row) + 1) > _MAX_CELLS:
            raise InputError(f"sheet {values.title} has more than {_MAX_CELLS:,} cells")
        writer.writerow(map(_cell, row, written))
    return text.getvalue()


def _cell(cell: Any, written: Any) -> str:
    if cell.value is None:
        # A formula that no spreadsheet has worked out must not pass for a blank.
        is_open = written.data_type == "f" and cell.data_type == "n"
        return f"formula in {written.coordinate} with no saved value" if is_open else ""
    text = " ".join(str(cell.value).replace("\0", "").split())
    # In a text table the point of 1.234 might mark thousands.
    is_unclear = isinstance(cell.value, float) and re.fullmatch(r"-?\d+\.\d{3}", text)
    return text + "0" if is_unclear else text
