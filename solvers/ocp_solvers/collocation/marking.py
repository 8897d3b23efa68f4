"""One mesh's solution with what the checks found, and the elements marked for refinement."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers.collocation import error_estimate, subdivision, switches
from ocp_solvers.collocation.balance import Phases, phases
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.mesh import Pin
from ocp_solvers.collocation.nlp_run import NlpSolution
from ocp_solvers.collocation.residual import OTHER_VALLEY, Residual
from ocp_solvers.collocation.shapes import Shape
from ocp_solvers.integration.adaptive import integrator_tolerance
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.piecewise import Array, Indices, Piecewise
from ocp_solvers.problem import Problem
from ocp_solvers.problem.scales import Scales
from ocp_solvers.problem.trajectory import Trajectory, as_grid
from ocp_solvers.verification.replay import Verification, verify
from ocp_solvers.verification.verdict import ESTIMATE_SHARE, MEASURED_SHARE, AnswerErrors

_ARC_ORDER, _CORNER_ORDER = 3.0, 1.5  # of a constraint's violation in the width, along an arc and at a junction
_JUMP_ORDER = 2.0  # of the objective's error, where a control jumps or a constraint is touched inside an element
_MEAN_VIOLATION = 0.5  # over an element, as a share of the largest
_PARTS_AT_A_CORNER = 3
_LAW_ORDER = 2.0  # of the control's pointwise error, once its corners are on edges
_ROUNDING, _MANY_TIMES = (1e-12, 100.0)  # a relative defect that cannot be bettered, and a miss that it cannot close
_WORTHLESS = 1e-5  # of the tolerance: an element that gains less than this is lost in IPOPT's barrier


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshResult:
    problem: Problem  # in the model's own states, under this solution's static variables
    solved: NlpSolution
    shapes: tuple[Shape, ...]
    path: Trajectory  # in the model's own states, with the costates improved between the edges
    next_guess: Trajectory
    checked: Verification
    errors: error_estimate.Errors
    estimated_error: float
    residual: float | None
    integral_weights: Array  # of the cost and of each constraint's integral in the Lagrangian
    needed: Indices  # the parts into which each element must be cut to meet the tolerance
    wanted: Indices  # and should be, for a control that is right pointwise
    roughness: float  # the control's worst pointwise error, over what is asked of it
    cuts: list[float]
    pins: list[Pin]
    phases: Phases
    ringing: list[int]
    unstable: bool  # the defects are at rounding level, and the re-simulation still strays

    @property
    def unestimated(self) -> np.ndarray:
        return self.errors.residual.unestimated

    @property
    def error(self) -> float:
        return max(
            self.estimated_error, self.checked.objective_error, self.checked.constraint_error, self.solved.unfinished
        )

    @property
    def objective(self) -> float:
        return self.solved.objective

    @property
    def accurate(self) -> bool:
        """Whether no element needs dividing, and none is at the limit of its width and so holds the solution back."""
        return bool(self.solved.converged and (self.needed == 1).all() and not self.solved.at_width_limit.any())

    def answer_errors(self, unestimated: float, change: float | None) -> AnswerErrors:
        """For the verdict, with what other meshes have shown."""
        return replace(
            self.checked.errors,
            estimate=self.estimated_error,
            unestimated=unestimated if self.unestimated.any() else 0.0,
            imbalance=self.phases.imbalance,
            change=change,
            phases_were_free=bool(self.solved.mesh.joints),
        )

    def sharp(self, leniency: float) -> bool:
        return self.roughness <= leniency and not switches.unsharp(self.solved, self.pins)


def mark(
    form: Formulation,
    baseline: Baseline,
    solved: NlpSolution,
    shapes: tuple[Shape, ...],
    tolerance: float,
) -> MeshResult:
    checked = verify(baseline, form.outward(solved.path), solved.objective, tolerance)
    scales, size = checked.scales, checked.objective_scale
    errors = error_estimate.errors(
        solved.problem, solved, shapes, form.scales(scales), size, integrator_tolerance(tolerance)
    )
    residual = errors.residual
    estimated = errors.total + _worth_of_violations(solved, errors) + _worth_of_slack(form, solved, errors)
    needed, unstable = _for_the_tolerance(solved, errors, estimated, checked, tolerance)
    wanted, cuts, roughness = _for_the_law(form, solved, residual, shapes, scales, tolerance, size)
    doubted = switches.resisted(solved, residual)
    wanted = np.maximum(wanted, np.where(doubted, _PARTS_AT_A_CORNER, 1))
    # An edge at a corner does more than many elements round it.
    cuts = sorted({*cuts, *_junction_times(form, solved, residual, (needed > 1) | (wanted > 1))})
    cornered = solved.path.control.piece(np.array(cuts))
    needed[cornered], wanted[cornered] = (np.minimum(parts[cornered], _PARTS_AT_A_CORNER) for parts in (needed, wanted))

    path = next_guess = form.outward(replace(solved.path, costates=errors.costates))
    # Where H is not convex in the control, IPOPT can sit in its wrong valley, and no mesh mends that.
    in_wrong_valley = np.abs(residual.law - residual.control).min(axis=2) > OTHER_VALLEY * scales.controls[:, None]
    in_wrong_valley[[shape is Shape.LIMITED for shape in shapes]] = False
    in_wrong_valley &= np.isfinite(residual.law).all(axis=2) & (residual.gap > tolerance * size / len(needed))
    if in_wrong_valley.any():
        better = np.where(in_wrong_valley[..., None], residual.law, residual.control)
        next_guess = replace(path, control=Piecewise.linear(as_grid(path.t), as_grid(better)))
        needed, wanted = np.minimum(needed, 2), np.minimum(wanted, 2)
    pins = switches.pins(form.original, solved, shapes, scales, doubted)
    has_residual = not residual.unestimated.any() and any(shape is not Shape.HELD for shape in shapes)
    ringing = switches.ringing(solved, shapes, scales)
    # A control that still rings as straight lines has no finite structure, and so no phases to balance.
    chatters = any(shapes[j] is Shape.STRAIGHTENED for j in ringing) and solved.problem.equations.pontryagin.coupled
    balance = Phases() if chatters else phases(solved.problem, solved, shapes, pins, checked)
    # Where H jumps at the end of a constrained arc, the constraint's price is off by about as much.
    off_price = np.where(residual.junctions & solved.on_constraint, balance.steps, 0)
    wanted = np.maximum(wanted, np.where(off_price > np.sqrt(tolerance), _PARTS_AT_A_CORNER, 1))
    return MeshResult(
        problem=form.original.under(solved.path.control),
        solved=solved,
        shapes=shapes,
        path=path,
        next_guess=next_guess,
        checked=checked,
        errors=errors,
        estimated_error=float(estimated.sum() / size),
        residual=float(residual.gap.sum() / size) if has_residual else None,
        integral_weights=np.r_[1, solved.multipliers[form.problem.equations.integrals]],
        needed=needed,
        wanted=wanted,
        roughness=np.inf if doubted.any() else roughness,
        cuts=cuts,
        pins=[] if solved.at_width_limit.any() else pins,
        phases=balance,
        ringing=ringing,
        unstable=unstable,
    )


def _worth_of_violations(solved: NlpSolution, errors: error_estimate.Errors) -> Array:
    """What each element may gain by passing a path constraint between the points, at its own part of the multiplier."""
    cumulative = solved.path.cumulative_multipliers
    assert cumulative is not None
    multipliers = np.abs(cumulative[..., -1] - cumulative[..., 0])
    multipliers[:, 1:] += multipliers[:, :-1] / 2  # a multiplier at an edge serves both sides
    return np.nan_to_num(multipliers * np.maximum(errors.excess, 0), posinf=np.inf).sum(axis=0) * _MEAN_VIOLATION


def _worth_of_slack(form: Formulation, solved: NlpSolution, errors: error_estimate.Errors) -> Array:
    """What each element loses where a hull keeps a constraint slack.

    A finer mesh cannot measure that: at a touch point it depends on where the edges happen to fall.
    """
    cumulative, enclosed = solved.path.cumulative_multipliers, list(form.enclosed)
    assert cumulative is not None
    multipliers = np.abs(cumulative[enclosed, :, -1] - cumulative[enclosed, :, 0])
    slack = np.where(solved.active[enclosed], -errors.excess[enclosed], 0)
    return (multipliers * np.maximum(slack, 0)).sum(axis=0)


def _for_the_tolerance(
    solved: NlpSolution, errors: error_estimate.Errors, estimated: Array, checked: Verification, tolerance: float
) -> tuple[Indices, bool]:
    """The parts that each element needs, and whether instability keeps any mesh from meeting the tolerance."""
    order = 2 * solved.mesh.scheme.degree - 2 or 1  # below the smooth order, as the worst elements are not smooth
    size, scales = checked.objective_scale, checked.scales.constraints
    orders = np.where(errors.residual.junctions & errors.residual.unestimated, min(order, _JUMP_ORDER), order)
    needed = subdivision.for_sum(estimated, ESTIMATE_SHARE * tolerance * size, orders)
    local = (errors.excess / (tolerance * scales[:, None])).max(axis=0, initial=0)
    is_smooth = ~errors.residual.junctions
    for_excess = (subdivision.for_each(local, 1.0, power) for power in (_ARC_ORDER, _CORNER_ORDER))
    needed = np.maximum(needed, np.where(is_smooth, *for_excess))

    # What the re-simulation misses beyond that has built up along the way. It must be small beside its own constraint,
    # and beside the objective at the constraint's price.
    excess = np.nan_to_num(checked.run.excess, nan=np.inf)
    built_up = np.maximum(excess - np.maximum(errors.excess.max(axis=1), 0), 0)
    drift = (built_up / (tolerance * np.minimum(scales, size / np.abs(solved.multipliers)))).max(initial=0)
    missed = checked.constraint_error / tolerance
    overshoot = max(checked.objective_error / (MEASURED_SHARE * tolerance), missed, drift)
    if overshoot > 1 and solved.converged and ((needed == 1).all() or drift > MEASURED_SHARE):
        defects = errors.state + np.finfo(float).tiny
        allowed = defects[np.isfinite(defects)].sum() / min(overshoot, 2.0**order)
        needed = np.maximum(needed, subdivision.for_sum(defects, allowed, order))
    return needed, bool(overshoot > _MANY_TIMES * max(local.max(), 1) and errors.state.max() < _ROUNDING)


def _junction_times(form: Formulation, solved: NlpSolution, residual: Residual, marked: np.ndarray) -> list[float]:
    """Where a mixed constraint, or a bound of a control under one, begins or ceases to hold, in the marked elements."""
    if not len(residual.switching):
        return []
    t, marked = solved.path.t, marked & ~residual.unestimated
    # On a singular arc the law of a linear control swings between its bounds, and shows no junction.
    swings = (np.diff(np.sign(residual.unclipped - residual.law)) != 0).sum(axis=2).max(axis=0) > 2
    marked &= ~swings
    corners = switches.corners(form.original, t, residual.unclipped, np.tile(marked, (len(residual.law), 1)))
    return corners + switches.crossings(t, residual.switching, np.tile(marked, (len(residual.switching), 1)))


def _for_the_law(
    form: Formulation,
    solved: NlpSolution,
    found: Residual,
    shapes: tuple[Shape, ...],
    scales: Scales,
    tolerance: float,
    size: float,
) -> tuple[Indices, list[float], float]:
    """The objective is flat at its minimum, so it can be right while the control is visibly not.

    Ask of the control the square root of the tolerance, pointwise, as that is what it is worth on average.
    """
    peak = switches.peaks(found.control, scales.controls)
    off = np.nan_to_num(np.abs(found.law - found.control).max(axis=2) / peak[:, None] / np.sqrt(tolerance))
    off *= np.array([shape in (Shape.NODAL, Shape.STRAIGHTENED) for shape in shapes], bool)[:, None] & (
        found.gap > _WORTHLESS * tolerance * size
    )
    cuts = switches.corners(form.original, solved.path.t, found.unclipped, off > 1)
    return subdivision.for_each(off.max(axis=0, initial=0), 1.0, _LAW_ORDER), cuts, float(off.max(initial=0))
