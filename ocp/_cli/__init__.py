"""The `ocp` command. It parses, calls the public API and renders; it computes nothing."""

from __future__ import annotations

import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ocp._cli.parser import build_parser
from ocp._cli.terminal import Output, solver_output_aside
from ocp._formats import as_json, printable
from ocp_models.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
_COLLECT_AFTER = 200_000  # allocations; at Python's 700 the collector takes a fifth of the import time


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 good, 1 no trustworthy answer, 2 bad input, 130 interrupted."""
    if argv is None:
        _prepare_process()
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help()
        return 0
    try:
        with solver_output_aside(args.json and getattr(args, "verbose", False)):
            output = getattr(import_module(f"ocp._cli.{args.module}"), args.function)(args)
    except InputError as error:
        print(f"ocp: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        output = Output.failure("interrupted", INTERRUPTED)
    except MemoryError:
        output = Output.failure("out of memory. Use fewer elements, states or workers.")
    return _emit(output, args.json)


def _prepare_process() -> None:
    gc.set_threshold(_COLLECT_AFTER)
    # The matrices are small, and idle BLAS threads only take time to start and spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.disable(logging.CRITICAL)  # Pyomo logs to standard output, for instance when interrupted
    warnings.formatwarning = lambda message, *place, **more: f"ocp: {printable(str(message))}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _emit(output: Output, as_data: bool) -> int:
    try:
        if as_data:
            sys.stdout.write(as_json(output.data).decode())
        elif any(output.blocks):
            print("\n\n".join("\n".join(map(printable, block.split("\n"))) for block in output.blocks if block))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if output.complaint:
        print(f"ocp: {printable(output.complaint)}", file=sys.stderr)
    return output.status
