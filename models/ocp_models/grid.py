"""The cells of a CSV, TSV or xlsx file, before any meaning is given to them."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.textfile import decode, read_bytes

Cell = str | float  # a float is a spreadsheet's own number; an empty cell is ""
Row = tuple[int, list[Cell]]  # the row's number as an editor shows it, and its cells

_DELIMITERS = "\t;,|"


def readings(path: Path) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each way to cut the file into non-blank rows, with its delimiter ("" for a worksheet)."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        for sheet in _worksheets(data, path):
            yield "", _filled(enumerate(sheet, 1), path)
        return
    text = decode(data, path)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    for delimiter in declared[1] if declared else _DELIMITERS:
        body = text[declared.end() - 1 :] if declared else text
        yield delimiter, _filled(_delimited(body, delimiter, path), path)


def _delimited(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        line = 1
        for cells in reader:
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise csv.Error("a cell runs over several lines")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: row {line}: {error}. Look for a quotation mark that is not closed.") from None


def _filled(rows: Iterable[tuple[int, Iterable[Any]]], path: Path) -> Iterator[Row]:
    for count, (line, raw) in enumerate(rows):
        cells = [_cell(value) for value in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if count > limits.TABLE_ROWS or len(cells) > limits.TABLE_COLUMNS:
            size = f"{limits.TABLE_ROWS:,} rows and {limits.TABLE_COLUMNS:,} columns"
            raise InputError(f"{path}: row {line}: past the limit of {size}. Split the table.")
        if cells:
            yield line, cells


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).replace("\u200b", "").replace("\ufeff", "").strip()


def _worksheets(data: bytes, path: Path) -> list[list[list[Any]]]:
    """The visible sheets. A formula gives its saved value, or else its text, which is then no number."""
    import openpyxl  # slow to import, and most tables are text

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limits.TABLE_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {limits.TABLE_BYTES // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            books = [openpyxl.load_workbook(io.BytesIO(data), True, data_only=saved) for saved in (True, False)]
            return [
                [[formula if value is None else value for value, formula in zip(*pair, strict=True)] for pair in rows]
                for sheets in zip(*(book.worksheets for book in books), strict=True)
                if sheets[0].sheet_state == "visible"
                for rows in [zip(*map(_values, sheets), strict=True)]
            ]
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise InputError(f"{path}: not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from None


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    return islice(sheet.iter_rows(values_only=True), limits.TABLE_ROWS + 2)
