"""Features that meet: factors, lags, dropped rows, weights and clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

SYSTEM = {"a": "y1 ~ y2 + z1", "b": "y2 ~ z2 + z3"}


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(103, 5)), columns=["z1", "z2", "z3", "e1", "e2"])
    rows = rows.assign(f=rng.choice(list("abc"), 103), counts=rng.integers(1, 4, 103), g=np.arange(103) % 20)
    return rows.eval("y2 = z2 + z3 + e2").eval("y1 = 0.5 * y2 + z1 + e1 + 0.4 * e2")


@pytest.mark.filterwarnings("ignore::statsmodels_sem.CollinearityWarning")
@pytest.mark.parametrize("extra", ["", " + z1"])
def test_a_factor_coded_in_two_ways_identifies_nothing(rows, extra):
    twice, once = (
        sem.System3SLS.from_formula({"a": f"y1 ~ y2 + C(f){extra}{constant}", "b": "y2 ~ y1 + z2 + C(f)"}, rows)
        for constant in (" - 1", "")
    )
    pd.testing.assert_frame_equal(twice.identification().table, once.identification().table)
    assert twice.identification().identified == bool(extra)


def test_a_forecast_says_where_its_exogenous_lags_come_from(rows):
    rows = rows.set_axis(pd.period_range("2000-01", periods=len(rows), freq="M"))
    past, formulas = rows.iloc[:100], SYSTEM | {"a": "y1 ~ y2 + lag(z1)"}
    with pytest.warns(UserWarning, match="forecast starts after row 2008-03"):
        sem.System3SLS.from_formula(formulas, past.assign(y1=past["y1"].iloc[:-1])).fit().forecast(rows.iloc[100:])
    with pytest.warns(UserWarning, match="its labels are 2008-03"):
        sem.System3SLS.from_formula(formulas, past).fit().forecast(rows.iloc[98:])


@pytest.mark.parametrize("term", ["z1.diff()", "I(z1 - lag(z1))", "I(z1 ** 2)", "lag(z1, -1)"])
def test_multipliers_of_terms_that_share_a_variable(rows, term):
    with pytest.warns(UserWarning, match="made from the same variables"):
        sem.System3SLS.from_formula(SYSTEM | {"a": f"y1 ~ y2 + z1 + {term}"}, rows).fit().multipliers()


@pytest.mark.filterwarnings("error")
def test_multipliers_of_lags_and_factors_do_not_warn(rows):
    results = sem.System3SLS.from_formula(SYSTEM | {"a": "y1 ~ y2 + z1 + lag(z1) + C(f)"}, rows).fit()
    assert len(results.multipliers().impact) == 5


def test_a_likelihood_s_weights_count_rows_in_the_covariance_test(rows):
    weighted = sem.FIML.from_formula(SYSTEM, rows, weights="counts").fit()
    repeated = sem.FIML.from_formula(SYSTEM, rows.loc[rows.index.repeat(rows["counts"])].reset_index()).fit()
    assert_allclose(*(fit.cov_restrictions_test("diagonal").statistic for fit in (weighted, repeated)))


def test_hansen_s_j_with_a_dummy_for_each_cluster_is_that_of_demeaned_data(rows):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": rows["g"]}}
    numbers = rows[["y1", "y2", "z2", "z3"]]
    demeaned = numbers - numbers.groupby(rows["g"]).transform("mean")
    expected = sem.IVGMM.from_formula("y1 ~ 0 + [y2 ~ z2 + z3]", demeaned).fit(**clustered).overid_test()
    found = sem.IV2SLS.from_formula("y1 ~ C(g) + [y2 ~ z2 + z3]", rows).fit(**clustered).overid_test()
    assert_allclose([found.statistic, found.df], [expected.statistic, 1])


def test_names_may_come_as_an_index(rows):
    model = sem.System3SLS.from_formula({"a": "y1 ~ y2 + z1"}, rows, pd.Index(["y1", "y2"]), (), rows.columns[1:3])
    assert_allclose(
        model.fit().params, sem.IV2SLS.from_formula("y1 ~ z1 + [y2 ~ z2 + z3]", rows).fit().params.iloc[[0, 2, 1]]
    )
    with pytest.raises(sem.SpecificationError, match="sigma must be a matrix"):
        model.fit(sigma="diagonal")


def test_autoregressive_errors_are_tested_by_their_innovations(rows):
    results = sem.FIML.from_formula({"a": "y1 ~ z1", "b": "y2 ~ z2"}, rows).fit(ar_order=1)
    errors = (rows[["y1", "y2"]] - results.predict(rows).to_numpy()).to_numpy()
    innovations = errors[1:] - errors[:-1] @ results.params.to_numpy()[-4:].reshape(2, 2).T
    products = innovations.T @ innovations
    assert_allclose(results.independence_test().statistic, 102 * products[0, 1] ** 2 / np.diag(products).prod())
    with pytest.raises(sem.NotApplicableError, match="only the likelihood ratio"):
        results.overid_test("sargan")


def test_a_flat_array_is_one_period(rows):
    results = sem.SUR(rows[["y1", "y2"]].to_numpy(), rows[["z1", "z2", "z3"]].to_numpy()).fit()
    assert_allclose(results.forecast(np.ones(3)).mean, results.solve([[1, 1, 1]], dynamic=True))


def test_nonlinear_predictions_have_the_linear_ones_intervals(rows):
    rows, typed = rows.head(9), {"a": "y1 = a0 + a1 * y2 + a2 * z1", "b": "y2 = b0 + b1 * z2 + b2 * z3"}
    linear = sem.System2SLS.from_formula(SYSTEM, rows, weights="counts").fit()
    nonlinear = sem.Nonlinear2SLS.from_formula(typed, rows, pd.Index(["y1", "y2"]), weights="counts")
    found = nonlinear.fit(small_sample=True).get_prediction().summary_frame()
    assert_allclose(found, linear.get_prediction().summary_frame(), rtol=1e-6)


def test_what_a_left_side_is_made_from_is_no_silent_instrument(data):
    change = sem.System2SLS.from_formula({"a": "I(y - lag(y)) ~ z1", "b": "x ~ y + lag(y) + w"}, data)
    assert ("y" in change.endog_names, "lag(y)" in change.endog_names) == (True, False)
    ratio = {"a": "I(y / weight) ~ z1 + weight", "b": "x ~ y + w"}
    with pytest.warns(UserWarning, match="y is taken as exogenous"):
        sem.System2SLS.from_formula(ratio, data)
    assert "y" in sem.System2SLS.from_formula(ratio, data, endogenous=["y"]).endog_names


@pytest.mark.parametrize(
    ("term", "is_past"),
    [
        ("y.rolling(2, closed='left').mean()", True),
        ("y.shift(2, fill_value=0)", True),
        ("y.shift(fill_value=0)", True),
        ("y.groupby(unit).transform(lambda s: s.shift().rolling(2).mean())", True),
        ("y.rolling(2).mean()", False),
        ("y.shift(-1, fill_value=0)", False),
        ("y.groupby(unit).transform(lambda s: s - s.shift())", False),
    ],
)
def test_a_term_of_past_values_alone_is_predetermined(data, term, is_past):
    model = sem.System2SLS.from_formula({"a": "y ~ x + w", "b": f"x ~ z1 + I({term})"}, data)
    assert len(model.endog_names) == (2 if is_past else 3)


def test_a_subsystem_s_criteria_count_the_reduced_form(rows):
    part = sem.SubsystemLIML.from_formula({"a": "y1 ~ y2 + z1"}, rows, endogenous=["y2"], instruments="z2 + C(f)").fit()
    whole = sem.FIML.from_formula({"a": "y1 ~ y2 + z1", "b": "y2 ~ z1 + z2 + C(f)"}, rows).fit()
    assert_allclose([part.aic, part.bic], [whole.aic, whole.bic])


def test_a_forecast_continues_a_counted_trend(rows):
    rows = rows.assign(trend=np.arange(len(rows)))
    counted, plain = (
        sem.System3SLS.from_formula(SYSTEM | {"a": f"y1 ~ y2 + z1 + {term}"}, rows[:100]).fit()
        for term in ("np.arange(len(y1))", "trend")
    )
    future = rows[100:].drop(columns=["y1", "y2"])
    assert_allclose(counted.forecast(future).mean, plain.forecast(future).mean)


@pytest.mark.filterwarnings("ignore:.*weak")
@pytest.mark.parametrize("seed", [0, 3])
def test_the_search_of_autoregressive_fiml_does_not_depend_on_units(seed):
    rng, series = np.random.default_rng(seed), np.zeros((160, 3))
    shocks = rng.normal(size=160)
    lag, impact = np.array([[[0.5, 0.1, 0], [0.2, 0.3, 0.1], [0, 0.2, 0.4]], [[1, 0, 0], [0.5, 1, 0], [0.2, 0.3, 1]]])
    for t in range(2, 160):
        series[t] = lag @ series[t - 1] - 0.1 * series[t - 2] + impact @ rng.normal(size=3)
        series[t, 0] += shocks[t] + 0.5 * shocks[t - 1]
    data = pd.DataFrame(series, columns=list("abc")).assign(g=shocks, h=rng.normal(size=160))[:150]
    system = ["a ~ b + lag(a) + g + lag(g)", "b ~ lag(b) + lag(a, 2) + lag(c) + h", "c ~ lag(c) + b"]
    plain, large = (sem.FIML.from_formula(system, data.assign(a=data["a"] * unit)).fit(ar_order=1) for unit in (1, 1e7))
    assert_allclose(large.llf + large.nobs * np.log(1e7), plain.llf)


def test_a_square_in_large_units_does_not_hide_the_left_side(rows):
    plain, large = (
        sem.NonlinearLS.from_formula("y1 = a + b * z1**2", rows.assign(z1=(rows["z1"] + 9) * unit)).fit()
        for unit in (1, 1e7)
    )
    assert_allclose(large.tvalues, plain.tvalues, rtol=1e-6)


def test_a_constraint_across_nonlinear_equations_leaves_each_its_degrees_of_freedom():
    kmenta = sem.datasets.load("kmenta")
    typed = {"d": "Q = a0 + a1 * P + a2 * D", "s": "Q = b0 + b1 * P + b2 * F + b3 * A"}
    nonlinear = sem.Nonlinear3SLS.from_formula(typed, kmenta, endogenous=["P"])
    linear = sem.System3SLS.from_formula({"d": "Q ~ P + D", "s": "Q ~ P + F + A"}, kmenta, endogenous=["P"])
    assert_allclose(
        nonlinear.fit_constrained("a1 = -b1", small_sample=True).pvalues,
        linear.fit_constrained("d_P = -s_P", small_sample=True).pvalues,
        rtol=1e-5,
    )
