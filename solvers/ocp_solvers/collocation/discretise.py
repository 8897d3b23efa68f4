"""Pyomo's dae.collocation transformation, in time proportional to the mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.dae.plugins.colloc  # noqa: F401  (registers dae.collocation)
from pyomo.core import TransformationFactory
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ocp_solvers.collocation.scheme import Scheme


def discretise(model: Any, scheme: Scheme) -> None:
    """Apply dae.collocation, with the points that `model.t` holds as the element edges.

    Pyomo's own formula for a derivative lists the whole time set for each row, which is quadratic.
    The one given to it here is the same polynomial derivative, looked up in a table.
    """
    transformation = TransformationFactory("dae.collocation")
    name = f"LAGRANGE-{scheme.family.upper()}"
    stencils: dict[float, tuple[list[float], list[float]]] = {}

    def first_derivative(variable: Callable[[float], Any], times: Any) -> Callable[[float], Any]:
        if not stencils:
            points, rows = list(times), scheme.differentiation
            stride = scheme.degree + (not scheme.is_radau)
            for first in range(0, len(points) - 1, stride):
                nodes = points[first : first + scheme.degree + 1]
                scaled = (rows / (points[first + stride] - points[first])).tolist()
                stencils.update((point, (row, nodes)) for point, row in zip(nodes[1:], scaled, strict=True))

        def at(point: float) -> Any:
            if point not in stencils:
                raise IndexError("not a collocation point")  # how Pyomo is told to skip a row
            row, nodes = stencils[point]
            return LinearExpression(list(map(MonomialTermExpression, zip(row, map(variable, nodes), strict=True))))

        return at

    transformation.all_schemes[name] = (first_derivative, transformation.all_schemes[name][1])
    transformation.apply_to(model, wrt=model.t, nfe=len(model.t) - 1, ncp=scheme.degree, scheme=name)
