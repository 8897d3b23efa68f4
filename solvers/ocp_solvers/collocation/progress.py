"""Whether refinement is still getting anywhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp_solvers import reasons
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.settings import CLOSE
from ocp_solvers.reasons import Reason

_STALLS, _PROGRESS = 4, 0.7  # meshes in a row that may pass without the error falling to this share
_EFFORT = 1.5  # growth of the elements over those meshes, without which they say nothing
_CHATTER_EFFORT = 4.0  # the same for a residual that is all the error, where H is not convex
_MOSTLY = 0.5  # of the error


class _Step(NamedTuple):
    elements: int
    error: float
    chattering: tuple[int, ...]


class Progress:
    def __init__(self, controls: tuple[str, ...]) -> None:
        self._controls = controls
        self._steps: list[_Step] = []

    def stalled(self, found: MeshResult, change: float | None) -> Reason | None:
        """Why to stop after this mesh, on which the objective moved by `change`."""
        travelled = found.solved.mesh.joints and (change or 0) > min(found.error, CLOSE)
        if travelled or (found.needed == 1).all():  # the errors so far do not compare with those to come
            self._steps = []
            return None
        now = _Step(found.solved.mesh.elements, found.error, _chattering(found))
        steps = self._steps = [*self._steps, now]
        coarser = [step for step in steps if _CHATTER_EFFORT * step.elements <= now.elements]
        if now.chattering and coarser and coarser[-1].chattering and now.error > _PROGRESS * coarser[-1].error:
            return reasons.Chatters(tuple(self._controls[j] for j in now.chattering))
        before, recent = steps[:-_STALLS], steps[-_STALLS:]
        if before and now.elements > _EFFORT * before[-1].elements:
            is_no_better = min(step.error for step in recent) > _PROGRESS * min(step.error for step in before)
            return reasons.RefinementStalled(now.elements) if is_no_better else None
        return None


def _chattering(found: MeshResult) -> tuple[int, ...]:
    """The controls for which most of the error is a residual in elements where H is not convex.

    If no mesh lessens that, H has two valleys, and the best control switches between them infinitely fast (Young,
    Lectures on the Calculus of Variations and Optimal Control Theory, 1969).
    """
    residual = found.errors.residual
    gaps = np.where(residual.not_convex, residual.gap, 0).sum(axis=1) / found.checked.objective_scale
    return tuple(np.flatnonzero(gaps > _MOSTLY * found.error).tolist())
