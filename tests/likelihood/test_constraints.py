"""Constrained likelihood fits, against the smaller model or the likelihood written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import statsmodels_sem as sem


def box_cox(y, power):
    return (y**power - 1) / power, (power - 1) * np.log(y)


def arcsinh(y, scale):
    return np.arcsinh(scale * y) / scale, -np.log1p((scale * y) ** 2) / 2


@pytest.mark.parametrize(("model", "transform"), [(sem.BoxCox, box_cox), (sem.Arcsinh, arcsinh)])
@pytest.mark.parametrize(
    ("fixed", "factor"),
    [("w", 1.3), *(pytest.param(*pair, marks=pytest.mark.sweep) for pair in [("Intercept", 0.9), ("sigma", 1.2)])],
)
def test_errors_of_a_transformed_outcome_with_a_fixed_parameter(data, model, transform, fixed, factor):
    y = 20 * data["positive"] if model is sem.BoxCox else data["signed"]
    built = model.from_formula("y ~ w", data.assign(y=y))
    constraint = f"{fixed} = {factor * built.fit().params[fixed]}"
    params = built.fit_constrained(constraint).params
    free = params.index != fixed

    def rows(values):
        full = params.to_numpy().copy()
        full[free] = values
        transformed, log_slope = transform(y.to_numpy(), full[2])
        errors = (transformed - full[0] - full[1] * data["w"].to_numpy()) / full[3]
        return log_slope - np.log(full[3]) - errors**2 / 2

    point = params[free].to_numpy()
    inverse = np.linalg.inv(-approx_hess(point, lambda values: rows(values).sum()))
    scores = approx_fprime(point, rows, centered=True)
    outer = scores.T @ scores
    for kind, expected in {"nonrobust": inverse, "opg": np.linalg.inv(outer), "HC0": inverse @ outer @ inverse}.items():
        found = built.fit_constrained(constraint, cov_type=kind).bse[free]
        assert_allclose(found, np.sqrt(np.diag(expected)), rtol=1e-3, err_msg=kind)


def assert_same_tests(found, expected):
    tables = [results.diagnostics() for results in (found, expected)]
    assert list(tables[0].index) == list(tables[1].index)
    assert_allclose(*(table[["statistic", "df"]] for table in tables), rtol=1e-6, atol=1e-9)
    assert_allclose([found.llnull, found.llr_pvalue], [expected.llnull, expected.llr_pvalue], rtol=1e-5)


@pytest.mark.parametrize(("model", "outcome"), [(sem.Probit, "binary"), (sem.Tobit, "censored")])
@pytest.mark.parametrize(
    ("constraint", "terms"),
    [
        ("w >= 0.01", "w + x + z1"),
        ("z1 = 0", "w + x"),
        ("w <= 0", "x + z1"),
        ("w = z1", "I(w + z1) + x"),
        ("Intercept = 0", "0 + w + x + z1"),
    ],
)
def test_a_constrained_fit_has_the_tests_of_the_smaller_model(data, model, outcome, constraint, terms):
    found = model.from_formula(f"{outcome} ~ w + x + z1", data).fit_constrained(constraint)
    expected = model.from_formula(f"{outcome} ~ {terms}", data).fit()
    assert_same_tests(found, expected)
    assert_allclose(
        *(fit.specification_test("normality", method="lr").statistic for fit in (found, expected)), rtol=1e-6
    )


def test_constraints_beyond_the_index_stay_in_the_null_model(data):
    heckman = sem.Heckman.from_formula("y ~ w", data, selection="selected ~ z3 + z1")
    smaller = sem.Heckman.from_formula("y ~ w", data, selection="selected ~ z3")
    assert_same_tests(heckman.fit_constrained("select_z1 = 0"), smaller.fit())
    scaled = sem.HetProbit.from_formula("binary ~ w + x", data, scale="z3").fit_constrained("scale_z3 = 0")
    assert_same_tests(scaled, sem.Probit.from_formula("binary ~ w + x", data).fit())


@pytest.mark.parametrize(
    ("model", "outcome"), [(sem.BoxCox, "positive"), pytest.param(sem.Arcsinh, "signed", marks=pytest.mark.sweep)]
)
def test_the_profile_and_the_tests_of_lambda_under_constraints(data, model, outcome):
    found = model.from_formula(f"{outcome} ~ w + x", data).fit_constrained("x = 0, lambda >= -5, w >= 0.01")
    expected = model.from_formula(f"{outcome} ~ w", data).fit()
    assert_same_tests(found, expected)
    assert_allclose(found.profile_loglike([0.1, 0.8]), expected.profile_loglike([0.1, 0.8]))


@pytest.mark.parametrize("constraint", ["sigma = 1.2", "sigma = 2 * w"])
def test_a_tobit_s_scores_when_sigma_is_constrained(data, constraint):
    results = sem.Tobit.from_formula("censored ~ w + x", data).fit_constrained(constraint)
    residuals = results._generalized_residuals()
    found = residuals.rows(residuals.scores)
    expected = results.model.score_obs(results.params) @ results._estimate.solution.free
    assert np.linalg.matrix_rank(found) == np.linalg.matrix_rank(np.hstack([found, expected]), tol=1e-8) == 3


def test_the_two_step_sigma_is_that_of_the_constrained_estimate(data):
    model = sem.Heckman.from_formula("y ~ w", data, selection="selected ~ z3")
    results, seen = model.fit_constrained("w = 1.5", method="twostep"), data[data["selected"] > 0]
    intercept, slope, first, second, loading = results.params
    index = first + second * seen["z3"]
    ratio = stats.norm.pdf(index) / stats.norm.cdf(index)
    residuals = seen["y"] - intercept - slope * seen["w"] - loading * ratio
    sigma = np.sqrt(np.mean(residuals**2 + loading**2 * ratio * (ratio + index)))
    results.remove_data()
    assert_allclose([results.sigma, results.rho], [sigma, loading / sigma])


def test_minimum_distance_cannot_leave_the_parameter_space(data):
    with pytest.raises(sem.SpecificationError, match="takes a correlation beyond 1"):
        sem.IVProbit.from_formula("binary ~ w + [x ~ z1]", data).fit_constrained("x = -9", method="twostep")
