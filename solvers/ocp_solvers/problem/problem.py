"""A model as the solvers take it: equations, and the numbers that go with them.

    minimise  ∫ L(x, u, p, t) dt + Σ c(x(τ⁻), p, τ) + φ(x(T), p, T)
    subject to  x' = f(x, u, p, t),   x(t0) = x0(p),   x(τ⁺) = g(x(τ⁻), p, τ),   bounds on u and p,   the constraints

The horizon is a sequence of **phases**. In each, a control is either free or given, a path constraint either holds or
does not, and the inputs are smooth. Phases meet at the `breakpoints`, where **links** may make the states jump and
point constraints may judge them. The **static variables** p are constants to optimise, and the times τ may be formulas
of them.

Controls and inputs are together called signals. A static variable travels with the controls as a signal that has one
value, so that one `Piecewise` is a whole policy. `under` gives the problem with its times and its start as they are
under such a policy.

The solvers take the standard form. A problem is in it once its decisions are static variables, and it has no peak, no
corner, no levels and no limit on a rate; `restatement` sees to that.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.language.expression import ZERO, Expr, evaluate, names
from ocp_models.model.model import Model, place
from ocp_models.model.parts import Decision
from ocp_solvers.piecewise import SAME_TIME, Array, Piecewise, merged, stacked
from ocp_solvers.problem.constraint import Constraint
from ocp_solvers.problem.equations import Equations
from ocp_solvers.problem.from_model import problem_fields
from ocp_solvers.problem.links import Link, Trigger
from ocp_solvers.problem.periods import periods
from ocp_solvers.problem.switching import Levels, RateLimit
from ocp_solvers.problem.times import ALWAYS, Moment, Steps, Window, value_of

_POSITIVITY_SAMPLES = 48  # points on each face x_i = 0 at which the flow must not point outward
_POSITIVITY_DECADES = (-6, 2)  # their coordinates, around the largest initial value


@dataclass(frozen=True, eq=False, kw_only=True)
class PointValues:
    """The costs and constraints at many points. Where there are several, they are on the first axis."""

    running: Array
    terminal: Array
    peak: Array
    constraints: Array  # each g, less its integral if it has one
    bounds: Array  # each constant right side
    terms: Array  # the additive terms of all constraints, as `Equations.constraint_terms` lists them


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A control that is switched off, or has no effect, is among the parameters or the inputs here."""

    equations: Equations
    parameters: Array
    initial: Array
    lower: Array  # of the controls and static variables, as are the next three
    upper: Array
    guess: Array  # NaN where none is given. For a static variable, the value at which `initial` and the times are taken
    hold: Array  # the time for which it keeps a value: 0 if it may change at any time, infinite for a static variable
    series: tuple[Piecewise | Steps, ...]  # the inputs, one or several in each
    start: float
    end: float  # the first guess, if the final time is free
    free: tuple[float, float] | None
    sign: int  # the user's objective is sign times the one minimised
    infected: tuple[int, ...]
    decisions: Mapping[str, Decision] = field(default_factory=dict)  # the parameters that are still to be chosen
    initial_formulas: Mapping[str, Expr] = field(default_factory=dict)  # of the states whose start is chosen
    links: tuple[Link, ...] = ()
    triggers: tuple[Trigger, ...] = ()  # which become links under a given control; see `integration.firing`
    windows: Mapping[str, Window] = field(default_factory=dict)  # of the controls that are not always available
    off_values: Mapping[str, float] = field(default_factory=dict)  # by control; by default the value nearest zero
    now: float = -math.inf  # before which no control is free
    done: Mapping[str, Piecewise] = field(default_factory=dict)  # what a control was before `now`, if it was not off
    levels: Mapping[str, Levels] = field(default_factory=dict)  # of the controls that take only certain values
    rate_limits: Mapping[str, RateLimit] = field(default_factory=dict)  # by control
    anchors: tuple[float, ...] = ()  # further breakpoints, at which nothing changes
    # Dynamics with their `positive` states, where those are known from the problem that this one restates.
    known_positive: tuple[tuple[Expr, ...], np.ndarray] | None = None

    @classmethod
    def of(cls, model: Model, only: Collection[str] | None = None, all_controls: bool = False) -> Problem:
        """`only` names the controls and the events with choices that are left free.

        `all_controls` keeps every one as a signal, to simulate."""
        return cls(**problem_fields(model, only, all_controls))

    # What kind of problem it is.

    @property
    def has_no_choice(self) -> bool:
        return not (len(self.lower) or self.free or self.decisions)

    @property
    def is_standard(self) -> bool:
        restated = self.decisions or self.triggers or self.equations.corners or self.rate_limits or self.levels
        return not restated and self.equations.peak is ZERO

    def is_unrestricted(self, control: str) -> bool:
        """Whether it may take any value within its bounds at any time."""
        is_timed = control in self.windows or self.now > self.start
        is_stepped = self.hold[self.equations.controls.index(control)] or control in self.levels
        return not (is_timed or is_stepped or control in self.rate_limits)

    @property
    def has_one_rule(self) -> bool:
        """Whether the same controls and constraints apply throughout, from a given start and with no jump."""
        timed = any(constraint.is_timed for constraint in self.equations.constraints)
        return not (
            timed or self.equations.jumps or self.initial_formulas or self.chosen_times or self._has_given_controls
        )

    @property
    def beyond_the_sweep(self) -> list[str]:
        """What in this problem the forward-backward sweep cannot treat. A corner of constants is only a number."""
        equations = self.equations
        choices = {name for link in self.links for name in link.choices}.union(*(t.choices for t in self.triggers))
        found = [f"the decision {name}" for name in (*self.decisions, *self.statics) if name not in choices]
        if equations.peak is not ZERO:
            found.append("the peak")
        found += [f"the window of {name}" for name in self.windows]
        found += [f"the constraint {constraint.name}" for constraint in equations.constraints if constraint.is_timed]
        found += [f"the function {c.op}" for c in equations.corners if not names(c) <= set(equations.parameters)]
        found += [f"the constraint {constraint.name}" for constraint in equations.constraints if not constraint.implied]
        found += [f"the event {jump.name}" for jump in equations.jumps]
        found += [f"the levels of {name}" for name in self.levels]
        found += [f"the max_rate of {name}" for name in self.rate_limits]
        if self.now > self.start:
            found.append("a plan from now")
        if self.free:
            found.append("a free final time")
        if self.hold[~self.is_static].any():
            found.append("a held control")
        return list(dict.fromkeys(found))

    # Constants, and static variables.

    @property
    def constants(self) -> dict[str, float]:
        return dict(zip(self.equations.parameters, self.parameters.tolist(), strict=True))

    @property
    def is_static(self) -> np.ndarray:
        return np.isinf(self.hold)

    @cached_property
    def statics(self) -> tuple[str, ...]:
        return tuple(self.equations.controls[j] for j in np.flatnonzero(self.is_static))

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The parameters and the static variables."""
        return self.constants | dict(zip(self.statics, self.guess[self.is_static].tolist(), strict=True))

    def decided(self, decisions: Mapping[str, float]) -> Problem:
        """This problem with its decisions fixed: at these values, or else at their guesses."""
        values = self.constants | {name: decisions[name] for name in self.decisions if name in decisions}
        fixed = replace(self, parameters=np.array(list(values.values())), decisions={})
        return replace(fixed, initial=fixed._evaluated_start(), initial_formulas={})

    def is_state_constraint(self, constraint: Constraint) -> bool:
        """Whether its g holds no control, other than static variables."""
        return names(constraint.pointwise).isdisjoint(set(self.equations.controls) - set(self.statics))

    def under(self, control: Piecewise) -> Problem:
        """This problem with its times, its start and its jumps as the static variables of `control` make them."""
        if not (self.statics and (self.chosen_times or self.initial_formulas or self.links)):
            return self
        guess = np.where(self.is_static, control(control.edges[0]), self.guess)
        if np.array_equal(guess, self.guess, equal_nan=True):
            return self
        moved = replace(self, guess=guess, known_positive=(self.equations.dynamics, self.positive))
        return replace(moved, initial=moved._evaluated_start()) if self.initial_formulas else moved

    def _evaluated_start(self) -> Array:
        initial = self.initial.copy()
        for name, formula in self.initial_formulas.items():
            initial[self.equations.states.index(name)] = evaluate(formula, self.numbers)
        return initial

    # The phases.

    def time(self, moment: Moment) -> float:
        return value_of(moment, self.numbers) if isinstance(moment, Expr) else moment

    @cached_property
    def moments(self) -> tuple[Moment, ...]:
        """Every time at which a window opens or closes, a point is judged, a link fires or a `Steps` changes."""
        constraints = [constraint for constraint in self.equations.constraints if constraint.is_timed]
        found = [time for c in constraints for time in (c.window if c.at is None else [c.at])]
        found += [time for window in self.windows.values() for time in window]
        found += [time for series in self.series if isinstance(series, Steps) for time in series.times]
        return tuple(dict.fromkeys([*found, *(time for link in self.links for time in (link.time, *link.window))]))

    @cached_property
    def chosen_times(self) -> tuple[Expr, ...]:
        return tuple(moment for moment in self.moments if isinstance(moment, Expr))

    @property
    def first_choice(self) -> float:
        """The time from which controls are chosen, and held ones count their periods."""
        return max(self.start, self.now)

    def fixed_times(self, end: float) -> Array:
        """The times that end a phase whatever the static variables are. Some may lie outside the horizon."""
        first = self.first_choice
        counts = [(hold, math.ceil((end - first) / hold) + 1) for hold in set(self.hold[~self.is_static]) if hold]
        holds = [first + hold * np.arange(min(count, limits.ELEMENTS + 2)) for hold, count in counts]
        rows = [series.edges[1:-1] for series in self.series if isinstance(series, Piecewise)]
        past = [done.edges[done.edges < self.now] for done in self.done.values()]
        given = [moment for moment in self.moments if not isinstance(moment, Expr)]
        return np.concatenate([*holds, *rows, *past, given, self.anchors, [self.now]])

    def breakpoints(self, end: float) -> Array:
        """The start, each time at which one phase gives way to the next, and `end`."""
        return merged([self.start, end], np.append(self.fixed_times(end), [self.time(t) for t in self.chosen_times]))

    def require_few_breakpoints(self, model: Model) -> None:
        if len(self.breakpoints(self.end)) > limits.ELEMENTS + 1:
            raise InputError(
                f"{place(model)}: [inputs] and hold need more than the limit of {limits.ELEMENTS:,} "
                "mesh elements. Thin the series out."
            )

    def _inside(self, window: Window, t: Array) -> np.ndarray:
        """No window reaches back before `now`."""
        return (max(self.time(window[0]), self.now) <= t) & (t < self.time(window[1]))

    def holds(self, t: Array) -> np.ndarray:
        """Whether each constraint is a path constraint that is in force at the times `t`, which lie inside phases."""
        found = np.zeros((len(self.equations.constraints), *t.shape), bool)
        for i, constraint in enumerate(self.equations.constraints):
            if constraint.is_path:
                found[i] = not constraint.is_timed or self._inside(constraint.window, t)
        return found

    @property
    def _has_given_controls(self) -> bool:
        return bool(self.windows) or self.now > self.start

    def is_free(self, t: Array) -> np.ndarray:
        """Whether each control is chosen at the times `t`, which lie inside phases. Elsewhere it is `given`."""
        found = np.ones((len(self.lower), *t.shape), bool)
        if self._has_given_controls:
            for j in np.flatnonzero(~self.is_static):
                found[j] = self._inside(self.windows.get(self.equations.controls[j], ALWAYS), t)
        return found

    def fires(self, link: Link, end: float) -> bool:
        close = SAME_TIME * (end - self.start)
        return max(self.start, link.window[0]) - close <= self.time(link.time) <= min(end, link.window[1]) + close

    def firings(self, edges: Array) -> dict[int, list[Link]]:
        """The links that fire at each of the `edges` that has any, in order. The edges include the breakpoints."""
        found: dict[int, list[Link]] = {}
        for link in self.links:
            if self.fires(link, edges[-1]):
                found.setdefault(int(np.abs(edges - self.time(link.time)).argmin()), []).append(link)
        return dict(sorted(found.items()))

    def judged_at(self, edges: Array) -> dict[int, int]:
        """For each point constraint, the edge at which it is judged."""
        times = {i: self.time(c.at) for i, c in enumerate(self.equations.constraints) if c.at is not None}
        return {i: int(np.abs(edges - time).argmin()) for i, time in times.items()}

    # The signals.

    @property
    def off(self) -> Array:
        return np.clip([self.off_values.get(name, 0.0) for name in self.equations.controls], self.lower, self.upper)

    @cached_property
    def inputs(self) -> Piecewise:
        """They reach past the end, which a free final time may pass and at which an input may step."""
        times = [self.end, *(self.time(t) for s in self.series if isinstance(s, Steps) for t in s.times)]
        last = 2 * max(t for t in times if math.isfinite(t)) - self.start
        last = max([last, *(series.edges[-1] for series in self.series if isinstance(series, Piecewise))])
        parts = [s.piecewise(self.numbers, self.start, last) if isinstance(s, Steps) else s for s in self.series]
        return stacked([Piecewise.constant([], self.start, last), *parts])

    def given(self, edges: Array) -> Piecewise:
        """What each control is where it is not free: as it was done, or else off. `edges` include the breakpoints."""
        coefficients = np.zeros((len(edges) - 1, len(self.lower), 2 if self.done else 1))
        coefficients[..., 0] = [self.off_values.get(name, 0.0) for name in self.equations.controls]
        past = np.flatnonzero((edges[:-1] + edges[1:]) / 2 < self.now)
        for name, done in self.done.items():
            rows = done.on(edges).coefficients[past, 0]
            coefficients[past, self.equations.controls.index(name), : rows.shape[1]] = rows
        return Piecewise.unbounded(edges, coefficients)

    def acting(self, control: Piecewise) -> Piecewise:
        """`control` where it is free, and what is given elsewhere."""
        if not self._has_given_controls:
            return control
        control = control.on(merged(control.edges, self.breakpoints(control.edges[-1])))
        given = self.given(control.edges).coefficients
        both = np.zeros((2, *given.shape[:2], max(given.shape[2], control.coefficients.shape[2])))
        both[0, ..., : control.coefficients.shape[2]], both[1, ..., : given.shape[2]] = control.coefficients, given
        free = self.is_free((control.edges[:-1] + control.edges[1:]) / 2)
        return replace(control, coefficients=np.where(free.T[..., None], both[0], both[1]))

    def signals(self, control: Piecewise) -> Piecewise:
        return stacked([control, self.inputs])

    # The equations at given points.

    def extended(self, x: Array, filler: float = 0.0) -> Array:
        """`x` followed by rows for the accumulators of the cost and of the constraints' integrals."""
        return np.concatenate([x, np.full((1 + len(self.equations.integrals), *x.shape[1:]), filler)])

    def rates(self, x: Array, signals: Array, t: Array) -> Array:
        return self.equations.field(np.concatenate([self.extended(x), signals, t[None]]), self.parameters)

    def values(self, x: Array, signals: Array, t: Array) -> PointValues:
        rows = self.equations.values(np.concatenate([x, signals, t[None]]), self.parameters)
        count = len(self.equations.constraints)
        return PointValues(
            running=rows[0],
            terminal=rows[1],
            peak=rows[2],
            constraints=rows[3 : 3 + count],
            bounds=rows[3 + count : 3 + 2 * count],
            terms=rows[3 + 2 * count :],
        )

    def jumped(self, links: Collection[Link], x: Array, signals: Array, t: float) -> tuple[Array, float]:
        """The states after `links` have fired one after another at the time `t`, and what they cost."""
        cost = 0.0
        for link in links:
            point = np.concatenate([x, signals, [t], [self.numbers[name] for name in link.choices]])
            *after, own = self.equations.jump_kernels[link.jump](point, self.parameters).tolist()
            x, cost = np.array(after), cost + own
        return x, cost

    @cached_property
    def periods(self) -> Array:
        """Of each control that is an angle; zero for the others."""
        found = np.array(periods(self.equations, self.constants))
        placing = names(*self.chosen_times, *self.initial_formulas.values())
        return np.where([name in placing for name in self.equations.controls], 0.0, found)

    @cached_property
    def positive(self) -> np.ndarray:
        """The states that the dynamics and jumps keep non-negative under every admissible control, found by sampling.

        It chooses formulations and error weights. Bounds are checked on the answer whatever it says.
        """
        if self.known_positive and self.known_positive[0] == self.equations.dynamics:
            return self.known_positive[1]
        n, rng, equations = len(self.initial), np.random.default_rng(0), self.equations
        shape = (n, _POSITIVITY_SAMPLES)
        size = (np.abs(self.initial).max() or 1) * 10 ** rng.uniform(*_POSITIVITY_DECADES, (n, *shape))
        size[np.arange(n), np.arange(n)] = 0
        signs = rng.choice([-1, 1], (n, 1, _POSITIVITY_SAMPLES))
        t = rng.uniform(self.start, self.end, shape)
        trial = rng.standard_cauchy((len(self.lower), *shape)) * 10
        signals = np.concatenate([np.clip(trial, self.lower[:, None, None], self.upper[:, None, None]), self.inputs(t)])
        known = {**self.constants, **dict(zip(equations.signals, signals, strict=True))}
        choices = {link.jump: [known[name] + 0 * t for name in link.choices] for link in self.links}
        kept = self.initial >= 0
        while True:
            x = size * np.where(kept[:, None, None] | bool(self.infected), 1, signs)
            inward = self.rates(x, signals, t)[np.arange(n), np.arange(n)].min(axis=1) >= 0
            for jump, chosen in choices.items():
                after = equations.jump_kernels[jump](np.array([*x, *signals, t, *chosen]), self.parameters)
                inward &= ~(after[:n] < 0).any(axis=(1, 2))
            if inward[kept].all():
                return kept
            kept = kept & inward
