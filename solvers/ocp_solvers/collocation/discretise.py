"""Pyomo's dae.collocation transformation, in time proportional to the mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.dae.plugins.colloc  # noqa: F401  (registers dae.collocation)
from pyomo.core import Constraint, TransformationFactory
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet
from pyomo.dae.misc import generate_colloc_points

from ocp_solvers.checkpoints import checkpoint
from ocp_solvers.collocation.scheme import Scheme
from ocp_solvers.polynomials import lagrange


def collocation_times(edges: list[float], scheme: Scheme) -> ContinuousSet:
    """The time set with its collocation points already in it. Pyomo is much slower to add variables later."""
    times = ContinuousSet(initialize=edges)
    times.construct()
    generate_colloc_points(times, scheme.nodes.tolist())
    times.set_changed(False)
    return times


def discretise(model: Any, scheme: Scheme, after: Mapping[tuple[str, float], Any]) -> None:
    """Apply dae.collocation to a model whose `t` is from `collocation_times`.

    `after` has the variable that a state's polynomial starts from, at each edge where that state jumps.

    Pyomo lays out the rows; the numbers in them are ours. Its own rows list the whole time set once each, which is
    quadratic, and its points lose digits with the degree until they turn complex.
    """
    transformation = TransformationFactory("dae.collocation")
    name = f"LAGRANGE-{scheme.family.upper()}"
    starts = {id(model.x[index]): variable for index, variable in after.items()}
    points, x, stride = list(model.t), list(model.x.values()), scheme.degree + (not scheme.is_radau)
    derivatives: dict[int, Any] = {}  # by the identity of the state's variable at each collocation point
    for first in range(0, len(points) - 1, stride):
        rows = (scheme.differentiation / (points[first + stride] - points[first])).tolist()
        for place in range(first, len(x), len(points)):
            nodes = _from_start(x[place : place + scheme.degree + 1], starts)
            derivatives.update((id(node), _combination(row, nodes)) for node, row in zip(nodes[1:], rows, strict=True))
        checkpoint()

    def first_derivative(variable: Callable[[float], Any], times: Any) -> Callable[[float], Any]:
        def at(point: float) -> Any:
            if (derivative := derivatives.get(id(variable(point)))) is None:
                raise IndexError("not a collocation point")  # how Pyomo is told to skip a row
            return derivative

        return at

    def constants(times: str) -> None:
        transformation._tau[times] = []  # so that it adds no points
        for unused in (transformation._adot, transformation._adotdot, transformation._afinal):
            unused[times] = None

    setattr(transformation, f"_get_{scheme.family}_constants", constants)
    transformation.all_schemes[name] = (first_derivative, transformation.all_schemes[name][1])
    if not scheme.is_radau:
        model.x_t_cont_eq = Constraint(model.states, model.t)
    transformation.apply_to(model, wrt=model.t, nfe=len(model.t) - 1, ncp=scheme.degree, scheme=name)
    vars(transformation).clear()  # it refers to itself through `constants`, and would keep the rows alive
    model.t.get_discretization_info().update(nfe=(len(points) - 1) // stride, tau_points=scheme.nodes.tolist())
    checkpoint()
    if not scheme.is_radau:
        _join_elements(model, scheme, starts)


def _join_elements(model: Any, scheme: Scheme, starts: Mapping[int, Any]) -> None:
    points, stride, weights = list(model.t), scheme.degree + 1, lagrange(scheme.nodes, [1.0])[:, 0].tolist()
    for state in model.states:
        x = [model.x[state, point] for point in points]
        for end in range(stride, len(points), stride):
            nodes = _from_start(x[end - stride : end], starts)
            model.x_t_cont_eq[state, points[end]] = x[end] == _combination(weights, nodes)


def _from_start(nodes: list[Any], starts: Mapping[int, Any]) -> list[Any]:
    nodes[0] = starts.get(id(nodes[0]), nodes[0])
    return nodes


def _combination(weights: list[float], variables: list[Any]) -> Any:
    return LinearExpression(list(map(MonomialTermExpression, zip(weights, variables, strict=True))))
