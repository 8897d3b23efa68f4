"""The next mesh of a refinement: which elements are divided, and which edges may move.

Every jump of a control gets an edge. A pin holds the control at its bounds and lets that edge slide, which makes the
jump exact. Onto a singular or constrained arc that makes IPOPT slow, so such pins wait until there is an answer.
Joints hold nothing and move whole phases; `travel` says when.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_solvers.collocation import subdivision
from ocp_solvers.collocation.confirmation import graded_cuts
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.safeguards import SafeguardedSolver
from ocp_solvers.collocation.settings import CLOSE
from ocp_solvers.piecewise import Indices
from ocp_solvers.verification.verdict import FAR

_WHILE_FAR = 1e-3  # share of their imbalance that the mesh's error should be, while phases have far to go
_CHEAP = 80  # elements up to which a mesh is refined in full even then
_ORDER = 4.0  # of that error in the width


def next_mesh(found: MeshResult, nlp: SafeguardedSolver, parts: Indices, travels: bool) -> Mesh:
    """With element k in `parts[k]` parts. If it `travels`, its phases are free."""
    problem, mesh, imbalance = found.problem, found.solved.mesh, found.phases.imbalance
    cuts = [*found.cuts, *graded_cuts(found, parts)]
    if travels and nlp.phases_may_stretch and not nlp.has_answer:
        if imbalance > FAR and mesh.elements > _CHEAP:
            allowed = _WHILE_FAR * imbalance * found.checked.objective_scale
            parts, cuts = np.minimum(subdivision.for_sum(found.errors.total, allowed, _ORDER), 2), []
        return mesh.jointed(problem, parts, cuts, found.phases.joints)
    finer = mesh.refined(problem, parts, cuts, found.pins)
    is_close = found.error < CLOSE or not found.unestimated.any()
    pins = (pin for pin in finer.pins if nlp.has_answer or (is_close and None not in (pin.before, pin.after)))
    return replace(finer, pins=tuple(pins) if nlp.edges_may_slide else ())
