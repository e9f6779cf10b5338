import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.sandbox.regression import gmm as sandbox
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem
from tests.catalogue.gmm import linear_moments

FORMULA = "y ~ w + [x ~ z1 + z2 + z3]"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}


def general(data, moments=linear_moments, **options):
    return sem.GMM.from_formula(FORMULA, data, moments=moments, **options)


@pytest.mark.parametrize("method", ["onestep", "twostep", "iterated", "cue", "el", "et"])
def test_general_moments_give_the_linear_estimator(data, method):
    linear = sem.IVGMM.from_formula(FORMULA, data, weights="weight")
    expected = linear.fit(method)
    found = general(data, weights="weight").fit([0, 0, 0], method, linear.fit("onestep").weight_matrix)
    assert_allclose(found.params, expected.params, rtol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=1e-6)
    assert_allclose(found.jtest(), expected.jtest(), rtol=1e-6)


@pytest.mark.parametrize("options", [{"centered": True}, CLUSTERED, {"cov_type": "HAC", "centered": True}])
def test_continuous_updating_reaches_the_minimum(data, options):
    results = sem.IVGMM.from_formula(FORMULA, data, weights="weight").fit("cue", **options)
    least = optimize.minimize(
        results._estimate.criterion.value, results.params + results.bse, method="Nelder-Mead", tol=1e-11
    )
    assert_allclose(results.params, least.x, atol=1e-6)


@pytest.mark.parametrize("method", ["el", "et"])
def test_implied_probabilities_satisfy_the_moments(data, method):
    results = general(data).fit([0, 0, 0], method)
    assert_allclose(results.implied_probabilities @ results.model.momcond(results.params), 0, atol=1e-10)
    assert_allclose(
        [results.overid_test(kind).statistic for kind in ("lm", "hansen")], results.overid_test().statistic, rtol=0.2
    )


def test_a_sandbox_class_moves_over_by_its_base(data):
    def momcond(self, params):
        return self.instrument * (self.endog * np.exp(-self.exog @ params) - 1)[:, None]

    arrays = [data[columns].to_numpy() for columns in ("positive", ["const", "w", "x"], ["const", "w", "z1", "z2"])]
    theirs = type("Theirs", (sandbox.GMM,), {"momcond": momcond})(*arrays, k_moms=4, k_params=3)
    ours = type("Ours", (sem.GMM,), {"momcond": momcond})(*arrays, k_moms=4, k_params=3)
    expected = theirs.fitgmm(np.zeros(3), np.eye(4), optim_args={"disp": 0, "gtol": 1e-10})
    assert isinstance(ours, sandbox.GMM)
    assert_allclose(ours.fit(np.zeros(3), "onestep").params, expected, atol=1e-5)


def test_a_given_jacobian_is_used_and_checked(data):
    def mean(params, endog, exog, instrument):
        return -instrument.T @ exog / len(endog)

    def by_row(params, endog, exog, instrument):
        return -instrument[:, :, None] * exog[:, None]

    for jacobian in (mean, by_row):
        assert_allclose(
            general(data, jacobian=jacobian).fit([0, 0, 0], "cue").bse, general(data).fit([0, 0, 0], "cue").bse
        )
    with pytest.raises(sem.SpecificationError, match="not of their sums"):
        general(data, jacobian=lambda *given: 300 * mean(*given)).fit([0, 0, 0])


def test_every_test_with_full_degrees_of_freedom_is_the_same(data):
    """Propositions 1.6 and 1.8 of Newey (1983), at one estimate of the moments' covariance."""
    model, rng = sem.IVGMM.from_formula(FORMULA, data), np.random.default_rng(0)
    efficient = model.fit()
    variance = efficient._moment_variance()
    jacobian = model.gradient_momcond(efficient.params)
    for weight in (np.eye(5), np.diag(rng.uniform(0.1, 9, 5))):
        results = model.fit("onestep", weight_matrix=weight)
        results._results._moment_variance = lambda: variance
        for combinations in (np.eye(5), rng.normal(size=(2, 5)), rng.normal(size=(7, 5))):
            assert_allclose(results.moment_test(combinations).statistic, efficient.overid_test().statistic)
        assert_allclose(results.overid_test().statistic, efficient.overid_test().statistic)
        fixed = jacobian.T @ weight
        for combinations in (np.eye(5)[:1], np.vstack([fixed[:2], np.ones(5), fixed[0] + 1])):
            assert results.moment_test(combinations).df == np.linalg.matrix_rank(np.vstack([fixed, combinations])) - 3
        with pytest.raises(sem.SpecificationError, match="cannot be tested"):
            results.moment_test(fixed)


def test_one_newton_step_is_exact_for_linear_moments(data):
    """Theorem 1.5 of Newey (1983)."""
    model = sem.IVGMM.from_formula(FORMULA, data)
    first, second = model.fit("onestep"), model.fit()
    jacobian, weight = model.gradient_momcond(first.params), second.weight_matrix.to_numpy()
    step = np.linalg.solve(jacobian.T @ weight @ jacobian, jacobian.T @ weight @ model.momcond_mean(first.params))
    assert_allclose(first.params - step, second.params)


def test_the_distance_test_is_wald_s_at_one_covariance(data):
    results = sem.IVGMM.from_formula(FORMULA, data).fit("iterated")
    assert_allclose(results.lr_test("w = 0.4, x = -0.5").statistic, results.wald_test("w = 0.4, x = -0.5").statistic)
    with pytest.raises(sem.SpecificationError, match="not chi-squared"):
        results.get_robustcov_results("cluster", groups="unit").lr_test("w")


def test_noncentrality_at_the_sample_moments_is_the_statistic(data):
    results = sem.IVGMM.from_formula(FORMULA, data).fit()
    mean = results.model.momcond_mean(results.params + 0.1)
    assert_allclose(results.noncentrality(mean), results.overid_test().statistic)
    assert_allclose(results.noncentrality(mean, moments=["z3"]), results.orthogonality_test("z3").statistic)
    # Against a fault in one moment the subset test keeps all of J's noncentrality, on fewer degrees of freedom.
    shift = results.noncentrality({"z3": 0.15})
    assert_allclose(results.noncentrality({"z3": 0.15}, moments=["z3"]), shift)
    assert results.orthogonality_test("z3").power(shift) > results.overid_test().power(shift)


def test_the_s_set_inverts_the_s_test(data):
    results = general(data).fit([0, 0, 0])
    ((low, high),) = results.weak_robust_conf_set("x").intervals
    assert_allclose([results.weak_robust_test({"x": end}).pvalue for end in (low, high)], 0.05, atol=1e-7)
    assert results.weak_robust_test({"x": low}).df == 3
    assert_allclose(
        [low, high], sem.IVGMM.from_formula(FORMULA, data).fit().weak_robust_conf_set().intervals[0], atol=0.02
    )


@pytest.mark.parametrize(
    ("moments", "error", "message"),
    [
        (lambda *given: linear_moments(*given).sum(axis=0), sem.SpecificationError, r"shape \(300, r\).*not their sum"),
        (lambda *given: linear_moments(*given).T, sem.SpecificationError, "Transpose"),
        (lambda *given: np.log(linear_moments(*given)), sem.DataError, "NaN or infinity at the starting values"),
        (lambda *given: linear_moments(*given)[:, :2], sem.IdentificationError, "2 moments for 3 parameters"),
        (lambda *given: linear_moments(*given)[:, [0, 1, 2, 3, 3]], sem.DataError, "singular, of rank 4"),
        (
            lambda p, *data: linear_moments([p[0], p[1] + p[2], 0], *data),
            sem.IdentificationError,
            "do not determine w, x",
        ),
    ],
)
def test_bad_moments(data, moments, error, message):
    with pytest.raises(error, match=message):
        general(data, moments).fit([0.1, 0.2, 0.3])


def test_a_singular_weight_is_not_inverted(data):
    data["single"] = (np.arange(len(data)) == 0) * 1.0
    with pytest.raises(sem.DataError, match="single do not vary.*dummy for a single row"):
        sem.IVGMM.from_formula("y ~ w + single + [x ~ z1 + z2]", data).fit()
    with pytest.raises(sem.DataError, match="rank 3: 3 groups"):
        sem.IVGMM.from_formula(FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": "kind"})


def test_zero_outside_the_convex_hull(data):
    model = sem.GMM(data["y"], moments=lambda p, y, *_: pd.DataFrame({"mean": y - p[0], "never": (y - p[0]) ** 2 + 1}))
    for method in ("el", "et"):
        with pytest.raises(sem.DataError, match="convex hull"):
            model.fit([0], method)


def test_too_few_iterations(data):
    with pytest.warns(ConvergenceWarning):
        results = general(data, lambda p, *given: linear_moments(np.sinh(p), *given)).fit([4, 4, 4], maxiter=1)
    assert not results.converged


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2 + z3"])
def test_one_step_errors_when_one_moment_dwarfs_the_rest(data, instruments):
    model = sem.GMM.from_formula(f"y ~ I(1e8 * w) + [x ~ {instruments}]", data, moments=linear_moments)
    results = model.fit([0, 0, 0], "onestep")
    with mpmath.workdps(80):
        moments = mpmath.matrix((model.instrument * (model.endog - model.exog @ results.params)[:, None]).tolist())
        jacobian = mpmath.matrix((model.instrument.T @ model.exog).tolist())
        effects = moments * jacobian * (jacobian.T * jacobian) ** -1
        exact = [float(mpmath.norm(effects[:, j])) for j in range(3)]
    assert_allclose(results.bse, exact, rtol=1e-6)
