"""The checked, immutable parts of a model: one class for each table of the model file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ocp_models.expression import ZERO, Expr


@dataclass(frozen=True)
class Time:
    """`end` is the final time, or its first guess when `free` gives the range in which it may lie."""

    start: float
    end: float
    free: tuple[float, float] | None = None
    unit: str = ""


@dataclass(frozen=True)
class State:
    """`min` and `max` are as written: the zero bound that [epidemic] implies is not included."""

    initial: float
    label: str = ""
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True)
class Control:
    min: float = -math.inf
    max: float = math.inf
    guess: float | None = None
    label: str = ""
    hold: float | None = None

    @property
    def off(self) -> float:
        """Where the control sits when it is switched off: the value in its bounds nearest zero."""
        return min(max(0.0, self.min), self.max)


@dataclass(frozen=True)
class Input:
    """A known series at increasing `times`. It keeps its first and last value outside them."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: Literal["step", "linear"]


@dataclass(frozen=True)
class Objective:
    running: Expr = ZERO
    terminal: Expr = ZERO
    sense: Literal["minimize", "maximize"] = "minimize"


@dataclass(frozen=True)
class Constraint:
    """`left relation right`. For an integral, `left` is the integrand and `right` depends on parameters only."""

    kind: Literal["path", "final", "integral"]
    left: Expr
    relation: Literal["<=", ">=", "=="]
    right: Expr
    text: str


@dataclass(frozen=True)
class Epidemic:
    infected: tuple[str, ...]
    incidence: Mapping[str, Expr]


@dataclass(frozen=True)
class Economics:
    """`cost` and `effect` are integrands; None where the file leaves one to its default."""

    cost: Expr | None = None
    effect: Expr | None = None
    discount: float = 0.0
