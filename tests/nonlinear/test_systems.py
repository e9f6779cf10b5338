import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem
from statsmodels_sem.inputs.expressions.trees import FUNCTIONS
from tests.catalogue import economy
from tests.catalogue.system import IDENTITIES, KLEIN, MARKET, REGRESSIONS

TYPED = {"demand": "y = a0 + a1 * x + a2 * w", "supply": "y = b0 + b1 * x + b2 * z1 + b3 * z2"}
TYPED_REGRESSIONS = {"demand": "y = a0 + a1 * w + a2 * z1", "price": "x = b0 + b1 * z1 + b2 * z2"}


@pytest.mark.parametrize(
    ("nonlinear", "linear", "options"),
    [
        (sem.NonlinearLS, sem.SUR, {"small_sample": True}),
        (sem.NonlinearLS, sem.SUR, {"iterate": True, "cov_type": "HC1"}),
        (sem.Nonlinear2SLS, sem.System2SLS, {"small_sample": True}),
        (sem.Nonlinear3SLS, sem.System3SLS, {"small_sample": True}),
        (sem.Nonlinear3SLS, sem.System3SLS, {"iterate": True, "cov_type": "HAC"}),
        (sem.NonlinearGMM, sem.SystemGMM, {}),
        (sem.NonlinearGMM, sem.SystemGMM, {"method": "cue"}),
        (sem.NonlinearFIML, sem.FIML, {"cov_type": "hessian"}),
        (sem.NonlinearFIML, sem.FIML, {"cov_type": "HC0"}),
    ],
)
def test_a_linear_system_typed_as_nonlinear(data, nonlinear, linear, options):
    formulas = (TYPED_REGRESSIONS, REGRESSIONS) if linear is sem.SUR else (TYPED, MARKET)
    pairs = zip((nonlinear, linear), formulas, strict=True)
    found, expected = (
        model.from_formula(f, data, endogenous=["y", "x"], weights="weight").fit(**options) for model, f in pairs
    )
    assert_allclose(found.params, expected.params, rtol=1e-6, atol=1e-8)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-6, atol=1e-8)
    assert_allclose(found.sigma, expected.sigma, rtol=1e-6)
    assert_allclose(found.solve(data), expected.solve(data), atol=1e-6)


def test_klein_s_model_with_its_identities(klein):
    equations = [
        "C = a0 + a1 * P + a2 * lag(P) + a3 * W",
        "I = b0 + b1 * P + b2 * lag(P) + b3 * lag(K)",
        "Wp = c0 + c1 * X + c2 * lag(X) + c3 * A",
    ]
    found = sem.NonlinearFIML.from_formula(equations, klein, identities=IDENTITIES).fit()
    assert_allclose(found.params, sem.FIML.from_formula(KLEIN, klein, identities=IDENTITIES).fit().params, rtol=1e-6)
    with pytest.raises(sem.DataError, match="break the identity"):
        sem.NonlinearFIML.from_formula(equations, klein, identities=["X = C * I"])


def test_box_cox_is_nonlinear_fiml(mroz):
    found = sem.NonlinearFIML.from_formula("(wage**lambda - 1) / lambda = b0 + b1 * educ + b2 * exper", mroz).fit()
    expected = sem.BoxCox.from_formula("wage ~ educ + exper", mroz).fit()
    order = ["b0", "b1", "b2", "lambda"]
    assert_allclose(
        [*found.params[order], *found.bse[order], found.llf],
        [*expected.params[:4], *expected.bse[:4], expected.llf],
        rtol=1e-6,
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_and_its_derivative(data, name):
    data["u"] = data["weight"] / 4
    equations = sem.NonlinearLS.from_formula(f"y = {name}(a * u)", data)._equations
    values, point = np.column_stack([data["y"], data["u"]]), np.array([0.9])
    assert_allclose(equations.right_sides(point, values)[:, 0], FUNCTIONS[name][0](0.9 * values[:, 1]))
    assert_allclose(-equations.gradients(point, values)[:, 0, 0], FUNCTIONS[name][1](0.9 * values[:, 1]) * values[:, 1])


def test_a_zero_under_a_power_and_a_step_out_of_the_domain(data):
    data["q"] = 2 * data["censored"] ** 0.5 + np.log(data["weight"] - 0.45) + 0.05 * data["z3"]
    results = sem.NonlinearLS.from_formula("q = a * censored**b + log(weight - c)", data, start_params={"c": -3}).fit()
    assert_allclose(results.params, [2, 0.5, 0.45], atol=0.02)


def test_optimal_instruments_reach_3sls_in_a_linear_system():
    data = economy(5000)
    optimal, linear = (
        sem.OptimalIV.from_formula(TYPED, data, ["x"]).fit(draws=20),
        sem.System3SLS.from_formula(MARKET, data, ["x"]).fit(),
    )
    assert_allclose(optimal.bse, linear.bse, rtol=0.003)
    assert_allclose(optimal.params, linear.params, atol=0.05 * linear.bse.min())


def test_the_averaged_solution_is_the_mean(data):
    results = sem.NonlinearLS.from_formula("log(positive) = a + b * w", data).fit()
    fitted = np.exp(results.fittedvalues.iloc[:5])
    assert_allclose(results.solve(data[["w"]][:5]), fitted)
    assert_allclose(results.solve(data[:5], draws=1500, seed=0), fitted * np.exp(results.resid).mean(), rtol=0.04)


def test_rows_without_a_solution_are_reported(data):
    results = sem.NonlinearLS.from_formula("positive**2 = a + b * w", data).fit()
    with pytest.warns(ConvergenceWarning, match="1 row, which are NaN: 1001"):
        solution = results.solve(data[:2].assign(w=[1, -1e3 * np.sign(results.params["b"])]))
    assert solution["positive"].isna().tolist() == [False, True]


def test_the_summary_shows_what_was_read_as_a_parameter(data):
    text = sem.NonlinearFIML.from_formula("y = a * w + wieght", data).fit().summary().as_text()
    assert "not columns of the data): a, wieght" in text
    assert "consistent only under normal errors" in text


@pytest.mark.parametrize(
    ("model", "equations", "options", "message"),
    [
        (sem.NonlinearLS, "y = a * * w", {}, "position 9"),
        (sem.NonlinearLS, "y = a * lgo(w)", {}, "Unknown function 'lgo'"),
        (sem.NonlinearLS, "y ~ w", {}, "with '='"),
        (sem.NonlinearLS, "y = a * w + b - b", {}, "b does not move"),
        (sem.NonlinearLS, "y = a * b * w", {}, "do not determine a, b"),
        (sem.NonlinearLS, "y = a * w", {"start_params": {"w": 1}}, "start_params"),
        (sem.NonlinearLS, {"curve": "y = log(a * w)"}, {}, r"residuals of curve are not finite .* rows: 10"),
        (sem.Nonlinear2SLS, "y = a + b * x + c * w", {"endogenous": ["x"]}, "too few instruments"),
        (sem.NonlinearFIML, "y = a + b * x", {"endogenous": ["x"]}, "complete system"),
        (
            sem.NonlinearFIML,
            ["y + x = a * w", "2 * y + 2 * x = b * z1"],
            {"endogenous": ["y", "x"]},
            "Jacobian .* is singular",
        ),
    ],
)
def test_refusals(data, model, equations, options, message):
    with pytest.raises(sem.SEMError, match=message):
        model.from_formula(equations, data, **options).fit()


@pytest.mark.parametrize("factor", [1e8, 1e-8])
@pytest.mark.parametrize("model", [sem.NonlinearLS, sem.Nonlinear2SLS, sem.NonlinearFIML])
def test_a_power_does_not_depend_on_its_base_s_unit(data, model, factor):
    data["q"] = 2 + 3 * data["weight"] ** 1.6 + 0.1 * data["z3"]
    plain, scaled = (
        model.from_formula(
            "q = a + b * weight**c",
            data.assign(weight=data["weight"] * f),
            "q",
            instruments="np.log(weight) + I(1 / weight)",
        ).fit()
        for f in (1, factor)
    )
    assert_allclose([scaled.params["c"], scaled.bse["c"]], [plain.params["c"], plain.bse["c"]], rtol=1e-5)


@pytest.mark.parametrize("model", [sem.NonlinearFIML, sem.NonlinearLS])
def test_a_mean_solution_follows_the_weights(model):
    """The mean of exp(u) is exp(v / 2), for the variance v of a normal u."""
    rng, weights = np.random.default_rng(0), np.tile([1, 9], 200)
    data = pd.DataFrame({"x": rng.normal(size=400), "weight": weights})
    data["y"] = np.exp(data["x"] + 0.6 * rng.normal(size=400) / np.sqrt(weights))
    results = model.from_formula({"e": "log(y) = a + b * x"}, data, endogenous=["y"], weights="weight").fit()
    ratios = (results.solve(draws=60, seed=0) / results.solve())["y"].groupby(weights).mean()
    variances = [0.072, 0.072] if model is sem.NonlinearFIML else [0.36, 0.04]
    assert_allclose(ratios, np.exp(np.divide(variances, 2)), rtol=0.025)
