import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import statsmodels_sem as sem
from tests.catalogue import economy
from tests.catalogue.system import IDENTITIES, KLEIN, MARKET, REGRESSIONS


def market(estimator, data, equations=MARKET, **options):
    return estimator.from_formula(equations, data, endogenous=["x"], **options)


def test_exactly_identified_estimators_agree(data):
    equations = {"demand": "y ~ x + w", "supply": "y ~ x + z1"}
    expected = market(sem.System2SLS, data, equations).fit(small_sample=False)
    for estimator in (sem.IndirectLS, sem.System3SLS, sem.FIML, sem.MinimumDistance, sem.SubsystemLIML):
        results = market(estimator, data, equations).fit()
        assert_allclose(results.params, expected.params, rtol=1e-9)
        assert_allclose(results.cov_params(), expected.cov_params(), rtol=1e-8)
        assert_allclose(results.get_robustcov_results("HC0").bse, expected.get_robustcov_results("HC0").bse, rtol=1e-7)
    ordinary = sem.SystemOLS(data[["y", "x"]], data[["const", "w", "z1"]]).fit(small_sample=False)
    assert_allclose(expected.reduced_form().params.T, ordinary.params.to_numpy().reshape(2, 3))
    assert_allclose(expected.reduced_form().bse.T, ordinary.bse.to_numpy().reshape(2, 3))
    with pytest.raises(sem.IdentificationError, match="demand is over-identified.*System3SLS"):
        market(sem.IndirectLS, data).fit()


def test_iterated_sur_is_fiml(data):
    found, expected = (
        sem.SUR.from_formula(REGRESSIONS, data).fit(iterate=True),
        sem.FIML.from_formula(REGRESSIONS, data).fit(),
    )
    assert_allclose(found.params, expected.params, rtol=1e-8)
    assert_allclose(found.bse, expected.bse, rtol=1e-8)


def test_subsystem_liml_is_liml_for_one_equation_and_fiml_for_all(data, klein):
    one = market(sem.SubsystemLIML, data, {"demand": "y ~ w + x"}, instruments="z1 + z2 + z3").fit()
    assert_allclose(one.params, sem.IVLIML.from_formula("y ~ w + [x ~ z1 + z2 + z3]", data).fit().params)
    whole, full = (
        estimator.from_formula(KLEIN, klein, identities=IDENTITIES).fit() for estimator in (sem.SubsystemLIML, sem.FIML)
    )
    assert_allclose([*whole.params, *whole.bse, whole.llf], [*full.params, *full.bse, full.llf], rtol=1e-7)


def test_fiml_of_a_recursive_system_is_ols_and_the_cholesky_factor(data):
    equations = ["z1 ~ w", "x ~ z1 + w", "y ~ z1 + x + w"]
    results = sem.FIML.from_formula(equations, data, cov_restrictions="diagonal").fit()
    assert_allclose(results.params, sem.SystemOLS.from_formula(equations, data).fit().params, rtol=1e-8)
    form, errors = results.structural_form(), sem.SystemOLS(data[["z1", "x", "y"]], data[["const", "w"]]).fit().sigma
    assert_allclose(np.linalg.inv(form.B) * np.sqrt(np.diag(form.sigma)), np.linalg.cholesky(errors), atol=1e-8)
    assert_allclose(
        sem.Augmented3SLS.from_formula(equations, data, cov_restrictions="diagonal").fit().params,
        results.params,
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "equations", [MARKET, {"demand": "y ~ w + [x ~ z1 + z2]", "supply": "y ~ z1 + z2 + [x ~ w + z3]"}]
)
def test_three_stages_are_gmm_with_a_homoskedastic_weight(data, equations):
    found, expected = (
        market(sem.SystemGMM, data, equations).fit(cov_type="nonrobust"),
        market(sem.System3SLS, data, equations).fit(),
    )
    assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-9)
    assert_allclose(found.overid_test().statistic, expected.overid_test().statistic)
    assert_allclose(
        market(sem.System2SLS, data, equations).fit().overid_test().statistic, expected.overid_test().statistic
    )
    for kind in ("HC0", "HC3"):
        assert_allclose(found.get_robustcov_results(kind).bse, expected.get_robustcov_results(kind).bse, rtol=1e-9)


@pytest.mark.sweep
def test_how_fast_the_efficient_estimators_approach_fiml():
    equations = {"demand": "y ~ x + w", "supply": "y ~ x + z1 + z2"}

    def gaps(nobs):
        found = []
        for seed in range(60):
            fits = [
                market(e, economy(nobs, seed), equations, instruments="z3").fit().params
                for e in (sem.FIML, sem.MinimumDistance, sem.System3SLS)
            ]
            found.append([np.linalg.norm(fit - fits[0]) for fit in fits[1:]])
        return np.log(found).mean(axis=0)

    assert_allclose((gaps(20_000) - gaps(200)) / np.log(100), [-1.5, -1], atol=0.25)


def test_a_given_sigma(data):
    model = market(sem.System3SLS, data)
    sigma = market(sem.System2SLS, data).fit().sigma
    assert_allclose(model.fit(sigma=sigma.iloc[::-1, ::-1]).bse, model.fit().bse)
    with pytest.raises(sem.SpecificationError, match="positive definite"):
        model.fit(sigma=np.ones((2, 2)))


def test_weights_in_fiml_are_frequencies(data):
    counts = np.arange(len(data)) % 3 + 1
    for options in ({}, {"cov_restrictions": "equicorrelated"}):
        weighted, repeated = (
            market(sem.FIML, data, weights=counts, **options),
            market(sem.FIML, data.loc[data.index.repeat(counts)], **options),
        )
        for kind in ("nonrobust", "opg"):
            assert_allclose(weighted.fit(cov_type=kind).bse, repeated.fit(cov_type=kind).bse, rtol=1e-7)


def test_a_singular_sigma_names_its_equations(data):
    shares = data.assign(a=data["y"], b=data["x"], c=1 - data["y"] - data["x"])
    with pytest.raises(sem.DataError, match="residuals of c are a linear combination of those of a, b"):
        sem.SUR.from_formula(["a ~ w", "b ~ w", "c ~ w"], shares).fit()
    with pytest.raises(sem.DataError, match="again are a linear combination of those of first"):
        sem.SUR.from_formula({"first": "y ~ w", "again": "y ~ w"}, data).fit()
    with pytest.raises(sem.DataError, match="4 rows are too few for 5 equations"):
        sem.SUR.from_formula([f"{name} ~ 1" for name in ("y", "x", "w", "z1", "z2")], data[:4]).fit()


def test_identities_allow_rounding_and_no_more(klein):
    klein.loc[7, "W"] += 0.1
    sem.System3SLS.from_formula(KLEIN, klein, identities=IDENTITIES)
    klein.loc[7, "W"] += 0.4
    with pytest.raises(sem.DataError, match="'W = Wp . Wg': at worst, in row 7, .* by 0.5"):
        sem.System3SLS.from_formula(KLEIN, klein, identities=IDENTITIES)
    with pytest.raises(sem.SpecificationError, match="not linear"):
        sem.System3SLS.from_formula(KLEIN, klein, identities=["W = Wp * Wg"])


def test_augmented_3sls_is_the_instrumental_variables_estimator_with_its_correction(data):
    """The estimator and its covariance as Hausman, Newey and Taylor write them, with the matrix P."""
    z, xs, y = (
        data[["const", "w", "z1", "z2"]].to_numpy(),
        [data[c].to_numpy() for c in (["const", "x", "w"], ["const", "x", "z1", "z2"])],
        data["y"].to_numpy(),
    )
    errors, n = market(sem.System2SLS, data).fit().resid.to_numpy(), len(data)
    first = linalg.block_diag(
        *(np.linalg.solve(x.T @ z @ np.linalg.solve(z.T @ z, z.T @ x), x.T @ z @ np.linalg.inv(z.T @ z)) for x in xs)
    )
    product = errors[:, 0] * errors[:, 1]
    linked = np.kron(errors.T @ product / n, z.sum(axis=0))[:, None]
    variance = np.block([[np.kron(errors.T @ errors / n, z.T @ z), linked], [linked.T, product @ product]])
    # The supply residual instruments the demand equation, and moves with the supply coefficients.
    correction = np.eye(9)
    correction[8, :8] = -np.concatenate([np.zeros(3), errors[:, 0] @ xs[1]]) @ first
    instruments = np.column_stack([linalg.block_diag(z, z), np.concatenate([errors[:, 1], np.zeros(n)])])
    slopes, weight = instruments.T @ linalg.block_diag(*xs), np.linalg.inv(correction @ variance @ correction.T)
    covariance = np.linalg.inv(slopes.T @ weight @ slopes)
    results = market(sem.Augmented3SLS, data, cov_restrictions="diagonal").fit()
    assert_allclose(results.params, covariance @ slopes.T @ weight @ instruments.T @ np.tile(y, 2), rtol=1e-9)
    assert_allclose(results.cov_params(), covariance, rtol=1e-8)
    plain = market(sem.System3SLS, data).fit()
    assert_allclose(
        results.overid_test().statistic - plain.overid_test().statistic, results.cov_restrictions_test().statistic
    )
    assert_allclose(plain.cov_restrictions_test("diagonal").statistic, results.cov_restrictions_test().statistic)
    assert sem.hausman_test(plain, results).df == 1


def test_under_normal_errors_augmented_3sls_reaches_restricted_fiml():
    data = economy(200_000)
    bound = market(sem.FIML, data, cov_restrictions="diagonal").fit()
    model = market(sem.Augmented3SLS, data, cov_restrictions="diagonal")
    for results in (
        model.fit(),
        model.fit(normal_errors=True),
        market(sem.SystemGMM, data, cov_restrictions="diagonal").fit(),
    ):
        assert_allclose(results.bse, bound.bse, rtol=0.015)
        assert_allclose((results.params - bound.params) / bound.bse, 0, atol=0.1)
    assert bound.bse["supply_x"] < 0.6 * market(sem.System3SLS, data).fit().bse["supply_x"]


def test_the_first_step_does_not_show_in_a_large_sample(monkeypatch):
    model = market(sem.Augmented3SLS, economy(200_000), cov_restrictions="diagonal")
    usual = model.fit()
    monkeypatch.setattr(type(model), "_identified_without_sigma", lambda *_: False)
    other = model.fit()
    assert np.abs((other._estimate.first_step - usual._estimate.first_step) / usual.bse).max() > 0.2
    assert_allclose((other.params - usual.params) / usual.bse, 0, atol=0.03)


def test_several_solutions_are_reported():
    rng = np.random.default_rng(0)
    cycle = np.linalg.solve(np.eye(3) - np.roll(np.diag([0.5, 0.4, 0.6]), 1, axis=1), rng.normal(size=(3, 2000))).T
    results = sem.FIML.from_formula(
        ["a ~ b", "b ~ c", "c ~ a"], pd.DataFrame(cycle, columns=list("abc")), cov_restrictions="diagonal"
    ).fit()
    assert_allclose(results.params[1::2], [0.5, 0.4, 0.6], atol=0.1)
    assert "2 fit equally well" in " ".join(results.summary().as_text().split())


def test_autoregressive_errors_are_a_nonlinear_system(data):
    linear = market(sem.FIML, data).fit(ar_order=1)
    errors = {"d": "(y - d0 - d1 * x - d2 * w)", "s": "(y - s0 - s1 * x - s2 * z1 - s3 * z2)"}
    typed = {
        name: f"{error} = {name}d * lag{errors['d']} + {name}s * lag{errors['s']}" for name, error in errors.items()
    }
    names = ["d0", "d1", "d2", "s0", "s1", "s2", "s3", "dd", "ds", "sd", "ss"]
    start = dict(zip(names, linear.params + 0.3 * linear.bse, strict=True))
    nonlinear = sem.NonlinearFIML.from_formula(typed, data, endogenous=["y", "x"], start_params=start).fit()
    assert_allclose(nonlinear.params[names], linear.params, rtol=1e-6)
    assert_allclose(nonlinear.llf, linear.llf)
    for kind in ("hessian", "HC0"):
        assert_allclose(
            nonlinear.get_robustcov_results(kind).bse[names], linear.get_robustcov_results(kind).bse, rtol=1e-6
        )
    assert_allclose(linear.bse, nonlinear.bse[names], rtol=0.05)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("estimator", [sem.MinimumDistance, sem.FIML, sem.SubsystemLIML])
def test_the_optimum_does_not_depend_on_the_left_sides(estimator, seed):
    rng = np.random.default_rng(seed)
    z, errors = rng.normal(size=(50, 4)), rng.normal(size=(50, 2)) @ [[1, 0.5], [0, 1]]
    endog = np.linalg.solve([[1, 0.8], [-0.6, 1]], (z @ np.kron(np.eye(2), [0.4, 0.3]).T + errors).T).T
    data = pd.DataFrame(np.hstack([endog, z]), columns=["p", "q", "a", "b", "c", "d"])
    first, second = (
        estimator.from_formula([f"{x} ~ {y} + a + b", f"{y} ~ {x} + c + d"], data).fit() for x, y in ("pq", "qp")
    )
    assert_allclose(first.overid_test().statistic, second.overid_test().statistic, rtol=1e-8)


def test_autoregressive_fiml_is_no_worse_than_a_constrained_fit(klein):
    model = sem.FIML.from_formula(KLEIN, klein, identities=IDENTITIES)
    assert model.fit(ar_order=1).llf > model.fit_constrained("consumption_P = investment_P", ar_order=1).llf


@pytest.mark.parametrize("model", [sem.System3SLS, sem.SystemGMM, sem.MinimumDistance, sem.FIML, sem.SubsystemLIML])
def test_hc1_counts_the_parameters_of_each_equation(data, model):
    built = model.from_formula(MARKET, data, endogenous=["x"])
    plain, corrected = (built.fit(cov_type=kind).bse for kind in ("HC0", "HC1"))
    assert_allclose((corrected / plain) ** 2, 300 / (300 - np.repeat([3, 4], [3, 4])), rtol=1e-7)
