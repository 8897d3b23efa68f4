"""Checks on the arguments of the public functions. Defaults are resolved here; the solvers take none."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.model.model import Model, members, place
from ocp_models.text.spelling import plain_name, quoted, unknown

if TYPE_CHECKING:
    from ocp_solvers.collocation.scheme import Scheme

METHODS = ("collocation", "sweep", "sweep-safeguarded")
SCHEMES = ("radau", "legendre")
FIGURE_FORMATS = ("png", "svg", "pdf")
TOLERANCE = 1e-5
_TOLERANCES = (1e-12, 0.1)  # below the first, the check itself is rounding error


def model(value: Any) -> Model:
    if not isinstance(value, Model):
        raise InputError(f"model: got {quoted(value)}. Give a Model, such as ocp.load('hbv-sitr').")
    return value


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(unknown(name, str(value), allowed))
    return value


def whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: got {quoted(value)}. Give a whole number from {least} to the limit of {most:,}.")
    return int(value)


def real(name: str, value: Any, least: float = -1e308, most: float = 1e308) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        wanted = (f" from {least:g}" if least > -1e308 else "") + (f" to {most:g}" if most < 1e308 else "")
        raise InputError(f"{name}: got {quoted(value)}. Give a finite number{wanted}.")
    return float(value)


def tolerance(value: Any) -> float:
    return real("tol", value, *_TOLERANCES)


def elements(value: Any) -> int:
    return whole("elements", value, 1, limits.ELEMENTS)


def scheme(family: Any, degree: Any) -> Scheme:
    from ocp_solvers.collocation.scheme import shared_scheme

    return shared_scheme(choice("scheme", family, SCHEMES), whole("degree", degree, 1, limits.DEGREE))


def ipopt_options(given: Any) -> Mapping[str, Any]:
    """In the types that IPOPT wants. It checks their names and ranges itself."""
    from ocp_solvers.bridge.user_options import typed

    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f'ipopt: got {quoted(given)}. Give a mapping, such as {{"max_iter": 100}}.')
    return typed(given)


def listed_names(text: str) -> list[str]:
    """`text` cut at its commas, but not at those in x[north, low]."""
    return re.split(r",(?![^\[\]]*\])", text)


def names(of: Model, what: str, given: str | Iterable[str], known: Collection[str]) -> tuple[str, ...]:
    """`given`, a list or text with commas, in the order of `known`. A bare name stands for all its members."""
    written = listed_names(given) if isinstance(given, str) else given
    listed = [name for text in written for name in members(of, plain_name(str(text).strip()))]
    for name in listed:
        if name and name not in known:
            raise InputError(f"{place(of)}: {unknown(what, name, known)}")
    return tuple(name for name in known if name in listed)


def only(of: Model, given: str | Iterable[str]) -> tuple[str, ...]:
    """The controls, and the events with choices, that `given` names."""
    events = [name for name, event in of.events.items() if event.choose]
    return names(of, "control or event with choices" if events else "control", given, [*of.controls, *events])
