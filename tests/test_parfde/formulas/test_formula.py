import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parfde
from parfde.formulas import operations


def value(text, x=0.3, t=2.0, **keys):
    problem = parfde.Problem(weight=1, beta=1.5, source=text, **keys)
    return problem.field("source").sampler({"x": np.array([x])})(t=t).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("2**-1*t", 1),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("0 < x < 0.2", 0),
        ("0.4 < x < 1", 0),
        ("0 < x < 1 and not t == 1", 1),
        ("-(x > 0) + (t > 0 or x < 0)*3", 2),
        ("where(x > 1, log(-1), 7)", 7),
        ("1.5D-1 + .5 + 2.", 2.65),
        ("3 × x − 1", -0.1),
        ("SIN(PI*X)", math.sin(math.pi * 0.3)),
        ("exprel(ln(t))", 1 / math.log(2)),
        ("hyp2f1(1, 1, 2, x)", -math.log(0.7) / 0.3),
        ("gamma(x)*rgamma(x) + erf(t) + erfc(t)", 2),
        ("beta_x + diffusivity + final_time", 3.5),
        ("+".join(["x"] * 3000), 900),
    ],
    ids=lambda text: str(text)[:30],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


def test_definitions_nest_and_parameters_hide_variables():
    define = {"k": 2, "g": "k*x", "f(x, b)": "x^b + g"}
    assert value("f(t, 3)", define=define) == pytest.approx(8.6)


SUMS = st.recursive(
    st.sampled_from(["x", "t", "2", "0.5"]),
    lambda inner: st.tuples(
        inner, st.sampled_from("+-*"), inner, st.sampled_from(["{}", "({})", "-{}", "cos({})"])
    ).map(lambda parts: parts[3].format("".join(parts[:3]))),
)


@given(SUMS)
def test_agrees_with_python_on_large_arrays(text):
    """Large arrays are overwritten in place, which must spare whatever is needed again."""
    x = np.linspace(0, 1, 20_001)
    sample = parfde.Problem(weight=1, beta=1.5, source=text).field("source").sampler({"x": x})
    for t in (0.5, 2.0):
        np.testing.assert_allclose(
            sample(t=t), eval(text, {"x": np.linspace(0, 1, len(x)), "t": t, "cos": np.cos}), atol=1e-12
        )


@given(st.text("xt0.1e+-*/^(),<=' _[]", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        outcome = math.isfinite(value(text))
    except parfde.InputError as error:
        outcome = str(error).startswith("source")
    assert outcome


def test_parts_without_t_are_evaluated_once(monkeypatch):
    calls = []
    counting = np.frompyfunc(lambda x: calls.append(x) or 1.0, 1, 1)
    monkeypatch.setitem(operations.FUNCTIONS, "erf", counting)
    sample = parfde.Problem(weight=1, beta=2, source="t*erf(x)").field("source").bind({"x": np.ones(3)})
    assert [sample(t=t)[0] for t in (1.0, 2.0)] == [1, 2]
    assert len(calls) == 3


DOUBLING = {"f0(s)": "sin(s)"} | {
    f"f{n}(s)": f"f{n - 1}(s) + f{n - 1}(s + 1/{n + 1}^0.5)" for n in range(1, 20)
}


@pytest.mark.parametrize(
    ("text", "define", "message"),
    [
        ("sinn(x)", {}, "did you mean sin"),
        ("y", {}, "y cannot stand here"),
        ("T", {}, "ambiguous"),
        ("2x", {}, "operator"),
        ("0,5*x", {}, "decimals take a point"),
        ("sin(x", {}, "ends too soon"),
        ("sin(x, t)", {}, "takes 1 argument"),
        ("__import__('os')", {}, "unexpected"),
        ("x.real", {}, "unexpected"),
        ("1/(x - 0.3)", {}, "not finite at x = 0.3, t = 2"),
        ("(-t)^0.5", {}, "not finite"),
        ("9^9^9", {}, "finite"),
        ("a", {"a": "b", "b": "a"}, "in terms of itself"),
        ("x", {"unused": "1 +"}, "define: unused"),
        ("x", {"t": 1}, "has a meaning"),
        ("x", {"cells": 64}, "move it above"),
        ("x+" * 6000 + "x", {}, "limit of 10,000"),
        ("(" * 100 + "x" + ")" * 100, {}, "limit of 64"),
        ("-" * 5000 + "x", {}, "limit of 64"),
        ("f19(x)", DOUBLING, "expand past the limit"),
    ],
    ids=lambda text: str(text)[:20],
)
def test_faults_are_named(text, define, message):
    with pytest.raises(parfde.InputError, match=message):
        value(text, define=define)
