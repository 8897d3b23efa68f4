"""The effective reproduction number along a trajectory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ocp._analysis.next_generation import spectral_radius
from ocp._analysis.system import Differentiated, System
from ocp_models.expression import Expr, node, postorder, substitute, symbol
from ocp_solvers.piecewise import Array


def effective_number(system: System, values: Mapping[str, Array]) -> Array:
    """The spectral radius of F V⁻¹, with F x the incidence and V x the other flows at the current state.

    Those are rates for each infected individual, not derivatives: for β S I / N the result is β S / (γ N).
    `values` has the states, controls, inputs and t. NaN where the number is not defined.
    """
    infected, model = system.infected_names, system.model
    rates = [rate for rate, chosen in zip(system.rates, system.infected, strict=True) if chosen]
    inputs = (*values, *(f"{name}:" for name in infected))
    function = Differentiated(
        _per_individual([*system.incidence, *rates], infected), infected, inputs, tuple(model.parameters)
    )
    x = np.array([values[name] for name in infected])
    totals, slopes = function(np.concatenate([list(values.values()), x]), np.array(list(model.parameters.values())))
    n = len(infected)
    (incidence, F), (removal, V) = (
        (totals[:, :n], slopes[:, :n]),
        (totals[:, :n] - totals[:, n:], slopes[:, :n] - slopes[:, n:]),
    )
    # A product of two infected states is counted twice by the derivative; put each row's total right.
    linear_incidence, linear_removal = (np.einsum("tij,jt->ti", matrix, x) for matrix in (F, V))
    F = F * np.where(linear_incidence > 0, incidence / linear_incidence, 1)[..., None]
    V = V + np.eye(n) * np.where(x.T > 0, (removal - linear_removal) / x.T, 0)[..., None]
    sound = np.isfinite((F + V).sum(axis=(1, 2)))
    sound[sound] = np.linalg.eigvals(V[sound]).real.min(axis=1) > 0
    found = np.full(len(sound), np.nan)
    found[sound] = spectral_radius(F[sound], V[sound])
    return found


def _per_individual(roots: list[Expr], infected: list[str]) -> list[Expr]:
    """`roots` with the infected states in denominators renamed, so that differentiation leaves those alone."""
    frozen = {name: symbol(f"{name}:") for name in infected}
    done: dict[Expr, Expr] = {}
    for item in postorder(roots):
        args = [done[arg] for arg in item.args]
        if item.op == "div":
            args[1] = substitute(item.args[1:], frozen)[0]
        done[item] = node(item.op, *args) if args else item
    return [done[root] for root in roots]
