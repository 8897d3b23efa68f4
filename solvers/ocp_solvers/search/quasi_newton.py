"""A local minimum of the shooting problem under one penalty, by a quasi-Newton method with a line search.

A step may be limited in how far it moves the *states*, which keeps a descent in the basin where it started. The
direction is that of projected L-BFGS. As a penalty, final and integral constraints make a narrow and curved valley, so
those problems take the direction of SQP, which knows each constraint's own gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp_solvers.piecewise import Array
from ocp_solvers.search.lbfgs import LimitedMemory
from ocp_solvers.search.shooting import Shooting, Shot
from ocp_solvers.search.sqp import QuadraticModel

_FIRST_STEP = 0.25  # of the controls' ranges, in the L2 norm
_MOST_ITERATIONS = 150
_MOST_DENSE = 130  # variables for SQP, whose steps are dense
_BACKTRACKS, _ARMIJO = 12, 1e-4  # tries in a line search, and the share of its promise that a step must keep
_STALL, _PATIENCE = 3e-5, 3  # a descent ends when that many iterations change the merit by less than this share
_STALL_WITH_PENALTY = 2e-4  # the same where the penalty makes progress slow, and the estimate rough in any case
_FLAT = 1e-2  # of its scale: the least slope that the objective is taken to have at the start of SQP
_WORK_OF_A_DENSE_STEP = 2.0  # times the cube of the variables


@dataclass(frozen=True, kw_only=True)
class Descent:
    """`scale` is that of the objective, and `radius` the most that one step may move the states."""

    shooting: Shooting
    weight: float
    scale: float
    most_work: float
    radius: float = np.inf
    arrived: Callable[[Shot], bool] = lambda shot: False  # ends the descent early

    def minimise(self, shot: Shot) -> Shot:
        method = _Sqp(self) if len(shot.ends) and len(shot.variables) <= _MOST_DENSE else _Lbfgs(self)
        merits = [shot.merit(self.weight)]
        for _ in range(_MOST_ITERATIONS):
            if found := self._line_search(shot, method):
                shot = found
                merits.append(shot.merit(self.weight))
                if self._is_over(merits, shot):
                    break
            elif not method.model.forget():
                break
        return shot

    def _is_over(self, merits: list[float], shot: Shot) -> bool:
        stall = _STALL_WITH_PENALTY if self.shooting.has_path_constraints else _STALL
        stalled = len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < stall * abs(merits[-1])
        return stalled or self.shooting.work > self.most_work or self.arrived(shot)

    def _line_search(self, shot: Shot, method: _Lbfgs | _Sqp) -> Shot | None:
        """Backtracking along the projection onto the bounds of the arc share·direction + share²·bend."""
        gradient, direction = method.at(shot)
        shooting, merit, share, bend = self.shooting, shot.merit(self.weight), 1.0, None
        for tried in range(_BACKTRACKS):
            step = share * (direction if bend is None else direction + share * bend)
            moved = np.minimum(np.maximum(shot.variables + step, shooting.lower), shooting.upper)
            promise = float(gradient.dot(moved - shot.variables if bend is None else share * direction))
            if not (trial := shooting.simulate(moved) if promise < 0 else None):
                share /= 4
                continue
            rise = trial.merit(self.weight) - merit
            if rise > _ARMIJO * promise:
                if tried or (bend := method.bend(shot, direction, trial)) is None:
                    share *= min(max(promise / (2 * (promise - rise)), 0.1), 0.5)  # the least of the parabola
            elif self.radius < np.inf and (distance := shooting.distance(shot, trial)) > self.radius:
                share *= min(0.8 * self.radius / distance, 0.5)
            else:
                return trial
        return None


class _Lbfgs:
    def __init__(self, descent: Descent) -> None:
        self.shooting = shooting = descent.shooting
        self.model = LimitedMemory(shooting.lower / shooting.units, shooting.upper / shooting.units, _FIRST_STEP)
        self._weights = np.array([1, descent.weight, *np.zeros(len(shooting.equalities))])

    def at(self, shot: Shot) -> tuple[Array, Array]:
        """The gradient of the merit, and the direction."""
        if len(shot.missed):
            self._weights[2:] = 2 * self._weights[1] * shot.missed
        gradient, units = self.shooting.gradient(shot, self._weights), self.shooting.units
        return gradient, self.model.direction(shot.variables / units, gradient * units) * units

    def bend(self, shot: Shot, direction: Array, trial: Shot) -> None:
        """L-BFGS has no correction."""


class _Sqp:
    """Path constraints stay a penalty on the objective."""

    def __init__(self, descent: Descent) -> None:
        self.shooting, self.weight = shooting, weight = descent.shooting, descent.weight
        bounds = shooting.lower / shooting.units, shooting.upper / shooting.units
        self.model = QuadraticModel(*bounds, shooting.equalities, weight, _FIRST_STEP, _FLAT * descent.scale)
        weights = np.eye(2 + len(shooting.equalities))
        self._weights = [weights[0] + weight * weights[1], *weights[2:]]

    def at(self, shot: Shot) -> tuple[Array, Array]:
        """The gradient of the merit, and the direction."""
        shooting, units = self.shooting, self.shooting.units
        derivatives = np.array([shooting.gradient(shot, row) for row in self._weights])
        self._jacobian = derivatives[1:]
        shooting.work += _WORK_OF_A_DENSE_STEP * len(units) ** 3
        gradient = derivatives[0] + 2 * self.weight * shot.missed.dot(self._jacobian)
        return gradient, self.model.direction(shot.variables / units, derivatives * units, shot.ends) * units

    def bend(self, shot: Shot, direction: Array, trial: Shot) -> Array | None:
        """The second-order correction, which leads back to constraints that curve (Nocedal and Wright, 15.6)."""
        if trial.missed.dot(trial.missed) <= shot.missed.dot(shot.missed):
            return None
        straight = direction / self.shooting.units
        bend = self.model.corrected(trial.ends - self._jacobian.dot(direction)) - straight
        return bend * self.shooting.units if bend.dot(bend) < straight.dot(straight) else None
