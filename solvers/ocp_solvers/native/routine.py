"""A small subset of Python to machine code, so that the integrator loops can be read as Python.

The subset has the types int, float and bool, one-dimensional arrays, and the fields of a `Record`. It has `=` and `+=`
and their like, `+ - * / **`, single comparisons, `and`, `or`, `not`, `if`, `while`, `for ... in range(n)`, `return`,
abs, min and max, a module's numbers, and calls to a kernel, a compiled `Routine` or another function of the subset.
A variable keeps the type of its first value. Anything else is refused when it is compiled.

The result is Python's, except where Python raises an error or counts from the end: an index is not checked and must
not be negative, arithmetic gives inf or NaN as NumPy's does, and an int has 64 bits.
Numba does the same in general, but takes seconds where this takes milliseconds.
"""

from __future__ import annotations

import ast
import ctypes
import inspect
import linecache
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn, cast

import numpy as np

from ocp_solvers.native.jit import Compiled, address_of, literal

Value = tuple[str, str]  # a type (an annotation's name, or "bool") and an LLVM operand

_SCALARS = {"bool": "i1", "int": "i64", "float": "double"}  # from narrow to wide; every other type is a pointer
_CTYPES = {"i64": ctypes.c_int64, "double": ctypes.c_double, "ptr": ctypes.c_void_p}
_DTYPES = {"Array": np.dtype(np.float64), "Indices": np.dtype(np.int64)}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS = {  # of ints, and of floats. With a NaN, only != is true.
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
}
_WIDENINGS = {("bool", "int"): "zext", ("bool", "float"): "uitofp", ("int", "float"): "sitofp"}
_KERNEL_ARGUMENTS = ["Array", "Array", "Array", "int"]  # inputs, parameters, outputs, number of points


class OutsideSubset(NotImplementedError):
    """A function uses Python that is not compiled."""


def _llvm(kind: str) -> str:
    return _SCALARS.get(kind, "ptr")


def _annotations(owner: Any) -> dict[str, str]:
    """The names of the types of a record's fields, or of a function's arguments."""
    kinds = {name: kind for name, kind in owner.__annotations__.items() if name != "return"}
    if not all(isinstance(kind, str) for kind in kinds.values()):
        raise OutsideSubset(f"{owner.__name__}: its module needs `from __future__ import annotations`")
    return kinds


def _ctype(kind: str) -> Any:
    if kind == "bool":
        raise OutsideSubset("a bool cannot pass between Python and compiled code. Use an int.")
    return _CTYPES[_llvm(kind)]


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
    fields = [(name, _ctype(kind)) for name, kind in _annotations(record).items()]
    return type(record.__name__, (ctypes.Structure,), {"_fields_": fields})


class Routine:
    """`function` as machine code, with the same arguments. Every routine returns an int."""

    def __init__(self, function: Callable[..., int]) -> None:
        symbols = {function: "main"}
        parts: list[str] = []
        while len(parts) < len(symbols):  # which grows by the functions that each one calls
            parts.append(_Translator(list(symbols)[len(parts)], symbols).assembly())
        self._kinds = list(_annotations(function).values())
        arguments = list(map(_ctype, self._kinds))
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


@cache
def _definitions(source: str) -> dict[int, Any]:
    """The statements of a module, by their first lines."""
    statements = ast.parse(source).body
    return {min(part.lineno for part in (own, *getattr(own, "decorator_list", ()))): own for own in statements}


class _Translator:
    """One function as LLVM assembly. `symbols` names it, and gains the functions that it calls."""

    def __init__(self, function: Any, symbols: dict[Any, str]) -> None:
        self.function, self.symbols, self.module = function, symbols, function.__globals__
        lines = linecache.getlines(function.__code__.co_filename, self.module)
        self.node = _definitions("".join(lines))[function.__code__.co_firstlineno]  # where we stand
        self.arguments = _annotations(function)
        self.variables = dict(self.arguments)
        self.lines: list[str] = []

    def refuse(self, reason: str) -> NoReturn:
        code, text = self.function.__code__, ast.unparse(self.node).splitlines()[0]
        raise OutsideSubset(f"{code.co_filename}:{self.node.lineno}: `{text}`: {reason}")

    def assembly(self) -> str:
        tree = self.node
        if not isinstance(tree, ast.FunctionDef) or tree.decorator_list:
            self.refuse("only a plain function is compiled")
        if [arg.arg for arg in tree.args.args] != list(inspect.signature(self.function).parameters):
            self.refuse("its arguments must be plain ones")
        if len(self.arguments) < len(tree.args.args):
            self.refuse("each argument needs a type")
        self.block(tree.body if ast.get_docstring(tree) is None else tree.body[1:])
        symbol = self.symbols[self.function]
        linkage = "external" if symbol == "main" else "internal"
        signature = ", ".join(f'{_llvm(kind)} %"arg.{name}"' for name, kind in self.arguments.items())
        return "\n".join(
            [
                f"define {linkage} i64 @{symbol}({signature}) nounwind {{",
                *(f'%"{name}" = alloca {_llvm(kind)}' for name, kind in self.variables.items()),
                *(f'store {_llvm(kind)} %"arg.{name}", ptr %"{name}"' for name, kind in self.arguments.items()),
                *self.lines,
                "ret i64 0 }",
            ]
        )

    def emit(self, kind: str, instruction: str) -> Value:
        register = f"%r.{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return kind, register

    def temporary(self, value: Value) -> ast.Name:
        """A new variable that holds `value`, under a name that Python code cannot have."""
        name = ast.Name(f"t.{len(self.variables)}")
        self.assign(name, value)
        return name

    # Statements.

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.node = statement if hasattr(statement, "lineno") else self.node
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets=[target], value=value):
                self.assign(target, self.value(value))
            case ast.AugAssign(target=target, op=op, value=value):
                place = self.address(target)
                self.store(place, self.arithmetic(op, self.load(place), self.value(value)))
            case ast.Expr(value=value):
                self.value(value)
            case ast.Return(value=ast.expr() as value):
                result = self.converted(self.value(value), "int")
                self.lines.append(f"ret i64 {result} l.{len(self.lines)}:")
            case ast.For(target=ast.Name() as name, iter=ast.Call(ast.Name("range"), [stop], []), body=body):
                # As in Python, the body can change neither the count nor the end.
                end = self.temporary(("int", self.converted(self.value(stop), "int")))
                count = self.temporary(("int", "0"))
                steps = [ast.Assign([name], count), *body, ast.AugAssign(count, ast.Add(), ast.Constant(1))]
                self.statement(ast.While(ast.Compare(count, [ast.Lt()], [end]), steps, node.orelse))
            case ast.If(test=test, body=body, orelse=other) | ast.While(test=test, body=body, orelse=other):
                label = f"l.{len(self.lines)}"
                self.lines.append(f"br label %{label} {label}:")
                holds = self.converted(self.value(test), "bool")
                self.lines.append(f"br i1 {holds}, label %{label}.yes, label %{label}.no {label}.yes:")
                self.block(body)
                self.lines.append(f"br label %{label}{'.end' if isinstance(node, ast.If) else ''} {label}.no:")
                self.block(other)
                self.lines.append(f"br label %{label}.end {label}.end:")
            case _:
                self.refuse("this statement is not in the subset")

    # Memory. A place is the type of what is kept there, and its address.

    def address(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name], f'%"{name}"'
            case ast.Subscript(slice=ast.UnaryOp(op=ast.USub())):
                self.refuse("an index cannot count from the end")
            case ast.Subscript(value=owner, slice=index):
                array, base = self.value(owner)
                if array in _DTYPES:
                    kind, offset = "float" if array == "Array" else "int", self.converted(self.value(index), "int")
                    return self.emit(kind, f"getelementptr {_llvm(kind)}, ptr {base}, i64 {offset}")
            case ast.Attribute(value=owner, attr=field):
                record, base = self.value(owner)
                if field in getattr(self.module.get(record), "__annotations__", ()):
                    fields = _annotations(self.module[record])
                    return self.emit(fields[field], f"getelementptr i64, ptr {base}, i64 {list(fields).index(field)}")
        self.refuse(f"{ast.unparse(node)} is no variable with a value, entry of an array or field of a record")

    def load(self, place: Value) -> Value:
        return self.emit(place[0], f"load {_llvm(place[0])}, ptr {place[1]}")

    def store(self, place: Value, value: Value) -> None:
        self.lines.append(f"store {_llvm(place[0])} {self.converted(value, place[0])}, ptr {place[1]}")

    def assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self.variables.setdefault(target.id, value[0])
        self.store(self.address(target), value)

    # Expressions.

    def converted(self, value: Value, kind: str) -> str:
        """The operand of `value` as that type, which must be its own or a wider one."""
        own, operand = value
        if own == kind:
            return operand
        if (own, kind) not in _WIDENINGS:
            self.refuse(f"expected {kind}, and got {own}")
        return self.emit(kind, f"{_WIDENINGS[own, kind]} {_llvm(own)} {operand} to {_llvm(kind)}")[1]

    def alike(self, left: Value, right: Value, at_least: str = "int") -> tuple[str, str, str]:
        """The type in which Python would combine two numbers, and their operands in it."""
        kind = "float" if "float" in (left[0], right[0]) else at_least
        return kind, self.converted(left, kind), self.converted(right, kind)

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=bool() as truth):
                return "bool", str(int(truth))
            case ast.Constant(value=int() as whole) if abs(whole) < 2**63:
                return "int", str(int(whole))
            case ast.Constant(value=float() as real):
                return "float", literal(real)
            case ast.Name(id=name) if isinstance(self.in_module(name), int | float):
                return self.value(ast.Constant(self.module[name]))
            case ast.Name() | ast.Subscript() | ast.Attribute():
                return self.load(self.address(node))
            case ast.BinOp(left=left, op=op, right=right):
                return self.arithmetic(op, self.value(left), self.value(right))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.arithmetic(ast.Mult(), ("int", "-1"), self.value(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self.emit("bool", f"xor i1 {self.converted(self.value(operand), 'bool')}, 1")
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                return self.compare(op, self.value(left), self.value(right))
            case ast.BoolOp(op=op, values=[first, *others]):
                result = self.temporary(("bool", self.converted(self.value(first), "bool")))
                undecided = result if isinstance(op, ast.And) else ast.UnaryOp(ast.Not(), result)
                for other in others:
                    self.statement(ast.If(undecided, [ast.Assign([result], other)], []))
                return self.value(result)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name not in self.variables:
                return self.call(name, [self.value(arg) for arg in args])
            case ast.Call(func=function, args=args, keywords=[]):
                return self.call_address(self.value(function), [self.value(arg) for arg in args])
        self.refuse(f"{ast.unparse(node)} is not in the subset")

    def in_module(self, name: str) -> Any:
        """What the module calls `name`, or None if the function has a variable of that name."""
        code = self.function.__code__
        return None if name in code.co_varnames + code.co_freevars else self.module.get(name)

    def arithmetic(self, op: ast.operator, left: Value, right: Value) -> Value:
        kind, a, b = self.alike(left, right, "float" if isinstance(op, ast.Div) else "int")
        if isinstance(op, ast.Pow) and kind == "float":
            return self.emit(kind, f"call double @pow(double {a}, double {b})")
        if type(op) not in _ARITHMETIC:
            self.refuse(f"this operation on {kind}s is not in the subset")
        prefix = "f" if kind == "float" else ""
        return self.emit(kind, f"{prefix}{_ARITHMETIC[type(op)]} {_llvm(kind)} {a}, {b}")

    def compare(self, op: ast.cmpop, left: Value, right: Value) -> Value:
        kind, a, b = self.alike(left, right)
        of_ints, of_floats = _COMPARISONS[type(op)]
        return self.emit(
            "bool", f"fcmp {of_floats} double {a}, {b}" if kind == "float" else f"icmp {of_ints} i64 {a}, {b}"
        )

    def call(self, name: str, values: list[Value]) -> Value:
        if inspect.isfunction(function := self.in_module(name)):
            symbol = self.symbols.setdefault(function, f"f.{len(self.symbols)}")
            return self.emit("int", f"call i64 @{symbol}({self.listed(values, list(_annotations(function).values()))})")
        match name, values:
            case "abs", [("float", operand)]:
                return self.emit("float", f"call double @llvm.fabs.f64(double {operand})")
            case "abs", [value]:
                return self.call("max", [value, self.arithmetic(ast.Sub(), ("int", "0"), value)])
            case "min" | "max", [first, second]:  # as in Python, the first argument stands unless the second beats it
                _, beats = self.compare(ast.Lt() if name == "min" else ast.Gt(), second, first)
                kind, a, b = self.alike(first, second)
                return self.emit(kind, f"select i1 {beats}, {_llvm(kind)} {b}, {_llvm(kind)} {a}")
        self.refuse(f"{name} is no function of this module, nor abs of one number, nor min or max of two")

    def call_address(self, function: Value, values: list[Value]) -> Value:
        """A call to code that is chosen at run time. The arguments of a `Routine` cannot be checked."""
        kind, address = function
        if kind == "Routine":
            return self.emit("int", f"call i64 {address}({self.listed(values, [kind for kind, _ in values])})")
        if kind in (*_SCALARS, *_DTYPES):
            self.refuse(f"expected a kernel or a Routine, and got {kind}")
        self.lines.append(f"call void {address}({self.listed(values, _KERNEL_ARGUMENTS)})")
        return "None", "null"

    def listed(self, values: list[Value], kinds: list[str]) -> str:
        if len(values) != len(kinds):
            self.refuse(f"expected {len(kinds)} arguments, and got {len(values)}")
        pairs = zip(values, kinds, strict=True)
        return ", ".join(f"{_llvm(kind)} {self.converted(value, kind)}" for value, kind in pairs)
