import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import statsmodels_sem as sem
from statsmodels_sem.inputs.expressions.hypotheses import as_constraints
from statsmodels_sem.inputs.expressions.parser import MAX_DEPTH, MAX_LENGTH

NAMES = ["a", "a2", "a:b", "lambda", "np.log(x)", "C(g)[T.b]", "I(x ** 2)", "my var", "é", "demand_lag(P, 2)", "exp"]


def random_expression(rng, depth):
    """Text, and the function of the parameters that it should mean."""
    choice = rng.integers(2) if depth == 0 else rng.integers(2, 8)
    if choice == 0:
        number = float(f"{rng.uniform(0.1, 3):.3g}")
        return f"{number:e}", lambda p: number
    if choice == 1:
        j = rng.integers(len(NAMES))
        return f"`{NAMES[j]}`" if rng.random() < 0.3 else NAMES[j], lambda p: p[j]
    (left, f), (right, g) = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    space = " " * rng.integers(3)
    return [
        (f"({left}{space}+{right})", lambda p: f(p) + g(p)),
        (f"({left}-{space}{right})", lambda p: f(p) - g(p)),
        (f"({left}*{space}{right})", lambda p: f(p) * g(p)),
        (f"({left}/(1+{right}^2))", lambda p: f(p) / (1 + g(p) ** 2)),
        (f"np.tanh({space}{left})", lambda p: np.tanh(f(p))),
        (f"(-sqrt(2+abs({left}))**sin({right}))", lambda p: -(np.sqrt(2 + abs(f(p))) ** np.sin(g(p)))),
    ][choice - 2]


def test_random_expressions_mean_what_they_say():
    rng = np.random.default_rng(0)
    for _ in range(300):
        (text, function), point = random_expression(rng, 4), rng.uniform(0.5, 2, len(NAMES))
        slack, jacobian = as_constraints(f"{text} = a2", NAMES).evaluate(point)
        assert_allclose(slack, function(point) - point[1], atol=1e-12, err_msg=text)
        numerical = approx_fprime(point, lambda p, f=function: f(p) - p[1], centered=True)
        assert_allclose(jacobian[0], numerical, rtol=1e-5, atol=1e-6, err_msg=text)


def test_random_text_is_parsed_or_refused():
    rng, pieces, refused = np.random.default_rng(1), [*NAMES, *"+-*/^(),=<>`'[].: 1e_", "log(", "**", "lag("], 0
    for _ in range(3000):
        try:
            as_constraints("".join(rng.choice(pieces, rng.integers(8))), NAMES)
        except sem.SpecificationError:
            refused += 1
    assert 0 < refused < 3000


def test_chains_signs_and_spacing():
    found = as_constraints("a = a2 = -1e-3, 0 <= I(x**2) < 1, 2 * (a + lambda)", NAMES)
    assert found.labels == ["a = a2", "a2 = -1e-3", "0 <= I(x**2)", "I(x**2) < 1", "2 * (a + lambda)"]
    assert found.inequality.tolist() == [False, False, True, True, False]
    assert found.is_linear


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +* 2", "position 4"),
        ("a = ", "position"),
        ("lamda = 0", "Did you mean 'lambda'"),
        ("np.log(z) = 0", "Unknown parameter"),
        ("foo(a) = 0", "Unknown parameter or function"),
        ("1 = 2", "must involve a parameter"),
        ("a = 9**9**9**9", "finite"),
        ("a; a2", "not arithmetic"),
        ("a+" * MAX_LENGTH, "limit"),
        ("(" * (MAX_DEPTH + 1) + "a" + ")" * (MAX_DEPTH + 1), "limit"),
        ("-" * 5000 + "a", "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(sem.SpecificationError, match=message):
        as_constraints(text, NAMES)


def test_nothing_runs(tmp_path):
    marker = tmp_path / "marker"
    for text in (f"open('{marker}', 'w') = a", f"a = [open('{marker}', 'w')]", "a.__class__ = 0"):
        with pytest.raises(sem.SpecificationError):
            as_constraints(text, NAMES)
    assert not marker.exists()
