"""A list of expressions as one compiled loop over many points. Names become positions: none enters the code."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ocp_models.language.expression import STEP, Expr, postorder
from ocp_solvers.checkpoints import checkpoint
from ocp_solvers.native.jit import Compiled, address_of, literal
from ocp_solvers.piecewise import Array

_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_MULTIPLIED_POWERS = (2, 3, 4)  # cheaper as products than through pow()
# LLVM's fast instruction selector and register allocator are quadratic in the length of a block.
_BLOCK_LENGTH = 200


class Kernel:
    """`outputs` as a function of `inputs`, which differ from point to point, and of `parameters`, which do not."""

    def __init__(self, inputs: Sequence[str], parameters: Sequence[str], outputs: Sequence[Expr]) -> None:
        checkpoint()
        self.inputs, self.parameters, self.outputs = tuple(inputs), tuple(parameters), tuple(outputs)
        self.shape = (len(inputs), len(parameters), len(outputs))
        arguments = [ctypes.c_void_p] * 3 + [ctypes.c_int64]
        self._compiled = Compiled(_assembly(inputs, parameters, outputs), None, arguments)

    @property
    def address(self) -> int:
        return self._compiled.address

    def bound(self, point: Array, parameters: Array, out: Array) -> Callable[[], None]:
        """For many calls at one point, with the same contiguous arrays."""
        addresses = address_of(point), address_of(parameters), address_of(out), 1
        return lambda kept_alive=(point, parameters, out): self._compiled.call(*addresses)  # type: ignore[misc]

    def __call__(self, points: ArrayLike, parameters: ArrayLike = ()) -> Array:
        """`points` has the inputs on its first axis; so has the result the outputs."""
        points, parameters = np.ascontiguousarray(points, float), np.ascontiguousarray(parameters, float)
        if (len(points), len(parameters)) != self.shape[:2]:
            raise TypeError(f"got {len(points)} inputs and {len(parameters)} parameters for {self.shape[:2]}")
        out = np.empty((self.shape[2], *points.shape[1:]))
        if out.size:
            self._compiled.call(address_of(points), address_of(parameters), address_of(out), out.size // len(out))
        return out


# Enough for every kernel of several models, so that another mesh or parameter value compiles nothing.
compile_kernel = lru_cache(maxsize=128)(Kernel)


def _assembly(inputs: Sequence[str], parameters: Sequence[str], outputs: Sequence[Expr]) -> str:
    input_at = {name: i for i, name in enumerate(inputs)}
    parameter_at = {name: i for i, name in enumerate(parameters)}
    rows: dict[Expr, list[int]] = {}
    for row, expr in enumerate(outputs):
        rows.setdefault(expr, []).append(row)
    lines = [
        "define void @main(ptr %inputs, ptr %parameters, ptr %outputs, i64 %n) nounwind {",
        "entry: br label %point",
        "point: %i = phi i64 [0, %entry], [%next, %last]",
        "%in = getelementptr double, ptr %inputs, i64 %i",
        "%out = getelementptr double, ptr %outputs, i64 %i",
    ]
    value: dict[Expr, str] = {}
    for k, item in enumerate(postorder(outputs)):
        v = value[item] = literal(item.value) if item.op == "num" else f"%v{k}"
        if item.name in input_at:
            lines.append(f"{v}p = getelementptr [{input_at[item.name]} x double], ptr %in, i64 %n")  # n × its row
        elif item.name:
            lines.append(f"{v}p = getelementptr double, ptr %parameters, i64 {parameter_at[item.name]}")
        if item.name:
            lines.append(f"{v} = load double, ptr {v}p")
        elif item.args:
            lines.append(_operation(item, v, [value[arg] for arg in item.args]))
        for row in rows.get(item, ()):
            lines.append(f"%p{row} = getelementptr [{row} x double], ptr %out, i64 %n")
            lines.append(f"store double {v}, ptr %p{row}")
        if (k + 1) % _BLOCK_LENGTH == 0:
            lines.append(f"br label %b{k} b{k}:")
    lines += [
        "br label %last",
        "last: %next = add i64 %i, 1",
        "%more = icmp slt i64 %next, %n",
        "br i1 %more, label %point, label %done",
        "done: ret void }",
    ]
    return "\n".join(lines)


def _operation(item: Expr, v: str, args: list[str]) -> str:
    if item.op in _INSTRUCTIONS:
        return f"{v} = {_INSTRUCTIONS[item.op]} double {args[0]}, {args[1]}"
    if item.op == "neg":
        return f"{v} = fneg double {args[0]}"
    if item.op in ("min", "max"):
        # The first argument where it wins or is NaN, else the second; so a NaN in either is passed on.
        a, b = args
        return (
            f"{v}w = fcmp {'ole' if item.op == 'min' else 'oge'} double {a}, {b} {v}n = fcmp uno double {a}, {a} "
            f"{v}c = or i1 {v}w, {v}n {v} = select i1 {v}c, double {a}, double {b}"
        )
    if item.op == "abs":
        without_sign = f"{v}b = bitcast double {args[0]} to i64 {v}m = and i64 {v}b, {2**63 - 1}"
        return f"{without_sign} {v} = bitcast i64 {v}m to double"
    if item.op == STEP:
        return f"{v}c = fcmp oge double {args[0]}, 0.0 {v} = uitofp i1 {v}c to double"
    if item.op == "pow" and item.args[1].value in _MULTIPLIED_POWERS:
        powers = [args[0], *(f"{v}x{i}" for i in range(2, int(item.args[1].value))), v]
        return " ".join(f"{new} = fmul double {old}, {args[0]}" for old, new in pairwise(powers))
    return f"{v} = call double @{item.op}({', '.join(f'double {arg}' for arg in args)})"
