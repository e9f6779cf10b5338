import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsmodels_sem as sem
from statsmodels_sem.inference.boundary import chi_bar_weights
from tests.catalogue.system import MARKET

FORMULA = "y ~ w + z3 + [x ~ z1 + z2]"


def test_the_three_tests_in_a_linear_regression(data):
    free, restricted = (smf.ols(formula, data).fit().ssr for formula in ("y ~ w + z3 + weight", "y ~ w"))
    results, n = sem.FIML.from_formula(["y ~ w + z3 + weight"], data).fit(), len(data)
    hypothesis = "y_z3 = y_weight = 0"
    assert_allclose(results.wald_test(hypothesis).statistic, n * (restricted - free) / free)
    assert_allclose(results.lr_test(hypothesis).statistic, n * np.log(restricted / free))
    assert_allclose(results.lm_test(hypothesis).statistic, n * (restricted - free) / restricted)


def test_the_robust_score_test_is_wooldridge_s_regression(data):
    errors, extra = (smf.ols(f"{name} ~ w", data).fit().resid for name in ("y", "z3"))
    test = sem.IV2SLS.from_formula("y ~ w + z3", data).fit("HC0").lm_test("z3")
    assert_allclose(test.statistic, (errors @ extra) ** 2 / np.sum((errors * extra) ** 2))


def test_every_form_of_a_hypothesis(data):
    results = sem.IV2SLS.from_formula(FORMULA, data).fit()
    forms = [
        ["w = 0.4", "z3 = 0"],
        (np.eye(4)[1:3], [0.4, 0]),
        lambda p: [p["w"] - 0.4, p[2]],
        "w = 0.4, z3 = 0, 2 * w + z3 = 0.8",
    ]
    assert_allclose([results.wald_test(form).statistic for form in forms], results.f_test("w = 0.4, z3").statistic)
    with pytest.raises(sem.SpecificationError, match="contradict"):
        results.wald_test("w = 0, w = 1")
    with pytest.warns(sem.CollinearityWarning, match="Jacobian .* has rank 1"):
        assert results.wald_test("w * x = 1, (w * x)**2 = 1").df_num == 1


def test_repeated_and_contradictory_constraints(data):
    model = sem.IV2SLS.from_formula(FORMULA, data)
    once, twice = model.fit_constrained("w + x = 1"), model.fit_constrained("w + x = 1, 2 * w = 2 - 2 * x")
    assert_allclose(twice.bse, once.bse)
    assert twice.df_resid == once.df_resid == len(data) - 3
    for contradictory in ("w = 1, w = 2", "w >= 1, w <= 0", "w = 1, w <= 0", "w**2 = -1"):
        with pytest.raises(sem.SpecificationError, match="contradict"):
            model.fit_constrained(contradictory)


@pytest.mark.parametrize("model", [sem.IV2SLS, sem.Probit])
def test_nonlinear_constraints_and_bounds_against_scipy(data, model):
    built = model.from_formula("binary ~ w + x + z3", data)
    results = built.fit_constrained("w * x = -0.5, z3 >= 0.3, Intercept <= 50")

    def criterion(p):
        return -built.loglike(p) if model is sem.Probit else np.sum((built.endog - built.exog @ p) ** 2)

    rules = [{"type": "eq", "fun": lambda p: p[1] * p[2] + 0.5}, {"type": "ineq", "fun": lambda p: p[3] - 0.3}]
    expected = optimize.minimize(criterion, [0, 1, -0.5, 0.3], constraints=rules, tol=1e-13)
    assert_allclose(results.params, expected.x, atol=1e-5)
    assert results.constraints["binds"].tolist() == [True, True, False]


def test_a_multiplier_is_the_slope_of_the_likelihood(data):
    model = sem.Probit.from_formula("binary ~ w + x", data)
    slope = (model.fit_constrained("w = 0.9999").llf - model.fit_constrained("w = 1.0001").llf) / 2e-4
    assert_allclose(model.fit_constrained("w >= 1").constraints["multiplier"], slope, rtol=1e-5)


def test_the_criterion_test_refuses_where_it_is_not_chi_squared(data):
    fits = [sem.IV2SLS.from_formula(FORMULA, data).fit("HC1"), sem.IVGMM.from_formula(FORMULA, data).fit("onestep")]
    for results in [*fits, sem.System2SLS.from_formula(MARKET, data, endogenous=["x"]).fit()]:
        with pytest.raises(sem.SpecificationError, match="not chi-squared"):
            results.lr_test(results.params.index[1])


def test_one_bound_is_half_a_chi_squared(data):
    results = sem.IV2SLS.from_formula(FORMULA, data).fit(small_sample=False)
    side = ">=" if results.params["z3"] > 0 else "<="
    test = results.boundary_test(f"z3 {side} 0")
    assert_allclose([test.statistic, test.pvalue], [results.tvalues["z3"] ** 2, results.pvalues["z3"] / 2])
    assert results.boundary_test(f"z3 {side} 0", null="inequality").pvalue == 1
    assert_allclose(results.boundary_test(f"0 {side} z3", null="inequality").pvalue, test.pvalue)
    assert_allclose(test.power(0), 0.05)


def test_chi_bar_weights():
    assert_allclose(chi_bar_weights(np.eye(5)), stats.binom.pmf(range(6), 5, 0.5), atol=0.006)
    covariance = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    # An independent fourth entry convolves the exact weights with (1/2, 1/2).
    larger = np.pad(covariance, (0, 1)) + np.diag([0, 0, 0, 1])
    assert_allclose(chi_bar_weights(larger), np.convolve(chi_bar_weights(covariance), [0.5, 0.5]), atol=0.006)


def test_power(data):
    results = sem.IV2SLS.from_formula(FORMULA, data).fit()
    assert_allclose(results.overid_test().power([0, 7.849]), [0.05, 0.8], atol=1e-4)
    assert_allclose(results.endogeneity_test().power(5.0), stats.ncf.sf(stats.f.isf(0.05, 1, 295), 1, 295, 5))


def test_terms_and_pairs_are_statsmodels(data):
    ours, theirs = (model("y ~ C(kind) + w", data).fit() for model in (sem.IV2SLS.from_formula, smf.ols))
    assert_allclose(ours.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table.astype(float))
    found, expected = (results.t_test_pairwise("C(kind)").result_frame for results in (ours, theirs))
    assert_allclose(found.astype(float), expected.astype(float))
    system = sem.SUR.from_formula({"a": "y ~ w", "b": "x ~ C(kind) + z1"}, data).fit()
    assert system.wald_test_terms().table["df_constraint"].to_dict() == {
        "a_Intercept": 1, "a_w": 1, "b_Intercept": 1, "b_C(kind)": 2, "b_z1": 1,
    }  # fmt: skip
    assert_allclose(system.t_test_pairwise("b_C(kind)").result_frame["coef"].iloc[0], system.params["b_C(kind)[T.b]"])


@pytest.mark.parametrize(
    "constraint", ["1 / educ = 40", "exper / educ = 100", "exp(Intercept) = 1000", "log(Intercept - 1) = 0"]
)
def test_constraints_with_poles_and_limited_domains(mroz, constraint):
    results = sem.IV2SLS.from_formula("lwage ~ exper + [educ ~ fatheduc + motheduc]", mroz).fit_constrained(constraint)
    with pytest.warns(UserWarning, match="no standard error"):
        assert_allclose(results.t_test(constraint).effect, float(constraint.split("= ")[1]), atol=1e-10)


def test_leverage_under_constraints_is_the_smaller_model_s(data):
    results = sem.IV2SLS.from_formula("y ~ w + x + z3", data).fit_constrained("z3 = 0", cov_type="HC3")
    assert_allclose(results.bse[:3], smf.ols("y ~ w + x", data).fit(cov_type="HC3").bse)


def test_a_robust_covariance_under_a_false_nonlinear_constraint_is_the_substituted_model_s(data):
    found = sem.NonlinearFIML.from_formula("y = a * w + b * z1", data).fit_constrained("a * b = 0.4", cov_type="HC0")
    expected = sem.NonlinearFIML.from_formula("y = a * w + 0.4 / a * z1", data).fit(cov_type="HC0")
    assert_allclose(found.bse["a"], expected.bse["a"], rtol=1e-5)


def test_one_bound_under_few_clusters_is_a_one_sided_t_test(data):
    results = sem.IV2SLS.from_formula(FORMULA, data).fit("cluster", {"groups": data["period"] % 6})
    test = results.boundary_test(f"z3 {'>=' if results.params['z3'] > 0 else '<='} 0")
    assert test.distribution == "F-bar"
    assert_allclose([test.pvalue, test.power(0)], [stats.t.sf(abs(results.tvalues["z3"]), 5), 0.05])


def test_each_row_of_a_t_test_has_its_own_equation_s_degrees_of_freedom(data):
    equations = {"demand": "y ~ x + w", "supply": "y ~ x + z1 + z2"}
    results = sem.System2SLS.from_formula(equations, data[:40], endogenous=["x"]).fit()
    test = results.t_test(np.eye(7))
    assert_allclose(test.pvalue, 2 * stats.t.sf(np.abs(results.tvalues), [37] * 3 + [36] * 4))
    assert_allclose(test.summary_frame().iloc[:, -2:], results.conf_int())
    assert "demand" in str(results.t_test("demand_w, supply_z1"))


@pytest.mark.parametrize("model", [sem.SUR, sem.System3SLS, sem.SystemGMM])
def test_a_bound_that_only_the_first_step_would_meet_changes_nothing(data, model):
    equations = {"a": "y ~ x + w", "b": "y ~ x + z1 + z2"}
    first = (sem.SystemOLS if model is sem.SUR else sem.System2SLS).from_formula(equations, data, endogenous=["x"])
    model = model.from_formula(equations, data, endogenous=["x"])
    start, free = first.fit().params["a_w"], model.fit()
    bound = f"a_w {'>=' if free.params['a_w'] > start else '<='} {float(start + free.params['a_w']) / 2!r}"
    held = model.fit_constrained(bound)
    assert_allclose([held.params, held.bse], [free.params, free.bse])
    assert not held.constraints["binds"].any()
    assert "Constraints" in str(held.summary())
