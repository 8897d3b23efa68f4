"""The phase portrait, the bifurcation diagram, the effective number, and bars of sensitivities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp._figures import style
from ocp_models.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from ocp._analysis.result import Analysis

_FACES = {"stable": "black", "unstable": "white", "inconclusive": "0.7"}
_MOST_BARS = 20


def _infected_label(analysis: Analysis) -> tuple[list[str], str]:
    names = list(analysis.infected) or analysis._system.states[-1:]
    return names, style.titled(analysis.model, names[0]) if len(names) == 1 else " + ".join(names) if len(
        names
    ) < 6 else "All infected"


def plot_phase(analysis: Analysis, ax: Any) -> Any:
    [ax] = style.panels(ax, 1)
    system, (infected, label) = analysis._system, _infected_label(analysis)
    across = (system.susceptible or [name for name in system.states if name not in infected] or system.states)[0]
    for i, run in enumerate(analysis.runs):
        x, y = run.states[across], np.sum([run.states[name] for name in infected], axis=0)
        ax.plot(x, y, **{**style.line(i), "linewidth": 1.1})
        ax.plot(x[:1], y[:1], "s", color=style.line(i)["color"], markersize=4, label="" if i else "start")
    seen = set()
    for point in analysis.equilibria:
        verdict = point.stability.verdict
        place = (point.state[across], sum(point.state[name] for name in infected))
        ax.plot(
            *place,
            "o",
            color="black",
            markerfacecolor=_FACES[verdict],
            zorder=5,
            clip_on=False,
            label="" if verdict in seen else f"{verdict} equilibrium",
        )
        seen.add(verdict)
    starts = [run.states[across][0] for run in analysis.runs]
    settled = [point.state[across] for point in analysis.equilibria]
    if starts and settled and 0 < 10 * max(settled) < max(starts):
        ax.set_xscale("log")
    style.dress(ax, style.titled(analysis.model, across), label, "Runs from several starts")
    style.legend(ax)
    return ax


def plot_bifurcation(analysis: Analysis, table: pd.DataFrame, ax: Any) -> Any:
    [ax] = style.panels(ax, 1)
    infected, label = _infected_label(analysis)
    level = table.iloc[:, [4 + analysis._system.states.index(name) for name in infected]].sum(axis=1)
    for i, (verdict, face) in enumerate(
        {"stable": style.COLOURS[0], "unstable": "white", "inconclusive": "0.7"}.items()
    ):
        rows = table["stability"] == verdict
        if rows.any():
            ax.plot(
                table["value"][rows],
                level[rows],
                style.MARKERS[i],
                color=style.COLOURS[i],
                markerfacecolor=face,
                markersize=3.2,
                label=verdict,
            )
    for value, name, dashes in (
        (analysis.threshold, "R0 = 1", "--"),
        (analysis._system.value(analysis.parameter or ""), "this model", ":"),
    ):
        if value is not None and table["value"].min() <= value <= table["value"].max():
            ax.axvline(value, color=style.GREY, linestyle=dashes, linewidth=1, label=name)
    style.dress(ax, analysis.parameter or "", f"{label} at equilibrium", "Bifurcation diagram")
    style.legend(ax)
    return ax


def plot_effective(model: Model, tables: Mapping[str, pd.DataFrame], ax: Any) -> Any:
    [ax] = style.panels(ax, 1)
    for i, (name, table) in enumerate(tables.items()):
        ax.plot(table["t"], table["R"], label=name, **style.line(i))
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    style.dress(ax, style.time_label(model), "Effective reproduction number")
    style.legend(ax)
    return ax


def plot_bars(values: Mapping[str, float], label: str, ax: Any) -> Any:
    """The largest in size, on top. The sign shows in the direction, so colour carries nothing alone."""
    [ax] = style.panels(ax, 1)
    names = sorted((name for name in values if np.isfinite(values[name])), key=lambda name: abs(values[name]))[
        -_MOST_BARS:
    ]
    ax.barh(
        range(len(names)),
        [values[name] for name in names],
        color=[style.COLOURS[int(values[name] > 0)] for name in names],
    )
    ax.axvline(0, color="black", linewidth=0.8)
    style.tick_labels(ax.yaxis, names)
    style.dress(ax, label)
    return ax
