"""What must not change a likelihood model's tests, effects and predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem

MROZ = sem.datasets.load("mroz")


@pytest.mark.parametrize(("kind", "outcome"), [(sem.Probit, "inlf"), (sem.Tobit, "hours")])
def test_the_order_of_rows_in_a_simultaneity_test_with_a_square(kind, outcome):
    first, second = (
        kind.from_formula(f"{outcome} ~ exper + I(exper**2) + kidslt6 + city", rows)
        .fit()
        .specification_test("simultaneity")
        for rows in (MROZ, MROZ.sample(frac=1, random_state=1))
    )
    assert_allclose(first.statistic, second.statistic, rtol=1e-7)
    assert first.df == second.df == 2


def test_controls_written_out_in_a_first_stage():
    results = sem.Probit.from_formula("inlf ~ educ + exper + nwifeinc", MROZ).fit()
    short = results.specification_test("simultaneity", "nwifeinc ~ huseduc + motheduc")
    full = results.specification_test("simultaneity", "nwifeinc ~ huseduc + motheduc + educ + exper")
    assert (full.statistic, full.df, full.null) == (pytest.approx(short.statistic), 1, "nwifeinc is exogenous")
    with pytest.raises(sem.SpecificationError, match="Left of ~ .* huseduc is not among"):
        results.specification_test("simultaneity", "huseduc ~ nwifeinc")


def test_repeated_rows_in_place_of_weights():
    counts, formula = 1 + 4 * (MROZ["kidslt6"] > 0), "inlf ~ age + kidslt6 + nwifeinc"
    weighted = sem.Probit.from_formula(formula, MROZ, weights=counts).fit()
    repeated = sem.Probit.from_formula(formula, MROZ.loc[MROZ.index.repeat(counts)].reset_index()).fit()
    assert_allclose(weighted.get_margeff("median").margeff, repeated.get_margeff("median").margeff)
    tests = [fit.specification_test("simultaneity", "nwifeinc ~ huseduc + motheduc") for fit in (weighted, repeated)]
    assert_allclose(tests[0].statistic, tests[1].statistic)


@pytest.mark.parametrize(("kind", "outcome"), [(sem.Probit, "inlf"), (sem.Tobit, "hours"), (sem.BoxCox, "faminc")])
def test_constraints_in_place_of_leaving_variables_out(kind, outcome):
    model = kind.from_formula(f"{outcome} ~ age + city + unem", MROZ)
    short = kind.from_formula(f"{outcome} ~ age", MROZ).fit()
    assert_allclose(model.fit_constrained("city = 0, unem = 0").llr_pvalue, short.llr_pvalue, rtol=1e-6)
    assert np.isnan(model.fit_constrained("city = 0.1").llr_pvalue)


def test_outcome_regressors_that_are_missing_in_the_effects_on_selection():
    data, selection = MROZ.assign(x=MROZ["hours"].where(MROZ["inlf"] == 1)), "inlf ~ educ + age + kidslt6"
    results = sem.Heckman.from_formula("lwage ~ educ + x", data, selection=selection).fit("twostep")
    found, expected = results.get_margeff(which="prob"), sem.Probit.from_formula(selection, data).fit().get_margeff()
    assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-6, atol=1e-12)
    assert "the 428 that have every variable" in str(results.get_margeff(which="conditional"))


def test_the_origin_of_a_scale_variable():
    data = MROZ.assign(born=1975 - MROZ["age"])
    age, born = (sem.HetProbit.from_formula("inlf ~ educ + exper", data, scale=z).fit() for z in ("age", "born"))
    assert born.converged
    assert_allclose([born.llf, born.tvalues.iloc[-1]], [age.llf, -age.tvalues.iloc[-1]], rtol=1e-6)
    assert_allclose(born.get_margeff().margeff_se, age.get_margeff().margeff_se, rtol=1e-5)
    model = sem.HetProbit.from_formula("inlf ~ educ + exper", data.eval("far = age + 1e6"), scale="far")
    with pytest.warns(ConvergenceWarning, match="Centre far"):
        model.fit()
    assert_allclose(model.fit_constrained("scale_far = 0").llf, age.model.fit_constrained("scale_age = 0").llf)


def test_the_binning_of_heavy_tailed_residuals_in_a_smeared_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    data = {"x": x, "y": np.exp(1 + 0.5 * x + 0.8 * rng.standard_t(5, 5000))}
    results = sem.BoxCox.from_formula("y ~ x", data).fit_constrained("lambda = 0")
    duan = np.exp(results.params["Intercept"] + results.resid).mean()
    assert_allclose(results.predict({"x": [0.0]}, which="mean"), duan, rtol=1e-5)


def test_a_transformed_limit_is_not_taken_for_its_column(data):
    data["cap"] = np.exp(data["weight"] + 1)
    logged = sem.Tobit.from_formula("y ~ w", data, left=None, right=np.log(data["cap"])).fit()
    with pytest.raises(sem.DataError, match="column's name"):
        logged.predict(data, which="prob")
    plain = sem.Tobit.from_formula("y ~ w", data, left=None, right=data["weight"]).fit()
    arrays = sem.Tobit(data["y"], data[["const", "w"]], left=None, right=data["weight"]).fit()
    for results in (plain, arrays):
        assert_allclose(results.predict(data, which="prob"), plain.predict(which="prob"))


def test_one_row_without_a_limit_in_the_effects_at_the_median(data):
    fits = [
        sem.Tobit.from_formula("y ~ w", data, left=None, right=np.r_[first, np.ones(len(data) - 1)]).fit()
        for first in (1e3, np.inf)
    ]
    assert_allclose(*(fit.get_margeff("median").margeff for fit in fits))
    with pytest.raises(sem.NotApplicableError, match="Only some rows have a limit"):
        fits[1].get_margeff("mean")


def test_arrays_in_place_of_a_formula_with_gaps_in_the_outcome_s_regressors():
    data = MROZ.assign(const=1.0)
    exog, select = data[["const", "educ", "exper"]].where(data["inlf"] > 0), data[["const", "educ", "kidslt6"]]
    arrays = sem.Heckman(data["lwage"], exog, data["inlf"], select).fit()
    formula = sem.Heckman.from_formula(
        "lwage ~ educ + exper", data.assign(exper=exog["exper"]), selection="inlf ~ educ + kidslt6"
    ).fit()
    assert_allclose(*(fit.get_margeff(which="conditional").margeff for fit in (arrays, formula)), rtol=1e-5)


@pytest.mark.parametrize("far", [[0, 2, 0], [1, 1, 1], [20, 0, 0]])
def test_a_visit_to_a_flat_region_of_the_likelihood(far):
    model = sem.Logit.from_formula("inlf ~ age + educ", MROZ)
    expected = model.fit().params
    model.score(far)
    assert_allclose(model.loglike([0, 0, 0]), -len(MROZ) * np.log(2))
    assert_allclose(model.fit(start_params=far).params, expected, rtol=1e-7)
    assert_allclose(model.fit().params, expected)


@pytest.mark.parametrize("model", [sem.Probit, sem.Logit])
def test_heteroskedasticity_under_a_fixed_slope_counts_weights_as_rows(data, model):
    data = data.assign(count=np.where(data["x"] > 0.7, 4, 1))
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    fits = model.from_formula("binary ~ w + x", data, weights="count"), model.from_formula("binary ~ w + x", repeated)
    tests = [fit.fit_constrained("w = 1").specification_test("heteroskedasticity", ["x"]) for fit in fits]
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


def test_box_cox_s_robust_test_of_all_slopes_does_not_depend_on_the_unit(data):
    plain, large = (
        sem.BoxCox.from_formula(f"I({unit} * positive) ~ w + x", data).fit(cov_type="HC1") for unit in (1, 1e6)
    )
    assert_allclose(*(fit.diagnostics()["statistic"] for fit in (plain, large)), rtol=1e-5)
    assert ["In these units" in str(fit.summary()) for fit in (plain, large)] == [False, True]
