"""ocp analyze and ocp derive."""

from __future__ import annotations

import re
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import ocp
from ocp._cli import options, saving
from ocp._cli.terminal import Output
from ocp._formats import as_table, shown
from ocp_models.errors import InputError

if TYPE_CHECKING:
    from ocp._analysis.result import Analysis, Equilibrium

_MOST_SHOWN = 10  # states, for matrices and tables on a terminal


def analyze(args: Namespace) -> Output:
    model = options.model(args)
    saving.require_free(
        args,
        ["analysis.json", "bifurcation.csv", "effective.csv"],
        ["phase", "bifurcation", "elasticities", "effective"],
    )
    name, _, span = (args.vary or "").partition("=")
    ends = [options.number("--vary", part) for part in span.split(":")] if span else []
    if len(ends) not in (0, 2):
        raise InputError(f"--vary: got {args.vary!r}. Write a name, or name=low:high.")
    starts = [options.numbers("--start", re.split(r",(?=[^,]*=)", start)) for start in args.start] or None
    control = options.numbers("--control", [part for text in args.control for part in re.split(r",(?=[^,]*=)", text)])
    found = ocp.analyze(
        model, control, vary=name.strip() or None, starts=starts, **options.given(args, "without", "time_limit")
    )
    data = found.to_dict()
    files: dict[str, Any] = {"analysis.json": data}
    figures: dict[str, saving.Plot] = {"phase": found.plot}
    if (args.out or ends) and found.parameter and found.runs:
        table = data["bifurcation"] = files["bifurcation.csv"] = (
            found.bifurcation(ends[0], ends[1]) if ends else found.bifurcation()
        )
        diagram = {"bifurcation": partial(found.plot_bifurcation, table=table)}
        figures = {**diagram, **figures} if args.vary else {**figures, **diagram}
    if args.out and found.elasticities:
        figures["elasticities"] = found.plot_elasticities
    if args.out and found.initial_effective_R is not None:
        from ocp._figures.analysis import plot_effective

        with suppress(ocp.SimulationError):  # the rest of the analysis stands without a trajectory
            files["effective.csv"] = found.effective_R()
            figures["effective"] = partial(plot_effective, model, {"": files["effective.csv"]})
    return Output(data, [*_described(found, data), saving.save(args, files, figures)])


def _described(found: Analysis, data: dict[str, Any]) -> Iterator[str]:
    held = ", ".join(f"{name} = {value:g}" for name, value in found.controls.items())
    yield found.model.name + (f", with {held}" if held else "")
    lines = [
        textwrap.fill(found.reason or "", 100) or "R0 = " + " = ".join(filter(None, (found.formula, shown(found.R0))))
    ]
    if found.initial_effective_R is not None:
        lines.append(f"Effective reproduction number at the start: {shown(found.initial_effective_R)}")
    if found.R0 is not None and found.parameter:
        lines.append(
            f"R0 = 1 at {found.parameter} = {shown(found.threshold)}"
            if found.threshold is not None
            else f"No value of {found.parameter} was found at which R0 = 1."
        )
    yield "\n".join(lines)
    for key in "FV" if found.R0 is not None and len(found.infected) <= _MOST_SHOWN else ():
        for matrix in filter(None, (data[f"{key}_formula"], data[key])):
            yield as_table(
                [(name, *row) for name, row in zip(found.infected, matrix, strict=True)], (key, *found.infected)
            )
    if found.elasticities:
        yield as_table(
            sorted(found.elasticities.items(), key=lambda item: -abs(item[1]))[: 3 * _MOST_SHOWN],
            ("parameter", "elasticity of R0"),
        )
    for i, point in enumerate(found.equilibria, 1):
        yield from _equilibrium(i, point)
    if found.runs and not found.equilibria:
        yield "The search found no non-negative equilibrium."
    yield "\n".join(textwrap.fill(bound.statement, 100) for bound in found.population_bounds)
    if found.lyapunov:
        terms = " + ".join(f"{weight:.4g} {name}" for name, weight in found.lyapunov.weights.items() if weight)
        yield textwrap.fill(f"Lyapunov function Q = {terms}: {found.lyapunov.verdict}. {found.lyapunov.statement}", 100)
    if found.runs:
        rows = [(shown(list(run.start.values())[:_MOST_SHOWN], 4), run.ending) for run in found.runs]
        yield f"Runs to t = {found.runs[0].t[-1]:.4g} (evidence, not proof)\n" + as_table(rows, ("start", "ends near"))
    yield "\n".join(found.notes)


def _equilibrium(number: int, point: Equilibrium) -> Iterator[str]:
    from ocp._analysis.stability import sign_changes

    local = point.stability
    rows = [(name, value, point.formulas.get(name, "")) for name, value in point.state.items()]
    yield f"Equilibrium {number}: {point.kind}, {local.verdict}\n" + textwrap.indent(as_table(rows), "  ")
    lines = [
        f"eigenvalues: {shown(local.eigenvalues[:_MOST_SHOWN], 5)}" + ", ..." * (len(local.eigenvalues) > _MOST_SHOWN)
    ]
    if local.polynomial and len(rows) <= _MOST_SHOWN:
        lines += [
            "Jacobian:",
            textwrap.indent(as_table([[float(f"{v:.5g}") for v in row] for row in local.jacobian]), "  "),
        ]
        lines += [f"characteristic polynomial, highest power first: {shown(local.polynomial, 5)}"]
        lines += [f"Hurwitz determinants: {shown(local.hurwitz, 5)}"]
        if point.infected_block:
            lines += [f"Hurwitz determinants of the infected block: {shown(point.infected_block.hurwitz, 5)}"]
        table = [(f"s^{len(local.routh) - 1 - i}", *row) for i, row in enumerate(local.routh)]
        lines += [f"Routh table, sign changes {sign_changes(local.routh)}:", textwrap.indent(as_table(table), "  ")]
    yield textwrap.indent("\n".join([*lines, *local.notes]), "  ")


def derive(args: Namespace) -> Output:
    found = ocp.derive(options.model(args))
    return Output(found.to_dict(), [found.latex().rstrip() if args.latex else str(found)])
