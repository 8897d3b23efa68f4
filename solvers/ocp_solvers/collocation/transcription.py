"""A problem on a mesh as a discretised pyomo.dae model. This is the only transcription there is.

`Transcription` has the variables, the dynamics and the links; `constraint_rows` adds the constraints.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count, product
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective, Param, Set, Var
from pyomo.core.expr import SumExpression
from pyomo.dae import DerivativeVar

from ocp_models.language.expression import ZERO, Expr, evaluate, names
from ocp_solvers.collocation import columns
from ocp_solvers.collocation.discretise import collocation_times, discretise
from ocp_solvers.collocation.edges import add_edges
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.piecewise import Array
from ocp_solvers.polynomials import lagrange
from ocp_solvers.problem import Problem
from ocp_solvers.problem.times import Steps


@dataclass(frozen=True)
class Layout:
    """What decides the Pyomo model, apart from the equations and the mesh."""

    shapes: tuple[Shape, ...]  # of each control
    imposed: tuple[int, ...]  # the constraints that it holds
    lower: tuple[float, ...]  # of the states, with the constraints that are simple bounds
    upper: tuple[float, ...]
    enclosed: tuple[int, ...] = ()  # the state constraints that it holds between the points too

    def is_bound(self, problem: Problem, constraint: int) -> bool:
        """Whether the constraint is a bound on variables, and has no rows."""
        return constraint in problem.equations.simple_bounds and constraint not in self.enclosed


def layout(problem: Problem, shapes: Sequence[Shape], imposed: Sequence[int], enclosed: Sequence[int] = ()) -> Layout:
    equations = problem.equations
    lower, upper = np.full(len(problem.initial), -np.inf), np.full(len(problem.initial), np.inf)
    for i in set(imposed) & equations.simple_bounds.keys() - set(enclosed):
        state, bound = equations.simple_bounds[i], evaluate(equations.constraints[i].bound, problem.numbers)
        if equations.constraints[i].sign > 0:
            upper[state] = min(upper[state], bound)
        else:
            lower[state] = max(lower[state], bound)
    return Layout(tuple(shapes), tuple(imposed), tuple(lower.tolist()), tuple(upper.tolist()), tuple(enclosed))


class Transcription:
    """`model.t` runs over `labels` at the edges: the time itself if `labels` are the edges and cannot move.

    Arrays of Pyomo objects are kept beside the model, shaped (component, element, point). At an edge, `x` has the
    states before any jump there and `after` has those after it; where there is no jump they are the same variables.
    """

    def __init__(self, problem: Problem, mesh: Mesh, layout: Layout, labels: Array, name: str = "ocp") -> None:
        self.problem, self.mesh, self.layout = problem, mesh, layout
        equations, scheme = problem.equations, mesh.scheme
        self.is_free, self.firings = problem.is_free(mesh.middles), problem.firings(mesh.edges)
        self.model = m = ConcreteModel(name=name)
        m.t = collocation_times(labels.tolist(), scheme)
        m.states, m.controls = Set(initialize=equations.states), Set(initialize=equations.controls)
        m.p = Param(equations.parameters, mutable=True, initialize=0.0)
        m.x = Var(m.states, m.t)
        m.dxdt = DerivativeVar(m.x, wrt=m.t)
        m.static = Var(problem.statics)
        # The variable of a state after the link at an edge, and between two links that fire there.
        jumps = {k: [equations.jumps[link.jump].states for link in links] for k, links in self.firings.items()}
        m.jumped = Var([(n, k, i) for k, sets in jumps.items() for i, states in enumerate(sets) for n in states])
        last = {(n, k): variable for (n, k, _), variable in m.jumped.items()}
        discretise(m, scheme, {(n, labels[k]): variable for (n, k), variable in last.items()})
        m.u = Var(m.controls, m.t)
        self.labels = list(m.t)
        self.at_edges = np.arange(mesh.elements + 1) * (scheme.degree + (not scheme.is_radau))
        self.at_points = self.at_edges[:-1, None] + np.arange(1, scheme.degree + 1)
        self.point_labels = [self.labels[i] for i in self.at_points.ravel()]
        self.x, self.u = self._table(m.x, equations.states), self._table(m.u, equations.controls)
        self.after = self.x[:, self.at_edges]
        for (state, k), variable in last.items():
            self.after[equations.states.index(state), k] = variable
        for state, row, after, lower, upper in zip(
            m.states, self.x, self.after, layout.lower, layout.upper, strict=True
        ):
            bound(row if state in problem.initial_formulas else row[1:], lower, upper)
            bound([after[k] for k in self.firings if (state, k) in last], lower, upper)
        self.constants = {**dict(m.p.items()), **dict(m.static.items())}
        self._counter = count()
        self.set_values(problem)
        self.edges = add_edges(m, problem, mesh, self.constants)
        self._add_controls()
        self._add_dynamics(np.diff(labels))
        m.objective = Objective(
            expr=SumExpression([self.integrals[0], self.at_edge(equations.terminal, mesh.elements), *self._add_links()])
        )

    def set_values(self, problem: Problem) -> None:
        """Parameters and initial states are mutable, so that another scenario needs no new model."""
        for parameter, value in zip(self.model.p.values(), problem.parameters.tolist(), strict=True):
            parameter.set_value(value)
        for state, variable, value in zip(
            problem.equations.states, self.x[:, 0], problem.initial.tolist(), strict=True
        ):
            if state not in problem.initial_formulas:
                variable.fix(value)

    def _table(self, component: Any, rows: Sequence[Any]) -> np.ndarray:
        return objects(list(component.values())).reshape(len(rows), len(self.labels))

    def rows(self, name: str, keys: Sequence[Any], relations: Sequence[Sequence[Any]], at: Sequence[float]) -> Any:
        """A constraint indexed by key and time, with a row at each label in `at`."""
        table = dict(zip(product(keys, at), chain.from_iterable(relations), strict=True))
        if 2 * len(at) < len(self.labels):  # a rule would be called at every time
            self.model.add_component(name, component := Constraint(keys, self.model.t))
            return objects([component.add(index, row) for index, row in table.items()]).reshape(len(keys), len(at))
        component = Constraint(keys, self.model.t, rule=lambda _, key, t: table.pop((key, t), Constraint.Skip))
        self.model.add_component(name, component)
        return objects(list(component.values())).reshape(len(keys), len(at))

    def _add_controls(self) -> None:
        """Each control is, in an element, the polynomial through its `knots`.

        Where the control is free they carry its bounds, and elsewhere they are fixed at what is given.
        """
        problem, mesh, m = self.problem, self.mesh, self.model
        controls, shapes = problem.equations.controls, self.layout.shapes
        linear = [n for n, shape in zip(controls, shapes, strict=True) if shape in (Shape.LINEAR, Shape.STRAIGHTENED)]
        if linear:
            m.knot = Var(linear, range(mesh.elements), range(2))
        self.knots: list[np.ndarray] = []
        self.knot_places: list[Array] = []
        self._given = problem.given(mesh.edges)
        for j, (name, shape, is_free) in enumerate(zip(controls, shapes, self.is_free, strict=True)):
            knots, places = self.u[j][self.at_points], mesh.scheme.points
            if name in linear:
                knots = objects([m.knot[name, k, side] for k in range(mesh.elements) for side in (0, 1)])
                knots, places = knots.reshape(-1, 2), np.array([0.0, 1.0])
            elif problem.is_static[j]:
                knots, places = objects([m.static[name]] * mesh.elements)[:, None], np.array([0.5])
            elif shape is Shape.HELD:
                period, elements = (mesh.middles - problem.first_choice) // problem.hold[j], np.arange(mesh.elements)
                elements[is_free] = elements[is_free][np.searchsorted(period[is_free], period[is_free])]
                knots, places = knots[elements, :1], np.array([0.5])
            bound(knots[is_free].ravel(), problem.lower[j], problem.upper[j])
            given = np.flatnonzero(~is_free)
            for knot, value in zip(knots[given].ravel(), self._given_at(j, given, places).ravel(), strict=True):
                knot.fix(value)
            self.knots.append(knots)
            self.knot_places.append(places)
        for pin in mesh.pins:
            edge = mesh.edge_at(pin.time)
            for element, level in ((edge - 1, pin.before), (edge, pin.after)):
                if level is not None and self.is_free[pin.control, element]:
                    for knot in self.knots[pin.control][element]:
                        knot.fix(level)

    def _given_at(self, j: int, elements: np.ndarray, places: Array) -> Array:
        rows = self._given.coefficients[elements, j]
        return rows @ places ** np.arange(rows.shape[1])[:, None]

    def control_at(self, j: int, elements: Sequence[int], places: Array) -> list[Any]:
        knots = self.knots[j][elements]
        if knots.shape[1] == 1:
            values = np.repeat(knots, len(places), axis=1)
            # What was done need not have been held.
            sloped = ~self.is_free[j, elements] & self._given.coefficients[elements, j, 1:].any(axis=1)
            if sloped.any():
                given = self._given_at(j, np.array(elements)[sloped], places)
                values[sloped] = objects(self._data(given)).reshape(given.shape)
            return values.ravel().tolist()
        if np.array_equal(places, self.knot_places[j]):
            return knots.ravel().tolist()
        weights = lagrange(self.knot_places[j], places).T.tolist()
        return [columns.combination(row, own) for own in knots.tolist() for row in weights]

    def names_at(
        self, used: set[str], elements: Sequence[int], places: Array, x: np.ndarray, when: Array | None = None
    ) -> dict[str, Any]:
        """What each of the `used` names stands for at `places` in each of `elements`, where the states are `x`.

        The inputs are those of the phases at the times `when`, and by default of the elements' own.
        """
        problem, equations, edges = self.problem, self.problem.equations, self.edges.times
        known: dict[str, Any] = {name: self.constants[name] for name in used & self.constants.keys()}
        known.update((n, x[i : i + 1].ravel().tolist()) for i, n in enumerate(equations.states) if n in used)
        for j, name in enumerate(equations.controls):
            if name in used and name not in known:
                known[name] = self.control_at(j, elements, places)
        if not used & {"t", *equations.inputs}:
            return known
        left, right = self.mesh.edges[elements], self.mesh.edges[np.add(elements, 1)]
        times, when = left[:, None] + (right - left)[:, None] * places, (left + right) / 2 if when is None else when
        if self.edges.move:
            known["t"] = [columns.combination([1 - s, s], edges[k : k + 2]) for k in elements for s in places.tolist()]
        else:
            known["t"] = self._data(times)
        piece = problem.inputs.piece(when)
        slopes = (problem.inputs(right, piece) - problem.inputs(left, piece)) / (right - left)
        tables = [s for s in problem.series for _ in range(1 if isinstance(s, Steps) else len(s.lower))]
        for name, table, values, slope in zip(
            equations.inputs, tables, problem.inputs(times, piece[:, None]), slopes, strict=True
        ):
            if name not in used:
                continue
            if isinstance(table, Steps) and table.is_linear:
                lines = np.repeat(objects([table.formula(problem.numbers, t) for t in when.tolist()]), len(places))
                known[name] = [
                    columns.built(f, {**self.constants, "t": t}) for f, t in zip(lines, known["t"], strict=True)
                ]
            elif self.edges.move and slope.any():
                change = columns.scaled(self._data(np.repeat(slope, len(places))), known["t"])
                known[name] = [a + b for a, b in zip(self._data(values - slope[:, None] * times), change, strict=True)]
            else:
                known[name] = self._data(values)
        return known

    def names_at_edge(self, used: set[str], edge: int, before_jumps: bool) -> dict[str, Any]:
        """The same at one edge. An input that steps there has its new value, unless `before_jumps`."""
        x, elements = (self.x[:, self.at_edges[edge]] if before_jumps else self.after[:, edge]), self.mesh.elements
        if edge == elements:
            return self.names_at(used, [edge - 1], np.ones(1), x, None if before_jumps else self.mesh.edges[-1:])
        return (
            self.names_at(used, [edge - 1], np.ones(1), x)
            if before_jumps and edge
            else self.names_at(used, [edge], np.zeros(1), x)
        )

    def at_edge(self, expr: Expr, edge: int, before_jumps: bool = False) -> Any:
        return columns.built(expr, self.names_at_edge(names(expr), edge, before_jumps))

    def _data(self, values: Array) -> list[Any]:
        """Numbers as parameters: Pyomo would simplify a zero or a one away, and give that row its own shape."""
        data = Param(range(values.size), mutable=True, initialize=dict(enumerate(values.ravel().tolist())))
        self.model.add_component(f"data{next(self._counter)}", data)
        return list(data.values())

    def _add_dynamics(self, label_widths: Array) -> None:
        """`integrals` are those of the running cost, and of each constraint's integrand."""
        equations, scheme, m, edges = self.problem.equations, self.mesh.scheme, self.model, self.edges.times
        everywhere = list(range(self.mesh.elements))
        integrands = [equations.running, *(constraint.integrand for constraint in equations.constraints)]
        roots, self.sums = columns.lifted([*equations.dynamics, *integrands], equations.states)
        always = [constraint.pointwise for constraint in equations.constraints if not constraint.is_timed]
        used = names(*roots, *self.sums.values(), *always)
        self.known_at_points = known = self.names_at(used, everywhere, scheme.points, self.x[:, self.at_points])
        if self.sums:
            m.sums = Var(list(self.sums), m.t)
            self.sum_variables = self._table(m.sums, list(self.sums))[:, self.at_points.ravel()]
            known.update(zip(self.sums, self.sum_variables.tolist(), strict=True))
        built = columns.build([*roots, *self.sums.values()], known, self.at_points.size)
        if self.sums:
            relations = [columns.equal(known[n], row) for n, row in zip(self.sums, built[len(roots) :], strict=True)]
            self.sum_rows = self.rows("sum_definitions", list(self.sums), relations, self.point_labels)

        widths = [edges[k + 1] - edges[k] for k in everywhere]
        pace = [
            width / label for width, label in zip(widths, label_widths.tolist(), strict=True) for _ in scheme.points
        ]
        in_time = not self.edges.move and all(value == 1 for value in pace)
        rates = [rate if in_time else columns.scaled(pace, rate) for rate in built[: len(equations.states)]]
        derivatives = self._table(m.dxdt, equations.states)[:, self.at_points.ravel()].tolist()
        self.dynamics = self.rows("dynamics", m.states, list(map(columns.equal, derivatives, rates)), self.point_labels)

        # The scheme's own quadrature: pyomo.dae's Integral is the trapezoid rule, and would lose the order.
        weights = np.outer(label_widths, scheme.weights).ravel().tolist()
        self.integrals = [
            0.0 if integrand is ZERO else SumExpression(columns.scaled(weights, columns.scaled(pace, column)))
            for integrand, column in zip(integrands, built[len(equations.states) : len(roots)], strict=True)
        ]

    def _add_links(self) -> list[Any]:
        """The rows of a chosen start and of the jumps. Returns the cost of each firing."""
        problem, m, costs = self.problem, self.model, []
        m.initial, m.jumps = Constraint(list(problem.initial_formulas)), Constraint(m.jumped.index_set())
        for state, formula in problem.initial_formulas.items():
            m.initial[state] = m.x[state, m.t.first()] == columns.built(formula, self.constants)
        for edge, links in self.firings.items():
            jumps = [problem.equations.jumps[link.jump] for link in links]
            known = self.names_at_edge(names(*(e for j in jumps for e in (j.cost, *j.values))), edge, before_jumps=True)
            for i, (link, jump) in enumerate(zip(links, jumps, strict=True)):
                known |= {slot: self.constants[name] for slot, name in zip(jump.choices, link.choices, strict=True)}
                cost, *values = (column[0] for column in columns.build([jump.cost, *jump.values], known, 1))
                costs.append(cost)
                for state, value in zip(jump.states, values, strict=True):
                    known[state] = m.jumped[state, edge, i]
                    m.jumps[state, edge, i] = known[state] == value
        return costs


def objects(items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def bound(variables: Sequence[Any] | np.ndarray, lower: float, upper: float) -> None:
    for variable in variables if np.isfinite(lower) else ():
        variable.setlb(float(lower))
    for variable in variables if np.isfinite(upper) else ():
        variable.setub(float(upper))
