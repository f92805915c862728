"""Random formulas, against Python's own parser and the standard library's arithmetic."""

import ast
import math
import operator
from functools import reduce

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tokens import ExpressionError
from sldg_mpi.expressions.tree import evaluate

POINT = {"x": 0.3, "y": -1.7, "t": 2.0}
NAMES = POINT | {"k": 4.0, "pi": math.pi}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: all,
    ast.Or: any,
}
FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sqrt", "floor", "ceil", "atan", "hypot")},
    **{"abs": abs, "min": min, "max": max, "where": lambda test, a, b: a if test else b},
}


def python_value(node):
    """As Python has it, except that truth is 1 or 0, and every part must be finite."""
    match node:
        case ast.Constant(number):
            value = number
        case ast.Name(name):
            value = NAMES[name]
        case ast.UnaryOp(op, operand):
            value = OPERATORS[type(op)](python_value(operand))
        case ast.BinOp(left, op, right):
            value = OPERATORS[type(op)](python_value(left), python_value(right))
        case ast.BoolOp(op, values):
            value = OPERATORS[type(op)](list(map(python_value, values)))
        case ast.Compare(left, ops, others):
            values = list(map(python_value, [left, *others]))
            value = all(OPERATORS[type(op)](*values[i : i + 2]) for i, op in enumerate(ops))
        case ast.Call(ast.Name(name), arguments):
            value = FUNCTIONS[name](*map(python_value, arguments))
    if not abs(value) < 1e6:
        raise OverflowError
    return float(value)


def parsed(text):
    return parse(text, Scope({"k": 4.0}), tuple(POINT))


def value(text):
    return float(evaluate(parsed(text).tree, POINT))


def longer(formulas):
    """Brackets are rare, so that precedence decides."""
    symbols = ["+", "-", "*", "/", "%", "^", "**", " + ", " * ", "<", "<=", ">", ">=", "==", "!="]
    joints = st.sampled_from([*symbols, " and ", " or "])
    links = st.lists(st.tuples(joints, formulas).map("".join), min_size=1, max_size=4)
    shapes = ["-{}", "+{}", "({})", "(not {})", "sqrt({})", "floor({})", "ceil({})", "atan({})"]
    shapes += ["abs({})", "hypot({}, {})", "min({},{})", "max({}, {}, {})", "where({}, {}, {})"]
    return st.builds(lambda first, rest: first + "".join(rest), formulas, links) | st.builds(
        str.format, st.sampled_from(shapes), formulas, formulas, formulas
    )


LEAVES = st.sampled_from([*NAMES, "1", "2", "3.", ".5", "0.75", "25e-1", "1_0"])


@settings(max_examples=400)
@given(st.recursive(LEAVES, longer, max_leaves=14))
def test_a_formula_means_what_it_does_in_python(text):
    try:
        expected = python_value(ast.parse(text.replace("^", "**"), mode="eval").body)
    except (ArithmeticError, ValueError):
        assume(False)
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    again = parsed(str(parsed(text).written))
    assert again == parsed(text)


@given(st.lists(st.tuples(st.sampled_from("+-"), LEAVES), min_size=17, max_size=90))
def test_a_long_sum_is_regrouped_to_the_same_value(terms):
    text = reduce(lambda text, term: text + "".join(term), terms, "x")
    expected = python_value(ast.parse(text, mode="eval").body)
    assert value(text) == pytest.approx(expected, abs=1e-12)


PIECES = [*"xyk120.eE+-*/^%<>=!(), _\n#\\'²π·", "not ", " and ", "sin", "max(", "np."]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=8))
def test_any_text_is_refused_or_stored_in_a_form_that_means_the_same(text):
    try:
        first = parsed(text)
    except ExpressionError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert parsed(str(first.written)) == first
