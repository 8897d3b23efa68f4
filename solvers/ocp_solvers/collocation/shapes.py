"""The polynomial that each control is within an element."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ocp_models.language.calculus import gradients
from ocp_models.language.expression import names
from ocp_solvers.collocation.mixed_constraints import mixed_constraints
from ocp_solvers.piecewise import Array
from ocp_solvers.problem import Problem
from ocp_solvers.problem.hamiltonian import Hamiltonian
from ocp_solvers.problem.trajectory import Trajectory, integrals, sampled

_CHEAP = 3e-3  # share of the gain from timing the controls, below which their quadratic costs do not shape them


class Shape(Enum):
    NODAL = auto()  # free values at the collocation points, for a control in which H is curved
    LINEAR = auto()  # a straight line, for one that is all but linear: nodal values would ring on a singular arc
    STRAIGHTENED = auto()  # a straight line, for a curved one that rang
    LIMITED = auto()  # nodal values, for a linear one that a mixed constraint sets: a line could not follow that
    HELD = auto()  # constant over each period of its hold

    @property
    def is_nodal(self) -> bool:
        return self in (Shape.NODAL, Shape.LIMITED)


def control_shapes(problem: Problem, guess: Trajectory) -> tuple[Shape, ...]:
    """As the equations call for. Refinement may find that a curved control needs another."""
    equations, curvature = problem.equations, _sampled_curvature(problem, guess)
    curved = (curvature != 0).any(axis=(1, 2))
    paths = [constraint for constraint in equations.constraints if constraint.is_path]
    path_slopes = gradients([constraint.pointwise for constraint in paths], equations.controls)
    for j, name in enumerate(equations.controls):
        depends_on = names(equations.pontryagin.curvature[j])
        if name in depends_on:  # the curvature may vanish at the guess alone
            curved[j] = True
        elif depends_on.isdisjoint(equations.pontryagin.costates) and (curvature[j] <= 0).all():
            curved[j] = False  # a concave H is least at a bound, as a linear one is
        for constraint, slopes in zip(paths, path_slopes, strict=True):
            curved[j] |= name in slopes and (constraint.equality or name in names(slopes[name]))
    limited = {j for constraint in mixed_constraints(problem) if constraint.has_law for j in constraint.controls}
    return tuple(
        Shape.HELD if hold else Shape.NODAL if is_curved else Shape.LIMITED if j in limited else Shape.LINEAR
        for j, (hold, is_curved) in enumerate(zip(problem.hold, curved, strict=True))
    )


def straightened(shapes: tuple[Shape, ...], controls: Sequence[int]) -> tuple[Shape, ...]:
    return tuple(Shape.STRAIGHTENED if j in controls and s is Shape.NODAL else s for j, s in enumerate(shapes))


def as_linear(shapes: tuple[Shape, ...], controls: Sequence[int]) -> tuple[Shape, ...]:
    return tuple(
        Shape.LINEAR if j in controls and s not in (Shape.HELD, Shape.LIMITED) else s for j, s in enumerate(shapes)
    )


def cheap_controls(problem: Problem, guess: Trajectory, gain: float) -> list[int]:
    """The curved controls, if their costs together are nothing beside the `gain` of `guess` over a constant control."""
    system, curvature = problem.equations.pontryagin, _sampled_curvature(problem, guess)
    curved = np.flatnonzero((curvature != 0).any(axis=(1, 2)))
    if not names(*system.curvature).isdisjoint([*system.costates, *system.multipliers]):
        return []
    if any(system.laws[j] is None for j in curved) or not (curvature[curved] > 0).all():
        return []
    at_full_effort = integrals(curvature, guess.t).sum(axis=1) * (problem.upper - problem.lower) ** 2 / 2
    return curved.tolist() if at_full_effort[curved].sum() < _CHEAP * gain else []


def _sampled_curvature(problem: Problem, guess: Trajectory) -> Array:
    """Along `guess`, with costates and multipliers that are merely not special."""
    m, signals, rng = len(problem.lower), sampled(problem.signals(guess.control), guess.t), np.random.default_rng(0)
    multipliers, costates = rng.uniform(1, 2, len(problem.equations.constraints)), rng.uniform(1, 2, guess.x.shape)
    hamiltonian = Hamiltonian(
        problem, x=guess.x, costates=costates, inputs=signals[m:], t=guess.t, multipliers=multipliers
    )
    return hamiltonian.curvature(signals[:m])
