"""The derivatives of typed equations, what they cost, and fits in threads."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statsmodels_sem as sem
from statsmodels_sem.inputs.expressions.parser import parse
from statsmodels_sem.inputs.expressions.trees import FUNCTIONS, difference, evaluate
from statsmodels_sem.nonlinear.symbolic import TypedEquations
from statsmodels_sem.numerics.derivatives import numerical_jacobian
from tests.catalogue.nonlinear import MARKET, START

NAMES = ["a", "b", "y", "x"]


def typed(text):
    (relation,) = parse(text, NAMES)
    return TypedEquations(["e"], [], [(relation.left, relation.right)], NAMES[:2], NAMES[2:], [0])


def random_text(rng, depth):
    if not depth:
        return str(rng.choice([*NAMES, "0.5", "2"]))
    first, second = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    if rng.random() < 0.4:
        return f"{rng.choice(list(FUNCTIONS))}(-{first} / 4 + 0.6)"
    return f"({first} {rng.choice(['+', '-', '*', '/', '**'])} {second})"


def test_derivatives_of_random_equations():
    """The first against forward differentiation of the tree, and the higher ones against differences of those."""
    rng, checked = np.random.default_rng(0), 0
    for _ in range(60):
        text, point = f"y = 7 * a * b + {random_text(rng, 4)}", rng.uniform(0.3, 0.9, 4)
        (relation,) = parse(text, NAMES)

        def exact(point, residual=difference(relation.left, relation.right)):  # noqa: B008
            with np.errstate(all="ignore"):
                return evaluate(residual, {name: j for j, name in enumerate(NAMES)}, point)

        (value, gradient), hessian = exact(point), numerical_jacobian(lambda p: exact(p)[1], point)
        if not np.abs([value, *hessian.ravel()]).max() < 1e3:
            continue
        equations, checked = typed(text), checked + 1
        for order, by_variable, expected in [
            (0, False, np.array(value)),
            (1, False, gradient[:2]),
            (0, True, gradient[2:3]),
            (2, False, np.triu(hessian[:2, :2])),
            (1, True, hessian[2:3, :2]),
        ]:
            entries = equations.derivatives(point[:2], point[None, 2:], order, by_variable)
            found = equations._dense(entries, 1, 1, *expected.shape)[0, 0]
            assert_allclose(found, expected, rtol=1e-6, atol=1e-6, err_msg=text)
    assert checked > 40


@pytest.mark.parametrize("term", ["sqrt(a * x) + b", "(x / a)**b", "(a * x)**0.5 + b"])
def test_a_root_of_a_column_with_zeros_has_derivatives(term):
    slopes = typed(f"y = {term}").gradients(np.array([2.0, 0.5]), np.array([[1.0, 0.0]]))
    assert slopes[0, 0, 0] == 0


@pytest.mark.parametrize(
    "text",
    [
        "(2 * a * x)**999 + b",
        "(a - a + 99)**(b - b + 99) * a * x + b",
        "tanh(a + " * 22 + "b * x" + ")" * 22,
        "**".join(["(a + b * x)"] * 20),
        " + ".join(f"exp(a * x / {j}) * b" for j in range(1, 400)),
    ],
    ids=["powers", "hidden constants", "nested", "tower", "long"],
)
def test_no_equation_takes_long_to_differentiate(text):
    started = time.process_time()
    assert typed(f"y = {text}").derivatives(np.full(2, 0.5), np.ones((3, 2)), 2) is not None
    assert time.process_time() - started < 2


def test_threads_share_a_model(data):
    model = sem.NonlinearFIML.from_formula(MARKET, data, ["positive", "x"], start_params=START)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(sem.NonlinearFIML.fit, [model] * 4))
    expected = pickle.loads(pickle.dumps(model)).fit()
    for results in fits:
        assert_array_equal(results.bse, expected.bse)
