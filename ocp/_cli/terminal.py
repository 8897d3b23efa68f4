"""What a command hands back, and what it shows while it runs."""

from __future__ import annotations

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_QUIET_SECONDS = 1.0  # a solve that ends sooner shows no progress
_REDRAW_SECONDS = 0.1


@dataclass(frozen=True)
class Output:
    data: Mapping[str, Any]  # for --json
    blocks: Sequence[str]  # paragraphs and tables, otherwise
    status: int = 0
    complaint: str = ""  # for standard error

    @classmethod
    def failure(cls, message: str, status: int = 1, **empty: Any) -> Output:
        return cls({"status": "failed", "message": message, **empty}, (), status, message)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """A line on a terminal's standard error that rewrites itself, and is gone at the end."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    due = started + _QUIET_SECONDS

    def show(text: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _REDRAW_SECONDS
            line = f"{now - started:5.1f} s  {text}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextmanager
def solver_output_aside(wanted: bool) -> Iterator[None]:
    """Send what IPOPT prints to standard error, so that standard output holds the JSON alone."""
    if not wanted:
        yield
        return
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
