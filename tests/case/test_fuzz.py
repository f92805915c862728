"""Any input gives a result or a clear refusal, and nothing else."""

import ast
import copy
import operator
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sldg_mpi import Case, InputError
from sldg_mpi.case.reading.toml import load as load_toml
from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tokens import ExpressionError
from sldg_mpi.expressions.tree import evaluate
from tests.case.samples import FULL, load

fuzz = settings(
    max_examples=200,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def joined(words, most):
    return st.lists(st.sampled_from(words) | st.characters(), max_size=most).map("".join)


WORDS = [*"xyt()+-*/^%<>,.=0123 ", "**", "sin(", "max(", "where(", " and ", "not ", "np.", "pi"]
WORDS += ["1e308", "1d-320", "dx", "half", "\u00b2", "\u03c0", "__import__", "lambda", "\n"]
TOML_WORDS = [
    *"[]{}=,.#\"'\\\n\r\0 a1",
    '"""',
    "[[",
    "1d3",
    "\u201c",
    "inf",
    "[mesh]",
    "1979-05-27",
]
VALUES = st.recursive(
    st.one_of(
        st.integers() | st.floats() | st.booleans() | st.dates() | st.none(),
        st.sampled_from([0, 1, 10**400, 1e-320, "zero", "periodic", "\ud800", "\0", "~", len]),
        joined(WORDS, 6),
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["file", "variable", "select", "type", "value", "rate", "salt", "\udc80"]
            )
            | st.text(max_size=3),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)


def key_paths(value, path=()):
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in entries:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from key_paths(item, (*path, key))


DATA = load_toml(FULL)
PATHS = list(key_paths(DATA))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def check(read, folder):
    """A refusal is short and printable; a result survives being stored and read again."""
    try:
        case = read()
    except InputError as error:
        assert all(line.isprintable() and len(line) < 1000 for line in str(error).split("\n"))
    else:
        if "<Python function>" not in case.toml:
            assert load(folder, case.toml).toml == case.toml


@fuzz
@given(joined(WORDS, 12))
def test_any_expression(text):
    with suppress(ExpressionError):
        first = parse(text, Scope(), ("x", "y", "t"))
        assert parse(str(first.written), Scope(), ("x", "y", "t")) == first


def by_python(node):
    """The value of a tree that Python's own parser has made."""
    if isinstance(node, ast.BinOp):
        name = {"Mult": "mul", "Div": "truediv"}.get(type(node.op).__name__, type(node.op).__name__)
        return getattr(operator, name.lower())(by_python(node.left), by_python(node.right))
    if isinstance(node, ast.UnaryOp):
        return -by_python(node.operand)
    return np.float64(node.value if isinstance(node, ast.Constant) else 1.25)


@fuzz
@given(
    st.recursive(
        st.sampled_from(["x", "2", "0.5", "3"]),
        lambda inner: st.one_of(
            inner.map("({})".format),
            inner.map("-{}".format),
            st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map("".join),
        ),
        max_leaves=8,
    )
)
def test_precedence_is_pythons(text):
    with np.errstate(all="raise"), suppress(FloatingPointError):
        expected = by_python(ast.parse(text, mode="eval").body)
        for spelling in (text, text.replace("**", "^")):
            value = evaluate(parse(spelling, Scope(), ("x",)).tree, {"x": 1.25})
            assert value == pytest.approx(expected, rel=1e-9)


@fuzz
@given(
    edits=st.lists(
        st.tuples(st.integers(0, len(FULL)), st.integers(0, 8), joined(TOML_WORDS, 3)), max_size=3
    )
)
def test_any_edit_of_a_file(folder, edits):
    text = FULL
    for place, length, inserted in edits:
        text = text[:place] + inserted + text[place + length :]
    check(lambda: load(folder, text.encode(errors="replace")), folder)


@fuzz
@given(content=st.binary(max_size=40))
def test_any_bytes(folder, content):
    check(lambda: load(folder, content), folder)


@fuzz
@given(path=st.sampled_from(PATHS), value=VALUES)
def test_any_value_at_any_key(folder, path, value):
    data = holder = copy.deepcopy(DATA)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    check(lambda: Case.from_dict(data), folder)


@fuzz
@given(path=st.sampled_from(PATHS), rest=joined([*TOML_WORDS, *WORDS], 6), equals=st.booleans())
def test_any_override(folder, path, rest, equals):
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    check(lambda: load(folder, FULL, key + "=" * equals + rest), folder)
