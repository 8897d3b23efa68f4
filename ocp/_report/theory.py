"""The sections that come before the control: the model, its dynamics and its optimality system."""

from __future__ import annotations

from collections.abc import Iterator

from ocp._algebra.typeset import mathml
from ocp._analysis.result import Analysis
from ocp._analysis.stability import sign_changes
from ocp._derive import derive
from ocp._formats import shown
from ocp._report import markup
from ocp._report.diagram import diagram
from ocp._report.markup import Html, equation, formula, name, paragraph, table, tag
from ocp_models.expression import ZERO, names
from ocp_models.model import Model

_MOST_TYPESET = 8  # states, for matrices and Routh tables


def the_model(model: Model) -> Iterator[Html]:
    time = model.time
    yield from (equation(markup.derivative(state), formula(rate)) for state, rate in model.dynamics.items())
    if model.definitions:
        yield paragraph("where")
        yield from (equation(mathml.name(key), formula(expr)) for key, expr in model.definitions.items())
    end = f"a free final time between {time.free[0]:g} and {time.free[1]:g}" if time.free else f"{time.end:g}"
    yield paragraph(f"Time runs from {time.start:g} to {end}" + f" (unit: {time.unit})" * bool(time.unit) + ".")
    yield diagram(model)
    goal, last = model.objective, "<msub><mi>t</mi><mi>f</mi></msub>"
    if goal.running is not ZERO or goal.terminal is not ZERO:
        yield paragraph("The objective to ", goal.sense.replace("ze", "se"), " is")
        parts = []
        if goal.running is not ZERO:
            parts += [
                markup.math(f"<msubsup><mo>∫</mo>{mathml.number(time.start)}{last}</msubsup><mtext>(</mtext>"),
                formula(goal.running),
            ]
            parts += [
                markup.math(
                    "<mtext>)&nbsp;</mtext><mi>d</mi><mi>t</mi>",
                    '<mo form="infix">+</mo>' * (goal.terminal is not ZERO),
                )
            ]
        if goal.terminal is not ZERO:
            parts += [markup.math(f"<msub><mrow><mo>[</mo>{mathml(goal.terminal)}<mo>]</mo></mrow>{last}</msub>")]
        yield equation("<mi>J</mi>", *parts)
    if model.constraints:
        yield table(
            [(key, c.kind, c.text) for key, c in model.constraints.items()], ("Constraint", "Kind", "Condition")
        )
    tables = [
        table([(name(key), s.initial, s.label) for key, s in model.states.items()], ("State", "Initial value", ""))
    ]
    if model.controls:
        rows = [
            (name(k), c.min, c.max, c.label + f" (held for {c.hold or 0:g})" * bool(c.hold))
            for k, c in model.controls.items()
        ]
        tables.append(table(rows, ("Control", "Least", "Most", "")))
    if model.inputs:
        rows_ = [
            (name(k), len(s.times), min(s.values), max(s.values), s.interpolation) for k, s in model.inputs.items()
        ]
        tables.append(table(rows_, ("Input", "Points", "Least", "Most", "Between them")))
    yield tag("div", *tables, kind="beside")
    if model.parameters:
        yield tag("h3", "Parameters")
        formulas = {key: [formula(expr), " = "] if names(expr) else [] for key, expr in model._formulas.items()}
        yield tag(
            "ul",
            *(tag("li", name(k), " = ", *formulas[k], f"{v:.7g}") for k, v in model.parameters.items()),
            kind="values",
        )


def dynamics(found: Analysis) -> Iterator[Html]:
    if found.controls:
        yield paragraph(
            "The controls are off here: ", ", ".join(f"{key} = {value:g}" for key, value in found.controls.items()), "."
        )
    yield from _reproduction_number(found)
    for number, point in enumerate(found.equilibria, 1):
        local = point.stability
        yield tag("h3", f"Equilibrium {number}: {point.kind}, {local.verdict}")
        yield tag(
            "ul", *(tag("li", name(key), " = ", f"{value:.7g}") for key, value in point.state.items()), kind="values"
        )
        yield from (
            equation(mathml.name(key), formula(expr)) for key, expr in point._formulas.items() if expr is not ZERO
        )
        yield paragraph(f"Eigenvalues: {shown(local.eigenvalues, 4)}. ", " ".join(local.notes))
        if local.polynomial and len(point.state) <= _MOST_TYPESET:
            yield paragraph(
                f"The characteristic polynomial has the coefficients {shown(local.polynomial, 4)}, "
                "and the Hurwitz determinants "
                f"{shown(local.hurwitz, 4)}. Sign changes in the first column of the Routh table: "
                f"{sign_changes(local.routh)}."
            )
    if not found.runs:
        return
    if not found.equilibria:
        yield markup.absent("The search found no non-negative equilibrium.")
    if found.model.epidemic:
        yield tag("h3", "Global behaviour")
        yield paragraph(" ".join(bound.statement for bound in found.population_bounds).replace("<=", "≤"))
        if found.lyapunov:
            terms = " + ".join(f"{weight:.4g} {key}" for key, weight in found.lyapunov.weights.items() if weight)
            yield paragraph(
                f"Linear Lyapunov function Q = {terms}: {found.lyapunov.verdict}. ",
                found.lyapunov.statement.replace("<=", "≤"),
            )
        yield markup.figure(found.plot, "Long runs from several starts. They are evidence, not proof.")
    yield from map(paragraph, found.notes)


def _reproduction_number(found: Analysis) -> Iterator[Html]:
    if found.R0 is None:
        yield markup.absent(found.reason or "")
        return
    if found._matrices:
        yield paragraph("At the disease-free state, with rows and columns ", ", ".join(found.infected), ":")
        yield from (equation(f"<mi>{key}</mi>", markup.matrix(rows)) for key, rows in found._matrices.items())
    closed = [formula(found._formula), markup.math('<mo form="infix">=</mo>')] if found._formula else []
    yield equation(mathml.name("R0"), *closed, markup.math(f"<mn>{found.R0:.7g}</mn>"))
    if found.initial_effective_R is not None:
        yield paragraph(f"The effective reproduction number at the initial state is {found.initial_effective_R:.4g}.")
    if found.threshold is not None and found.parameter:
        yield paragraph(name("R0"), " = 1 at ", name(found.parameter), f" = {found.threshold:.6g}.")
    figures = [
        markup.figure(found.plot_elasticities, "The relative change of R0 for a relative change of each parameter.")
    ] * bool(found.elasticities)
    if found.parameter and len(found.model.states) <= 2 * _MOST_TYPESET:
        figures.append(markup.figure(found.plot_bifurcation, f"The equilibria as {found.parameter} varies."))
    yield tag("div", *figures, kind="pair")


def optimality_system(model: Model) -> Iterator[Html]:
    for title, lines, remarks in derive(model)._sections.values():
        yield tag("h3", title)
        for kind, key, expr in lines:
            left = {
                "value": mathml.name(key),
                "rate": markup.derivative(key),
                "final": mathml.name(key) + mathml.bracketed(mathml.name("t_f")),
                "slope": markup.derivative("H", key, "∂"),
            }
            if key not in model.definitions:  # those stand with the model
                yield equation(left[kind], formula(expr))
        yield from map(paragraph, remarks)
