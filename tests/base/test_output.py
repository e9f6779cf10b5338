import csv
import io

import maketables
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import statsmodels_sem as sem
from tests.catalogue.system import IDENTITIES, KLEIN, MARKET


@pytest.fixture
def mixed(data):
    system = sem.System3SLS.from_formula(MARKET, data, endogenous=["x"]).fit()
    ours = [
        sem.IV2SLS.from_formula("y ~ w + [x ~ z1]", data).fit(),
        sem.Tobit.from_formula("censored ~ w + x", data).fit(),
    ]
    return [smf.ols("y ~ w + x", data).fit(), *ours, system.equations["demand"]]


def test_tables_that_mix_our_results_with_statsmodels(mixed):
    tables = [
        summary_col(mixed, float_format="%.3f").as_text(),
        Stargazer(mixed).render_html(),
        maketables.ETable(mixed).df.to_string(),
    ]
    for table in tables:
        for results in mixed:
            assert f"{results.params['x']:.3f}" in table
            assert f"{results.bse['x']:.3f}" in table


def test_names_stay_text(data):
    name = "<b>a&b_c%"
    results = sem.IV2SLS(data["y"], data[["const", "w"]].rename(columns={"w": name})).fit()
    assert "<b>" not in results._repr_html_()
    assert "&lt;b&gt;a&amp;b_c%" in results.summary().as_html()
    assert r"$<$b$>$a\&b\_c\%" in results.summary().as_latex()
    assert name in results.summary().as_text()


@pytest.mark.parametrize("name", ["=1+1", "+w", "-w", "@w", 'a, "b"'])
def test_csv_has_one_cell_for_each_value_and_no_formula(data, name):
    results = sem.IV2SLS(data["y"].rename(f"{name}y"), data[["const", "x"]].rename(columns={"x": name})).fit()
    rows = list(csv.reader(io.StringIO(results.summary().as_csv())))
    shown = name if name[0] == "a" else f"'{name}"
    assert ["Dep. variable", f"{shown}y"] in rows
    row = next(row for row in rows if row[:1] == [shown])
    estimates = [results.params[name], results.bse[name], results.tvalues[name], results.pvalues[name]]
    assert_allclose(list(map(float, row[1:])), [*estimates, *results.conf_int().loc[name]], atol=5e-4)


def test_a_t_test_s_table_keeps_names_as_text_and_tests_the_stated_value(data):
    results = sem.IV2SLS(data["y"], data[["const", "w"]].rename(columns={"w": "<b>w"})).fit()
    table = results.t_test("`<b>w` = 1").summary()
    assert "<b>" not in table.as_html() + table.as_latex_tabular()
    assert f"{(results.params.iloc[1] - 1) / results.bse.iloc[1]:.3f}" in table.as_text()


def test_a_system_s_summary(klein):
    text = sem.System3SLS.from_formula(KLEIN, klein, identities=IDENTITIES).fit().summary().as_text()
    for expected in (
        "2 with missing values",
        "investment: I",
        "Identity: K = lag(K) + I",
        "Endogenous: C, I, Wp, X, P, W, K",
    ):
        assert expected in text
    assert "Hansen-Sargan" in text
    assert "24.2910" in text


def test_assigning_use_t_takes_effect(data):
    results = sem.IV2SLS.from_formula("y ~ w + z3", data[:20]).fit()
    before = results.pvalues
    results.use_t = False
    assert (results.pvalues < before).all()
    assert_allclose(results.cov_params(r_matrix=np.eye(3)[:2]), results.cov_params().iloc[:2, :2])


@pytest.mark.parametrize("name", ["klein", "kmenta", "mroz", "card", "hall", "usmacro"])
def test_data_sets_are_described(name):
    described = sem.datasets.describe(name).split("Columns:\n")
    assert "Source:" in described[0]
    assert [line.split()[0] for line in described[1].split("\n")] == list(sem.datasets.load(name).columns)


@pytest.mark.parametrize("formula", ["y ~ w + x", "y ~ w + x - 1", "y ~ C(kind) + w - 1"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_the_f_of_all_slopes_is_that_of_statsmodels(data, formula, cov_type):
    ours = sem.IV2SLS.from_formula(formula, data).fit(cov_type=cov_type)
    # statsmodels has no robust F where dummies add up to the constant, so give it the same model with an intercept.
    theirs = smf.ols(formula.replace("w - 1", "w"), data).fit(cov_type=cov_type)
    assert (ours.fvalue, ours.f_pvalue) == pytest.approx((theirs.fvalue, theirs.f_pvalue), rel=1e-8, abs=0)


def test_labelled_matrices_are_matched_to_the_parameters_by_label(data):
    results = sem.IV2SLS.from_formula("y ~ w + [x ~ z1]", data).fit()
    covariance = results.cov_params()
    backwards = covariance.iloc[::-1, ::-1]
    assert_allclose(results.t_test("x", cov_p=backwards).sd, results.bse["x"])
    assert_allclose(results.cov_params(cov_p=backwards), covariance)
    assert_allclose(results.cov_params(r_matrix=pd.Series({"x": 2.0})), 4 * covariance.loc["x", "x"])
    picks = pd.DataFrame([[1.0, 0, 0]], columns=backwards.columns)
    assert_allclose(results.cov_params(picks, other=picks[["x"]].rename(columns={"x": "w"})), covariance.loc["x", "w"])
