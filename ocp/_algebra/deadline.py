"""A time limit for SymPy, which cannot be asked to stop."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_AGAIN = 0.05  # seconds between interruptions, in case one is swallowed


class _Interrupted(BaseException):
    """Not an Exception, so that SymPy's own handlers let it pass."""


class Deadline:
    """Seconds of symbolic work, shared by several tasks."""

    def __init__(self, seconds: float) -> None:
        self._left, self.missed = seconds, False

    def attempt(self, task: Callable[[], T], share: float = 0.5) -> T | None:
        """The task's answer; None if it takes more than `share` of the time left, or SymPy cannot do it.

        The task runs in a thread of its own, so the exception that ends it can reach no other code.
        """
        answers: list[T] = []

        def work() -> None:
            try:  # noqa: SIM105  (suppress() would be interruptible outside its own guard)
                answers.append(task())
            except (_Interrupted, Exception):  # SymPy gives up with errors of many kinds
                pass

        if self._left <= 0:
            self.missed = True
            return None
        started, worker = time.perf_counter(), threading.Thread(target=work, daemon=True)
        worker.start()
        try:
            worker.join(min(share * self._left, threading.TIMEOUT_MAX))
        finally:
            while worker.is_alive() and not answers:
                self.missed = True
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Interrupted)
                )
                worker.join(_AGAIN)
        self._left -= time.perf_counter() - started
        return answers[0] if answers else None
