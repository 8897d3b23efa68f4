"""Imports go down only: ocp, then ocp_solvers, then ocp_models."""

import ast
import sys

import pytest

from support import ROOT


def imported(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for item in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(item, ast.Import | ast.ImportFrom):
                modules = [item.module or ""] if isinstance(item, ast.ImportFrom) else [a.name for a in item.names]
                found |= {module.partition(".")[0] for module in modules}
    return found


@pytest.mark.parametrize(("folder", "layers"), [("models", {"ocp_models"}), ("solvers", {"ocp_models", "ocp_solvers"})])
def test_imports_go_down(folder, layers):
    assert {name for name in imported(folder) if name.startswith("ocp")} == layers


def test_models_need_no_numerical_library():
    assert imported("models") - sys.stdlib_module_names == {"ocp_models", "charset_normalizer", "openpyxl"}


def test_solvers_need_no_algebra_tables_or_figures():
    assert not imported("solvers") & {"sympy", "pandas", "matplotlib"}
