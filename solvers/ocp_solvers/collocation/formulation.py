"""Ways to state one problem as an NLP: plainly, within bounds, or with some as logarithms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp_models.language.expression import ONE, names, node, symbol
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.integration.flow import TINY
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.editing import with_positive
from ocp_solvers.problem.equations import shared
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory

_WIDE = 1e3  # ratio of a state's largest value to its least, past which no one scale suits it


@dataclass(frozen=True, eq=False)
class Formulation:
    """A `logarithmic` state is y = log x.

    One that starts at zero has no logarithm. It follows the logarithmic state `leader` instead, as
    x = ratio * x_leader * sinh y, which keeps its relative accuracy however small the two become.
    """

    original: Problem
    logarithmic: np.ndarray
    ratios: Array  # zero for a state that does not follow
    leader: int
    bounded: bool  # whether each solve has move limits, which also keep the positive states so
    lean: bool = False  # whether states that nothing depends on are left to the re-simulation
    enclosed: tuple[int, ...] = ()  # the state constraints that are held between the collocation points too

    @classmethod
    def plain(cls, problem: Problem, bounded: bool = False) -> Formulation:
        n = len(problem.initial)
        return cls(problem, np.zeros(n, bool), np.zeros(n), 0, bounded)

    @property
    def name(self) -> str:
        return "logarithms" if self.logarithmic.any() else "bounds" if self.bounded else "plain"

    @property
    def changed(self) -> np.ndarray:
        return self.logarithmic | (self.ratios > 0)

    @cached_property
    def kept(self) -> np.ndarray:
        """The states in the NLP. One that no cost or constraint depends on, even indirectly, need not be."""
        return _needed_states(self.original) | self.changed if self.lean else np.ones(len(self.changed), bool)

    @property
    def positive(self) -> np.ndarray:
        return self.original.positive[self.kept]

    @cached_property
    def problem(self) -> Problem:
        """The problem in the solver's own states."""
        whole, positive = self._transformed(), self.original.positive & ~self.logarithmic
        if self.kept.all():
            return with_positive(whole, positive) if self.logarithmic.any() else whole
        states, kept = np.array(whole.equations.states, object), np.flatnonzero(self.kept)
        # The states left out appear only in their own zero bounds, which are not imposed.
        equations = whole.equations.substituted(dict.fromkeys(states[~self.kept], ONE))
        equations = replace(equations, states=tuple(states[kept]), dynamics=tuple(equations.dynamics[i] for i in kept))
        lean = replace(whole, equations=shared(equations), initial=whole.initial[kept], infected=())
        return with_positive(lean, positive[kept])

    def _transformed(self) -> Problem:
        original, equations = self.original, self.original.equations
        if not self.logarithmic.any():
            return original
        y, ratios = ([symbol(name) for name in equations.states], [f"ratio:{name}" for name in equations.states])
        logarithms, followers = np.flatnonzero(self.logarithmic), np.flatnonzero(self.ratios)
        states = {y[i].name: node("exp", y[i]) for i in logarithms}
        states |= {y[i].name: symbol(ratios[i]) * node("exp", y[self.leader]) * node("sinh", y[i]) for i in followers}
        changed = equations.substituted(states)
        rates = list(changed.dynamics)
        for i in logarithms:
            rates[i] *= node("exp", -y[i])
        for i in followers:
            own = rates[i] * node("exp", -y[self.leader]) / symbol(ratios[i])
            rates[i] = (own - node("sinh", y[i]) * rates[self.leader]) / node("cosh", y[i])
        in_logs = {y[i].name for i in logarithms}
        jumps = tuple(
            replace(
                j, values=tuple(node("log", v) if n in in_logs else v for n, v in zip(j.states, j.values, strict=True))
            )
            for j in changed.jumps
        )
        changed = replace(changed, dynamics=tuple(rates), jumps=jumps, parameters=(*equations.parameters, *ratios))
        return replace(
            original,
            equations=shared(changed),
            parameters=np.r_[original.parameters, self.ratios],
            initial=self._inward(original.initial[:, None, None])[:, 0, 0],
        )

    @cached_property
    def imposed(self) -> tuple[int, ...]:
        """The constraints that the NLP holds. A zero bound that the dynamics keep is at most a safeguard."""
        equations, kept = self.original.equations, self.original.positive
        return tuple(
            i
            for i, constraint in enumerate(equations.constraints)
            if not (constraint.implied and kept[equations.simple_bounds[i]])
        )

    def _inward(self, x: Array) -> Array:
        y, follows = x.copy(), self.ratios > 0
        y[self.logarithmic] = np.log(np.maximum(x[self.logarithmic], TINY))
        y[follows] = np.arcsinh(x[follows] * np.exp(-y[self.leader]) / self.ratios[follows, None, None])
        return y

    def _outward(self, y: Array) -> tuple[Array, Array]:
        """x, and the diagonal of dx/dy. Its only other entries are dx/dy_leader = x, for the followers."""
        x, slopes, follows = y.copy(), np.ones(y.shape), self.ratios > 0
        x[self.logarithmic] = slopes[self.logarithmic] = np.exp(y[self.logarithmic])
        unit = self.ratios[follows, None, None] * x[self.leader]
        x[follows], slopes[follows] = unit * np.sinh(y[follows]), unit * np.cosh(y[follows])
        return x, slopes

    def inward(self, path: Trajectory) -> Trajectory:
        y = self._inward(path.x)
        if path.costates is None:
            return replace(path, x=y[self.kept])
        costates = path.costates * self._outward(y)[1]
        costates[self.leader] += (path.costates * path.x)[self.ratios > 0].sum(axis=0)
        return replace(path, x=y[self.kept], costates=costates[self.kept])

    def outward(self, path: Trajectory) -> Trajectory:
        """The states that were left out stay at their initial values, and have no costate."""
        x, slopes = self._outward(self._completed(path.x, self.original.initial))
        if path.costates is None:
            return replace(path, x=x)
        costates = self._completed(path.costates, 0 * self.original.initial) / slopes
        costates[self.leader] -= (costates * x)[self.ratios > 0].sum(axis=0) / slopes[self.leader]
        return replace(path, x=x, costates=costates)

    def _completed(self, rows: Array, others: Array) -> Array:
        whole = np.tile(others[:, None, None], (1, *rows.shape[1:]))
        whole[self.kept] = rows
        return whole

    def scales(self, natural: Scales) -> Scales:
        return replace(natural, states=np.where(self.changed, 1, natural.states)[self.kept])

    def moved_to(self, problem: Problem) -> Formulation:
        """The same formulation for other numbers, or the plain one if those have no logarithms."""
        usable = (problem.positive | ~self.changed).all() and (problem.initial[self.logarithmic] > 0).all()
        return replace(self, original=problem) if usable else Formulation.plain(problem)


def _needed_states(problem: Problem) -> np.ndarray:
    equations = problem.equations
    roots = [equations.running, equations.terminal, *map(symbol, problem.initial_formulas)]
    roots += [part for jump in equations.jumps for part in (jump.cost, *jump.values, *map(symbol, jump.states))]
    for i, constraint in enumerate(equations.constraints):
        if not (constraint.implied and problem.positive[equations.simple_bounds[i]]):
            roots += [constraint.pointwise, constraint.final]
    rates, needed = dict(zip(equations.states, equations.dynamics, strict=True)), set[str]()
    while new := (names(*roots) & rates.keys()) - needed:
        needed |= new
        roots = [rates[name] for name in new]
    return np.array([name in needed or not needed for name in equations.states])


def logarithms(baseline: Baseline, guess: Trajectory) -> Formulation | None:
    """Logarithms of the infected states, or else of the positive ones that collapse; None if there are none.

    If another state spans orders of magnitude along `guess`, as cells do in a model of one host, all positive ones join
    them: under a better control the rest may do so too.
    """
    problem = baseline.problem
    chosen = baseline.collapsing.copy()
    if problem.infected:
        chosen = np.isin(np.arange(len(chosen)), problem.infected) & problem.positive
    starts_as_given = np.array([name not in problem.initial_formulas for name in problem.equations.states])
    jumps = np.isin(problem.equations.states, [name for jump in problem.equations.jumps for name in jump.states])
    chosen &= starts_as_given
    logarithmic = chosen & (problem.initial > 0)
    # A follower would have to jump with its leader.
    if not logarithmic.any() or ((chosen & jumps).any() and (chosen & ~logarithmic).any()):
        return None
    leader = int(np.argmax(problem.initial * logarithmic))
    early = guess.at(guess.x, np.array([problem.start + min(baseline.time_scale, guess.end - problem.start)]))[:, 0]
    ratios = np.nan_to_num(early / early[leader], posinf=0)
    ratios = (chosen & ~logarithmic) * np.where(ratios > 0, ratios, 1)
    least, most = guess.x.min(axis=(1, 2)), guess.x.max(axis=(1, 2))
    eligible = problem.positive & starts_as_given & (problem.initial > 0) & (least > 0)
    if (eligible & ~chosen & (most > _WIDE * least)).any():
        logarithmic |= eligible
    return Formulation(problem, logarithmic, ratios, leader, False)
