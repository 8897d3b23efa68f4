"""A local minimum of the shooting problem under one penalty.

The merit is minimised by projected L-BFGS. It is written out for its trust region: a step may be limited in how far it
moves the *states*, which keeps a descent in the basin where it started. As a penalty, final and integral constraints
make a narrow and curved valley, so SciPy's SLSQP finishes those problems, with them as constraints.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ocp_solvers.piecewise import Array
from ocp_solvers.search.lbfgs import Memory
from ocp_solvers.search.shooting import Shooting, Shot
from ocp_solvers.threads import one_thread

_FIRST_STEP = 0.25  # of the controls' ranges, in the L2 norm
_MOST_ITERATIONS = 150
_BEFORE_SLSQP = 12  # iterations of L-BFGS that bring a start near to feasible
_MOST_DENSE = 130  # variables for SLSQP, whose steps are dense
_BACKTRACKS, _ARMIJO = 12, 1e-4  # tries in a line search, and the share of its promise that a step must keep
_GROWTH = 4.0  # of the step, where the merit shows no curvature
_STALL, _PATIENCE = 3e-5, 3  # a descent ends when that many iterations change the merit by less than this share
_STALL_WITH_PENALTY = 2e-4  # the same where the penalty makes progress slow, and the estimate rough in any case
_SLSQP_FACTOR = 10.0  # on its objective, so that its first steps are about _FIRST_STEP long
_BLOW_UP = 5.0  # where the simulation fails: what SLSQP is given for each g, and above its best objective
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

    def minimise(self, start: Shot) -> Shot:
        if not len(start.ends) or len(start.variables) > _MOST_DENSE:
            return self._lbfgs(start, _MOST_ITERATIONS)
        return _Slsqp(self, self._lbfgs(start, _BEFORE_SLSQP)).minimise()

    def is_over(self, merits: list[float], shot: Shot) -> bool:
        stall = _STALL_WITH_PENALTY if self.shooting.has_path_constraints else _STALL
        recent = merits[-1 - _PATIENCE :]
        stalled = len(recent) > _PATIENCE and max(recent) - min(recent) < stall * abs(merits[-1])
        return stalled or self.shooting.work > self.most_work or self.arrived(shot)

    def _gradient(self, shot: Shot) -> Array:
        """Of the merit."""
        return self.shooting.gradient(shot, np.concatenate([(1, self.weight), 2 * self.weight * shot.missed]))

    def _lbfgs(self, shot: Shot, iterations: int) -> Shot:
        gradient, merits = self._gradient(shot), [shot.merit(self.weight)]
        memory, length = Memory(self.shooting.lower, self.shooting.upper, self.shooting.units), _FIRST_STEP
        for _ in range(iterations):
            if (direction := memory.direction(shot.variables, gradient, length)) is None:
                break
            if not (found := self._line_search(shot, gradient, direction)):
                if not memory.pairs:
                    break
                memory.pairs = 0
                continue
            new_gradient = self._gradient(found)
            length = _GROWTH * memory.add(found.variables - shot.variables, new_gradient - gradient)
            shot, gradient = found, new_gradient
            merits.append(shot.merit(self.weight))
            if self.is_over(merits, shot):
                break
        return shot

    def _line_search(self, shot: Shot, gradient: Array, direction: Array) -> Shot | None:
        """Backtracking along the projection of `direction` onto the bounds."""
        shooting, merit, share = self.shooting, shot.merit(self.weight), 1.0
        for _ in range(_BACKTRACKS):
            moved = np.minimum(np.maximum(shot.variables + share * direction, shooting.lower), shooting.upper)
            promise = float(gradient.dot(moved - shot.variables))
            trial = shooting.simulate(moved) if promise < 0 else None
            if not trial:
                share /= 4
                continue
            rise = trial.merit(self.weight) - merit
            if rise > _ARMIJO * promise:  # go to the least of the parabola through what is known
                share *= min(max(promise / (2 * (promise - rise)), 0.1), 0.5)
            elif self.radius < np.inf and (distance := shooting.distance(shot, trial)) > self.radius:
                share *= min(0.8 * self.radius / distance, 0.5)
            else:
                return trial
        return None


class _Stop(Exception):
    """Ends SciPy's iteration from inside."""


class _Slsqp:
    """The functions that SLSQP calls, of z = variables / units. Path constraints stay a penalty.

    Its objective goes through asinh, which leaves the minima where they are and tames what a line search meets.
    """

    def __init__(self, descent: Descent, start: Shot) -> None:
        self.descent, self.shooting, self.best = descent, descent.shooting, start
        self.units = _FIRST_STEP * self.shooting.units
        self._size = max(abs(self._objective(start)), descent.scale)
        self._merits = [start.merit(descent.weight)]
        self._point = b""
        self._shot: Shot | None = None
        self._weights = np.eye(2 + len(start.ends))  # a row for the objective with its penalty, and one for each end
        self._weights[0, 1] = descent.weight

    def minimise(self) -> Shot:
        """The point of lowest merit on the way."""
        from scipy.optimize import Bounds, minimize

        shooting = self.shooting
        kinds = {"eq": shooting.equalities, "ineq": ~shooting.equalities}
        with one_thread(), suppress(_Stop), warnings.catch_warnings(action="ignore"):  # of rounding past a bound
            minimize(
                self._value,
                self.best.variables / self.units,
                method="SLSQP",
                jac=self._gradient,
                bounds=Bounds(shooting.lower / self.units, shooting.upper / self.units),
                constraints=[
                    {"type": kind, "fun": self._ends, "jac": self._jacobian, "args": (chosen,)}
                    for kind, chosen in kinds.items()
                    if chosen.any()
                ],
                callback=self._after_iteration,
                options={"ftol": 1e-7, "maxiter": _MOST_ITERATIONS},
            )
        return self.best

    def _at(self, z: Array) -> Shot | None:
        shooting, weight = self.shooting, self.descent.weight
        if z.tobytes() != self._point:
            self._point = z.tobytes()
            self._shot = shooting.simulate(np.minimum(np.maximum(z * self.units, shooting.lower), shooting.upper))
            if self._shot and self._shot.merit(weight) < self.best.merit(weight):
                self.best = self._shot
        return self._shot

    def _after_iteration(self, z: Array) -> None:
        self._merits.append((self._at(z) or self.best).merit(self.descent.weight))
        self.shooting.work += _WORK_OF_A_DENSE_STEP * len(z) ** 3
        if self.descent.is_over(self._merits, self.best):
            raise _Stop

    def _objective(self, shot: Shot) -> float:
        return shot.objective + self.descent.weight * shot.path_violation

    def _value(self, z: Array) -> float:
        shot = self._at(z)
        return _SLSQP_FACTOR * (math.asinh(self._objective(shot or self.best) / self._size) + (0 if shot else _BLOW_UP))

    def _gradient(self, z: Array) -> Array:
        if not (shot := self._at(z)):
            return np.zeros(len(z))
        gradient = self.shooting.gradient(shot, self._weights[0])
        return gradient * self.units * (_SLSQP_FACTOR / math.hypot(self._size, self._objective(shot)))

    def _ends(self, z: Array, chosen: Array) -> Array:
        """SLSQP takes -g, as equalities or as at least zero."""
        shot = self._at(z)
        return -shot.ends[chosen] if shot else np.full(chosen.sum(), -_BLOW_UP)

    def _jacobian(self, z: Array, chosen: Array) -> Array:
        if not (shot := self._at(z)):
            return np.zeros((chosen.sum(), len(z)))
        rows = self._weights[2:][chosen]
        return -np.array([self.shooting.gradient(shot, row) for row in rows]) * self.units
