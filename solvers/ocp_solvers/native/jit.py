"""LLVM assembly to a function in memory."""

from __future__ import annotations

import ctypes
import struct
import sys
import threading
import weakref
from collections.abc import Callable
from functools import cache, cached_property
from hashlib import sha256
from typing import Any, cast

import llvmlite.binding as llvm

from ocp_models.language.calculus import DIFFERENTIABLE
from ocp_solvers.native.code_cache import cached

_MATH = {**dict.fromkeys(sorted(DIFFERENTIABLE), "double"), "pow": "double, double"}
_DECLARATIONS = "".join(f"declare double @{name}({arguments})\n" for name, arguments in _MATH.items())
_DECLARATIONS += "declare double @llvm.fabs.f64(double)\n"
_FUNCTIONS_AN_ENGINE = 32  # more would keep more code alive for the sake of one function
_SHORT = 50_000  # characters of assembly, past which a function gains nothing by waiting for others
_LOCK = threading.Lock()


def literal(value: float) -> str:
    """A double in LLVM's exact notation."""
    return "0x" + struct.pack(">d", value).hex()


def address_of(array: Any) -> int:
    """Of a contiguous array. NumPy's own way takes several times as long, which short calls would notice."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is read-only, or empty
        if not array.flags.c_contiguous:
            raise TypeError("expected a contiguous array") from None
        return array.ctypes.data


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Python itself is linked with the C library's mathematics, except on Windows.
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in _MATH:
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return llvm.Target.from_triple(llvm.get_process_triple())


class _Engine:
    """Holds the code of some functions, and frees it when the last of them has gone.

    Setting an engine up takes as long as compiling a small function, so several share one. So does each run of the
    code generator, so functions wait until one of them is needed, and are then compiled together.
    """

    def __init__(self, optimise: bool) -> None:
        machine, context = _target().create_target_machine(opt=int(optimise), jit=True), llvm.create_context()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", context), machine)
        # The finalizer alone keeps these alive. If this object did, and became part of a garbage cycle, the collector
        # would free them in any order.
        weakref.finalize(self, _release, engine, context, machine).atexit = False
        self._parts = [weakref.ref(part) for part in (engine, context, machine)]
        self.functions = 0
        self._waiting: list[str] = []

    def add(self, assembly: str) -> str:
        """The name that its function @main now has."""
        self.functions += 1
        name = f"main.{self.functions}"
        self._waiting.append(assembly.replace("@main(", f"@{name}("))
        if len(assembly) > _SHORT:
            self.address(name)
        return name

    def add_optimised(self, assembly: str) -> str:
        """The same for code that serves every model, and so is kept for later processes."""
        engine, context, machine = (cast(Any, part()) for part in self._parts)
        self.functions += 1
        name = f"main.{sha256(assembly.encode()).hexdigest()}"
        source = _DECLARATIONS + assembly.replace("@main(", f"@{name}(")

        def machine_code() -> bytes:
            with llvm.parse_assembly(source, context) as module:
                module.triple, module.data_layout = machine.triple, str(machine.target_data)
                _keep_variables_in_registers(module, machine)
                return bytes(machine.emit_object(module))

        code = cached(f"{llvm.llvm_version_info} {machine.triple} {source}", machine_code)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return name

    def address(self, name: str) -> int:
        engine, context, machine = (cast(Any, part()) for part in self._parts)
        if self._waiting:
            with llvm.parse_assembly("\n".join([_DECLARATIONS, *self._waiting]), context) as module:
                module.triple = machine.triple
                engine.add_module(module)
                self._waiting = []  # not before: a Ctrl-C while parsing would leave these functions without code
                engine.finalize_object()
                engine.remove_module(module)  # its machine code stays
        address: int = engine.get_function_address(name)
        return address


_newest: dict[bool, _Engine] = {}  # by whether it optimises


class Compiled:
    """The function @main of `assembly`, whose other functions must be internal. Its code lives as long as this object.

    Optimising pays for the integrators' loops, which serve every model. For one model's expressions it would cost
    more time than they ever run.
    """

    def __init__(self, assembly: str, result: Any, arguments: list[Any], optimise: bool = False) -> None:
        with _LOCK:
            if optimise not in _newest or _newest[optimise].functions == _FUNCTIONS_AN_ENGINE:
                _newest[optimise] = _Engine(optimise)
            self._engine = _newest[optimise]
            self._name = self._engine.add_optimised(assembly) if optimise else self._engine.add(assembly)
        self._prototype = ctypes.CFUNCTYPE(result, *arguments)

    @cached_property
    def address(self) -> int:
        with _LOCK:
            return self._engine.address(self._name)

    @cached_property
    def call(self) -> Callable[..., Any]:
        """It must not outlive this object."""
        return self._prototype(self.address)


def _keep_variables_in_registers(module: Any, machine: Any) -> None:
    with llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()) as builder:  # noqa: SIM117
        with llvm.create_new_module_pass_manager() as passes:
            passes.add_sroa_pass()
            passes.run(module, builder)


def _release(engine: Any, context: Any, machine: Any) -> None:
    """The engine owns the target machine and its first module. That lives in the context, which must go last."""
    engine.close()
    context.close()
