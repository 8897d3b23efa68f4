"""A policy of a few constant pieces as a vector of variables, and as the table of intervals that shooting integrates.

The intervals lie between the edges of the pieces and the problem's breakpoints, sorted anew for each policy. Those that
lie outside the horizon, or between two breakpoints at one time, have no length. So their number never changes, and
times may pass each other. Each interval is integrated over a nominal length, with the rates scaled by its `pace`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp_models.language.expression import names
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.integration.features import explicit_features
from ocp_solvers.piecewise import SAME_TIME, Array, Indices, Piecewise, merged
from ocp_solvers.problem import Problem
from ocp_solvers.problem.links import Link
from ocp_solvers.search.patterns import HORIZON_FACTOR

# The signals after the controls and the inputs: the time, its rate, and that rate over the length of the horizon.
CLOCK, PACE, SHARE = "time:clock", "time:pace", "time:share"
_PIECES = 20  # enough to tell early from late and one pulse from two, and few enough for quick descents
_BY_MOVEMENT = 0.5  # weight of the states' movement in placing the pieces, against one for time
_MOST_PERIODS = 60  # of a held control; past that, neighbouring periods share a value
_LAYERS, _GRADING = 4, 4.0  # further pieces at each end, each this many times shorter, down to the fastest time scale
_SAMPLES = 4  # intervals in each piece, at whose ends a constraint with a window is sampled
_SHORTEST = 1e-3  # of the guessed horizon: the least nominal length of an interval, and the least free horizon


class Course(NamedTuple):
    """One policy laid out. In an interval a signal is values + slopes·(the nominal time since its start)."""

    problem: Problem  # under the policy's static variables
    order: Indices  # that sorts the ends of the intervals
    times: Array  # those ends
    early: np.ndarray  # which of them lie before the start, and are put there
    late: np.ndarray  # and which lie after the end
    values: Array  # (interval, signal), as is the next. A control's value is still to be filled in where it is free
    slopes: Array
    owners: Indices  # (interval, control): the variable that gives its value
    sources: Indices  # the same, but -1 where the control is not free
    links: list[tuple[int, Link]]  # those that fire, each with the interval that follows it
    judged: np.ndarray  # (constraint, interval): whether a constraint with a time is judged at that interval's end


class Pieces:
    """The variables are each control's values on its pieces, then for a free final time its ratio to the guess.

    `control_of` and `centres` say for each of the first which control it belongs to, and where its piece lies in the
    horizon (from 0 to 1). Divided by `units`, the variables' Euclidean norm is the L2 norm of the controls over their
    ranges. `placing` are the variables that move a time or the start.
    """

    def __init__(self, baseline: Baseline) -> None:
        self.problem = problem = baseline.problem
        first, self._span = problem.first_choice, problem.end - problem.start
        furthest = min(problem.free[1], problem.start + HORIZON_FACTOR * self._span) if problem.free else problem.end
        features = explicit_features(problem, problem.end, self._span / _PIECES)
        pieces = merged(_pieces(baseline), features[:: 1 + len(features) // _PIECES])
        self._edges = [_edges_of_control(hold, pieces, furthest) for hold in problem.hold]
        self._lay_out_variables(baseline)

        if any(c.is_path and c.is_timed for c in problem.equations.constraints):
            pieces = np.interp(np.arange(_SAMPLES * (len(pieces) - 1) + 1) / _SAMPLES, np.arange(len(pieces)), pieces)
        fixed = np.r_[problem.fixed_times(furthest), features]
        if problem.free:  # the pieces stretch with the horizon, and the breakpoints do not
            self._shares = (pieces[1:-1] - first) / (problem.end - first)
            self._fixed = np.unique(fixed[(fixed > problem.start) & (fixed < problem.free[1])])
        else:
            self._shares, self._fixed = np.zeros(0), merged([problem.start, problem.end], np.r_[fixed, pieces])[1:-1]
        constraints = problem.equations.constraints
        points = [i for i, constraint in enumerate(constraints) if constraint.at is not None]
        self._points = [[i for i in points if constraints[i].before_jumps == before] for before in (True, False)]
        before, after = ([constraints[i].at or 0.0 for i in points] for points in self._points)
        self._moments = [problem.start, *before, *(link.time for link in problem.links), *after, *problem.chosen_times]
        times = np.sort(self._ends(problem, problem.end).clip(problem.start, problem.end))
        widths = np.diff(times)
        self.grid = np.r_[0, np.where(widths > SAME_TIME * self._span, widths, _SHORTEST * self._span).cumsum()]
        self.widths = np.diff(self.grid)
        self._guessed = self._last = self._course(problem, problem.end)
        self.growth: list[Array] = []  # of the times, values and slopes with a free horizon that is one phase
        if problem.free and problem.has_one_rule and not (len(self._fixed) or problem.series or problem.statics):
            guessed, twice = self._guessed, self._course(problem, problem.end + self._span)
            self.growth = [twice.times - guessed.times, twice.values - guessed.values, twice.slopes - guessed.slopes]

    def _lay_out_variables(self, baseline: Baseline) -> None:
        problem, counts = self.problem, [len(edges) - 1 for edges in self._edges]
        self.control_of, self._firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])[:-1]
        left, right = (np.concatenate([[], *(edges[side] for edges in self._edges)]) for side in np.s_[:-1, 1:])
        self.centres = ((left + right) / 2 - problem.start) / self._span
        self.lower, self.upper = problem.lower[self.control_of], problem.upper[self.control_of]
        self.units = (baseline.upper - baseline.lower)[self.control_of] / np.sqrt((right - left) / self._span)
        self.variable_of = dict(zip(problem.statics, self._firsts[problem.is_static].tolist(), strict=True))
        moving = names(*problem.chosen_times, *problem.initial_formulas.values())
        self.placing = [variable for name, variable in self.variable_of.items() if name in moving]
        if problem.free:
            shortest, longest = (np.array(problem.free) - problem.start) / self._span
            shortest = max(shortest, (problem.first_choice - problem.start) / self._span + _SHORTEST)
            self.placing.append(len(self.lower))
            self.lower, self.upper = np.r_[self.lower, shortest], np.r_[self.upper, longest]
            self.units = np.r_[self.units, 1.0]

    def course(self, variables: Array, like: Course | None = None) -> Course:
        """With `like`, a course of nearly the same variables, the intervals stay in its order."""
        if not self.placing:
            return self._guessed
        if self.growth:
            guessed, (times, values, slopes), more = self._guessed, self.growth, float(variables[-1]) - 1
            return guessed._replace(
                times=guessed.times + more * times,
                values=guessed.values + more * values,
                slopes=guessed.slopes + more * slopes,
            )
        problem = self.problem
        if problem.statics:
            problem = problem.under(Piecewise.constant(variables[self._firsts], problem.start, problem.end))
        end = problem.start + self._span * variables[-1] if problem.free else problem.end
        ends = self._ends(problem, end)
        if not like:
            like = self._last
            in_order = ends[like.order]
            is_same = (in_order[1:] > in_order[:-1]).all() and not (like.early | like.late).any()
            if not is_same or in_order[0] != problem.start or in_order[-1] != end:
                self._last = self._course(problem, end)
                return self._last
        times = np.where(like.early, problem.start, np.where(like.late, end, ends[like.order]))
        values, slopes = self._signals(problem, times, like.sources >= 0)
        return like._replace(problem=problem, times=times, values=values, slopes=slopes)

    def _ends(self, problem: Problem, end: float) -> Array:
        """Of the intervals, unsorted. Of those at one time, the earlier in this list comes first."""
        first, timed = problem.first_choice, list(map(problem.time, self._moments))
        return np.concatenate([timed, self._fixed, first + self._shares * (end - first), [end]])

    def _course(self, problem: Problem, end: float) -> Course:
        ends = self._ends(problem, end)
        order = np.argsort(ends.clip(problem.start, end), kind="stable")
        times, places = ends.clip(problem.start, end)[order], np.argsort(order).tolist()
        middles, first = (times[:-1] + times[1:]) / 2, problem.first_choice
        stretched_back = first + (middles - first) * (self.problem.end - first) / (end - first)
        owners = np.empty((len(middles), len(self._edges)), np.int64)
        for j, (edges, hold) in enumerate(zip(self._edges, problem.hold, strict=True)):
            owners[:, j] = self._firsts[j] + np.searchsorted(edges[1:-1], middles if hold else stretched_back, "right")

        (before, after), count = self._points, len(problem.links)
        at_links = enumerate(problem.links, 1 + len(before))
        links = sorted([(places[k], link) for k, link in at_links if problem.fires(link, end)], key=lambda x: x[0])
        judged, is_free = problem.holds(middles), problem.is_free(middles).T
        for k, i in [*enumerate(before, 1), *enumerate(after, 1 + len(before) + count)]:
            judged[i, places[k] - 1] = True
        values, slopes = self._signals(problem, times, is_free)
        return Course(
            problem=problem,
            order=order,
            times=times,
            early=ends[order] < problem.start,
            late=ends[order] > end,
            values=values,
            slopes=slopes,
            owners=owners,
            sources=np.where(is_free, owners, -1),
            links=links,
            judged=judged,
        )

    def _signals(self, problem: Problem, times: Array, is_free: np.ndarray) -> tuple[Array, Array]:
        m, count, nominal = len(problem.lower), len(problem.equations.signals), self.widths
        at_ends, both = np.zeros((2, len(nominal), count + 3)), np.array([times[:-1], times[1:]])
        middles = (both[0] + both[1]) / 2
        if not is_free.all():
            given = problem.given(problem.breakpoints(times[-1]))
            at_ends[..., :m] = np.moveaxis(given(both, given.piece(middles)[None]), 0, -1) * ~is_free
        if count > m:
            at_ends[..., m:count] = np.moveaxis(problem.inputs(both, problem.inputs.piece(middles)[None]), 0, -1)
        at_ends[..., -3], at_ends[..., -2] = both, (both[1] - both[0]) / nominal
        at_ends[..., -1] = at_ends[..., -2] / (times[-1] - times[0])
        return at_ends[0], (at_ends[1] - at_ends[0]) / nominal[:, None]

    def variables(self, control: Piecewise) -> Array:
        """The nearest to a control over any horizon."""
        problem, (start, end) = self.problem, control.edges[[0, -1]]
        spans = np.where((problem.hold[self.control_of] > 0) & bool(problem.free), self._span, end - start)
        values = control(start + self.centres * spans)[self.control_of, np.arange(len(self.centres))]
        return (np.append(values, (end - start) / self._span) if problem.free else values).clip(self.lower, self.upper)

    def control(self, variables: Array) -> Piecewise:
        course = self.course(variables)
        real = np.diff(course.times) > SAME_TIME * self._span
        lefts, owners = course.times[:-1][real], course.owners[real]
        changes = np.r_[True, np.diff(owners, axis=0).any(axis=1)]
        edges = np.r_[course.times[0], lefts[changes][1:], course.times[-1]]
        return Piecewise(edges, variables[owners[changes]][..., None], self.problem.lower, self.problem.upper)


def _edges_of_control(hold: float, pieces: Array, furthest: float) -> Array:
    if not hold or np.isinf(hold):
        return pieces[[0, -1]] if hold else pieces
    periods = int(np.ceil((furthest - pieces[0]) / hold * (1 - SAME_TIME)))
    return np.r_[pieces[0] + hold * np.arange(0, periods, -(-periods // _MOST_PERIODS)), furthest]


def _pieces(baseline: Baseline) -> Array:
    """Edges that are spread over time and over the states' movement under constant controls, with end layers."""
    problem = baseline.problem
    first, end = problem.first_choice, problem.end
    edges = np.linspace(first, end, _PIECES + 1)
    runs = [trial.run for trial in baseline.trials if trial.run.finite and trial.run.t[-1, -1] == end]
    if runs:
        t = runs[0].t.ravel()
        moves = np.abs(np.diff([run.x.reshape(len(run.x), -1) for run in runs if run.t.size == t.size]))
        movement = np.nan_to_num(moves / moves.sum(axis=2, keepdims=True)).sum(axis=(0, 1))
        measure = np.r_[0, np.cumsum(np.diff(t) / (t[-1] - t[0]) + _BY_MOVEMENT * movement / (movement.sum() or 1))]
        edges = np.interp(np.linspace(np.interp(first, t, measure), measure[-1], _PIECES + 1), measure, t)
        edges[[0, -1]] = first, end
    early, late = np.diff(edges)[[0, -1], None] / _GRADING ** np.arange(1, _LAYERS + 1)
    shortest = 2 * baseline.time_scale
    return merged(edges, np.r_[first + early[early > shortest], end - late[late > shortest]])
