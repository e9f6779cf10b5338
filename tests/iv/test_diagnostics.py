import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem
from statsmodels_sem.iv.weak_robust import clr_pvalue

COVARIANCES = {
    "nonrobust": {}, "HC0": {}, "HC1": {}, "HC2": {}, "HC3": {}, "HAC": {"maxlags": 2}, "cluster": {"groups": "g"},
    "hac-panel": {"groups": "g", "maxlags": 2}, "hac-groupsum": {"time": "g", "maxlags": 1},
}  # fmt: skip


def simulate(endogenous, spare, intercept=True, strength=0.6, seed=0, nobs=300):
    rng, count = np.random.default_rng(seed), endogenous + spare
    z, w, error = rng.normal(size=(nobs, count)), rng.normal(size=nobs), rng.normal(size=nobs)
    x = (
        strength * z @ (np.eye(count, endogenous) + 0.2)
        + (0.6 * error + w)[:, None]
        + rng.normal(size=(nobs, endogenous))
    )
    data = pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(z).add_prefix("z")], axis=1)
    bracket = " ~ ".join(" + ".join(names) for names in np.split(data.columns.to_numpy(), [endogenous]))
    formula = f"y ~ {int(intercept)} + w + [{bracket}]"
    extras = {"y": x.sum(axis=1) + w + error, "w": w, "g": np.arange(nobs) // 5, "weight": rng.uniform(0.5, 2, nobs)}
    return formula, data.assign(**extras, one=1.0)


@pytest.mark.parametrize(
    ("endogenous", "spare", "intercept"), list(itertools.product([1, 2, 3], [0, 1, 2], [True, False]))
)
def test_the_whole_grid_against_auxiliary_regressions(endogenous, spare, intercept):
    formula, data = simulate(endogenous, spare, intercept)
    xs, zs, controls = list(data.filter(regex=r"^x")), list(data.filter(regex=r"^z")), ["one"] * intercept + ["w"]
    for kind, settings in COVARIANCES.items():
        results = sem.IV2SLS.from_formula(formula, data, weights="weight").fit(kind, settings)

        def regress(outcome, regressors, kind=kind, settings=settings):
            given = {
                key: data[value].to_numpy() if isinstance(value, str) else value for key, value in settings.items()
            }
            return sm.WLS(outcome, regressors, data["weight"]).fit(cov_type=kind, cov_kwds=given)

        def last(fit, count):
            return fit.wald_test(np.eye(len(fit.params))[-count:], use_f=True, scalar=True).statistic

        first = [regress(data[x], data[controls + zs]) for x in xs]
        assert_allclose(results.first_stage["f_stat"], [last(fit, len(zs)) for fit in first])
        assert_allclose(results.first_stage_regression("x0").bse, first[0].bse)
        control = regress(data["y"], np.column_stack([data[controls + xs], *(fit.resid for fit in first)]))
        assert_allclose(results.endogeneity_test(method="control-function").statistic, last(control, endogenous))
        assert_allclose(results.control_function().params[: len(results.params)], results.params)
        rest = sem.IV2SLS(data["x0"], data[controls + xs[1:]], data[controls + zs], weights=data["weight"]).fit().resid
        assert_allclose(
            results.first_stage["conditional_f"].iloc[0],
            last(regress(rest, data[controls + zs]), len(zs)) * len(zs) / (spare + 1),
        )
        table = results.diagnostics()
        assert table["statistic"].between(0, np.inf).all()
        assert len(table) == endogenous + 3 + (spare > 0)
        tests = [results.weak_robust_test(1.0, method) for method in ("ar", "lm", "clr")]
        assert (
            tests[1].statistic
            <= tests[2].statistic + 1e-9
            <= tests[0].statistic * (len(zs) if kind == "nonrobust" else 1) + 2e-9
        )
        if not spare:
            assert_allclose(tests[1].pvalue, tests[2].pvalue)
            with pytest.raises(sem.SpecificationError, match="exactly identified"):
                results.overid_test()


@pytest.mark.parametrize("method", ["ar", "lm", "clr"])
@pytest.mark.parametrize("kind", ["nonrobust", "cluster"])
@pytest.mark.parametrize(("endogenous", "strength", "seed"), [(1, 0.08, 0), (1, 0.12, 5), (1, 30, 1), (2, 0.25, 2)])
def test_a_set_holds_exactly_the_values_that_its_test_accepts(method, kind, endogenous, strength, seed):
    formula, data = simulate(endogenous, 2, strength=strength, seed=seed)
    results = sem.IV2SLS.from_formula(formula, data).fit(kind, COVARIANCES[kind])
    found = results.weak_robust_conf_set("x0", method)
    ends = [end for pair in found.intervals for end in pair if np.isfinite(end)]
    assert_allclose([results.weak_robust_test({"x0": end}, method).pvalue for end in ends], 0.05, atol=1e-6)
    for value in [-1e7, 1e7, *(1 + results.bse["x0"] * np.tan(np.linspace(-1.55, 1.55, 41)))]:
        assert (value in found) == (results.weak_robust_test({"x0": value}, method).pvalue > 0.05)


def test_an_invalid_instrument_gives_an_empty_set():
    formula, data = simulate(1, 2)
    for kind in ("nonrobust", "HC0"):
        assert (
            sem.IV2SLS.from_formula(formula, data.assign(y=data["y"] + data["z2"]))
            .fit(kind)
            .weak_robust_conf_set()
            .is_empty
        )


@pytest.mark.parametrize(("tested", "spare", "strength"), [(1, 2, 5.0), (2, 3, 20.0), (1, 10, 0.5)])
def test_the_conditional_p_value_by_simulation(tested, spare, strength):
    first, second = np.random.default_rng(0).chisquare([tested, spare], (400_000, 2)).T
    total = first + second
    ratio = (total - strength + np.sqrt((total + strength) ** 2 - 4 * second * strength)) / 2
    assert_allclose(clr_pvalue(np.quantile(ratio, 0.9), strength, tested, spare), 0.1, atol=0.002)


def test_weak_instruments_show_in_the_summary(card):
    results = sem.IV2SLS.from_formula("lwage ~ exper + black + smsa + south + [educ ~ nearc2]", card).fit()
    with pytest.warns(sem.WeakInstrumentWarning):
        assert "Anderson-Rubin set for educ" in " ".join(results.summary().as_text().split())
    test = results.weak_instrument_test()
    assert test.critical_values["Stock-Yogo 2SLS size 10% (homoskedastic)"] == 16.38
    assert_allclose(test.critical_values["Montiel Olea-Pflueger bias 10%"], stats.ncx2.isf(0.05, 1, 10))
    assert_allclose([test.effective_f, test.kleibergen_paap_f], test.cragg_donald_f)


def test_strong_but_collinear_first_stages():
    formula, data = simulate(2, 1)
    data["x1"] = data["x0"] + np.random.default_rng(1).normal(size=len(data))
    results = sem.IV2SLS.from_formula(formula, data).fit()
    assert (results.first_stage["f_stat"] > 20).all()
    assert (results.first_stage["conditional_f"] < 4).all()
    assert results.rank_test().pvalue > 0.05
    with pytest.warns(sem.WeakInstrumentWarning):
        assert "Conditional F, x1" in results.summary().as_text()


def test_endogenous_regressors_that_add_up_to_an_instrument(card):
    results = sem.IV2SLS.from_formula("lwage ~ black + [educ + exper ~ nearc4 + nearc2 + age]", card).fit()
    assert results.endogeneity_test().df == results.endogeneity_test(method="control-function").df == 1
    assert np.isfinite(results.diagnostics()["statistic"]).all()


def test_the_gradient_and_subset_tests_are_n_r_squared():
    formula, data = simulate(1, 2)
    results, instruments = sem.IV2SLS.from_formula(formula, data).fit(), data[["one", "w", "z0", "z1", "z2"]]
    data["extra"] = data["z1"] ** 3
    projected = instruments @ np.linalg.lstsq(instruments, data[["one", "w", "x0", "extra"]], rcond=None)[0]
    assert_allclose(
        results.omitted_variables_test(data["extra"]).statistic,
        len(data) * sm.OLS(results.resid, projected).fit().rsquared,
    )
    assert_allclose(results.orthogonality_test(["z1", "z2"]).statistic, results.overid_test().statistic)
    with pytest.raises(sem.SpecificationError, match="exogenous=True"):
        results.omitted_variables_test(data[["extra", "g", "weight"]])


def test_k_class_special_cases():
    formula, data = simulate(2, 2, strength=0.2)
    model = sem.IVLIML.from_formula(formula, data)
    assert_allclose(model.fit(kappa=1).bse, sem.IV2SLS.from_formula(formula, data).fit().bse)
    assert_allclose(model.fit(kappa=0).bse, sm.OLS(model.endog, model.exog).fit().bse)
    assert_allclose(sem.IVGMM.from_formula(formula, data).fit("cue", "nonrobust").params, model.fit().params, rtol=1e-6)
    substituted = sem.IVLIML.from_formula("I(y - x1) ~ w + [x0 ~ z0 + z1 + z2 + z3]", data).fit()
    constrained = model.fit_constrained("x1 = 1")
    assert_allclose(constrained.bse[:3], substituted.bse)
    assert_allclose(model.fit().lr_test("x1 = 1").statistic, len(data) * np.log(substituted.kappa / model.fit().kappa))


def test_without_endogenous_regressors_tests_say_why(data):
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    assert results.diagnostics().empty
    assert results.first_stage.empty
    for test in (results.rank_test, results.endogeneity_test, results.weak_robust_conf_set):
        with pytest.raises(sem.SpecificationError, match="No regressor is endogenous"):
            test()


def test_the_endogeneity_test_says_that_it_ignores_constraints(data):
    model = sem.IV2SLS.from_formula("y ~ w + z2 + [x ~ z1]", data)
    assert "ignores the constraints" in model.fit_constrained("z2 = 0").endogeneity_test().note
    assert not model.fit_constrained("z2 <= 100").endogeneity_test().note


@pytest.mark.filterwarnings("ignore:The instrument I")
def test_a_first_stage_predicts_through_the_formula(data):
    stage = sem.IV2SLS.from_formula("y ~ kind + [x ~ z1 + I(2 * z1) + np.exp(z2)]", data).fit().first_stage_regression()
    assert_allclose(stage.predict(data[:5]), stage.fittedvalues[:5])
    assert "kind" in stage.wald_test_terms().table.index
