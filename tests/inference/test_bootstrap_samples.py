"""The bootstrap where a draw lacks a level, and with weights, two sets of clusters, lags and constraints."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue import economy

UNDETERMINED = "did not determine every parameter"
WITH_LEVELS = {
    "IV2SLS": (sem.IV2SLS, "y ~ w + {} + [x ~ z1 + z2]", {}, {}),
    "IVLIML": (sem.IVLIML, "y ~ w + {} + [x ~ z1 + z2]", {}, {}),
    "IVGMM": (sem.IVGMM, "y ~ w + {} + [x ~ z1 + z2]", {}, {}),
    "CUE": (sem.IVGMM, "y ~ w + {} + [x ~ z1 + z2]", {}, {"method": "cue"}),
    "2SLS-instrument": (sem.IV2SLS, "y ~ w + [x ~ z1 + {}]", {}, {}),
    "GMM-instrument": (sem.IVGMM, "y ~ w + [x ~ z1 + {}]", {}, {}),
    "Tobit": (sem.Tobit, "censored ~ w + {}", {"left": 0}, {}),
    "BoxCox": (sem.BoxCox, "positive ~ w + {}", {}, {}),
    "IVTobit": (sem.IVTobit, "censored ~ w + {} + [x ~ z1 + z2]", {}, {"method": "twostep"}),
    "Heckman": (sem.Heckman, "y ~ w + {}", {"selection": "selected ~ w + z3"}, {"method": "twostep"}),
    "SUR": (sem.SUR, "y ~ w + {};x ~ z1 + {}", {}, {}),
    "3SLS": (sem.System3SLS, "y ~ w + x + {};x ~ z1 + z2 + {}", {}, {}),
    "FIML": (sem.FIML, "y ~ w + x + {};x ~ z1 + z2 + {}", {}, {}),
}


def drawn_clusters(data, column, seed):
    """The first draw of a cluster bootstrap, as a frame whose column `copy` numbers the drawn clusters."""
    labels = np.unique(data[column])
    chosen = labels[np.random.default_rng(seed).integers(len(labels), size=len(labels))]
    return pd.concat([data[data[column] == label].assign(copy=j) for j, label in enumerate(chosen)], ignore_index=True)


@pytest.mark.filterwarnings("ignore:.*" + UNDETERMINED)
@pytest.mark.parametrize("seed", [0, 4], ids=["first level drawn", "first level absent"])
@pytest.mark.parametrize("name", WITH_LEVELS)
def test_a_draw_without_some_levels_is_the_fit_of_the_others(data, name, seed):
    model, formula, options, how = WITH_LEVELS[name]
    formula, data = formula.replace("{}", "C(area)"), data.assign(area=data["unit"] // 5)
    formula = formula.split(";") if ";" in formula else formula
    drawn = drawn_clusters(data, "area", seed)
    assert (0 in set(drawn["area"])) == (seed == 0)
    assert drawn["area"].nunique() < 6
    results, expected = (model.from_formula(formula, rows, **options).fit(**how) for rows in (data, drawn))
    draw = results.bootstrap(2, groups="area", seed=seed).params.iloc[0]
    # Without the first level, the constant and the contrasts with that level mean something else.
    shifted = seed > 0 and "instrument" not in name
    lost = [n for n in draw.index if n not in expected.params or (shifted and ("area" in n or "Intercept" in n))]
    lost = [n for n in lost if not n.startswith("select")]
    assert list(draw.index[draw.isna()]) == lost
    assert_allclose(draw.dropna(), expected.params[draw.dropna().index], rtol=1e-4, atol=1e-5)


@pytest.mark.sweep
def test_a_dummy_for_each_cluster(data):
    results = sem.IV2SLS.from_formula("y ~ w + C(unit) + [x ~ z1 + z2]", data).fit("cluster", {"groups": "unit"})
    with pytest.warns(UserWarning, match=r"no standard error for Intercept, C\(unit\)"):
        draws = results.bootstrap(100, seed=0)
    assert (draws.failed, len(draws.params)) == (0, 100)
    assert_allclose(draws.bse[["w", "x"]], results.bse[["w", "x"]], rtol=0.25)
    assert list(draws.bse.dropna().index) == list(draws.conf_int().dropna().index) == ["w", "x"]
    assert_allclose(np.diag(draws.cov_params()), draws.bse**2)


def test_a_level_that_few_draws_lack_keeps_its_error(data):
    rare = (np.arange(len(data)) < 3) * 1.0
    results = sem.IV2SLS(data["y"].to_numpy(), np.column_stack([data[["const", "w"]], rare])).fit()
    with pytest.warns(UserWarning, match="For x2 it uses the other draws"):
        draws = results.bootstrap(60, seed=0)
    assert 0 < np.isnan(draws.params).sum() == np.isnan(draws.params[:, 2]).sum() < 10
    assert_allclose(draws.bse, np.nanstd(draws.params, axis=0, ddof=1))
    assert_allclose(draws.conf_int(0.2), np.nanquantile(draws.params, [0.1, 0.9], axis=0).T)


@pytest.mark.sweep
def test_a_level_that_a_draw_separates(data):
    data["rare"] = 0.0
    data.loc[[data["binary"].idxmax(), data["binary"].idxmin()], "rare"] = 1.0
    with pytest.warns(UserWarning, match="no standard error for rare"):
        draws = sem.Probit.from_formula("binary ~ w + rare", data).fit().bootstrap(20, seed=0)
    rng = np.random.default_rng(0)
    for _, draw in draws.params.iterrows():
        rows = data.iloc[rng.integers(len(data), size=len(data))]
        assert np.isnan(draw["rare"]) == (rows.query("rare == 1")["binary"].nunique() < 2)
        if np.isnan(draw["rare"]):
            assert_allclose(draw[:2], sem.Probit.from_formula("binary ~ w", rows.query("rare == 0")).fit().params, 1e-4)


@pytest.mark.parametrize("method", [pytest.param("pairs", marks=pytest.mark.sweep), "wild"])
@pytest.mark.parametrize("times", [1, 1000])
def test_whole_weights_count_observations(data, method, times):
    data["count"] = (1 + np.arange(len(data)) % 4) * times
    results = sem.Logit.from_formula("binary ~ w + x", data, weights="count").fit()
    draws = results.bootstrap(150, method, seed=0)
    assert_allclose(draws.bse, results.bse, rtol=0.2)
    assert "frequencies" in draws.method


def test_weights_stay_with_their_rows_under_a_robust_covariance(data):
    results = sem.Logit.from_formula("binary ~ w + x", data.assign(count=1000), weights="count").fit(cov_type="HC0")
    plain = sem.Logit.from_formula("binary ~ w + x", data).fit()
    assert_allclose(*(fit.bootstrap(3, seed=0).params for fit in (results, plain)), rtol=1e-6)


def test_groups_that_cut_across_the_drawn_clusters_stay_whole():
    data, formula = economy(600), "y ~ w + [x ~ z1 + z2 + z3]"
    results = sem.IVGMM.from_formula(formula, data).fit(cov_type="cluster", cov_kwds={"groups": ["unit", "region"]})
    refit = sem.IVGMM.from_formula(formula, drawn_clusters(data, "unit", 0))
    expected = refit.fit(cov_type="cluster", cov_kwds={"groups": ["copy", "region"]})
    assert_allclose(results.bootstrap(2, groups="unit", seed=0).params.iloc[0], expected.params, rtol=1e-9)
    with pytest.raises(sem.SpecificationError, match="not both unit and region"):
        results.bootstrap(2)


def test_independent_draws_after_a_covariance_for_autocorrelation_warn(data):
    results = sem.IV2SLS.from_formula("y ~ w", data).fit("HAC", {"maxlags": 3})
    with pytest.warns(UserWarning, match="method='block'"):
        results.bootstrap(2, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results.bootstrap(2, "block", seed=0)


def test_a_row_keeps_its_own_lags(data):
    lagged = sem.IV2SLS.from_formula("y ~ lag(y) + w", data).fit()
    spelled = sem.IV2SLS.from_formula("y ~ before + w", data.assign(before=data["y"].shift())).fit()
    assert_allclose(*(results.bootstrap(3, seed=0).params for results in (lagged, spelled)))


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["pairs", "block", "wild"])
def test_autoregressive_errors_survive_the_draw(data, method):
    errors = np.random.default_rng(1).normal(size=len(data))
    for t in range(1, len(errors)):
        errors[t] += 0.7 * errors[t - 1]
    results = sem.FIML.from_formula(["y ~ w"], data.assign(y=data["w"] + errors)).fit(ar_order=1)
    draws = results.bootstrap(150, method, seed=0)
    assert_allclose(draws.bse, results.bse, rtol=0.25)
    assert_allclose((draws.params.mean() - results.params) / results.bse, 0, atol=0.4)


@pytest.mark.parametrize("method", ["pairs", "wild"])
def test_draws_keep_a_constraint_in_the_units_of_the_outcome(data, method):
    model = sem.BoxCox.from_formula("I(20 * positive) ~ w + x", data)
    assert_allclose(model.fit_constrained("w = 0.3").bootstrap(3, method, seed=0).params["w"], 0.3, rtol=1e-7)


def test_threads_leave_the_warning_filters_alone():
    results, before = sem.IV2SLS.from_formula("y ~ [x ~ z1]", economy(40)).fit(), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        draws = list(pool.map(lambda reps: results.bootstrap(reps, seed=0), [50, 200]))
    assert warnings.filters == before
    assert_allclose(draws[0].params, draws[1].params[:50])


def test_a_moment_function_with_data_of_its_own_or_lags_is_drawn_by_its_rows(data):
    outcome, instruments = data["y"].to_numpy(), data[["const", "z1", "z2"]].to_numpy()

    def draws(moments, **arrays):
        return sem.GMM(outcome, **arrays, moments=moments).fit([0, 0]).bootstrap(8, seed=0).params

    def regressors(y):
        return np.column_stack([data["x"], np.roll(y, 1)])

    def passed(params, y, x, z):
        return z * (y - x @ params)[:, None]

    expected = draws(passed, exog=regressors(outcome), instrument=instruments)
    assert_allclose(draws(lambda p, y, x, z: passed(p, y, x, instruments), exog=regressors(outcome)), expected, 1e-6)
    assert_allclose(draws(lambda p, y, x, z: passed(p, y, regressors(y), z), instrument=instruments), expected, 1e-6)
