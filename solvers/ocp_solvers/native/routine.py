"""A small subset of Python to machine code, so that the integrator loops can be read as Python.

The subset: int and float variables, one-dimensional arrays, the fields of a `Record`, arithmetic, comparisons, `and`
and `or` (which evaluate both sides), `if`, `while`, `for ... in range(n)`, `return`, abs, min, max, and calls to a
kernel, to a compiled `Routine`, or to another function of the subset.
Numba does the same in general, but takes seconds where this takes milliseconds.
"""

from __future__ import annotations

import ast
import ctypes
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from ocp_solvers.native.jit import Compiled, address_of, literal

Value = tuple[str, str]  # a type (an annotation's name, or "bool") and an LLVM operand

_SCALARS = {"int": "i64", "float": "double", "bool": "i1"}  # every other type is a pointer
_CTYPES = {"i64": ctypes.c_int64, "double": ctypes.c_double, "ptr": ctypes.c_void_p}
_DTYPES = {"Array": np.dtype(np.float64), "Indices": np.dtype(np.int64)}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq"}


def _llvm(kind: str) -> str:
    return _SCALARS.get(kind, "ptr")


class Record:
    """Named values that Python and compiled routines share. A subclass lists its fields as annotations.

    Every field takes eight bytes. One that is not given is zero, and must not be used if it is an array or a function.
    """

    def __init__(self, **fields: Any) -> None:
        memory = _structure(cast(Any, type(self)))()
        vars(self).update(_memory=memory, _kinds=type(self).__annotations__, address=ctypes.addressof(memory))
        self.update(**fields)

    def update(self, **fields: Any) -> None:
        memory, kinds, own = self._memory, self._kinds, vars(self)
        for name, value in fields.items():
            if kinds[name] not in _SCALARS:
                own[name], value = value, _native(value, kinds[name])  # which also keeps it alive
            setattr(memory, name, value)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._memory, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self.update(**{name: value})


@cache
def _structure(record: Any) -> type[ctypes.Structure]:
    fields = [(name, _CTYPES[_llvm(kind)]) for name, kind in record.__annotations__.items()]
    return type(record.__name__, (ctypes.Structure,), {"_fields_": fields})


class Routine:
    """`function` as machine code, with the same arguments. Every routine returns an int."""

    def __init__(self, function: Callable[..., int]) -> None:
        functions, parts = [function], []
        for current in functions:  # which grows by the functions that each one calls
            translator = _Translator(current)
            parts.append(translator.assembly("main" if current is function else current.__name__))
            functions += [called for called in translator.called if called not in functions]
        self._kinds = list(function.__annotations__.values())[:-1]
        arguments = [_CTYPES[_llvm(kind)] for kind in self._kinds]
        self._compiled = Compiled("\n".join(parts), ctypes.c_int64, arguments, optimise=True)
        self.address = self._compiled.address

    def __call__(self, *values: Any) -> int:
        return self._compiled.call(*map(_native, values, self._kinds))

    def bound(self, *values: Any) -> Callable[[], int]:
        """For many calls with the same arrays, whose addresses are then looked up once."""
        natives = tuple(map(_native, values, self._kinds))
        return lambda kept_alive=values: self._compiled.call(*natives)  # type: ignore[misc]


compile_routine = cache(Routine)


def _native(value: Any, kind: str) -> Any:
    if kind in _DTYPES:
        if value.dtype != _DTYPES[kind]:
            raise TypeError(f"expected {kind}, and got {value.dtype}")
        return address_of(value)
    return value if kind in _SCALARS else value.address


class _Translator:
    def __init__(self, function: Callable[..., int]) -> None:
        self.tree = cast(Any, ast.parse(inspect.getsource(function)).body[0])
        self.constants = function.__globals__
        self.arguments = {arg.arg: arg.annotation.id for arg in self.tree.args.args}
        self.variables = dict(self.arguments)
        self.called: dict[Callable[..., int], None] = {}
        self.lines: list[str] = []

    def assembly(self, name: str) -> str:
        self.block(self.tree.body[1:])  # past the docstring
        signature = ", ".join(f"{_llvm(kind)} %arg.{argument}" for argument, kind in self.arguments.items())
        return "\n".join(
            [
                f"define i64 @{name}({signature}) nounwind {{",
                *(f"%{variable} = alloca {_llvm(kind)}" for variable, kind in self.variables.items()),
                *(f"store {_llvm(kind)} %arg.{a}, ptr %{a}" for a, kind in self.arguments.items()),
                *self.lines,
                "ret i64 0 }",
            ]
        )

    def emit(self, kind: str, instruction: str) -> Value:
        register = f"%r.{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return kind, register

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        label = f"l.{len(self.lines)}"
        match node:
            case ast.Assign(targets=[target], value=value):
                self.store(target, self.value(value))
            case ast.AugAssign(target=target, op=op, value=value):
                self.store(target, self.value(ast.BinOp(target, op, value)))
            case ast.Expr(value=value):
                self.value(value)
            case ast.Return(value=ast.expr() as value):
                self.lines.append(f"ret i64 {self.value(value)[1]} {label}:")
            case ast.For(target=ast.Name() as counter, iter=ast.Call(args=[stop]), body=body):
                self.store(counter, ("int", "0"))
                step = ast.AugAssign(counter, ast.Add(), ast.Constant(1))
                self.statement(ast.While(ast.Compare(counter, [ast.Lt()], [stop]), [*body, step], []))
            case ast.If(test=test, body=body, orelse=other) | ast.While(test=test, body=body, orelse=other):
                self.lines.append(f"br label %{label} {label}:")
                self.lines.append(f"br i1 {self.value(test)[1]}, label %{label}.yes, label %{label}.no {label}.yes:")
                self.block(body)
                self.lines.append(f"br label %{label}{'.end' if isinstance(node, ast.If) else ''} {label}.no:")
                self.block(other)
                self.lines.append(f"br label %{label}.end {label}.end:")
            case _:
                raise NotImplementedError(ast.unparse(node))

    def address(self, node: ast.expr) -> Value:
        if isinstance(node, ast.Subscript):
            array, base = self.value(node.value)
            kind = "float" if array == "Array" else "int"
            return self.emit(kind, f"getelementptr {_llvm(kind)}, ptr {base}, i64 {self.value(node.slice)[1]}")
        if isinstance(node, ast.Attribute):
            record, base = self.value(node.value)
            fields = self.constants[record].__annotations__
            return self.emit(fields[node.attr], f"getelementptr i64, ptr {base}, i64 {list(fields).index(node.attr)}")
        name = cast(ast.Name, node).id
        return self.variables[name], f"%{name}"

    def store(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self.variables.setdefault(target.id, value[0])
        kind, address = self.address(target)
        self.lines.append(f"store {_llvm(kind)} {value[1]}, ptr {address}")

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() as whole):
                return "int", str(whole)
            case ast.Constant(value=float() as real):
                return "float", literal(real)
            case ast.Name(id=name) if name not in self.variables:
                return self.value(ast.Constant(self.constants[name]))
            case ast.Name() | ast.Subscript() | ast.Attribute():
                kind, address = self.address(node)
                return self.emit(kind, f"load {_llvm(kind)}, ptr {address}")
            case ast.BinOp(left=left, op=op, right=right):
                (kind, a), (_, b) = self.value(left), self.value(right)
                if isinstance(op, ast.Pow):
                    return self.emit(kind, f"call double @pow(double {a}, double {b})")
                return self.emit(kind, f"{'f' * (kind == 'float')}{_ARITHMETIC[type(op)]} {_llvm(kind)} {a}, {b}")
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self.compare(_COMPARISONS[type(op)], self.value(left), self.value(right))
            case ast.BoolOp(op=op, values=[left, right]):
                instruction = "and" if isinstance(op, ast.And) else "or"
                return self.emit("bool", f"{instruction} i1 {self.value(left)[1]}, {self.value(right)[1]}")
            case ast.Call(func=ast.Name(id=name), args=args) if name not in self.variables:
                return self.call(name, [self.value(arg) for arg in args])
            case ast.Call(func=function, args=args):
                kind, pointer = self.value(function)
                listed = _listed([self.value(arg) for arg in args])
                self.lines.append(f"call {'i64' if kind == 'Routine' else 'void'} {pointer}({listed})")
                return "int", "0"
        raise NotImplementedError(ast.unparse(node))

    def compare(self, test: str, a: Value, b: Value) -> Value:
        instruction = f"fcmp o{test}" if a[0] == "float" else f"icmp {'s' * (test != 'eq')}{test}"
        return self.emit("bool", f"{instruction} {_llvm(a[0])} {a[1]}, {b[1]}")

    def call(self, name: str, values: list[Value]) -> Value:
        if name == "abs":
            name, values = "max", [values[0], self.emit("float", f"fneg double {values[0][1]}")]
        if name in ("min", "max"):  # as in Python, the first argument stands unless the second beats it
            first, second = values
            _, beats = self.compare("lt" if name == "min" else "gt", second, first)
            return self.emit("float", f"select i1 {beats}, double {second[1]}, double {first[1]}")
        self.called[self.constants[name]] = None
        return self.emit("int", f"call i64 @{name}({_listed(values)})")


def _listed(values: list[Value]) -> str:
    return ", ".join(f"{_llvm(kind)} {operand}" for kind, operand in values)
