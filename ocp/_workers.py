"""Chunks of tasks on this machine's cores. A worker that dies takes no other task with it."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import types
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, TypeVar

from ocp import _arguments

T = TypeVar("T")
R = TypeVar("R")

_WORTH_A_FORK = 0.3  # seconds of work that is still to come
_NUMBER_BYTES = 4
_MOST_WORKERS = 1024
_MOST_ON_WINDOWS = 61  # it waits on at most 63 handles at once, and Python keeps two for itself


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count(given: Any) -> int:
    """The number of workers for the argument `workers`."""
    return available_cores() if given is None else _arguments.whole("workers", given, 1, _MOST_WORKERS)


def _serve(work: Callable[[Any], Iterator[Any]], connection: Connection, inherited: Sequence[Connection]) -> None:
    """Ends when the parent does, however that ends: the pipe then closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    gc.freeze()  # or each collection would copy the pages that are shared with the parent
    for other in inherited:
        other.close()
    with suppress(EOFError, OSError):
        while True:
            for finished in work(connection.recv()):
                connection.send(finished)


def may_fork() -> bool:
    """Forking saves each worker its imports and its preparation."""
    return sys.platform == "linux" and threading.active_count() == 1


def _start(work: Callable[[Any], Iterator[Any]], others: Sequence[Connection]) -> tuple[Connection, Any]:
    forks = may_fork()
    context: Any = multiprocessing.get_context("fork" if forks else "spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(work, theirs, [ours, *others] if forks else []), daemon=True)
    # A spawned worker would run the user's script again, unless that is hidden while it starts.
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        with warnings.catch_warnings(action="ignore"):  # about BLAS threads, which survive a fork
            process.start()
    finally:
        sys.modules["__main__"] = script
    theirs.close()
    return ours, process


def may_have_workers() -> bool:
    return not multiprocessing.current_process().daemon


def on_workers(
    work: Callable[[list[T]], Iterator[R]], chunks: Sequence[list[T]], workers: int, crashed: Callable[[T, int], R]
) -> Generator[R, None, None]:
    """What `work` yields, which is one result for each task of a chunk, as the results arrive.

    A task that ends two workers gets the result of `crashed`, from the task and the exit code.
    """
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    waiting, retried = deque(chunks), set()
    processes: dict[Connection, Any] = {}
    busy: dict[Connection, list[T]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if len(processes) == len(busy):
                    processes.update([_start(work, list(processes))])
                connection = next(connection for connection in processes if connection not in busy)
                busy[connection] = list(waiting.popleft())
                with suppress(OSError):  # a dead worker shows as the end of its pipe, below
                    connection.send(busy[connection])
            for connection in _ready(busy):
                try:
                    finished = connection.recv()
                except (EOFError, OSError):
                    process, (task, *rest) = processes.pop(connection), busy.pop(connection)
                    process.join()
                    connection.close()
                    # Once may have been bad luck, such as a lack of memory.
                    if id(task) in retried:
                        yield crashed(task, process.exitcode)
                    waiting.extendleft(filter(None, [rest if id(task) in retried else [task, *rest]]))
                    retried.add(id(task))
                    continue
                del busy[connection][0]
                if not busy[connection]:
                    del busy[connection]
                yield finished
    finally:
        _stop(processes)


def _stop(processes: dict[Connection, Any]) -> None:
    for connection, process in processes.items():
        connection.close()
        process.kill()
        process.join()


def _ready(busy: dict[Connection, list[T]]) -> list[Connection]:
    ready = wait(list(busy))
    return [connection for connection in busy if connection in ready]


def in_order(workers: int, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[R, None, None]:
    """As `map`. Once the first tasks show that the rest will take long, this process shares them with others.

    Those go on while the caller does something else. They are forked, since compiled code cannot be sent to them.
    Where that is impossible there are none.
    """
    may_share, seconds = workers > 1 and may_fork() and may_have_workers(), 0.0
    for done, task in enumerate(tasks, 1):
        began = time.perf_counter()
        result, left = function(task), len(tasks) - done
        seconds += time.perf_counter() - began
        if may_share and left > 1 and seconds * left / done > _WORTH_A_FORK:
            with closing(_SharedTasks(function, tasks[done:], min(workers, left) - 1)) as shared:
                yield result
                yield from map(shared.result, range(left))
            return
        yield result


class _SharedTasks(Generic[T, R]):
    """Each process draws its next task from a file of their numbers, whose position they all share."""

    def __init__(self, function: Callable[[T], R], tasks: Sequence[T], forks: int) -> None:
        self._function, self._tasks = function, tasks
        self._numbers = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (`close` closes it)
        self._numbers.write(b"".join(index.to_bytes(_NUMBER_BYTES) for index in range(len(tasks))))
        self._numbers.seek(0)
        self._arrived: dict[int, R | Exception] = {}
        self._processes: dict[Connection, Any] = {}
        for _ in range(forks):
            connection, self._processes[connection] = _start(self._work, list(self._processes))
            connection.send(None)
        self._busy = list(self._processes)

    def result(self, index: int) -> R:
        """While it has not arrived, this process does further tasks. It also does one whose worker has died."""
        while index not in self._arrived:
            if ready := wait(self._busy, 0):
                self._receive(ready)
            elif (drawn := self._draw()) is not None:
                self._arrived[drawn] = self._outcome(drawn)
            elif self._busy:
                self._receive(wait(self._busy))
            else:
                self._arrived[index] = self._outcome(index)
        if isinstance(outcome := self._arrived.pop(index), Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        _stop(self._processes)
        self._numbers.close()

    def _draw(self) -> int | None:
        number = self._numbers.read(_NUMBER_BYTES)
        return int.from_bytes(number) if number else None

    def _outcome(self, index: int) -> R | Exception:
        try:
            return self._function(self._tasks[index])
        except Exception as error:  # raised when its turn comes
            return error

    def _work(self, _: None) -> Iterator[tuple[int, R | Exception] | None]:
        """In a fork. None says that no task is left."""
        for index in iter(self._draw, None):
            yield index, self._outcome(index)
        yield None

    def _receive(self, ready: Sequence[Any]) -> None:
        for connection in ready:
            try:
                finished = connection.recv()
            except (EOFError, OSError):
                finished = None
            if finished:
                self._arrived.update([finished])
            else:
                self._busy.remove(connection)
