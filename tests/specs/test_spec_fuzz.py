"""Arbitrary input gives a spec or an InputError, and never another exception."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from wignerflow.specs import InputError, load
from wignerflow.specs.formula.parser import Scope
from wignerflow.specs.io.loading import dump
from wignerflow.specs.io.plain import plain
from wignerflow.specs.study import expand
from wignerflow.theory.expressions import evaluate

RAMSEY = Path(__file__).parent / "ramsey.yaml"
TEXT, SPEC = RAMSEY.read_text(), plain(load(RAMSEY))
quick = settings(
    max_examples=80, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)

WORDS = (
    "0 1 2 -1 .5 1e308 1e-320 9 x t z pi e m h s Hz rad um nK kg a0 deg degC dB ft f + - * / ^ ** ( ) ( ) , × ² ⁻ ° "
    "sin( exp( log( sqrt( min( floor( atan2( step( mass( a"
)
formulas = st.one_of(st.text(max_size=20), st.lists(st.sampled_from([*WORDS.split(), " "]), max_size=9).map(" ".join))
KEYS = "a b a-b kind file rate rabi frequencies center system trap evolve pulse components between weights".split()  # noqa: SIM905
values = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.sampled_from(KEYS), formulas),
    lambda inner: st.one_of(st.lists(inner, max_size=3), st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)),
    max_leaves=4,
)


def paths(node, prefix=""):
    items = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [path for key, inner in items for path in (f"{prefix}{key}", *paths(inner, f"{prefix}{key}."))]


FORMULA_PATHS = [
    "system.potential",
    "system.couplings.a-b.rabi",
    "system.interactions.a-b",
    "system.losses.a.rate",
    "system.components.a.mass",
    "basis.cutoff",
    "ground_state.profile",
    "sampling.seed",
    "parameters.f",
]
PATHS = [*paths(SPEC), *FORMULA_PATHS, "sweep", "sweep.basis", "variants", "variants.v", "variants.v.basis", "numerics",
         "ground_state.system", "sequence.1.evolve.system", "observables.N_a.weights", "embedded_files"]  # fmt: skip


def accepted_or_refused(source, overrides=None):
    with suppress(InputError):
        spec = load(source, overrides)
        dump(spec)
        assert not any(word in repr(expand(spec).cases) for word in ("=nan", "=inf", " inf,", "(inf", " nan", "-0.0,"))


@quick
@given(st.sampled_from(FORMULA_PATHS), formulas)
def test_any_formula(path, text):
    accepted_or_refused(SPEC | {"parameters": {"f": "3 Hz"}}, {path: text})


@quick
@given(st.sampled_from(PATHS), values)
def test_any_value_at_any_key(path, value):
    accepted_or_refused(SPEC, {path: value})


@quick
@given(st.one_of(st.sampled_from(PATHS), st.text(max_size=8)), st.text("[]{}:,&*!|>'\"%#?-\\ \t\n1aU<=.", max_size=12))
def test_any_override(path, text):
    accepted_or_refused(SPEC, [f"{path}={text}"])


@settings(quick, max_examples=40)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text(max_size=4))
def test_any_edit_to_a_file(tmp_path, start, length, text):
    (path := tmp_path / "edited.yaml").write_text(TEXT[:start] + text + TEXT[start + length :], "utf-8")
    accepted_or_refused(path)


@quick
@given(
    st.sampled_from(["yaml", "toml", "json"]),
    st.binary(max_size=30) | st.text("[]{}=.,:\"' \na1", max_size=30).map(str.encode),
)
def test_any_file(tmp_path, suffix, content):
    (path := tmp_path / f"any.{suffix}").write_bytes(content)
    accepted_or_refused(path)


def combined(inner):
    unary = st.sampled_from(
        [
            ("-({})", lambda a: -a),
            ("sin({})", math.sin),
            ("abs({})", abs),
            ("({})^2", lambda a: a * a),
            ("sqrt(abs({}) + 1)", lambda a: math.sqrt(abs(a) + 1)),
        ]
    )
    binary = st.sampled_from(
        [
            ("({}) + ({})", lambda a, b: a + b),
            ("({}) - ({})", lambda a, b: a - b),
            ("min({}, {})", min),
            ("({}) * ({})", lambda a, b: a * b),
            ("({}) / (-2 - abs({}))", lambda a, b: a / (-2 - abs(b))),
        ]
    )
    return st.one_of(
        st.builds(lambda op, a: (op[0].format(a[0]), op[1](a[1])), unary, inner),
        st.builds(lambda op, a, b: (op[0].format(a[0], b[0]), op[1](a[1], b[1])), binary, inner, inner),
    )


@quick
@given(st.recursive(st.sampled_from([("x", -0.7), ("t", 1.3), ("0", 0.0), ("2.3", 2.3)]), combined, max_leaves=7))
def test_folding_keeps_the_value(formula):
    text, expected = formula
    tree = Scope(natural=True).evaluate(text).value.tree()
    assert evaluate(tree, [np.array(-0.7)], 1.3) == pytest.approx(expected, rel=1e-9, abs=1e-9)
