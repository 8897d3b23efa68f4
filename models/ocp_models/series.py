"""Time series from a table: an input of a model, or controls to simulate."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from ocp_models.errors import InputError
from ocp_models.table import Table, fitting, read_table

Series = tuple[list[float], list[float]]

_TIME_TITLES = (
    "t",
    "time",
    "times",
    "hour",
    "hours",
    "day",
    "days",
    "week",
    "weeks",
    "month",
    "months",
    "year",
    "years",
)


def read_input(path: Path, name: str, inputs: Collection[str]) -> Series:
    """The column `name`. In a table of two columns, time and value may have any titles."""
    known = [*_TIME_TITLES, *inputs]
    table = read_table(path, known)
    titles = table.titles
    if len(titles) == 2 and not any(fitting(title, set(inputs) - {name}) for title in titles.values()):
        first, second = titles
        swapped = fitting(titles[first], [name]) or (
            fitting(titles[second], _TIME_TITLES) and not fitting(titles[second], [name])
        )
        return _series(table, *((second, first) if swapped else (first, second)))
    return _named(table, [name], known)[name]


def read_controls(
    path: Path, controls: Collection[str], states: Collection[str], others: Collection[str]
) -> dict[str, Series]:
    """The columns named for `controls`. `others`, the `states` among them, may be there too, as in a saved run."""
    wanted = [*controls, *_TIME_TITLES]
    table = read_table(path, [*controls, *others, *_TIME_TITLES])
    titles = set(table.titles.values())
    # T is the time and R the control r, even with states of those names, unless t and r, or all states, are there too.
    spare = [name for name in others if {"t", *states} <= titles or set(fitting(name, wanted)) <= titles]
    return _named(table, controls, list(dict.fromkeys([*controls, *spare, *_TIME_TITLES])))


def _named(table: Table, wanted: Collection[str], known: Collection[str]) -> dict[str, Series]:
    columns = table.columns(known)
    clocks = [title for title in _TIME_TITLES if title in columns and title not in wanted]
    present = [name for name in wanted if name in columns]
    if not clocks or not present:
        missing = " or ".join(wanted) if clocks else "t"
        raise InputError(f"{table.path}: row {table.header[0]} has no column {missing}. Add it.")
    values = table.numbers([columns[clocks[0]], *(columns[name] for name in present)])
    return {
        name: _series(table, columns[clocks[0]], columns[name], [[row[0], row[i]] for row in values])
        for i, name in enumerate(present, 1)
    }


def _series(table: Table, clock: int, column: int, pairs: list[list[float | None]] | None = None) -> Series:
    times: list[float] = []
    values: list[float] = []
    for row, (time, value) in zip(table.rows, pairs or table.numbers([clock, column]), strict=True):
        if time is None or value is None:
            raise table.error(row, clock if time is None else column, "empty. Fill it in, or remove the row.")
        if times and time <= times[-1]:
            raise table.error(row, clock, f"{time:g} follows {times[-1]:g}. Put the times in increasing order.")
        times.append(time)
        values.append(value)
    return times, values
