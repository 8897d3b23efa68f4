"""The two halves of a sweep: states forward and costates backward, by RK4 on one grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers.integration.flow import Flow, state_flow
from ocp_solvers.piecewise import Array, Piecewise, stacked
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian, final_costates
from ocp_solvers.sweep import scope


@dataclass(frozen=True, eq=False)
class Forward:
    u: Array
    x: Array
    objective: float  # infinite if the states blew up
    limits: Array  # g of each mixed constraint, at the times of the control
    budgets: Array  # g of each integral constraint


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Of the constraints, in the shapes that `Forward` has them in."""

    limits: Array  # μ(t)
    budgets: Array  # ν


class Passes:
    """A control is its values at `times`: the grid, with a point given twice where an input jumps.

    Between grid points, controls and states are averaged, as in Lenhart and Workman's code.
    """

    def __init__(self, problem: Problem, grid: Array) -> None:
        self.problem, self.grid = problem, grid
        self._inputs = problem.inputs.on(grid)
        steps = np.arange(len(grid) - 1)
        left, right = self._inputs(grid[:-1], steps), self._inputs(grid[1:], steps)
        jumps = ~np.isclose(left[:, 1:], right[:, :-1], atol=0).all(axis=0)
        self._left = steps + np.r_[0, jumps.cumsum()]
        self._at = np.repeat(np.arange(len(grid)), np.r_[1, 1 + jumps, 1])
        self.times = grid[self._at]
        self._input_values = np.empty((len(left), len(self.times)))
        self._input_values[:, self._left + 1], self._input_values[:, self._left] = right, left
        self.limits, self.budgets = scope.limits(problem), scope.budgets(problem)
        self.paths = tuple(limit.index for limit in self.limits)
        self.constraints = [*self.paths, *self.budgets]
        self.is_constrained = bool(self.constraints)
        self._start = problem.extended(problem.initial)
        widths = np.diff(self.times)
        self.weights = (np.r_[widths, 0] + np.r_[0, widths]) / 2

    def control(self, u: Array) -> Piecewise:
        return Piecewise(self.grid, self._lines(u), self.problem.lower, self.problem.upper)

    def signal(self, values: Array) -> Piecewise:
        """Straight lines through values at `times`."""
        return Piecewise.unbounded(self.grid, self._lines(values))

    def _lines(self, values: Array) -> Array:
        coefficients, left = np.empty((len(self._left), len(values), 2)), values.T.take(self._left, axis=0)
        coefficients[..., 0], coefficients[..., 1] = left, values.T.take(self._left + 1, axis=0) - left
        return coefficients

    def by_element(self, values: Array, elements: int) -> Array:
        """Values at `times` as samples, if the grid is that many elements of equally many steps."""
        left = self._left.reshape(elements, -1)
        return values[:, np.c_[left, left[:, -1] + 1]]

    def signals(self, u: Array) -> Array:
        return np.concatenate([u, self._input_values])

    def no_multipliers(self) -> Multipliers:
        return Multipliers(np.zeros((len(self.limits), len(self.times))), np.zeros(len(self.budgets)))

    def resampled(self, multipliers: Multipliers, times: Array) -> Multipliers:
        return replace(multipliers, limits=self.signal(multipliers.limits)(times))

    def by_constraint(self, budgets: Array) -> Array:
        """The multipliers of the integral constraints, and zero for every other constraint."""
        found = np.zeros(len(self.problem.equations.constraints))
        found[self.budgets] = budgets
        return found

    def cumulative(self, multipliers: Multipliers) -> Array:
        """For each constraint at `times`: its ν, or its μ integrated from the start."""
        found = np.repeat(self.by_constraint(multipliers.budgets)[:, None], len(self.times), axis=1)
        steps = (multipliers.limits[:, :-1] + multipliers.limits[:, 1:]) / 2 * np.diff(self.times)
        found[list(self.paths), 1:] = steps.cumsum(axis=1)
        return found

    def forward(self, u: Array) -> Forward:
        problem, n = self.problem, len(self.problem.initial)
        y = state_flow(problem, stacked([self.control(u), self._inputs]), self.grid).rk4(self._start)
        signals = self.signals(u)
        at_end = problem.values(y[:n, -1:], signals[:, -1:], self.grid[-1:])
        objective = y[n, -1] + at_end.terminal[0]
        limits = np.empty((len(self.limits), len(self.times)))
        for row, limit in zip(limits, self.limits, strict=True):
            row[:] = limit(problem, y[:n, self._at], signals, self.times)[0]
        spent = np.zeros(len(at_end.constraints))
        spent[problem.equations.integrals] = y[n + 1 :, -1]
        budgets = (spent + at_end.constraints[:, 0])[self.budgets]
        return Forward(
            u, y[:n], float(objective) if np.isfinite(objective + y[:, -1].sum()) else np.inf, limits, budgets
        )

    def violation(self, forward: Forward, scales: Array) -> float:
        """The largest, relative to its constraint's entry in `scales`."""
        equality = [self.problem.equations.constraints[i].equality for i in self.budgets]
        excess = np.r_[forward.limits.max(axis=1), np.where(equality, np.abs(forward.budgets), forward.budgets)]
        return float((excess / scales[self.constraints]).max(initial=0))

    def merit(self, forward: Forward, multipliers: Multipliers) -> float:
        """The Lagrangian J + ∫ μ·g dt + ν·g."""
        if not np.isfinite(forward.objective):
            return np.inf
        if not self.limits:
            return forward.objective + float(multipliers.budgets @ forward.budgets)
        # Exactly for straight lines, as RK4 integrates J. With the trapezoid rule their slopes would not cancel.
        prices, limits = multipliers.limits, forward.limits
        priced = (prices * limits).sum(axis=0) @ self.weights
        priced -= (np.diff(prices) * np.diff(limits)).sum(axis=0) @ np.diff(self.times) / 6
        return forward.objective + float(priced + multipliers.budgets @ forward.budgets)

    def costates(self, forward: Forward, multipliers: Multipliers) -> Array:
        """Of the Lagrangian, at `times`."""
        problem, x, u = self.problem, forward.x, forward.u
        constants = self.by_constraint(multipliers.budgets)
        at_end = final_costates(problem, x[:, -1], u[:, -1], self.grid[-1], constants)
        signals = [Piecewise.linear(self.grid, x), self.control(u), self._inputs]
        if self.limits:
            signals.append(self.signal(multipliers.limits))
        field = scope.adjoint_field(problem.equations, self.paths)
        flow = Flow(field, np.concatenate([problem.parameters, constants]), stacked(signals), self.grid[::-1])
        return flow.rk4(at_end)[:, ::-1][:, self._at]

    def hamiltonian(self, forward: Forward, costates: Array, budgets: Array) -> Hamiltonian:
        """With ν·(the integrand) of each integral constraint, and without the mixed constraints."""
        return Hamiltonian(
            self.problem,
            x=forward.x[:, self._at],
            costates=costates,
            inputs=self._input_values,
            t=self.times,
            multipliers=self.by_constraint(budgets),
        )
