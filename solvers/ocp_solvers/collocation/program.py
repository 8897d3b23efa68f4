"""One mesh's Pyomo model read as an NLP, and where each state, control and row lies in that."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ocp_solvers.bridge.nlp import NLP
from ocp_solvers.collocation.constraint_rows import add_constraints, add_hulls_of_bounds
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.transcription import Layout, Transcription, objects
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem


class Program:
    def __init__(
        self, problem: Problem, mesh: Mesh, layout: Layout, labels: Array | None = None, name: str = "ocp"
    ) -> None:
        """By default time is counted in elements: Pyomo rounds its grid to six decimals, too few for a fine mesh."""
        labels = np.arange(mesh.elements + 1.0) if labels is None else labels
        self.parts = parts = Transcription(problem, mesh, layout, labels, name)
        constraints, hulls = add_constraints(parts), add_hulls_of_bounds(parts)
        self.nlp = NLP(parts.model)
        self.problem, self.mesh, self.is_reused = problem, mesh, False
        self.state_columns, self.knot_columns = (
            self.columns_of(parts.x),
            [self.columns_of(knots) for knots in parts.knots],
        )
        self.dynamics_rows = self.rows_of(parts.dynamics).reshape(len(parts.x), *parts.at_points.shape)
        self.constraint_rows = {i: (self.rows_of(objects(own.rows)), own.at) for i, own in constraints.items()}
        self.hulls = {i for i, own in constraints.items() if own.is_hull}
        self.hulls_of_bounds = {j: self.rows_of(rows) for j, rows in hulls.items()}
        self.after_columns = self.columns_of(parts.after)
        self.edge_columns = self.columns_of(objects(parts.edges.times if parts.edges.move else []))
        self.length_columns = self.columns_of(objects([phase.length for phase in parts.edges.phases]))
        if not mesh.scheme.is_radau:
            joins = parts.model.x_t_cont_eq
            ends = [parts.labels[i] for i in parts.at_edges[1:]]
            self.join_rows = self.rows_of(
                np.array([[joins[n, t] for t in ends] for n in problem.equations.states], object)
            )

    def columns_of(self, variables: np.ndarray) -> np.ndarray:
        return self.nlp.reader.variables.positions(variables.ravel().tolist()).reshape(variables.shape)

    def rows_of(self, constraints: np.ndarray) -> np.ndarray:
        return self.nlp.reader.constraints.positions(constraints.ravel().tolist()).reshape(constraints.shape) + 1

    def serves(self, problem: Problem, mesh: Mesh, layout: Layout) -> bool:
        """Whether `problem` differs from this program's in nothing but parameters and initial states."""

        def key(p: Problem, m: Mesh) -> tuple[Any, ...]:
            arrays = (m.edges, p.lower, p.upper, p.hold, p.inputs.edges, p.inputs.coefficients)
            phases = (p.free, m.pins, m.joints, p.links, p.windows, p.initial_formulas, p.chosen_times, p.now)
            given = [] if p.has_one_rule else [p.given(m.edges).coefficients, p.breakpoints(m.edges[-1])]
            return (p.equations, m.scheme, *phases, *(a.tobytes() for a in (*arrays, *given)))

        return layout == self.parts.layout and key(problem, mesh) == key(self.problem, self.mesh)

    def update(self, problem: Problem) -> None:
        self.problem, self.is_reused = problem, True
        self.parts.set_values(problem)
        self.nlp.refresh()

    def times(self, edges: Array) -> Array:
        """Of every point of `model.t`."""
        times = np.empty(self.state_columns.shape[1])
        times[self.parts.at_points] = replace(self.mesh, edges=edges).points
        times[self.parts.at_edges] = edges
        return times

    def cell_ends(self, constraint: int, edges: Array) -> Array:
        """For each point of `model.t`, the end of the stretch of time whose multiplier its row stands for."""
        scheme, times = self.mesh.scheme, np.empty(self.state_columns.shape[1])
        shares = np.full(scheme.degree, 1 / scheme.degree) if constraint in self.hulls else scheme.weights
        times[self.parts.at_points] = edges[:-1, None] + np.diff(edges)[:, None] * shares.cumsum()
        times[self.parts.at_edges] = edges
        return times
