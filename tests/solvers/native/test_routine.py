"""Each construct of the compiled subset gives what Python gives, bit for bit, and all other Python is refused."""

from __future__ import annotations

import importlib.util
import itertools
import math
import random
import textwrap

import numpy as np
import pytest

from ocp_models.language.expression import symbol
from ocp_solvers.native.kernel import Kernel
from ocp_solvers.native.routine import OutsideSubset, Routine

MODULE = '''\
from __future__ import annotations
from ocp_solvers.native.routine import Record

WHOLE, REAL, YES, TEXT = 3, 0.25, True, "text"

class Inner(Record):
    count: int

class Box(Record):
    count: int
    level: float
    values: Array
    inner: Inner
    routine: Routine
    kernel: Kernel

def tally(k: Indices, by: int) -> int:
    k[5] += by
    return k[5]

def put(a: Array, x: float) -> int:
    """Has a docstring, where tally has none."""
    a[5] = x
    return tally_twice(0)

def tally_twice(n: int) -> int:
    return 2 * n

def pow(n: int) -> int:
    return n + 1

def factorial(n: int) -> int:
    if n <= 1:
        return 1
    return n * factorial(n - 1)

def f(a: Array, k: Indices, x: float, y: float, n: int, w: Box) -> int:
'''
REALS = (1.5, -2.0, 0.0, -0.0, math.inf, math.nan)
ACCEPTED = [
    "a[0] = 1.0; a[1] = 2.0",
    "'''A docstring.'''\na[0] = 1.0",
    "a[0] = 2 * a[1]; a[1] = a[2] - n; a[2] = n; a[3] = n / 2; a[4] = 1 / x",
    "a[0] = x + y; a[1] = x - y; a[2] = x * y; a[3] = x / y; a[4] = -x",
    "k[0] = n + 2; k[1] = n - 7; k[2] = n * n; k[3] = -n; k[4] = 1099511627776 * n",
    "a[0] = x**2; a[1] = abs(x) ** 0.5; a[2] = 2.0**n; a[3] = 2**y",
    "a[0] += x; a[1] -= n; a[2] *= y; a[3] /= 2; a[4] **= 2; k[0] += n; n *= 3; k[1] = n",
    "a[0] = abs(x); a[1] = min(x, y); a[2] = max(x, y); a[3] = max(x, 1); k[0] = abs(n); k[1] = min(n, 1)",
    *(
        f"k[0] = x {op} y; k[1] = n {op} 0; k[2] = n {op} x; k[3] = (n > 0) {op} (x > 0)"
        for op in ("<", "<=", ">", ">=", "==", "!=")
    ),
    "k[0] = (n > 0) + (n > 1); a[0] = x > y; return n > 0",
    "k[0] = x > 0 and y > 0; k[1] = x > 0 or y > 0; k[2] = not x > y; k[3] = x > 0 and y < 0 and n > 0 or n < 0",
    "if x > 0 and tally(k, 1) > 0:\n  k[0] = 9\nif y > 0 or tally(k, 10) > 0:\n  k[1] = 9",
    "if x > y:\n  return 1\nelif x < y:\n  return -1\nelse:\n  a[0] = x\nreturn 2",
    "big = x > 1\nif big:\n  big = False\nk[0] = big; k[1] = True",
    "while n < 4:\n  n += 1\n  a[0] += x\nelse:\n  k[0] = n",
    "while True:\n  n += 2\n  if n > 5:\n    return n",
    "i = 9\nfor i in range(n):\n  a[i] = i\nreturn i",
    "for i in range(n):\n  n -= 1\n  k[0] += 1",
    "for i in range(4):\n  i += 1\n  k[i] = i",
    "for i in range(tally(k, -3)):\n  k[0] += 1\nelse:\n  k[1] = 9",
    "for _ in range(3):\n  for _ in range(2):\n    k[0] += 1",
    "a[k[1]] = x; b = a; b[k[2] + 1] = y",
    "a[tally(k, -2)] += 1.0",
    "a[k[5]] = tally(k, -1)",
    "a[0] = REAL * WHOLE; k[0] = WHOLE; k[1] = YES",
    "WHOLE = n; k[0] = WHOLE",
    "β = x; double = y; label = n; a[0] = β + double + label",
    "w.count += n; w.level = n; w.values[1] = x; w.inner.count = 4; a[0] = w.level * w.values[2]",
    "put(a, n); return pow(n) + factorial(n)",
    "if n > 0:\n  return 1 + f(a, k, x, y, n - 1, w)\nreturn 0",
    "return w.routine(n) + 1",
]
REFUSED = {
    "n = x": "expected int, and got float",
    "total = 0\ntotal += x": "expected int, and got float",
    "k[0] = n / 2": "expected int, and got float",
    "return x": "expected int, and got float",
    "a[x] = 1.0": "expected int, and got float",
    "for i in range(x):\n  n += 1": "expected int, and got float",
    "tally(a, 1)": "expected Indices, and got Array",
    "tally(k)": "expected 2 arguments",
    "w.kernel(a, a, a)": "expected 4 arguments",
    "n = w.kernel(a, a, a, 1)": "got None",
    "x(1)": "expected a kernel",
    "if n:\n  n = 1": "expected bool, and got int",
    "k[0] = n or 1": "expected bool, and got int",
    "k[0] = n > 0 and 2": "expected bool, and got int",
    "b = a + a": "got Array",
    "a[-1] = x": "from the end",
    "x[0] = y": "entry of an array",
    "w.missing = 1": "field of a record",
    "n = a.size": "field of a record",
    "n = TEXT": "no variable with a value",
    "for i in range(2):\n  if i > 0:\n    n = WHOLE\n  WHOLE = 7": "no variable with a value",
    "x, y = y, x": "not in the subset",
    **dict.fromkeys(["n = len(a)", "x = max(x, y, 0.0)", "x = float(n)"], "no function of this module"),
    **dict.fromkeys(
        [
            *("n = n // 2", "n = n % 2", "n = n**2", "n = n & 1", "n = ~n", "n = 99999999999999999999"),
            *("k[0] = 0 < n < 2", "k[0] = x is y", "x = x if n > 0 else y", "a[0:2] = x", "tally(k, by=1)"),
            *("x = y = 0.0", "z: float = x", "return", "pass", "assert n > 0", "n = None"),
            *("for i in range(1, n):\n  n += 1", "for i in reversed(k):\n  n += 1", "for z in a:\n  x += z"),
            *("while n > 0:\n  break", "while n > 0:\n  continue"),
        ],
        "not in the subset",
    ),
}


@pytest.fixture(autouse=True)
def own_cache_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp()))


@pytest.fixture
def module_with(tmp_path):
    def write(body, start=MODULE):
        path = tmp_path / f"routine_{len(list(tmp_path.iterdir()))}.py"
        path.write_text(start + textwrap.indent(body, "    "), encoding="utf-8")
        spec = importlib.util.spec_from_file_location(path.stem, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return vars(module)

    return write


def outcome(function, module, x, y, n):
    """All that a call returns and changes, as text: that tells -0.0 from 0.0, and finds NaN equal to itself."""
    a, k = np.arange(6.0), np.arange(6)
    inner, called = module["Inner"](), module["called"]
    w = module["Box"](count=2, level=0.5, values=np.arange(3.0), inner=inner, routine=called)
    with np.errstate(all="ignore"):
        result = function(a, k, np.float64(x), np.float64(y), n, w)
    return repr([int(result or 0), a.tolist(), k.tolist(), w.count, w.level, w.values.tolist(), inner.count])


def assert_as_python(module, points):
    compiled, module["called"] = Routine(module["f"]), Routine(module["pow"])
    for point in points:
        assert outcome(compiled, module, *point) == outcome(module["f"], module, *point), point


@pytest.mark.parametrize("body", ACCEPTED)
def test_a_construct_gives_what_python_gives(module_with, body):
    assert_as_python(module_with(body), itertools.product(REALS, REALS, (-2, 0, 3)))


def test_random_expressions_give_what_python_gives(module_with):
    rng = random.Random(0)

    def expression(depth):
        if depth == 0:
            return rng.choice(["x", "y", "n", "2", "0.3", "w.level", "w.count", "REAL"])
        form = rng.choice(["({} + {})", "({} - {})", "({} * {})", "min({}, {})", "max({}, {})", "abs({})", "({} / 7)"])
        return form.format(expression(depth - 1), expression(rng.randrange(depth)))

    for _ in range(10):
        # Adding zero hides the sign of a zero, which Python drops where min or max returns an int.
        body = "\n".join(f"a[{i}] = {expression(5)} + 0.0" for i in range(6))
        assert_as_python(module_with(body), [(rng.gauss(0, 3), rng.gauss(0, 3), n) for n in range(-3, 4)])


def test_a_kernel_is_called(module_with):
    module = module_with("w.kernel(a, a, w.values, 2)")
    w = module["Box"](values=np.zeros(2), kernel=Kernel(["x", "y"], [], [symbol("x") * symbol("y")]))
    Routine(module["f"])(np.array([2.0, 3.0, 5.0, 7.0]), np.zeros(1, np.int64), 0.0, 0.0, 0, w)
    assert w.values.tolist() == [10, 21]


@pytest.mark.parametrize(("body", "reason"), REFUSED.items())
def test_other_python_is_refused(module_with, body, reason):
    with pytest.raises(OutsideSubset, match=reason):
        Routine(module_with(body)["f"])


def test_a_refusal_names_its_line(module_with):
    with pytest.raises(OutsideSubset, match=rf"routine_0.py:{len(MODULE.splitlines()) + 2}: `n %= 2`"):
        Routine(module_with("n += 1\nn %= 2")["f"])


@pytest.mark.parametrize(
    ("start", "reason"),
    [
        ("def f(n: int) -> int:\n", "from __future__"),
        (MODULE + "    return 0\ndef f(n) -> int:\n", "needs a type"),
        (MODULE + "    return 0\ndef f(*, n: int) -> int:\n", "plain ones"),
        (MODULE + "    return 0\ndef f(n: bool) -> int:\n", "Use an int"),
    ],
    ids=["evaluated annotations", "no type", "keyword", "bool"],
)
def test_other_signatures_are_refused(module_with, start, reason):
    with pytest.raises(OutsideSubset, match=reason):
        Routine(module_with("return 0", start)["f"])


def test_an_array_of_another_type_or_layout_is_refused(module_with):
    put = Routine(module_with("return 0")["put"])
    for array in (np.arange(6), np.zeros(12)[::2]):
        with pytest.raises(TypeError):
            put(array, 1.0)
