"""Tests after a dummy for each unit of a short panel hold their size, or warn."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_sem as sem

FORMULA = "y ~ C(id) + [x ~ z1 + z2]"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
TESTS = {
    "overid": lambda results: results.overid_test(),
    "orthogonality": lambda results: results.orthogonality_test("z2"),
    "omitted": lambda results: results.omitted_variables_test("w", exogenous=True),
    "rank": lambda results: results.rank_test(),
    "ar": lambda results: results.weak_robust_test(0.5),
    "set": lambda results: results.weak_robust_conf_set(),
}


def panel(seed=0, units=40, periods=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(units * periods, 5)), columns=["z1", "z2", "w", "v", "e"])
    return data.assign(id=data.index // periods).eval("x = z1 + z2 + v").eval("y = 0.5 * x + 0.5 * v + e")


@pytest.mark.parametrize("model", [sem.IV2SLS, sem.IVGMM])
@pytest.mark.parametrize("test", TESTS)
def test_a_statistic_that_divides_by_n_warns(model, test):
    results = model.from_formula(FORMULA, panel(units=30, periods=4)).fit(cov_type="HC1")
    with pytest.warns(UserWarning, match="31 parameters in 120 rows, so its statistic is about 1.35 times") as caught:
        TESTS[test](results)
    assert len(caught) == 1


def test_a_system_warns_too():
    results = sem.System3SLS.from_formula({"a": "y ~ x + C(id)", "b": "x ~ z1 + z2 + C(id)"}, panel()).fit()
    with pytest.warns(UserWarning, match="too large"):
        assert "too large" in results.overid_test().note


@pytest.mark.filterwarnings("error")
def test_the_forms_that_hold_are_silent_and_hold():
    rejected = []
    for seed in range(100):
        model = sem.IV2SLS.from_formula(FORMULA, panel(seed))
        plain, clustered = model.fit(), model.fit(**CLUSTERED)
        tests = plain.overid_test("basmann"), plain.weak_robust_test(0.5), clustered.weak_robust_test(0.5)
        rejected.append([test.pvalue < 0.05 for test in (*tests, clustered.overid_test())])
    assert np.mean(rejected, axis=0).max() <= 0.11


def test_the_clustered_hausman_test_leaves_out_the_first_unit_s_constant():
    rejected = []
    for seed in range(100):
        data = panel(seed, periods=6).eval("y = z1 + e")
        fits = [sem.IV2SLS.from_formula(formula, data).fit(**CLUSTERED) for formula in ("y ~ z1 + C(id)", "y ~ z1")]
        rejected.append((test := sem.hausman_test(*fits)).pvalue < 0.05)
    assert test.df == 1
    assert np.mean(rejected) <= 0.11


def test_units_that_time_alone_may_join_warn():
    data = panel(periods=6).assign(year=lambda rows: rows.index % 6)
    staggered = data[data["id"].map(lambda unit: unit % 5 == 0) | ((data["id"] % 5 > 2) == (data["year"] < 3))]
    with pytest.warns(UserWarning, match="may have joined them"):
        sem.IV2SLS.from_formula("y ~ x", staggered).fit("hac-panel", {"time": "year", "maxlags": 1})


def test_too_few_rows_for_a_control_function_leave_the_other_diagnostics():
    results = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", panel()[:5]).fit(cov_type="HC0")
    assert "Hansen J" in results.diagnostics().index


def test_the_tests_of_statsmodels_fits_warn_too():
    data = panel()
    plain, instrumented = smf.ols("y ~ C(id) + x", data).fit(), sem.IV2SLS.from_formula(FORMULA, data).fit()
    for test in (
        lambda: sem.instrumented_score_test(plain, data["w"]),
        lambda: sem.moment_test(plain, lambda params, y, x: (y - x @ params) * data["w"].to_numpy()),
        lambda: sem.hausman_test(instrumented, plain),
        sem.SUR.from_formula(["y ~ x + C(id)", "w ~ z1 + C(id)"], data).fit().independence_test,
    ):
        with pytest.warns(UserWarning, match="about 2.05 times too large"):
            test()


@pytest.mark.parametrize("test", ["overid", "rank", "ar", "set"])
def test_a_statistic_that_a_kernel_keeps_below_its_critical_value_warns(test):
    data = panel(units=200, periods=8).eval("y = y + 5 * z2").assign(year=lambda rows: rows.index % 8)
    results = sem.IV2SLS.from_formula("y ~ [x ~ z1 + z2]", data).fit("hac-groupsum", {"time": "year", "maxlags": 2})
    with pytest.warns(UserWarning, match="8 periods and 2 lags even a grossly false model gives about 3.0"):
        found = TESTS[test](results)
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(8), range(8))) / 3, 0)
    assert found.intervals == [(-np.inf, np.inf)] if test == "set" else found.statistic <= np.linalg.inv(kernel).sum()
