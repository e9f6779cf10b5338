import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem
from statsmodels_sem.likelihood.score_tests import KINDS
from tests.catalogue import economy

MODELS = [(sem.Probit, "binary", {}), (sem.Tobit, "censored", {"right": 2.5})]


@pytest.mark.parametrize(("model", "outcome", "options"), MODELS)
@pytest.mark.filterwarnings("ignore:The outer-product form")
def test_the_three_forms_agree_in_a_large_sample(model, outcome, options):
    results = model.from_formula(f"{outcome} ~ w + x + z1", economy(40_000), **options).fit()
    for kind in KINDS:
        score, outer, ratio = (results.specification_test(kind, method=method) for method in ("lm", "opg", "lr"))
        assert score.df == outer.df == ratio.df
        assert_allclose([outer.statistic, ratio.statistic], score.statistic, rtol=0.15, atol=0.1, err_msg=kind)
    assert len(results.diagnostics()) == len(KINDS) + 1


@pytest.mark.parametrize(("model", "outcome", "options"), MODELS)
def test_the_ratio_form_is_the_refit_with_the_added_variables(data, model, outcome, options):
    results = model.from_formula(f"{outcome} ~ w + x", data, **options).fit()
    data["v"] = sem.IV2SLS.from_formula("x ~ w + z1 + z2", data).fit().resid
    expected = model.from_formula(f"{outcome} ~ w + x + v", data, **options).fit().lr_test("v").statistic
    for kind, variables in (
        ("omitted", data["v"]),
        ("simultaneity", "x ~ z1 + z2"),
        ("simultaneity", ["z1", "x", "z2"]),
    ):
        assert_allclose(results.specification_test(kind, variables, "lr").statistic, expected)


def test_the_parametric_bootstrap(data):
    results = sem.Tobit.from_formula("censored ~ w + x", data).fit()
    first, second = (results.specification_test("omitted", "z3", reps=150, seed=0) for _ in range(2))
    assert first == second
    assert_allclose(first.pvalue, results.specification_test("omitted", "z3").pvalue, atol=0.12)


def test_tests_that_do_not_apply_say_why(data):
    with pytest.raises(sem.SpecificationError, match="already sets its moments to zero"):
        sem.Logit.from_formula("binary ~ w", data).fit().specification_test("sampling")
    clustered = sem.Probit.from_formula("binary ~ w", data).fit(cov_type="cluster", cov_kwds={"groups": "unit"})
    with pytest.raises(sem.SpecificationError, match="independent"):
        clustered.specification_test("normality", method="lr")
    assert np.isfinite(clustered.specification_test("normality").pvalue)


@pytest.mark.parametrize(("model", "outcome", "options"), MODELS)
def test_a_year_and_its_square_keep_their_degrees_of_freedom(data, model, outcome, options):
    fits = [
        model.from_formula(f"{outcome} ~ w + t + I(t ** 2)", data.assign(t=data["period"] + s), **options).fit()
        for s in (0, 2000)
    ]
    for kind in ("heteroskedasticity", "normality", "information-matrix"):
        near, far = (results.specification_test(kind) for results in fits)
        assert_allclose([far.df, far.statistic], [near.df, near.statistic], rtol=1e-4)


@pytest.mark.parametrize(("model", "outcome"), [(sem.Probit, "binary"), (sem.Tobit, "censored")])
def test_no_test_depends_on_the_origin_of_the_years(data, model, outcome):
    def tests(origin):
        rows = data.assign(t=data["period"] + origin)
        line, cubic = (
            model.from_formula(f"{outcome} ~ w + t{more}", rows).fit() for more in ("", "+ I(t**2) + I(t**3)")
        )
        found = [line.specification_test("omitted", ["I(t**2)", "z3"], method) for method in ("lm", "lr")]
        found += [sem.instrumented_score_test(line, ["I(t**2)", "z3"]), sem.information_matrix_test(cubic)]
        found.append(cubic.specification_test("omitted", ["I((t - 2004)**2)", "z3"]))
        return [(test.statistic, test.df) for test in found]

    assert_allclose(tests(2000), tests(0), rtol=1e-3)


def test_a_variable_omitted_from_a_heteroskedastic_probit_is_over_the_scale(data):
    short, long = (
        sem.HetProbit.from_formula(f"binary ~ w + x{more}", data, scale="z3").fit()
        for more in ("", "+ I(w**2) + period")
    )
    added = ["I(w**2)", "period"]
    assert_allclose(short.specification_test("omitted", added, "lr").statistic, 2 * (long.llf - short.llf), rtol=1e-6)
    scale = np.exp(short.params["scale_z3"] * data["z3"].to_numpy())
    index = short.model.exog @ short.params.to_numpy()[:3] / scale
    chance, wide = stats.norm.cdf(index), np.column_stack([long.model.exog / scale[:, None], index * data["z3"]])
    spread = np.sqrt(chance * (1 - chance))
    basis = np.linalg.qr(wide * (stats.norm.pdf(index) / spread)[:, None])[0]
    expected = np.sum((basis.T @ ((data["binary"] - chance) / spread)) ** 2)
    for test in (short.specification_test("omitted", added), sem.instrumented_score_test(short, added)):
        assert_allclose(test.statistic, expected, rtol=1e-6)
