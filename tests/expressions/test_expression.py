import math
import pickle

import numpy as np
import pytest

from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tokens import ExpressionError
from sldg_mpi.expressions.tree import Constant, evaluate
from sldg_mpi.limits import MAX_EXPRESSION_NESTING

x, y, t = 0.3, -1.7, 2.0


def parsed(text):
    return parse(text, Scope({"k": 4.0, "K": 5.0, "lambda": 6.0, "zero": 0.0}), ("x", "y", "t"))


def value(text):
    return float(evaluate(parsed(text).tree, {"x": x, "y": y, "t": t}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-t^2", -4),
        ("2^3^t", 512),
        ("3*t^2 + 1", 13),
        ("t**-1*4", 2),
        ("8/t/2", 2),
        ("1 - t - 3", -4),
        ("y % 1", y % 1),
        ("k - K + lambda", 5),
        ("0 < x < 0.2", 0),
        ("y < 0 < x <= 0.3", 1),
        ("-(x > 0) + (y > 0)", -1),
        ("not x > 1 and y > 0 or t == 2", 1),
        ("not (x != 0.3 or t >= 2)", 0),
        ("t and 3", 1),
        ("min(t, x, y) + max(1, x, t, 0)", y + t),
        ("where(y > 0, sqrt(y), 7)", 7),
        ("where(zero > 0, x + 1/zero, t)", t),
        ("np.arctan2(y, x) + math.pi + NumPy.e", math.atan2(y, x) + math.pi + math.e),
        ("np.power(t, 3) + np.mod(7, t) + np.maximum(x, y)", 9 + x),
        ("np.logical_and(x > 0, np.logical_not(y > 0))", 1),
        ("SIN(PI*x) + Exp(t)", math.sin(math.pi * x) + math.exp(t)),
        ("hypot(x, y) * sign(y) + abs(y)", -math.hypot(x, y) - y),
        ("scipy.special.erfcx(x)", math.exp(x * x) * math.erfc(x)),
        ("1d-3 + 2.D0 + .5 + 1_000 + 010", 1012.501),
        ("\u22122 \u00d7 \u03c0 \u00f7 t", -math.pi),
        ("t\u00b2\u00a0+ 3\u00b710\u207b\u00b9", 4.3),
        ("x \u2264 1e\u22123", 0),
        ("x  # first\n + t \\\n + 1", x + t + 1),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)
    assert value(str(parsed(text).written)) == value(text)


SIMPLE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt floor ceil erf erfc"


@pytest.mark.parametrize("name", SIMPLE.split())
def test_functions_agree_with_the_standard_library(name):
    assert value(f"{name}(x)") == pytest.approx(getattr(math, name)(x), rel=1e-14)


def test_constants_are_folded():
    assert parsed("2*k^2 - cos(0)").tree == Constant(31.0)


def test_spellings_of_one_expression_are_written_alike():
    assert parsed("np.SIN( 2.0 * \u03c0*x )**2-1d-3").written == "sin(2*pi*x)^2 - 0.001"
    assert parsed(" -40 ").written == -40


def test_a_long_sum_keeps_its_signs_and_stays_shallow():
    terms = np.random.default_rng(0).integers(-99, 99, 1500)
    text = "t" + "".join(f"{term:+d}*t" for term in terms)
    assert value(text) == t * (1 + terms.sum())
    assert pickle.loads(pickle.dumps(parsed(text).tree)) == parsed(text).tree


def test_the_deepest_nesting_allowed_can_be_walked():
    text = "1 + x*(" * MAX_EXPRESSION_NESTING + "1" + ")" * MAX_EXPRESSION_NESTING
    assert value(text) == pytest.approx(1 / (1 - x))
    assert hash(parsed(text).tree) == hash(parsed(text).tree)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("2x", "write 2*x"),
        ("2\u03c0", "write 2*pi"),
        ("x\u00b23", "no operator"),
        ("(x)(y)", "write (...)*(...)"),
        ("k(1 + x)", "write k*(...)"),
        ("0,5", "0.5"),
        ("sin(0,5)", "0.5"),
        ("0\u00b75", "ambiguous"),
        ("1.2.3", "one decimal point"),
        ("sine(x)", "Did you mean sin?"),
        ("ln(x)", "log(a)"),
        ("sin x", "write sin(...)"),
        ("lamda", "Did you mean lambda?"),
        ("T", "unknown name T"),
        ("np.k", "after np."),
        ("max(x)", "2 or more"),
        ("(x > 0) & (y > 0)", "Write `and`"),
        ("x if y else t", "where("),
        ("x // 2", "floor(a/b)"),
        ("u = x", "right-hand side"),
        ("(x", "left open"),
        ("x)", "closes nothing"),
        ("x +", "missing at the end"),
        (" ", "empty"),
        ("\u201cx\u201d", "curly quotes"),
        ("1e999", "too large"),
        ("9^9^9^9", "not a finite number"),
        ("x + 1/zero", "not a finite number"),
        ("(-8)^(1/3)", "not a finite number"),
        ("__import__('os').getcwd()", "unexpected `'`"),
        ("x.__class__", "unexpected `.`"),
        ("eval(x)", "unknown function eval"),
        pytest.param("(" * 4000 + "x" + ")" * 4000, "nested too deeply", id="brackets"),
        pytest.param("-" * 4000 + "x", "nested too deeply", id="signs"),
        pytest.param("x^" * 4000 + "x", "nested too deeply", id="powers"),
        pytest.param("x/" * 4000 + "x", "too involved", id="quotients"),
        pytest.param("(0 < " * 40 + "x" + " < 1)" * 40, "too involved", id="doubling"),
        pytest.param("x+" * 6000 + "x", "too long", id="tokens"),
        pytest.param("x" * 200_000, "too long", id="characters"),
    ],
)
def test_refusal_shows_the_cure(text, cure):
    with pytest.raises(ExpressionError) as caught:
        parsed(text)
    assert cure in str(caught.value)
