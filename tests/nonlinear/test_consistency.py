"""Fits that would be inconsistent, degenerate or weakly identified say so, and the others stay silent."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue.system import MARKET
from tests.nonlinear.test_systems import TYPED

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def data(data):
    return data.assign(q=(2.5 + 0.3 * data["w"] + 0.1 * data["z3"]) ** 2)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("equations", "endogenous", "place"),
    [
        ("log(q + c**2) = a + b * w", [], "q in q"),
        ("y = a + b * x + c * w", ["x"], "x in y"),
        (["y = a + b * x", "x = c + d * z1"], [], "x in y:"),
        ("(y - a - b * w) / (1 + (c * w)**2) = 0", ["y"], "y in equation1"),
    ],
)
def test_least_squares_with_a_parameter_on_an_endogenous_variable(data, equations, endogenous, place):
    model = sem.NonlinearLS.from_formula(equations, data, endogenous)
    with pytest.warns(UserWarning, match=f"inconsistent .* on {place}"):
        results = model.fit(maxiter=5)
    assert "inconsistent" in results.summary().as_text()


def test_a_residual_function_with_a_parameter_on_the_outcome(data):
    def residuals(params, endog, exog):
        return endog + params[2] * np.sin(endog) - params[0] - params[1] * exog[:, 0]

    model = sem.NonlinearLS(data["q"], data[["w"]], residuals, None, [0, 0, 0])
    with pytest.warns(UserWarning, match="inconsistent"):
        model.fit()
    model.fit_constrained("p2 = 0")


@pytest.mark.parametrize("equation", ["sqrt(q) = a + b * w", "log(q) - 0.5 * x = a * exp(b * w)"])
def test_a_known_transformation_is_silent(data, equation):
    assert sem.NonlinearLS.from_formula(equation, data, ["q", "x"] if "x " in equation else []).fit().converged


@pytest.mark.parametrize("model", [sem.NonlinearLS, sem.Nonlinear2SLS, sem.NonlinearGMM])
def test_an_equation_that_collapses_is_refused(data, model):
    built = model.from_formula("q**c = a + b * w", data, ["q"], instruments="I(w**2) + z1", start_params={"c": 0.05})
    with pytest.raises(sem.IdentificationError, match="whatever the data"):
        built.fit()


def test_an_exact_fit_is_no_collapse(data):
    results = sem.NonlinearLS.from_formula("q = a * exp(b * w)", data.assign(q=3 * np.exp(data["w"] / 2))).fit()
    assert_allclose(results.params, [3, 0.5])


def dynamic(params, endog, exog):
    return endog - params[0] - exog @ params[1:]


@pytest.mark.parametrize(
    "past",
    [
        lambda y: y.shift(),
        lambda y: y.shift(4).astype("float32"),
        lambda y: y.shift() ** 3,
        lambda y: y.diff().shift(),
        lambda y: np.log(y).diff().shift(),
    ],
)
def test_autoregressive_errors_refuse_a_lagged_outcome_in_any_form(data, past):
    data = data.assign(past=past(data["q"]).astype(float), w=data["w"].mask(np.arange(len(data)) == 20))
    for model in (
        sem.OptimalIV(data["q"], data[["w", "past"]], dynamic, None, [0, 0, 0], missing="drop"),
        sem.OptimalIV.from_formula("q = a + b * w + c * past", data),
        sem.OptimalIV.from_formula("q = a + b * w", data, ["q"], instruments="past"),
    ):
        with pytest.raises(sem.SpecificationError, match="lagged endogenous variable such as that of q"):
            model.fit(draws=2, ar_order=1)


def test_a_trend_is_not_taken_for_a_lagged_outcome(data):
    data = data.assign(t=np.arange(len(data)), late=np.arange(len(data)) > 99).eval("q = 9 * t + w + z3")
    model = sem.OptimalIV.from_formula("q = a + b * t + c * lag(w) + d * late", data)
    assert model.fit(draws=2, ar_order=1).converged


@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}])
def test_the_first_stage_of_linear_equations_is_the_linear_one(data, options):
    found = sem.Nonlinear3SLS.from_formula(TYPED, data, ["x"], weights="weight").fit(**options)
    expected = sem.System3SLS.from_formula(MARKET, data, ["x"], weights="weight").fit(**options).first_stage
    assert list(found.first_stage.index) == [("demand", "a1"), ("supply", "b1")]
    pd.testing.assert_frame_equal(found.first_stage.set_axis(expected.index), expected)
    found.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(found)).first_stage["f_stat"], expected["f_stat"])


def test_the_first_stage_is_that_of_the_derivatives(data):
    def residuals(params, endog, exog):
        return endog[:, 0] - params[0] - params[1] * exog[:, 0] - np.exp(params[2] * endog[:, 1])

    results = sem.Nonlinear2SLS(
        data[["y", "x"]], data["w"], residuals, None, [0, 0, 0], instrument=data[["z1", "z2"]]
    ).fit()
    slope = data["x"] * np.exp(results.params["p2"] * data["x"])
    expected = sem.IV2SLS.from_formula("y ~ w + [slope ~ z1 + z2]", data.assign(slope=slope)).fit().first_stage
    assert_allclose(results.first_stage[["f_stat", "partial_r2"]], expected[["f_stat", "partial_r2"]], rtol=1e-6)


@pytest.mark.parametrize("model", [sem.Nonlinear2SLS, sem.Nonlinear3SLS, sem.NonlinearGMM])
def test_weak_instruments_are_flagged(data, model):
    weak, strong = (model.from_formula("y = a + b * x + c * w", data, ["x"], instruments=z).fit() for z in ("z3", "z1"))
    with pytest.warns(sem.WeakInstrumentWarning, match="weak in y"):
        weak.summary()
    assert "Instrument strength" in strong.summary().as_text()
