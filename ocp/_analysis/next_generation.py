"""The disease-free state and R0, by the method of van den Driessche and Watmough (2002)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp._analysis.system import Setting, System
from ocp_solvers.piecewise import Array

ROUNDING = 1e-10  # relative to the terms that make up a rate, or to the entries of a matrix
_STEPS = 400  # of the march to the disease-free state
_LONGEST_STEP = 1e10  # times the fastest time scale; a conserved total makes a longer one singular
_LARGEST_CHANGE = 0.5  # of the population, in one step
_RANGE = 1e12  # a population that grows or shrinks by this factor has no equilibrium


class NotApplicable(Exception):
    """An assumption of the method fails. The message says which."""


@dataclass(frozen=True, eq=False)
class NextGeneration:
    state: Array
    F: Array
    V: Array

    @property
    def R0(self) -> float:
        return float(spectral_radius(self.F, self.V))


def spectral_radius(F: Array, V: Array) -> Array:
    return np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max(axis=-1)


def all_susceptible(system: System, setting: Setting) -> Array:
    """Each population's initial total, in its susceptible states."""
    x = dict(setting.initial)
    for group in system.populations:
        receivers = [name for name in group if name in system.susceptible]
        if receivers:
            total, held = sum(x[name] for name in group), sum(x[name] for name in receivers)
            shares = {name: x[name] / held if held else 1 / len(receivers) for name in receivers}
            x |= {name: total * shares.get(name, 0) for name in group}
    return np.array([x[name] for name in system.states]) * ~system.infected


def disease_free(system: System, setting: Setting) -> Array:
    """Where the model settles without infection, from a wholly susceptible initial population.

    Implicit Euler steps of growing length keep any conserved total, and end as Newton's method.
    """
    x, free = all_susceptible(system, setting), np.flatnonzero(~system.infected)
    size, step = x.max(initial=0), None
    if not size:
        x[free], size = 1, 1.0
    for _ in range(_STEPS):
        rates, jacobian = system.linearised(x, setting.constants)
        block = jacobian[np.ix_(free, free)]
        if not np.isfinite(block).all() or not size / _RANGE < x.max(initial=size * (not len(free))) < size * _RANGE:
            break
        if (np.abs(rates[free]) <= 1e-4 * ROUNDING * np.abs(block).sum(axis=1) * x.max(initial=0)).all():
            return _checked(system, setting, np.where(np.abs(x) > ROUNDING * x.max(initial=0), x, 0))
        fastest = np.abs(block).max() or np.abs(rates).max() / size
        growth = np.linalg.eigvals(block).real.max()
        step = min(4 * (step or 0.1 / fastest), _LONGEST_STEP / fastest, _LARGEST_CHANGE / max(growth, 1e-300))
        change = np.linalg.solve(np.eye(len(free)) / step - block, rates[free])
        x[free] += change * min(1, 2 * x.max() / np.abs(change).max(initial=1e-300))
    _checked(system, setting, all_susceptible(system, setting))
    trend = "dies out" if x.max() < size else "grows without bound"
    raise NotApplicable(
        f"there is no disease-free equilibrium: without infection the population {trend}, or never settles"
    )


def _checked(system: System, setting: Setting, x: Array) -> Array:
    rates, jacobian = system.linearised(x, setting.constants)
    scale = np.nan_to_num(np.abs(jacobian), posinf=0) @ x
    for i in np.flatnonzero(system.infected & ~(np.abs(rates) <= ROUNDING * scale)):
        raise NotApplicable(
            "there is no disease-free equilibrium: with nobody infected, "
            f"d{system.states[i]}/dt is {rates[i]:.4g} and not 0"
        )
    if (x < 0).any():
        raise NotApplicable(
            f"there is no disease-free equilibrium: {system.states[int(x.argmin())]} would be negative there"
        )
    return x


def next_generation(system: System, setting: Setting, x: Array) -> NextGeneration:
    """F and V at the disease-free state x, once the method's assumptions are seen to hold."""
    infected, names = system.infected, system.infected_names
    if not system.model.epidemic or not system.model.epidemic.incidence:
        raise NotApplicable(
            '[epidemic] does not say which terms are new infections. Add incidence = { I = "beta*S*I/N" }'
        )
    (incidence, F), (_, jacobian) = (
        system.new_infections(x, setting.constants),
        system.linearised(x, setting.constants),
    )
    V = F - jacobian[np.ix_(infected, infected)]
    if not (np.isfinite(V).all() and np.isfinite(jacobian).all()):
        raise NotApplicable("the equations have no derivative at the disease-free state")
    small = ROUNDING * max(np.abs(F).max(), np.abs(V).max())
    V[np.abs(V) <= 1e-4 * ROUNDING * np.abs(F)] = 0
    if (np.abs(incidence) > small * x.max()).any() or (np.abs(jacobian[np.ix_(infected, ~infected)]) > small).any():
        raise NotApplicable("infection can appear with nobody infected, so the disease-free states are not invariant")
    for i, j in np.argwhere(-small > F):
        raise NotApplicable(
            f"the incidence of {names[i]} falls as {names[j]} rises, so F has a negative entry. Check its sign"
        )
    for i, j in np.argwhere((small < V) & ~np.eye(len(V), dtype=bool)):
        raise NotApplicable(
            f"apart from its incidence, {names[j]} lowers d{names[i]}/dt, so V is not an M-matrix. "
            "Check that the incidence is a term of that equation"
        )
    if np.linalg.eigvals(V).real.min() <= small:
        raise NotApplicable(
            "the infected states do not die out without new infections, so V is not a non-singular M-matrix. "
            "Count every source of infection, vertical transmission too, in the incidence"
        )
    if (
        np.linalg.eigvals(jacobian[np.ix_(~infected, ~infected)]).real.max(initial=0)
        > ROUNDING * np.abs(jacobian).max()
    ):
        raise NotApplicable("the disease-free state is unstable even without infection")
    return NextGeneration(x, F + 0.0, V + 0.0)


def reproduction_number(system: System, setting: Setting) -> float:
    """NaN where it is not defined."""
    try:
        return next_generation(system, setting, disease_free(system, setting)).R0
    except (NotApplicable, np.linalg.LinAlgError):
        return np.nan
