"""Tests follow the fit's covariance and weights, and say so where they cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue import entries
from tests.catalogue.system import DIAGONAL, MARKET, REGRESSIONS

IV = "y ~ [x ~ z1 + z2]"


def clustered(count, nobs=300):
    return {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(nobs) % count}}


def market(model, data, **options):
    return model.from_formula(MARKET, data, endogenous=["x"], **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["cluster", "hac-groupsum"])
def test_no_statistic_is_merely_the_number_of_groups(data, kind):
    groups = {"cov_type": kind, "cov_kwds": {"groups" if kind == "cluster" else "time": np.arange(300) % 3}}
    gmm, wide = sem.IVGMM.from_formula(IV, data).fit(**groups), "y ~ w + [x ~ z1 + z2 + z3]"
    iv, probit = sem.IV2SLS.from_formula(wide, data).fit(**groups), sem.Probit.from_formula("binary ~ w + x", data)
    extra = data[["z1", "z2", "z3"]]
    for test in (
        gmm.overid_test,
        lambda: gmm.orthogonality_test("z2"),
        lambda: gmm.moment_test([0, 0, 1]),
        iv.rank_test,
        lambda: iv.weak_robust_test(0),
        lambda: iv.lm_test("Intercept = 1, w = 0.5, x = -0.6"),
        lambda: sem.moment_test(iv, lambda p, y, x: extra.to_numpy() ** 2 * (y - x @ p)[:, None]),
        lambda: sem.hausman_test(iv, iv.model.fit_constrained("Intercept = 1, w = 0.5, x = -0.6", **groups)),
        lambda: sem.instrumented_score_test(probit.fit(**groups), extra),
        lambda: sem.information_matrix_test(probit.fit(**groups)),
    ):
        with pytest.raises(sem.NotApplicableError, match="cannot weight|more clusters"):
            test()


def test_a_test_that_cannot_reject_says_so(data):
    results = sem.Probit.from_formula("binary ~ w + x", data).fit(**clustered(4))
    with pytest.warns(UserWarning, match="never rejects"):
        assert "cannot exceed 4" in results.lm_test("w = 0, x = 0").note


@pytest.mark.parametrize(
    ("model", "options", "fit"),
    [(sem.FIML, {}, {}), (sem.SubsystemLIML, {}, {}), (sem.FIML, DIAGONAL, {}), (sem.FIML, {}, {"ar_order": 1})],
)
def test_the_unit_of_sampling_weights_changes_no_robust_test(data, model, options, fit):
    small, large = (
        market(model, data, weights=data["weight"] * unit, **options).fit(cov_type="HC1", **fit).diagnostics()
        for unit in (1e-3, 1e3)
    )
    assert {"Hansen J", "Uncorrelated errors"} <= set(small.index)
    pd.testing.assert_frame_equal(small, large, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, DIAGONAL, {"cov_restrictions": "scalar"}])
def test_copies_of_a_row_in_its_cluster_change_no_test_of_fiml(data, options):
    once = market(sem.FIML, data, **options).fit(cov_type="HC0")
    copies = market(sem.FIML, pd.concat([data] * 3, ignore_index=True), **options).fit(**clustered(300, 900))
    pd.testing.assert_frame_equal(once.diagnostics(), copies.diagnostics(), rtol=1e-5)
    with pytest.warns(UserWarning, match="ignores the fit's covariance"):
        ratio = once.overid_test("lr")
    assert once.overid_test().df == ratio.df
    assert_allclose(ratio.statistic, market(sem.FIML, data, **options).fit().overid_test().statistic)


def test_the_robust_test_of_independence_is_the_t_ratio_of_the_products(data):
    results = sem.SUR.from_formula(REGRESSIONS, data).fit(cov_type="cluster", cov_kwds={"groups": "unit"})
    sums = results.resid.prod(axis=1).groupby(data["unit"]).sum()
    assert_allclose(results.independence_test().statistic, sums.sum() ** 2 / (sums @ sums))
    with pytest.warns(UserWarning, match="ignores the fit's covariance"):
        named = results.independence_test(method="breusch-pagan")
    assert_allclose(named.statistic, results.model.fit().independence_test().statistic)


def test_independence_with_endogenous_regressors_is_near_the_optimal_test():
    entry = next(entry for entry in entries() if str(entry) == "System3SLS")
    results = entry.results(entry.simulate(1, nobs=20_000, correlation=0.02).data)
    assert_allclose(
        results.independence_test().statistic, results.cov_restrictions_test("diagonal").statistic, rtol=0.1
    )
    with pytest.warns(UserWarning, match="endogenous regressors"):
        assert results.independence_test(method="breusch-pagan").statistic > 1.3 * results.independence_test().statistic


@pytest.mark.parametrize("model", [sem.FIML, sem.SubsystemLIML])
def test_the_score_test_rejects_a_far_value(data, model):
    results = market(model, data).fit(cov_type="HC0")
    for value in (-30, -4, 0, 4, 30):
        assert results.lm_test(f"demand_x = {value}").pvalue < 1e-4


def test_a_score_test_at_a_stationary_point_warns(data):
    results = sem.IVLIML.from_formula(IV, data).fit()
    with pytest.warns(UserWarning, match="flat there"):
        results.lm_test(f"x = {antimode(data)}")
    assert not results.lm_test("x = -0.6").note


def antimode(data):
    """The slope at which LIML's variance ratio is greatest."""
    both, instruments = (data[names] - data[names].mean() for names in (["y", "x"], ["z1", "z2"]))
    explained = both.T @ instruments @ np.linalg.lstsq(instruments, both, rcond=None)[0]
    values, vectors = np.linalg.eig(np.linalg.solve(both.T @ both, explained))
    return -vectors[1, values.argmax()] / vectors[0, values.argmax()]


@pytest.mark.parametrize("kind", ["nonrobust", "HC0"])
def test_a_score_that_is_zero_in_every_row_is_refused(data, kind):
    results = sem.NonlinearFIML.from_formula({"line": "y = a + b ** 2 * w"}, data).fit(cov_type=kind)
    with pytest.raises(sem.NotApplicableError, match="zero in every row"):
        results.lm_test("b = 0")


def test_clusters_of_one_row_keep_the_expected_information(data):
    model = sem.Tobit.from_formula("censored ~ w + x", data)
    assert_allclose(*(sem.information_matrix_test(model.fit(**fit)).statistic for fit in ({}, clustered(300))))


@pytest.mark.sweep
def test_hansen_s_test_of_long_run_restrictions_holds_its_size():
    entry = next(entry for entry in entries() if str(entry) == "StructuralVAR-long-run")

    def rejects(seed):
        simulated = entry.simulate(seed, nobs=1000, dependence="heteroskedastic")
        fixed = [[simulated.truth.iloc[0], np.nan], [np.nan, np.nan]]
        return entry.build(simulated.data, B=fixed).fit(cov_type="HC0").overid_test().pvalue < 0.05

    assert 0.015 < np.mean([rejects(seed) for seed in range(200)]) < 0.1
