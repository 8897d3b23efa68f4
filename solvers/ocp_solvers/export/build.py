"""The discretised Pyomo model as users get it: in the model's own units and time, initialised and scaled."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Reference, Suffix
from pyomo.core.expr import NPV_MaxExpression, NPV_MinExpression

from ocp_models.errors import InputError
from ocp_models.language.expression import Expr, names
from ocp_models.model.model import Model, place
from ocp_models.model.refusal import refuse_keys
from ocp_solvers.collocation import columns, passing
from ocp_solvers.collocation.first_point import first_point
from ocp_solvers.collocation.mesh import uniform
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.collocation.shapes import control_shapes
from ocp_solvers.collocation.transcription import Transcription, layout
from ocp_solvers.export.formulas import Formulas, formulas
from ocp_solvers.export.links import Links
from ocp_solvers.export.returned import remember
from ocp_solvers.export.simulator import add_rules
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.problem import Problem

_PYOMO_RESOLUTION = 1e-5  # Pyomo rounds its grid to six decimals; points must be further apart than this


def export(model: Model, scheme: Scheme, elements: int) -> Any:
    for name in (name for name, event in model.events.items() if event.when is not None):
        raise InputError(
            f"{place(model)}: [events] {name}: one NLP cannot hold an event that a state triggers, as the number of "
            "its firings is not known. Use ocp.solve, or give the event times with at."
        )
    refuse_keys(model, "to_pyomo, which gives a smooth NLP,", "levels")
    kept = formulas(model)
    kept.problem.require_few_breakpoints(model)
    parts = _transcribed(kept.standard_form(), scheme, elements, model.name)
    m, problem = parts.model, parts.problem
    if kept.problem.decisions:
        m.decision = Reference({name: m.static[name] for name in kept.problem.decisions})
    _bound_states(parts)
    _bound_controls(parts, kept)
    _switch_off(parts)

    add_rules(parts, tuple(model.controls))
    initial = {state: formula for state, formula in kept.initial.items() if state not in problem.initial_formulas}
    points = [constraint.at for constraint in problem.equations.constraints if isinstance(constraint.at, float)]
    Links(model, kept, initial).attach(m, earliest_end=max([problem.start, *points]))
    remember(m, scheme, parts.mesh.edges)
    return m


def _transcribed(problem: Problem, scheme: Scheme, elements: int, name: str) -> Transcription:
    """With the values of a simulation, the scaling suffix, and the user's own sense of the objective."""
    baseline = Baseline(problem)
    control = passing.untied(problem, baseline.ranked[0].control)
    problem = problem.under(control)
    mesh = uniform(problem, scheme, elements, control.edges[-1])
    trial = baseline.trial(control, edges=mesh.edges)
    labels = (mesh.edges - problem.start) / np.ptp(mesh.edges) if problem.free or problem.chosen_times else mesh.edges
    too_fine = np.diff(labels).min() * np.diff(scheme.nodes).min() < _PYOMO_RESOLUTION
    shapes = control_shapes(problem, trial.trajectory)
    chosen = layout(problem, shapes, range(len(problem.equations.constraints)))
    program = Program(problem, mesh, chosen, None if too_fine else labels, name)
    scales = baseline.scales(trial.trajectory)
    x, scale, rows = first_point(program, trial.trajectory, scales, scales.objective(trial.run.objective, 1.0))
    program.nlp.complete(x, np.zeros(len(rows)))

    m, reader = program.parts.model, program.nlp.reader
    m.scaling_factor = Suffix(direction=Suffix.EXPORT)
    for variable, value, size in zip(reader.variables.items, x.tolist(), scale.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
        m.scaling_factor[variable] = 1 / size
    for row, size in zip([m.objective, *reader.constraints.items], rows.tolist(), strict=True):
        if size > 0:
            m.scaling_factor[row] = 1 / size
    _complete_controls(program.parts, scales.controls)
    if problem.sign < 0:
        m.objective.set_value(-m.objective.expr)
        m.objective.sense = -1
    return program.parts


def _complete_controls(parts: Transcription, scales: np.ndarray) -> None:
    """Tie each m.u[name, t] that the scheme leaves idle, as Radau does at the start, to the control's polynomial."""
    mesh, problem = parts.mesh, parts.problem
    m, everywhere = parts.model, list(range(mesh.elements))
    m.control_values = Constraint(m.controls, m.t)
    for j, name in enumerate(problem.equations.controls):
        values = dict(zip(parts.at_edges[:-1], parts.control_at(j, everywhere, np.zeros(1)), strict=True))
        values[parts.at_edges[-1]] = parts.control_at(j, everywhere[-1:], np.ones(1))[0]
        values.update(zip(parts.at_points.ravel(), parts.control_at(j, everywhere, mesh.scheme.points), strict=True))
        knots = set(map(id, parts.knots[j].ravel()))
        for point, expr in values.items():
            variable = parts.u[j, point]
            if id(variable) not in knots:
                m.control_values[name, parts.labels[point]] = variable == expr
                variable.set_value(expr(), skip_validation=True)
                m.scaling_factor[variable] = 1 / scales[j]
                if parts.layout.shapes[j].is_nodal:
                    variable.bounds = (float(problem.lower[j]), float(problem.upper[j]))


def _in_pyomo(m: Any, formula: Expr) -> Any:
    return columns.built(formula, {name: m.p[name] for name in names(formula)})


def _bound_states(parts: Transcription) -> None:
    """The constraints that became bounds of m.x, in terms of m.p. They hold at the start too."""
    m, equations, sides = parts.model, parts.problem.equations, defaultdict(list)
    for i, state in equations.simple_bounds.items():
        sides[state, equations.constraints[i].sign].append(_in_pyomo(m, equations.constraints[i].bound))
    for (state, sign), bounds in sides.items():
        tightest = bounds[0] if len(bounds) == 1 else (NPV_MinExpression if sign > 0 else NPV_MaxExpression)(bounds)
        for variable in parts.x[state]:
            (variable.setub if sign > 0 else variable.setlb)(tightest)


def _bound_controls(parts: Transcription, kept: Formulas) -> None:
    """Wherever the transcription has put a control's bound as a number, its formula goes."""
    m = parts.model
    for j, name in enumerate(parts.problem.equations.controls):
        lower, upper = (_in_pyomo(m, side[name]) if name in side else None for side in (kept.lower, kept.upper))
        for variable in (*parts.knots[j].ravel(), *parts.u[j]):
            if lower is not None and variable.has_lb():
                variable.setlb(lower)
            if upper is not None and variable.has_ub():
                variable.setub(upper)
        hull = m.component(f"hull{j}")
        for row in hull.values() if hull is not None else ():
            row.set_value((row.lb if lower is None else lower, row.body, row.ub if upper is None else upper))


def _switch_off(parts: Transcription) -> None:
    """Outside its window a control is held at `off` by a row, so that it follows a change of that parameter."""
    m, problem = parts.model, parts.problem
    m.switched_off = ConstraintList()
    for name in [name for name in problem.windows if f"off:{name}" in problem.equations.parameters]:
        j = problem.equations.controls.index(name)
        for knot in parts.knots[j][~parts.is_free[j] & (parts.mesh.middles > problem.now)].ravel():
            knot.unfix()
            knot.bounds = (None, None)
            m.switched_off.add(knot == m.p[f"off:{name}"])
