"""Tables as people save them: the one reader for scenarios, [inputs] and --control."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.grid import Cell, Row, readings
from ocp_models.numerals import meanings
from ocp_models.spelling import plain_name, quoted, unknown

_ROWS_ABOVE_HEADER = 30  # titles and notes; a header further down is not looked for


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    header: Row
    rows: Sequence[Row]

    def error(self, row: Row, column: int, message: str) -> InputError:
        letters, rest = "", column + 1
        while rest:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        title = _at(self.header, column)
        named = f"column {quoted(title)}" if title != "" else f"column {column + 1}"
        return InputError(f"{self.path}: row {row[0]}, {named} (cell {letters}{row[0]}): {message}")

    @property
    def titles(self) -> dict[int, str]:
        """The header as written, by position."""
        return {column: str(title) for column, title in enumerate(self.header[1]) if title != ""}

    def columns(self, known: Collection[str]) -> dict[str, int]:
        """The position of each column under its name in `known`. Any other column is an error."""
        found: dict[str, int] = {}
        for column, title in self.titles.items():
            fits = fitting(title, known)
            if len(fits) > 1:
                raise self.error(self.header, column, f"it could be {' or '.join(fits)}. Use the exact case.")
            if not fits:
                raise self.error(self.header, column, unknown("column", title, known))
            if fits[0] in found:
                raise self.error(self.header, column, f"{fits[0]!r} is given twice. Keep one column.")
            found[fits[0]] = column
        return found

    def texts(self, column: int) -> list[str]:
        cells = [_at(row, column) for row in self.rows]
        return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]

    def numbers(self, columns: Sequence[int]) -> list[list[float | None]]:
        """For each row, its numbers in `columns`; None for an empty cell."""
        cells = {_at(row, column) for row in self.rows for column in columns}
        read = {cell: meanings(cell) for cell in cells if isinstance(cell, str)}
        shown = {next(iter(values)) for values in read.values() if len(values) == 1}
        # 1.234 is a decimal unless the file gives cause for doubt; 1,234 only if the file shows decimal commas.
        usual = {"."} if self.delimiter != ";" else set()
        trusted = (shown or usual) if len(shown) < 2 else set()
        return [[self._number(row, column, read, trusted) for column in columns] for row in self.rows]

    def _number(self, row: Row, column: int, read: dict[str, dict[str, float]], trusted: set[str]) -> float | None:
        cell = _at(row, column)
        if cell == "":
            return None
        values = set(read[cell].values()) if isinstance(cell, str) else {cell}
        if isinstance(cell, str) and len(values) > 1:
            mark = "." if "." in cell else ","
            if mark not in trusted:
                small, large = sorted(values, key=abs)
                remedy = f"Write {large:g}, or {small:.3f}0 with a fourth decimal.".replace(".", mark, 1)
                raise self.error(row, column, f"{cell!r} is ambiguous: {small:g} or {large:g}? {remedy}")
            values = {read[cell][mark]}
        if not values or not math.isfinite(value := values.pop()):
            raise self.error(row, column, f"{quoted(cell)} is not a finite number. Write one, such as 0.45.")
        return value


def fitting(title: str, known: Collection[str]) -> list[str]:
    """The names that a column title may stand for: itself, or else those that differ in case alone."""
    title = plain_name(title)
    return [title] if title in known else [name for name in known if name.casefold() == title.casefold()]


def read_table(path: Path, known: Collection[str], most_rows: int = limits.TABLE_ROWS) -> Table:
    """The table in `path`. The names in `known` tell its header from a title, and its delimiter."""
    best = None
    for delimiter, rows in readings(path):
        try:
            top = list(islice(rows, _ROWS_ABOVE_HEADER))
        except InputError:
            if delimiter in ("", ","):
                raise
            continue
        for index, row in enumerate(top):
            if not any(map(_is_number, row[1])):
                named = sum(bool(fitting(str(cell), known)) for cell in row[1])
                above_data = index + 1 < len(top) and any(map(_is_number, top[index + 1][1]))
                score = (named, len(row[1]), above_data)
                if best is None or score > best[0]:
                    best = (score, delimiter, top[:index], row, chain(top[index + 1 :], rows))
    if best is None:
        raise InputError(f"{path}: no header found. Start with a row of column names: {', '.join(list(known)[:4])}.")
    _, delimiter, above, header, below = best
    table = Table(path, delimiter, header, list(islice(below, most_rows + 1)))
    if len(table.rows) > most_rows:
        raise InputError(f"{path}: more rows than the limit of {most_rows:,}. Split the table.")
    _check_shape(table, above)
    return table


def _check_shape(table: Table, above: Sequence[Row]) -> None:
    titles = table.titles
    for row in above:
        if len(row[1]) >= len(table.header[1]) and all(map(_is_number, row[1][1:] or row[1])):
            raise table.error(row, 0, f"numbers above the header in row {table.header[0]}. Put the header first.")
    if not table.rows:
        raise InputError(f"{table.path}: no rows below the header in row {table.header[0]}. Add at least one.")
    for row in table.rows:
        for column, cell in enumerate(row[1]):
            if cell != "" and column not in titles:
                remedy = "Name the column, or remove the value."
                if table.delimiter == ",":
                    remedy += " Between commas, 0,45 is two cells: write 0.45."
                raise table.error(row, column, f"{quoted(cell)} is under no column name. {remedy}")


def _at(row: Row, column: int) -> Cell:
    return row[1][column] if column < len(row[1]) else ""


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(meanings(cell))
