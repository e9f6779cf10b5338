import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue.system import MARKET


def test_hausman_of_ols_against_iv_is_durbin_s(data):
    iv = sem.IV2SLS.from_formula("y ~ w + z3 + [x ~ z1 + z2]", data).fit()
    for ols in (smf.ols("y ~ x + w + z3", data).fit(), sem.IV2SLS.from_formula("y ~ w + z3 + x", data).fit()):
        for params in (None, ["x"]):
            test = sem.hausman_test(iv, ols, params)
            assert test.df == 1
            assert_allclose(test.statistic, iv.endogeneity_test(method="durbin").statistic)
    assert sem.hausman_test(iv.get_robustcov_results("cluster", groups="unit"), ols).df == 1


def test_hausman_is_the_subset_test_when_their_ranks_agree(data):
    """Proposition 1.13 of Newey (1983)."""
    for model, kind in ((sem.IV2SLS, "nonrobust"), (sem.IVGMM, "HC0")):
        kept, full = (model.from_formula(f"y ~ w + [x ~ {z}]", data).fit(cov_type=kind) for z in ("z1", "z1 + z2"))
        assert_allclose(sem.hausman_test(kept, full).statistic, full.orthogonality_test("z2").statistic)


def test_hausman_of_2sls_against_3sls_is_the_classical_one(data):
    first, second = (
        e.from_formula(MARKET, data, endogenous=["x"]).fit(small_sample=False) for e in (sem.System2SLS, sem.System3SLS)
    )
    difference = first.params - second.params
    test = sem.hausman_test(first, second)
    assert test.df == 1
    assert_allclose(
        test.statistic, difference @ np.linalg.pinv(first.cov_params() - second.cov_params(), 1e-8) @ difference
    )


def test_hausman_refusals(data):
    iv = sem.IV2SLS.from_formula("y ~ w + [x ~ z1]", data).fit()
    for other, message in (
        (smf.ols("y ~ w + x", data[1:]).fit(), "same rows"),
        (iv, "are the same"),
        (iv.model, "what fit"),
    ):
        with pytest.raises(sem.SEMError, match=message):
            sem.hausman_test(iv, other)


@pytest.fixture
def counts(data):
    return data.assign(count=np.random.default_rng(4).poisson(np.exp(0.5 * data["w"])))


def test_the_instrumented_score_test_is_the_score_test_of_added_variables(counts):
    extra = counts[["z3", "weight"]]
    families = {"binary": sm.families.Binomial(sm.families.links.Probit()), "count": sm.families.Poisson()}
    for outcome, family in families.items():
        glm = smf.glm(f"{outcome} ~ w", counts, family=family).fit(tol=1e-13)
        wider = sm.GLM(glm.model.endog, np.hstack([glm.model.exog, extra]), family=family)
        point = np.r_[glm.params, 0, 0]
        expected = -wider.score(point) @ np.linalg.solve(wider.hessian(point, observed=False), wider.score(point))
        discrete = (smf.probit if outcome == "binary" else smf.poisson)(f"{outcome} ~ w", counts).fit(disp=0)
        assert_allclose(
            [sem.instrumented_score_test(results, extra).statistic for results in (glm, discrete)], expected, rtol=1e-6
        )
    ols = smf.ols("y ~ w", counts).fit()
    assert_allclose(
        sem.instrumented_score_test(ols, extra).statistic,
        len(counts) * (1 - smf.ols("y ~ w + z3 + weight", counts).fit().ssr / ols.ssr),
    )


def test_the_probit_information_matrix_test_is_a_score_test(data):
    ours, theirs = sem.Probit.from_formula("binary ~ w + x", data).fit(), smf.probit("binary ~ w + x", data).fit(disp=0)
    products = data.eval("a = w * w\nb = w * x\nc = x * x")[["w", "x", "a", "b", "c"]]
    expected = ours.specification_test("omitted", products.mul(ours.fittedvalues, axis=0).add_prefix("v"))
    for found in (ours.specification_test("information-matrix"), *map(sem.information_matrix_test, (ours, theirs))):
        assert found.df == expected.df == 5
        assert_allclose(found.statistic, expected.statistic, rtol=1e-6)


def test_the_information_matrix_test_of_ols_is_uncensored_tobit_s(data):
    tobit = sem.Tobit.from_formula("y ~ w + z1", data, left=None).fit()
    found, expected = sem.information_matrix_test(smf.ols("y ~ w + z1", data).fit()), sem.information_matrix_test(tobit)
    assert found.df == expected.df == 9
    assert_allclose(found.statistic, expected.statistic)


@pytest.mark.filterwarnings("ignore:The outer-product form")
def test_the_general_information_matrix_test_is_the_outer_product_form(data):
    general = sem.information_matrix_test(sem.Truncated.from_formula("y ~ w", data, left=None).fit(), method="opg")
    special = (
        sem.Tobit.from_formula("y ~ w", data, left=None).fit().specification_test("information-matrix", method="opg")
    )
    assert general.df == special.df == 5
    assert_allclose(general.statistic, special.statistic, rtol=1e-6)


def test_the_moment_test_in_both_forms(data):
    results = smf.logit("binary ~ w + x", data).fit(disp=0)

    def moments(params, endog, exog):
        return data[["z3"]].to_numpy() * (endog - results.model.predict(params))[:, None]

    values = moments(results.params, results.model.endog, None)
    regression = sm.OLS(np.ones(len(data)), np.hstack([results.model.score_obs(results.params), values])).fit()
    assert_allclose(sem.moment_test(results, values).statistic, len(data) - regression.ssr)
    robust = sem.Logit.from_formula("binary ~ w + x + z3", data).fit(cov_type="HC0").lm_test("z3")
    assert_allclose(sem.moment_test(results, moments).statistic, robust.statistic, rtol=1e-6)


def test_hausman_s_rank_with_a_year_and_its_square(data):
    data["year"] = data["period"] + 2000
    for kind in ("nonrobust", "HC0"):
        fits = (
            sem.IV2SLS.from_formula(f"y ~ year + I(year ** 2) + {x}", data).fit(kind) for x in ("[x ~ z1 + z2]", "x")
        )
        assert sem.hausman_test(*fits).df == 1


def test_a_constrained_statsmodels_fit_is_refused(data):
    constrained = smf.glm("binary ~ w + x", data, family=sm.families.Binomial()).fit_constrained("w = 0")
    with pytest.raises(sem.SpecificationError, match="not at the optimum"):
        sem.instrumented_score_test(constrained, data[["z3"]])


def test_hausman_refuses_estimators_that_agree_to_first_order(data):
    formula = "y ~ w + [x ~ z1 + z2 + z3]"
    liml, two_stage = (kind.from_formula(formula, data).fit() for kind in (sem.IVLIML, sem.IV2SLS))
    for pair in ((liml, two_stage), (two_stage, liml)):
        with pytest.raises(sem.NotApplicableError, match="too close to be told apart"):
            sem.hausman_test(*pair)
    with pytest.warns(UserWarning, match="different outcomes, y and z1"):
        sem.hausman_test(two_stage, smf.ols("z1 ~ w + x", data).fit())


def test_information_matrix_of_a_glm_does_not_depend_on_units(data):
    found = [sem.information_matrix_test(smf.glm(f"I({unit} * y) ~ w + x", data).fit()) for unit in (1e-4, 1, 1e6)]
    assert_allclose([test.statistic for test in found], found[1].statistic, rtol=1e-6)


def test_an_offset_may_be_a_series(data):
    exog, offset = sm.add_constant(data["x"]), 0.1 * data["w"]
    fits = [sm.Logit(data["binary"], exog, offset=given).fit(disp=0) for given in (offset, offset.to_numpy())]
    assert_allclose(*(sem.information_matrix_test(fit).statistic for fit in fits))


@pytest.mark.parametrize(
    ("kind", "options"), [(sem.IVLIML, {}), (sem.IVGMM, {"method": "cue"}), (sem.IVGMM, {"method": "el"})]
)
def test_hausman_sees_endogeneity_behind_a_very_strong_instrument(data, kind, options):
    data = data.eval("strong = 14 * z2 + w").eval("y = strong + x + w + 0.3 * z3")
    formula, ols = "y ~ [x + strong ~ z1 + z2 + period]", smf.ols("y ~ x + strong", data).fit(cov_type="HC0")
    found = sem.hausman_test(kind.from_formula(formula, data).fit(**options), ols)
    expected = sem.hausman_test(sem.IV2SLS.from_formula(formula, data).fit(), ols)
    assert_allclose(found.statistic, expected.statistic, rtol=0.2)
    assert found.pvalue < 1e-10


def test_moments_are_matched_by_label(data):
    results = sem.IVGMM.from_formula("y ~ [x ~ z1 + z2 + z3]", data).fit()
    assert_allclose(results.moment_test(pd.Series({"z3": 1})).statistic, results.moment_test([0, 0, 0, 1]).statistic)
    assert_allclose(results.noncentrality(pd.Series({"z3": 0.1, "z1": 0})), results.noncentrality({"z3": 0.1}))
    for call in (lambda: results.orthogonality_test([False, False, False, True]), lambda: results.moment_test(["z3"])):
        with pytest.raises(sem.SpecificationError):
            call()


def test_hausman_of_a_long_against_a_short_regression_is_the_classical_one(data):
    long, short = (sem.IV2SLS.from_formula(f"y ~ w + z3 + x{more}", data).fit() for more in (" + z1", ""))
    test = sem.hausman_test(long, short)
    assert test.df == 1
    assert_allclose(test.statistic, len(data) * (1 - long.ssr / short.ssr))


def test_hausman_sees_other_rows_behind_the_same_binary_outcome(data):
    one, other = (data.sort_values(["binary", by], ignore_index=True) for by in ("z1", "w"))
    instrumented = sem.IVProbit.from_formula("binary ~ w + [x ~ z1]", one).fit()
    with pytest.raises(sem.DataError, match="same order"):
        sem.hausman_test(instrumented, sem.Probit.from_formula("binary ~ w + x", other).fit())


def test_hausman_does_not_depend_on_the_order_of_the_equations(klein):
    equations = {"c": "C ~ P + lag(P) + W", "i": "I ~ P + lag(P) + lag(K)", "w": "Wp ~ X + lag(X) + A"}
    identities = ["X = C + I + G", "P = X - T - Wp", "W = Wp + Wg", "K = lag(K) + I"]
    first = sem.System2SLS.from_formula(equations, klein, identities=identities).fit()
    orders = equations, {name: equations[name] for name in "iwc"}
    fits = [sem.System3SLS.from_formula(order, klein, identities=identities).fit() for order in orders]
    assert_allclose(*(sem.hausman_test(first, fit).statistic for fit in fits))


def test_the_information_matrix_test_of_a_poisson_is_white_s(counts):
    fit = smf.poisson("count ~ w", counts).fit(disp=0)
    x, y, mean = fit.model.exog, fit.model.endog, np.asarray(fit.predict())
    products = np.c_[x, x[:, 1] ** 2]
    total, linked = ((y - mean) ** 2 - mean) @ products, products.T * mean @ x
    variance = products.T * (mean + 2 * mean**2) @ products - linked @ np.linalg.solve(x.T * mean @ x, linked.T)
    assert_allclose(sem.information_matrix_test(fit).statistic, total @ np.linalg.solve(variance, total))


def test_a_regressor_with_other_values_is_not_compared(data):
    data = data.assign(y=data["w"] + data["x"] + np.random.default_rng(5).normal(size=len(data)))
    instrumented = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", data).fit(cov_type="HC0")
    shifted, scaled = (smf.ols("y ~ w + x", data.assign(w=w)).fit() for w in (data["w"] + 0.1, data["w"] * 0.999))
    with pytest.warns(UserWarning, match="w has other values"):
        one, other = (sem.hausman_test(instrumented, fit) for fit in (shifted, scaled))
    assert (one.df, one.pvalue > 0.01) == (1, True)
    assert_allclose(one.statistic, other.statistic, rtol=1e-3)
    with pytest.raises(sem.SpecificationError, match="not comparable"):
        sem.hausman_test(instrumented, shifted, params=["w"])


@pytest.mark.filterwarnings("error")
def test_a_kernel_that_the_tests_do_not_follow_warns(data):
    model = smf.ols("y ~ w", data)
    sem.instrumented_score_test(model.fit(cov_type="HAC", cov_kwds={"maxlags": 3}), data["z1"])
    with pytest.warns(UserWarning, match="Bartlett's kernel"):
        sem.instrumented_score_test(model.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "kernel": "uniform"}), data["z1"])


def test_the_pvalue_of_all_slopes_follows_sampling_weights(data):
    data = data.assign(noise=np.random.default_rng(0).normal(size=len(data)), people=500.0 + 100 * data["period"])
    results = sem.Probit.from_formula("binary ~ noise", data, weights="people").fit(cov_type="HC1")
    assert_allclose(results.llr_pvalue, results.pvalues["noise"])
