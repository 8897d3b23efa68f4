"""BLAS on one thread. Our dense matrices are small, and on a busy machine its threads wait for each other so long that
a solve takes fifty times as long."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import OpenBLASController, ThreadpoolController, register

_WITH_A_BLAS = ("scipy.linalg", "cyipopt")  # beside NumPy, which is always there


def one_thread() -> AbstractContextManager[object]:
    """It covers the libraries that are loaded by now."""
    loaded = tuple(name in sys.modules for name in _WITH_A_BLAS)
    limiter: AbstractContextManager[object] = _libraries(loaded).limit(limits=1)
    return limiter


class _CasadiOpenBLAS(OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


def add_casadis_blas() -> None:
    """Call this once that library is loaded. threadpoolctl does not know its file name, and no import announces it."""
    register(_CasadiOpenBLAS)
    _libraries.cache_clear()


@lru_cache(maxsize=1)
def _libraries(loaded: tuple[bool, ...]) -> ThreadpoolController:
    """Looking for them takes milliseconds, so that is done again only when one more has been loaded."""
    return ThreadpoolController()
