"""Simulations under constant controls: the source of the first guess, the scales and the fastest time scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp_models.language.expression import evaluate, names
from ocp_solvers.integration.adaptive import Run, first_floors, resimulate, watch_of
from ocp_solvers.integration.flow import Watch, state_flow
from ocp_solvers.piecewise import Array, Piecewise, merged
from ocp_solvers.problem import Problem
from ocp_solvers.problem.scales import Scales, scales_of
from ocp_solvers.problem.trajectory import Trajectory, sample_times

_LEVELS = (0.02, 0.1, 0.3, 0.5, 0.75, 0.98)  # shares of each control's range; an interior start suits IPOPT
_SHORTER = (0.5, 0.2, 0.05)  # of a free final time whose guess makes a simulation blow up
_TOLERANCE = 1e-6
_ROUGH = 1e-4  # the tolerance of a first look at their objectives, which come out far closer than that
_EFFORT = 0.1  # a guess is not worth a long integration
_FLOOR = 1e-6  # of what most trials make of a state: less than this is no size to scale by
_ELEMENTS, _INTERVALS = 8, 8
_DIFFERENCE = 1e-6  # relative step of the finite differences behind time scales and scales
_MANY_STATES, _POWERS = 500, 60  # past which all eigenvalues take seconds; and the steps of the power method instead
_COLLAPSE = 1e-4  # a state that falls to this share of its peak so far is lost in a polynomial's error
_FAR = 1e3  # a bound this many times beyond a control's natural size is never reached
NEGLIGIBLE_VIOLATION = 1e-3  # relative violations that differ by less rank alike


@dataclass(frozen=True, eq=False)
class Trial:
    """A control with its simulation. It is `interior` if it stays inside its bounds, as a first guess should."""

    control: Piecewise
    run: Run
    interior: bool

    def violation(self, scales: Array) -> float:
        """Summed over the constraints, each relative to its size."""
        return float(np.maximum(self.run.excess / scales, 0).sum())

    @property
    def trajectory(self) -> Trajectory:
        """Held at its last finite state, if the simulation blew up."""
        x = self.run.x.reshape(len(self.run.x), -1).copy()
        sound = np.isfinite(x).all(axis=0)
        if not sound.all():
            last = int(sound.argmin()) // 2  # the states just before a blow-up are already wild
            x[:, last:] = x[:, last : last + 1]
        return Trajectory(self.run.t, x.reshape(self.run.x.shape), self.control)


class Baseline:
    """What a problem does under constant controls.

    `lower` and `upper` are the range in which each control matters: its bounds, or stand-ins for those that it lacks.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._unit = np.abs(problem.initial).max() or 1.0
        self._floors = first_floors(problem)
        self.time_scale, reach, far = self._linearised()
        reach = np.where(problem.periods > 0, problem.periods / 2, reach)
        # Where a bound is missing or only for show, the range is what it takes to move the states appreciably.
        self.lower = np.where(problem.off - problem.lower > _FAR * far, problem.off - reach, problem.lower)
        self.upper = np.where(problem.upper - problem.off > _FAR * far, problem.off + reach, problem.upper)

    @cached_property
    def trials(self) -> list[Trial]:
        problem = self.problem
        trials = latest = self._trials(problem.end)
        for share in _SHORTER:
            end = problem.start + share * (problem.end - problem.start)
            if problem.free and end >= problem.free[0] and not all(trial.run.finite for trial in latest):
                latest = self._trials(end)
                trials = trials + latest
        return trials

    def _linearised(self) -> tuple[float, Array, Array]:
        """The fastest time scale; how much of each control moves a state by its own size in it, and by the largest."""
        problem, n, m = self.problem, len(self.problem.initial), len(self.problem.lower)
        scales = np.r_[np.where(problem.initial != 0, np.abs(problem.initial), self._unit), np.ones(m)]
        # A state that starts at zero may be meant to reach its bound.
        for i, state in problem.equations.simple_bounds.items():
            bound = abs(evaluate(problem.equations.constraints[i].bound, problem.constants))
            if not problem.initial[state] and scales[state] < bound < _FAR * self._unit:
                scales[state] = bound
        point = np.r_[problem.initial, problem.off, problem.inputs(problem.start)]
        points = point[:, None] + np.eye(len(point), n + m + 1) * np.r_[_DIFFERENCE * scales, 0]
        rates = problem.rates(points[:n], points[n:], np.full(n + m + 1, problem.start))[:n]
        jacobian = np.nan_to_num((rates[:, :-1] - rates[:, -1:]) / (_DIFFERENCE * scales), posinf=0, neginf=0)
        time_scale = 1 / max(_spectral_radius(jacobian[:, :n]), 1 / (problem.end - problem.start))
        pulls = [np.abs(jacobian[:, n:] / size).max(axis=0) * time_scale for size in (scales[:n, None], self._unit)]
        reach, far = (1 / np.where(pull > 0, pull, 1) for pull in pulls)
        # A static variable that is not in the dynamics keeps the bounds that it has.
        aside = problem.is_static & (pulls[0] == 0)
        reach[aside], far[aside] = np.maximum(np.abs(problem.off[aside]), 1), np.finfo(float).max / _FAR
        placing = names(*problem.chosen_times), names(*problem.initial_formulas.values())
        for j, name in enumerate(problem.equations.controls):
            if aside[j] and (name in placing[0] or name in placing[1]):
                reach[j] = problem.end - problem.start if name in placing[0] else max(reach[j], self._unit)
        return float(time_scale), reach, np.maximum(far, 1)

    @cached_property
    def _levels(self) -> list[tuple[Array, bool]]:
        """The constant controls, and whether each will do as a first guess."""
        problem = self.problem
        given = ~np.isnan(problem.guess)
        off_is_inside = ((problem.lower < problem.off) & (problem.off < problem.upper) & ~given).all()
        levels = [(self.lower, False), (self.upper, False), (problem.off, bool(off_is_inside))]
        inside = [self.lower + share * (self.upper - self.lower) for share in _LEVELS]
        levels += [(values, False) for values in inside]
        levels += [(np.where(given, problem.guess, values), True) for values in inside]
        return list({values.tobytes(): (values, interior) for values, interior in levels}.values())

    def _trials(self, end: float) -> list[Trial]:
        start = self.problem.start
        return [self.trial(Piecewise.constant(values, start, end), inside) for values, inside in self._levels]

    def trial(self, control: Piecewise, interior: bool = True, edges: Array | None = None) -> Trial:
        problem, (start, end) = self.problem.under(control), control.edges[[0, -1]]
        if edges is None:
            edges = merged(problem.breakpoints(end), np.r_[np.linspace(start, end, _ELEMENTS + 1), control.edges])
        run = resimulate(problem, control, sample_times(edges, _INTERVALS), _TOLERANCE, self._floors, _EFFORT)
        return Trial(problem.acting(control), run, interior)

    @cached_property
    def ranked(self) -> list[Trial]:
        """The candidates for a first guess, the most promising first."""
        sound = [trial for trial in self.trials if trial.run.finite]
        candidates = [trial for trial in sound if trial.interior] or sound
        if not candidates:
            return sorted(self.trials, key=lambda trial: np.isnan(trial.run.x).sum())
        constraints = (
            self.scales(candidates[0].trajectory).constraints if self.problem.equations.constraints else np.ones(0)
        )

        def merit(trial: Trial) -> tuple[float, float]:
            return np.round(trial.violation(constraints) / NEGLIGIBLE_VIOLATION), trial.run.objective

        return sorted(candidates, key=merit)

    def scales(self, path: Trajectory) -> Scales:
        initial = np.abs(self.problem.initial)  # a state that starts away from zero needs no stand-in
        ranges = np.where(self.upper > self.lower, self.upper - self.lower, 1)  # to_pyomo keeps a fixed control
        scales = scales_of(self.problem, path, initial if initial.all() else self._state_scales, ranges)
        if scales.sensitivity:
            return scales
        # Where the objective is flat, as a price on an overflow that does not occur is, other controls give its scale.
        objectives = [trial.run.objective for trial in self.trials if trial.run.finite]
        return replace(scales, sensitivity=float(np.ptp(objectives or [0.0])))

    @cached_property
    def _state_scales(self) -> Array:
        """For a state that a guess leaves at zero: the least that another trial makes of it."""
        largest = np.array([np.abs(trial.trajectory.x).max(axis=(1, 2)) for trial in self.trials])
        least = np.where(largest > _FLOOR * np.median(largest, axis=0), largest, np.inf).min(axis=0)
        return np.where(np.isfinite(least), least, self._unit)

    @cached_property
    def collapsing(self) -> np.ndarray:
        """The positive states that some constant control drives down by many orders of magnitude."""
        found = np.zeros(len(self.problem.initial), bool)
        for trial in self.trials:
            x = trial.run.x.reshape(len(found), -1)
            found |= (x < _COLLAPSE * np.maximum.accumulate(x, axis=1)).any(axis=1)
        return found & self.problem.positive

    def may_cost_less(self, objective: float) -> bool:
        """False if no trial costs less within the path constraints. That takes a tenth of the work of the trials."""
        if "trials" in vars(self) or self.problem.free or not self.problem.has_one_rule:
            return True
        problem, n = self.problem, len(self.problem.initial)
        signals = problem.signals(Piecewise.constant(self.lower, problem.start, problem.end))
        alternatives = np.repeat(signals.coefficients[None], len(self._levels), axis=0)
        alternatives[:, :, : len(problem.lower), 0] = np.array([values for values, _ in self._levels])[:, None]
        flow, watch = state_flow(problem, signals, signals.edges), Watch(watch_of(problem).everywhere)
        start = problem.extended(problem.initial)
        y, excess = flow.ends(start, alternatives, _ROUGH, self._floors, effort=_EFFORT, watch=watch)
        at_end = problem.values(y[:n], alternatives[:, -1].sum(axis=-1).T, np.full(len(alternatives), problem.end))
        return bool(((y[n] + at_end.terminal < objective) & (excess <= 0).all(axis=0)).any())

    def moved_to(self, problem: Problem) -> Baseline:
        """The baseline of a problem with slightly other numbers. It keeps the ranges and sizes found for this one."""
        if not (
            np.array_equal(problem.lower, self.problem.lower) and np.array_equal(problem.upper, self.problem.upper)
        ):
            return Baseline(problem)
        kept = ["_unit", "time_scale", "lower", "upper", "_levels"]
        if not problem.initial.all():
            kept.append("_state_scales")
        moved = object.__new__(Baseline)
        vars(moved).update({name: getattr(self, name) for name in kept}, problem=problem, _floors=first_floors(problem))
        return moved


def _spectral_radius(matrix: Array) -> float:
    """Of a large matrix only roughly, as the mean growth of a vector in the later steps of the power method."""
    if len(matrix) <= _MANY_STATES:
        return float(np.abs(np.linalg.eigvals(matrix)).max())
    vector, growths = np.random.default_rng(0).standard_normal(len(matrix)), []
    for _ in range(_POWERS):
        vector = matrix @ vector
        growths.append(float(np.linalg.norm(vector)))
        if not growths[-1]:
            return 0.0
        vector /= growths[-1]
    return float(np.exp(np.log(growths[_POWERS // 2 :]).mean()))
