"""Nonlinear constraints with several branches, against a grid along the curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import statsmodels_sem as sem

GRID = np.r_[-np.geomspace(1e-3, 1e3, 4001), np.geomspace(1e-3, 1e3, 4001)]


def regression(seed, nobs=40):
    rng = np.random.default_rng(seed)
    a, b, z, error = rng.normal(size=(4, nobs))
    b = 0.7 * a + 0.5 * b
    return pd.DataFrame({"a": a, "b": b, "z": z, "y": 0.4 * a - 0.3 * b + error})


def least_along(function):
    """The least of `function` over the real line."""
    near = GRID[np.argmin(function(GRID))]
    return optimize.minimize_scalar(lambda t: function(np.array([t]))[0], (0.99 * near, 1.01 * near), tol=1e-12).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("text, curve", [("a * b = 1", np.reciprocal), ("a = 2 * b**2 - 1", lambda b: 2 * b**2 - 1)])
def test_least_squares_takes_the_best_branch(seed, text, curve):
    data = regression(seed)
    y, a, b = data[["y", "a", "b"]].to_numpy().T[:, :, None]
    results = sem.IV2SLS.from_formula("y ~ a + b - 1", data).fit_constrained(text)
    assert_allclose(results.resid @ results.resid, least_along(lambda t: ((y - a * curve(t) - b * t) ** 2).sum(axis=0)))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_branch_does_not_depend_on_units(scale):
    data = regression(1)
    plain = sem.IV2SLS.from_formula("y ~ a + b", data).fit_constrained("a * b = 1")
    scaled = sem.IV2SLS.from_formula("y ~ b + a", data.assign(a=data["a"] * scale))
    assert_allclose(scaled.fit_constrained(f"a * b = {1 / scale}").params["b"], plain.params["b"], rtol=1e-6)


@pytest.mark.parametrize("method", ["onestep", "twostep"])
def test_gmm_under_a_curve_keeps_its_digits_in_small_units(method):
    data = regression(2)
    plain, scaled = (
        sem.IVGMM.from_formula("y ~ b + [a ~ z + w]", data.assign(y=data["y"] * scale, w=data["a"] ** 3))
        .fit_constrained(f"a * b = {scale**2}", method=method)
        .params
        / scale
        for scale in (1.0, 1e-7)
    )
    assert_allclose(scaled, plain, rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_contradicted_product_takes_the_best_branch_in_many_rows(seed):
    data = regression(seed, 3000)
    y, a, b = data[["y", "a", "b"]].to_numpy().T
    sums = np.array([y, a, b]) @ np.array([y, a, b]).T
    results = sem.IV2SLS.from_formula("y ~ a + b - 1", data).fit_constrained("a * b = 0.3")

    def squares(t):
        coefficients = np.array([-np.ones_like(t), 0.3 / t, t])
        return np.sum(coefficients * (sums @ coefficients), axis=0)

    assert_allclose(results.resid @ results.resid, least_along(squares))


def test_a_start_on_a_branch_picks_it():
    model = sem.IV2SLS.from_formula("y ~ a + b - 1", regression(0))
    for sign in (-1, 1):
        assert sign * model.fit_constrained("a * b = 1", start_params=[sign, sign]).params["a"] > 0


@pytest.mark.parametrize("seed", range(3))
def test_liml_takes_the_least_ratio_along_the_curve(seed):
    rng = np.random.default_rng(seed)
    w, v, e, *instruments = rng.normal(size=(6, 50))
    exog, z = np.c_[w, 0.2 * instruments[0] + v], np.c_[w, np.transpose(instruments)]
    y = exog @ [0.5, -0.5] + 0.8 * v + 0.6 * e

    def ratio(slopes):
        errors = y[:, None] - exog @ np.array([2 * slopes**2 - 1, slopes])
        rest = errors - z @ np.linalg.lstsq(z, errors, rcond=None)[0]
        return (errors**2).sum(axis=0) / (rest**2).sum(axis=0)

    results = sem.IVLIML(y, exog, z).fit_constrained("x1 = 2 * x2**2 - 1")
    assert_allclose(results.kappa, least_along(ratio), rtol=1e-9)


def test_the_tests_of_a_hypothesis_use_the_best_branch():
    model = sem.Probit.from_formula("I(1 * (y > 0)) ~ a + b", regression(2, 80))
    free, sides = model.fit(), [model.fit_constrained(f"a * b = 0.5, a {side} 0") for side in (">=", "<=")]
    assert abs(sides[0].llf - sides[1].llf) > 0.01
    assert_allclose(free.lr_test("a * b = 0.5").statistic, 2 * (free.llf - max(side.llf for side in sides)), rtol=1e-6)


def test_a_looser_bound_is_never_worse():
    rng = np.random.default_rng(5)
    income, errors = rng.normal(size=1000), rng.normal(size=(1000, 2)) @ [[1, 0.3], [0, 1]]
    price = (3 + income + errors[:, 0] - errors[:, 1]) / 2.5
    data = pd.DataFrame({"p": price, "m": income, "q": 1 + 0.5 * price + errors[:, 1]})
    # Only the constraint identifies demand, and it leaves two solutions.
    model = sem.FIML.from_formula({"d": "q ~ p + m", "s": "q ~ p"}, data, ["p"])
    loose, tight = (model.fit_constrained(f"d_p = -2 * d_m**2, d_m >= {bound}") for bound in (0.3, 0.6))
    assert_allclose(loose.params, tight.params, rtol=1e-6)
    assert not loose.constraints["binds"].iloc[1]
