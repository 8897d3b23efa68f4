"""When the phases of a mesh are set free, and what free phases have shown.

They are free only while a switch has far to go. A solve with free phases takes longer, and IPOPT's barrier drags their
fine elements away from where a constraint is touched, so that such meshes do not settle.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.verification.verdict import FAR, IMBALANCE_SHARE, MEASURED_SHARE, AnswerErrors, failed_check

_PLAIN = 30.0  # times the mesh's own error, past which an imbalance is no artefact of that
_SURPRISE = 3.0  # times the last mesh's error: a larger gain shows that the switches creep from mesh to mesh


class Travel:
    """`goes_on` says whether the next mesh should have free phases."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.goes_on = tolerance, False
        self._were_free = self._gains = False
        self._expected = -np.inf  # the objective that the next mesh can reach, if the last one's errors are right
        self._last = np.inf  # the objective on the last mesh
        self._at_rest = np.inf  # and on the last accurate one whose phases were free, and came to rest

    def record(self, found: MeshResult, errors: AnswerErrors) -> None:
        objective, size, are_free = found.objective, found.checked.objective_scale, bool(found.solved.mesh.joints)
        has_gained = objective < self._last - self.tolerance * size
        self._gains = has_gained and (self._gains or objective < self._expected) and bool(found.phases.joints)
        is_far = are_free or (errors.imbalance > FAR and not self._were_free)
        self.goes_on = self._gains or (is_far and errors.imbalance > _PLAIN * found.error)
        self._were_free |= are_free
        left = found.error + (np.inf if errors.change is None else np.nan_to_num(errors.unestimated))
        self._last, self._expected = objective, objective - _SURPRISE * left * size
        if found.accurate and are_free and failed_check(replace(errors, unestimated=0.0), self.tolerance) is None:
            self._at_rest = objective

    def confirmed(self, found: MeshResult, errors: AnswerErrors) -> AnswerErrors | None:
        """`errors` with the evidence that phases of other lengths gain too little to matter; None if there is none.

        An imbalance only says that they may gain. It takes a solve in which they are free to say how much.
        """
        if errors.imbalance <= IMBALANCE_SHARE * self.tolerance:
            return errors
        change = abs(found.objective - self._at_rest) / found.checked.objective_scale
        is_near = change <= MEASURED_SHARE * self.tolerance
        return replace(errors, change=change, phases_were_free=True) if is_near else None
