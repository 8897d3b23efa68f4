"""What a solve keeps track of as it runs: time spent, when to stop, and progress."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ocp_solvers import reasons
from ocp_solvers.problem import Problem
from ocp_solvers.results import Iterate

BEST_SO_FAR = "best so far"
_BELIEVABLE = 0.01  # relative error
_EFFORT = 50.0  # seconds of processor time for a small problem
_SMALL, _FEW_ELEMENTS = 32, 500  # a small problem has at most so many states and controls, and needs so many elements


class OutOfTime(Exception):
    """The monitor has expired. A solver catches it and returns what it has."""


def default_effort(problem: Problem, *, elements: int | None = None, starts: int = 1, scenarios: int = 0) -> float:
    """The processor time that a solve may take if it has no time limit: in proportion to its size, if it is large."""
    variables = (len(problem.initial) + len(problem.lower) + len(problem.decisions)) * max(scenarios, 1)
    elements = max(elements or 0, len(problem.breakpoints(problem.end)), _FEW_ELEMENTS)
    searches = starts + 1 if scenarios else starts  # the scenarios are also solved one by one
    return round(_EFFORT * searches * max(variables / _SMALL, 1) * elements / _FEW_ELEMENTS)


@dataclass
class Monitor:
    """`time_limit` is on the clock. `effort` is in processor time, so that a busy machine gives the same answer."""

    time_limit: float = math.inf
    verbose: bool = False
    progress: Callable[[str], None] | None = None
    effort: float = math.inf
    interrupted: bool = False  # by Ctrl-C
    sign: int = 1  # -1 if the objectives in `history` are maximised
    reserved: float = 0.0  # seconds of the time limit that are kept for work that must follow
    started: float = field(default_factory=time.perf_counter)
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    history: list[Iterate] = field(default_factory=list)
    iterations: int = 0
    work: int = 0  # IPOPT's iterations times its variables: a measure of effort that the machine's load does not change
    _is_aside: bool = False
    _processor_started: float = field(default_factory=time.thread_time)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def has_spent(self, share: float) -> bool:
        """Whether that share of the time limit, or of the effort, is gone."""
        return (
            self.interrupted
            or self.elapsed + self.reserved > share * self.time_limit
            or time.thread_time() - self._processor_started > share * self.effort
        )

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """For a step that is worth only so much processor time."""
        effort, self.effort = self.effort, min(self.effort, time.thread_time() - self._processor_started + seconds)
        try:
            yield
        finally:
            self.effort = effort

    @property
    def expired(self) -> bool:
        return self.has_spent(1.0)

    @property
    def reason(self) -> reasons.TimeLimit:
        """Why it has expired."""
        if self.interrupted:
            return reasons.Interrupted(self.elapsed)
        if math.isinf(self.time_limit):
            return reasons.EffortSpent(self.effort)
        return (reasons.TimeLimit if self.elapsed > self.time_limit else reasons.TooLittleTime)(self.time_limit)

    def say(self, text: str) -> None:
        """With the best objective so far, once one is believable. Each counts as worse by its own error."""
        if not self.progress:
            return
        believable = [step for step in self.history if step.error < _BELIEVABLE and math.isfinite(step.objective)]
        if believable and not self._is_aside:
            best = min(believable, key=lambda step: self.sign * step.objective + step.error * abs(step.objective))
            text = f"{BEST_SO_FAR} {best.objective:.6g}; {text}"
        self.progress(text)

    @contextmanager
    def aside(self, is_silent: bool = False) -> Iterator[None]:
        """For solves of other problems than the one that was asked. They leave no history."""
        meshes, was_aside, self._is_aside = len(self.history), self._is_aside, True
        progress, self.progress = self.progress, None if is_silent else self.progress
        try:
            yield
        finally:
            del self.history[meshes:]
            self._is_aside, self.progress = was_aside, progress

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.timings[phase] += time.perf_counter() - started

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def require(self, seconds: float) -> None:
        """Expire now, and not in the middle of a step that takes at least so long."""
        if self.elapsed + self.reserved + seconds > self.time_limit:
            self.reserved += seconds
        self.check()
