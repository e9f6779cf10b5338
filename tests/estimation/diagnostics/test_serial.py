"""The test of serial correlation: against Breusch and Godfrey's, a plain computation, gretl and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_breusch_godfrey

import statsmodels_sem as sem
from statsmodels_sem.errors import NotApplicableError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FORMULA = "y ~ past + [x ~ z1 + z2]"


def series(nobs=200, seed=0, rho=0.0, spread=False):
    """A dynamic equation whose endogenous regressor reacts to the present, the last and the next error."""
    rng = np.random.default_rng(seed)
    z1, z2, u, v = rng.normal(size=(4, nobs + 2))
    u *= np.exp(0.5 * z1) if spread else 1
    y = np.zeros(nobs + 2)
    for t in range(1, nobs + 2):
        u[t] += rho * u[t - 1]
    x = z1 + 0.6 * z2 + 0.8 * u + 0.8 * np.roll(u, 1) + v
    for t in range(1, nobs + 2):
        y[t] = 1 + 0.5 * y[t - 1] + 0.3 * x[t] + u[t]
    columns = {"y": y, "past": np.roll(y, 1), "x": x, "z1": z1, "z2": z2, "const": 1.0}
    # As with an expectation that is replaced by its outcome, which is then correlated with the next error.
    columns |= {"lead": (lead := z1 + 0.6 * z2 + 1.5 * np.roll(u, -1) + v), "forward": 1 + lead + u}
    return pd.DataFrame(columns)[1:-1].reset_index(drop=True).assign(weight=rng.uniform(0.5, 2, nobs))


def statistic(data, order=2, formula=FORMULA, **options):
    return sem.IV2SLS.from_formula(formula, data).fit(**options).serial_correlation_test(order).statistic


@pytest.mark.filterwarnings("ignore:acorr_breusch_godfrey:FutureWarning")
@pytest.mark.parametrize("order", [1, 4])
def test_after_least_squares_it_is_breusch_and_godfreys(order):
    data = series()
    for weights in (np.ones(len(data)), data["weight"]):
        ours = sem.IV2SLS.from_formula("y ~ past + z1", data, weights=weights).fit().serial_correlation_test(order)
        white = data[["y", "const", "past", "z1"]].mul(np.sqrt(weights), axis=0)
        errors = sm.OLS(white["y"], white.iloc[:, 1:]).fit().resid
        lags = pd.concat([errors.shift(j + 1, fill_value=0) for j in range(order)], axis=1)
        explained = sm.OLS(errors, np.hstack([white.iloc[:, 1:], lags])).fit().fittedvalues
        assert_allclose(ours.statistic, len(data) * (explained @ explained) / (errors @ errors))
    plain = sem.IV2SLS.from_formula("y ~ past + z1", data).fit().serial_correlation_test(order)
    theirs = acorr_breusch_godfrey(sm.OLS(data["y"], data[["const", "past", "z1"]]).fit(), order)
    assert_allclose([plain.statistic, plain.pvalue], theirs[:2])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_against_the_formula_across_dropped_rows(cov_type):
    data = series().assign(z2=lambda d: d["z2"].mask(d.index % 17 == 5))
    errors = sem.IV2SLS.from_formula(FORMULA, data).fit().resid.reindex(data.index)
    keep, x, z = errors.notna(), data[["const", "past", "x"]], data[["const", "past", "z1", "z2"]]
    lags = pd.concat([errors.shift(j) for j in (1, 2)], axis=1)[keep].fillna(0).to_numpy()
    slopes = x[keep].to_numpy().T @ lags
    own = sm.OLS(x["x"][keep], z[keep]).fit().resid.reindex(data.index)
    slopes[2] += [(errors * own.shift(j)).sum() for j in (1, 2)]
    u, fitted = errors[keep].to_numpy(), z[keep].to_numpy() @ np.linalg.lstsq(z[keep], x[keep], rcond=None)[0]
    net = lags - fitted @ np.linalg.solve(fitted.T @ fitted, slopes)
    variance = net.T * (u**2 if cov_type == "HC0" else np.mean(u**2)) @ net
    assert_allclose(statistic(data, cov_type=cov_type), u @ lags @ np.linalg.solve(variance, u @ lags))


def test_in_a_large_sample_it_is_near_godfreys_test_in_gretl():
    # After "tsls y const past x ; const past z1", "modtest 3 --autocorr" gives this F. The forms agree in the limit.
    assert_allclose(statistic(series(5000, seed=1, rho=0.03), 3, "y ~ past + [x ~ z1]") / 3, 1.55863, rtol=0.05)


def test_estimators_constraints_and_systems_that_must_agree():
    data, exact = series(), "y ~ past + [x ~ z1]"
    for cov_type in ("nonrobust", "HC0", "HAC"):
        expected = statistic(data, formula=exact, cov_type=cov_type)
        for model in (sem.IVLIML, sem.IVGMM):
            results = model.from_formula(exact, data).fit(cov_type=cov_type)
            assert_allclose(results.serial_correlation_test(2).statistic, expected)
        for model in (sem.System2SLS, sem.System3SLS, sem.FIML):
            results = model.from_formula(["x ~ past + z1", "y ~ past + x"], data).fit(cov_type=cov_type)
            assert_allclose(results.equations["y"].serial_correlation_test(2).statistic, expected, rtol=1e-6)
        held = sem.IV2SLS.from_formula("y ~ past + z2 + [x ~ z1]", data).fit_constrained("z2 = 0", cov_type=cov_type)
        assert_allclose(held.serial_correlation_test(2).statistic, statistic(data, cov_type=cov_type))
    assert_allclose(statistic(data.assign(y=1e8 * data["y"], x=1e-8 * (data["x"] + 2000))), statistic(data))


def test_dates_give_the_order_and_mere_numbers_a_warning():
    dated = series().set_axis(pd.period_range("1970", periods=200, freq="Q"))
    assert_allclose([statistic(dated[::-1]), statistic(dated.sample(frac=1, random_state=0))], statistic(dated))
    gap = dated.index.year != 1980
    assert_allclose(statistic(dated[gap]), statistic(dated.assign(y=dated["y"].where(gap))))
    with pytest.warns(UserWarning, match="takes the rows for consecutive periods"):
        statistic(series().sample(frac=1, random_state=0))


def test_lags_stay_within_a_panels_units():
    data = series().assign(unit=np.arange(200) // 10, wave=np.arange(200) % 10 + 1990)
    spaced = data.set_axis(np.arange(200) + 2 * data["unit"].to_numpy()).reindex(range(240))
    indexed = data.set_index(["unit", "wave"]).sample(frac=1, random_state=0)
    assert_allclose(statistic(indexed), statistic(spaced.drop(columns="wave")))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    by_time = data.sort_values(["wave", "unit"]).reset_index(drop=True)
    assert_allclose(statistic(by_time, **clustered), statistic(data, **clustered))
    settings = {"groups": "unit", "time": "wave", "maxlags": 0}
    assert_allclose(
        statistic(by_time[::-1], cov_type="hac-panel", cov_kwds=settings), statistic(indexed, cov_type="HC0")
    )
    with pytest.warns(UserWarning, match="a dummy for each unit"):
        statistic(data, 1, "y ~ C(unit) + [x ~ z1 + z2]", **clustered)


def test_refusals():
    data = series(30).assign(pair=np.arange(30) // 2, half=np.arange(30) // 15)
    for order, words in ((0, "at least 1"), (1.5, "whole number"), (27, "at most 26")):
        with pytest.raises(sem.SpecificationError, match=words):
            statistic(data, order)
    for groups, words in (("pair", "has another 2 periods before it"), ("half", "2 groups cannot weight 2 moments")):
        with pytest.raises(NotApplicableError, match=words):
            statistic(data, cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("reps", [40, pytest.param(1000, marks=pytest.mark.sweep)])
@pytest.mark.parametrize(
    ("model", "columns", "cov_type"),
    [
        (sem.IV2SLS, ["y", "past", "x"], "nonrobust"),
        (sem.IVLIML, ["forward", "lead"], "nonrobust"),
        (sem.IVGMM, ["y", "past", "x"], "HC0"),
    ],
)
def test_size_and_power(model, columns, cov_type, reps):
    def pvalue(nobs=300, **process):
        data = series(nobs, spread=cov_type == "HC0", **process)
        parts = columns[0], ["const", *columns[1:]], ["const", *columns[1:-1], "z1", "z2"]
        results = model(*(data[part].to_numpy() for part in parts)).fit(cov_type=cov_type)
        return results.serial_correlation_test(2).pvalue

    assert abs(np.mean([pvalue(seed=seed) < 0.05 for seed in range(reps)]) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / reps)
    assert max(pvalue(600, seed=seed, rho=0.6) for seed in range(5)) < 0.01
