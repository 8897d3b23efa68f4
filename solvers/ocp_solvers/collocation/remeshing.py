"""The next mesh of a refinement: which elements are divided, and which edges may move.

Every jump of a control gets an edge. A pin holds the control at its bounds and lets that edge slide, which makes the
jump exact. Beside a singular or constrained arc that makes IPOPT slow, so there pins wait until there is an answer.
Joints hold nothing and move whole phases. They are used only while a switch has far to go: IPOPT's barrier also drags
the phases, and with them the fine elements, away from where a constraint is touched.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp_solvers.collocation import subdivision, switches
from ocp_solvers.collocation.confirmation import graded_cuts
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.mesh import Mesh
from ocp_solvers.collocation.safeguards import SafeguardedSolver
from ocp_solvers.collocation.settings import ROUGH
from ocp_solvers.piecewise import Indices
from ocp_solvers.verification.verdict import FAR

_PLAIN = 30.0  # times the mesh's own error, past which an imbalance is no artefact of that
_WHILE_FAR = 1e-3  # share of their imbalance that the mesh's error should be, while phases have far to go
_CHEAP = 80  # elements up to which a mesh is refined in full even then
_ORDER = 4.0  # of that error in the width


def next_mesh(found: MeshResult, nlp: SafeguardedSolver, parts: Indices, travelling: bool) -> Mesh:
    """With element k in `parts[k]` parts. `travelling` says that free phases have been gaining."""
    problem, mesh, imbalance = found.problem, found.solved.mesh, found.phases.imbalance
    cuts = [*found.cuts, *graded_cuts(found, parts)]
    has_far_to_go = travelling or imbalance > max(FAR, _PLAIN * found.error)
    if has_far_to_go and nlp.phases_may_stretch and not nlp.has_answer:
        if imbalance > FAR and mesh.elements > _CHEAP:
            allowed = _WHILE_FAR * imbalance * found.checked.objective_scale
            parts, cuts = np.minimum(subdivision.for_sum(found.errors.total, allowed, _ORDER), 2), []
        return mesh.jointed(problem, parts, cuts, found.phases.joints)
    finer = mesh.refined(problem, parts, cuts, found.pins)
    on_arcs = found.unestimated & ~switches.smeared(found.solved, found.pins if found.error < ROUGH else [])
    return finer if nlp.edges_may_slide and (nlp.has_answer or not on_arcs.any()) else replace(finer, pins=())
