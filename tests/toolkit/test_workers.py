"""Tasks that are shared among processes come back as `map` gives them."""

import multiprocessing
import os
from contextlib import closing

import pytest

from ocp import _workers

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="tasks are shared only with forks")
PATIENCE = 60  # seconds, after which a test fails and does not hang


@pytest.fixture(autouse=True)
def forks_at_once(monkeypatch):
    monkeypatch.setattr(_workers, "_WORTH_A_FORK", -1)
    monkeypatch.setattr(_workers, "may_fork", lambda: True)


@pytest.fixture
def event():
    return multiprocessing.get_context("fork").Event()


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 2000])
def test_the_results_are_in_order(workers, count):
    assert list(_workers.in_order(workers, lambda n: n**2, range(count))) == [n**2 for n in range(count)]


def test_the_work_goes_on_while_the_caller_is_away(event):
    with closing(_workers.in_order(2, lambda n: event.set() if n == 5 else n, range(6))) as results:
        assert next(results) == 0
        assert event.wait(PATIENCE)
        assert list(results) == [1, 2, 3, 4, None]


def test_an_error_is_raised_in_its_turn():
    results = _workers.in_order(3, lambda n: 1 / (n - 3), range(9))
    assert [next(results) for _ in range(3)] == [-1 / 3, -1 / 2, -1]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_the_task_of_a_worker_that_dies_is_done_again(event):
    parent = os.getpid()

    def task(n):
        if os.getpid() != parent:
            event.set()
            os._exit(1)
        return n

    results = _workers.in_order(2, task, range(5))
    assert next(results) == 0 and event.wait(PATIENCE)
    assert list(results) == [1, 2, 3, 4]


def test_no_worker_outlives_the_caller_s_interest():
    before = set(multiprocessing.active_children())
    with closing(_workers.in_order(3, str, range(9))) as results:
        next(results)
        assert len(set(multiprocessing.active_children()) - before) == 2
    assert set(multiprocessing.active_children()) <= before
