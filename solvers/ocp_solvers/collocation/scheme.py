"""Orthogonal collocation on the unit interval: points, weights and Lagrange polynomials."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ocp_solvers.piecewise import Array


@dataclass(frozen=True)
class Scheme:
    family: str
    degree: int

    @property
    def is_radau(self) -> bool:
        return self.family == "radau"

    @cached_property
    def points(self) -> Array:
        """The roots of P_n - P_(n-1) for Radau, which include the right end, and of P_n for Legendre."""
        series = np.r_[np.zeros(self.degree - 1), -float(self.is_radau), 1.0]
        points = (np.sort(legendre.legroots(series).real) + 1) / 2
        return np.r_[points[:-1], 1.0] if self.is_radau else points

    @cached_property
    def nodes(self) -> Array:
        """Where the state polynomial is given: the left end, then the collocation points."""
        return np.r_[0.0, self.points]

    @cached_property
    def weights(self) -> Array:
        return np.linalg.inv(legendre.legvander(2 * self.points - 1, self.degree - 1))[0]

    @cached_property
    def differentiation(self) -> Array:
        """Row i gives the derivative at collocation point i from the values at the nodes."""
        series = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, self.degree))
        return 2 * legendre.legval(2 * self.points - 1, legendre.legder(series)).T

    @property
    def samples(self) -> int:
        """Intervals between the samples at which an element is checked."""
        return max(12, 4 * self.degree)


shared_scheme = cache(Scheme)  # whose points and weights are then computed once
