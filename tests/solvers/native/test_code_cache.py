"""Kept code is used again only if it is whole and the user's own, and a folder that cannot be used costs only time."""

import math
import os
import subprocess
import sys

import pytest

from ocp_solvers.native.code_cache import cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "ocp"


def test_each_source_is_compiled_once(folder):
    assert cached("a", lambda: b"first") == b"first"
    assert cached("b", lambda: b"other") == b"other"
    assert cached("a", lambda: b"second") == b"first"


@pytest.mark.parametrize(
    "damaged",
    [
        lambda data: b"",
        lambda data: data[:-1],
        lambda data: data + b"\0",
        lambda data: data.replace(b"first", b"fixst"),
    ],
    ids=["empty", "cut", "longer", "changed"],
)
def test_a_damaged_file_is_replaced(folder, damaged):
    cached("a", lambda: b"first")
    [path] = folder.iterdir()
    path.write_bytes(damaged(path.read_bytes()))
    assert cached("a", lambda: b"second") == b"second"
    assert cached("a", lambda: b"third") == b"second"


def test_the_file_of_another_source_is_not_used(folder):
    cached("a", lambda: b"first")
    [first] = folder.iterdir()
    cached("b", lambda: b"other")
    [other] = set(folder.iterdir()) - {first}
    other.write_bytes(first.read_bytes())
    assert cached("b", lambda: b"other") == b"other"


@pytest.mark.skipif(sys.platform == "win32", reason="files have no user id")
def test_the_file_of_another_user_is_not_used(folder, monkeypatch):
    cached("a", lambda: b"first")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cached("a", lambda: b"second") == b"second"


def test_a_file_in_the_folders_place_is_left_alone(folder):
    folder.write_text("notes")
    assert cached("a", lambda: b"first") == b"first"
    assert folder.read_text() == "notes"


def test_nothing_is_kept_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    assert cached("a", lambda: b"first") == b"first"
    assert not list(tmp_path.iterdir())


def test_a_new_process_runs_the_kept_code(folder):
    script = """
import ocp
model = ocp.Model(name="decay", time={"end": 1}, states={"x": 1}, dynamics={"x": "-x"})
print(ocp.simulate(model).final["x"])
"""
    written = []
    for _ in range(2):
        assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(math.exp(-1), rel=1e-8)
        written.append({path: path.stat().st_ino for path in folder.iterdir()})
    assert written[0] and written[0] == written[1]
