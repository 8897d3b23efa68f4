"""LLVM assembly to a function in memory."""

from __future__ import annotations

import ctypes
import struct
import sys
import threading
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from ocp_models.calculus import DIFFERENTIABLE

_MATH = {**dict.fromkeys(sorted(DIFFERENTIABLE), "double"), "pow": "double, double"}
_DECLARATIONS = "".join(f"declare double @{name}({arguments})\n" for name, arguments in _MATH.items())
_LOCK = threading.Lock()


def literal(value: float) -> str:
    """A double in LLVM's exact notation."""
    return "0x" + struct.pack(">d", value).hex()


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Python itself is linked with the C library's mathematics, except on Windows.
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in _MATH:
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return llvm.Target.from_triple(llvm.get_process_triple())


class Compiled:
    """The function @main of `assembly`. Its code lives as long as this object.

    Not optimised: that would cost more time than these functions ever run.
    """

    def __init__(self, assembly: str, result: Any, arguments: list[Any]) -> None:
        with _LOCK:
            machine = _target().create_target_machine(opt=0, jit=True)
            module = llvm.parse_assembly(_DECLARATIONS + assembly, llvm.create_context())
            module.triple = machine.triple
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("main")
        self.call = ctypes.CFUNCTYPE(result, *arguments)(self.address)
