"""ocp.compare."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ocp import _arguments
from ocp._control import as_signals
from ocp._economics.frontier import rank
from ocp._economics.outcomes import Outcome, measures, outcome
from ocp._result import Result
from ocp._solve import solve
from ocp_models.errors import InputError
from ocp_models.model import Model, from_tables, place

Subset = tuple[str, ...]

MOST_CONTROLS = 6  # 64 subsets
TOLERANCE = 1e-6  # tighter than for one solve, since cost and burden have fewer digits than the objective
_FOR_ALL_TIME = 1e6  # horizons, as a `hold`
_NO_EFFECT = 1e-7  # of the burden without control


def label(subset: Sequence[str]) -> str:
    return " + ".join(subset) or "none"


def subsets(
    model: Model, only: str | Iterable[str] | None, strategies: Iterable[str | Iterable[str]] | None
) -> list[Subset]:
    """Smallest first, the empty one included."""
    if not model.controls:
        raise InputError(f"{place(model)}: it has no control, so there is nothing to compare. Add [controls].")
    if strategies is not None:
        named = [_arguments.names(model, "control", subset, model.controls) for subset in strategies]
        return sorted(dict.fromkeys([(), *named]), key=len)
    names = tuple(model.controls) if only is None else _arguments.names(model, "control", only, model.controls)
    if len(names) > MOST_CONTROLS:
        raise InputError(
            f"{place(model)}: {len(names)} controls have {2 ** len(names):,} subsets. "
            f"Choose at most {MOST_CONTROLS} with --only, or name each subset with --strategy."
        )
    return [subset for size in range(len(names) + 1) for subset in combinations(names, size)]


def solve_subsets(
    model: Model, chosen: Sequence[Subset], progress: Callable[[str], None] | None = None, **options: Any
) -> dict[Subset, Result]:
    sign, results = -1 if model.objective.sense == "maximize" else 1, dict[Subset, Result]()
    for subset in chosen:
        if progress:
            progress(f"strategy {len(results) + 1} of {len(chosen)}: {label(subset)}")
        result = solve(model, only=subset, check=False, **options)
        # More controls cannot do worse than fewer. If they do, that was a local optimum.
        parts = [r for s, r in results.items() if set(s) < set(subset) and r.status == "optimal"]
        best = min(parts, key=lambda r: sign * r.objective, default=None)
        margin = 2 * result.evidence.tolerance * abs(best.objective) if best else 0
        if best and (result.status != "optimal" or sign * result.objective > sign * best.objective + margin):
            again = solve(model, only=subset, check=False, warm_start=best, **options)
            if again.status == "optimal" and (
                result.status != "optimal" or sign * again.objective < sign * result.objective
            ):
                result = again
        results[subset] = result
    return results


@np.errstate(all="ignore")
def compare(
    model: Model,
    only: str | Iterable[str] | None = None,
    *,
    strategies: Iterable[str | Iterable[str]] | None = None,
    wtp: float | None = None,
    tol: float = TOLERANCE,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """The optimal use of each subset of the controls, beside the best constant and the full-effort policy.

    only: the controls whose subsets are compared. strategies: just these subsets, and the empty one.
    wtp: the willingness to pay for a unit of burden averted, for the net monetary benefit `nmb`.

    Rows whose `kind` is "strategy" are ranked; those whose `kind` is "policy" are there for reference.
    `attrs["basis"]` says how cost and burden were defined, and `ocp.plot` draws the cost-effectiveness plane.
    """
    chosen = subsets(_arguments.model(model), only, strategies)
    wtp = None if wtp is None else _arguments.real("wtp", wtp, 0)
    options: dict[str, Any] = {"tol": tol, "time_limit": time_limit}
    results = solve_subsets(model, chosen, progress, **options)
    used = tuple(name for name in model.controls if any(name in subset for subset in chosen))
    baseline = outcome(model, results[()].control._signals)

    def row(kind: str, name: str, subset: Subset, status: str, message: str, found: Outcome) -> dict[str, Any]:
        averted, extra = baseline.burden - found.burden, found.cost - baseline.cost
        averted = 0.0 if abs(averted) < _NO_EFFECT * abs(baseline.burden) else averted
        return {
            "kind": kind,
            "name": name,
            "controls": list(subset),
            "status": status,
            **{key: getattr(found, key) for key in ("objective", "cost", "burden")},
            "averted": averted,
            "infections": found.infections,
            "infections_averted": baseline.infections - found.infections,
            "peak": found.peak,
            "acer": extra / averted if averted > 0 else np.nan,
            "icer": np.nan,
            "dominance": None,
            "tied_with": None,
            "nmb": np.nan if wtp is None else wtp * averted - extra,
            "message": message,
        }

    def solved(kind: str, name: str, subset: Subset, result: Result) -> dict[str, Any]:
        good = result.status == "optimal"
        found = outcome(model, result.control._signals) if good else baseline if not subset else Outcome()
        return row(kind, name, subset, str(result.status), "" if good else result.message, found)

    rows = [solved("strategy", label(subset), subset, result) for subset, result in results.items()]
    ranked = [entry for entry in rows if entry["status"] == "optimal"]
    effects = [entry["averted"] if np.isfinite(baseline.burden) else -entry["burden"] for entry in ranked]
    for entry, verdict in zip(ranked, rank([entry["cost"] for entry in ranked], effects), strict=True):
        tied = None if verdict.tied_with is None else ranked[verdict.tied_with]["name"]
        entry.update(dominance=verdict.dominance, icer=np.nan if verdict.icer is None else verdict.icer, tied_with=tied)

    rows.append(solved("policy", "best constant", used, solve(_held(model), only=used, check=False, **options)))
    levels = {name: max(c.max, c.min, key=abs) for name, c in model.controls.items() if name in used}
    if np.isfinite(list(levels.values())).all():
        full = outcome(model, as_signals(model, levels))
        status = "simulated" if full.feasible else "infeasible" if np.isfinite(full.cost) else "failed"
        why = {"infeasible": "It breaks a constraint.", "failed": "The simulation blows up."}.get(status, "")
        rows.append(row("policy", "full effort", used, status, why, full))
    table = pd.DataFrame(rows)
    for column in ("dominance", "tied_with"):  # None, and not pandas' NaN
        table[column] = pd.Series([entry[column] for entry in rows], dtype=object)
    table.attrs = {"kind": "comparison", "model": model.name, "basis": measures(model).basis, "wtp": wtp}
    return table


def _held(model: Model) -> Model:
    tables = model.to_dict()
    for control in tables["controls"].values():
        control["hold"] = _FOR_ALL_TIME * (model.time.end - model.time.start)
    return from_tables(tables, model._origin)


def informative(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that are empty, or that repeat another."""
    repeats = ["infections", "infections_averted"] * table["infections"].equals(table["burden"])
    return table.drop(columns=repeats, errors="ignore").dropna(axis=1, how="all")


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison with its verdicts in one column, in words."""

    def verdict(row: Any) -> str:
        if row.status not in ("optimal", "simulated") or row.kind == "policy":
            return "for reference" if row.status in ("optimal", "simulated") else row.status
        return (
            f"ties with {row.tied_with}"
            if row.tied_with
            else f"{row.dominance} dominance"
            if row.dominance
            else "efficient"
        )

    figures = informative(table).drop(
        columns=["kind", "controls", "status", "dominance", "tied_with", "message"], errors="ignore"
    )
    titles = {
        "name": "strategy",
        "infections_averted": "infections averted",
        "acer": "ACER",
        "icer": "ICER",
        "nmb": "net benefit",
    }
    return figures.assign(verdict=list(map(verdict, table.itertuples()))).rename(columns=titles)
