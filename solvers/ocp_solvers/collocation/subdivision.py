"""Into how many parts to cut each element."""

from __future__ import annotations

import numpy as np

from ocp_solvers.piecewise import Array, Indices

MOST_PARTS = 6  # at once; beyond that an error estimate is not to be believed
_AIM = 0.3  # of the allowed error, so that one more mesh usually suffices
_NEARLY = 1.2  # times the least error that one refinement can leave
_UNRESOLVED_PARTS = 3  # for an element whose error is infinite or unknown


def for_each(errors: Array, allowed: float, order: float) -> Indices:
    """Parts that bring each element's own error within `allowed`, if it falls as width^order."""
    parts = np.ceil((np.maximum(errors, 0) / (_AIM * allowed)) ** (1 / order))
    parts = np.where(np.isfinite(parts), np.clip(parts, 2, MOST_PARTS), _UNRESOLVED_PARTS)
    return np.where(errors <= allowed, 1, parts).astype(np.int64)


def for_sum(errors: Array, allowed: float, order: float | Array) -> Indices:
    """The fewest parts that bring the sum of `errors` within `allowed`, if each falls as width^order."""
    if errors.sum() <= allowed:
        return np.ones(len(errors), np.int64)
    known = np.isfinite(errors)
    errors = np.where(known, errors, 0)
    # The error of a part is the same everywhere at best; lower that level until the sum fits.
    levels = (errors.max() or 1.0) * 0.5 ** np.arange(1, 1 + (np.max(order) + 1) * np.log2(MOST_PARTS))[:, None]
    parts = np.clip(np.ceil((errors / levels) ** (1 / (order + 1))), 1, MOST_PARTS)
    left = (errors / parts**order).sum(axis=1)
    # Where the worst elements need more parts than they may have, there is no use in dividing the others as far.
    fits = left <= max(_AIM * allowed, _NEARLY * left[-1])
    return np.where(known, parts[fits.argmax()], _UNRESOLVED_PARTS).astype(np.int64)
