import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue.system import IDENTITIES, KLEIN

FUTURE = pd.DataFrame({"G": 14.0, "T": 11.0, "Wg": 8.5, "A": [11, 12, 13, 14]}, index=range(23, 27))


@pytest.fixture
def results(klein):
    return sem.System3SLS.from_formula(KLEIN, klein, identities=IDENTITIES).fit()


def test_a_policy_experiment_gives_the_multipliers(results, klein):
    base, multipliers = results.solve(klein, dynamic=True), results.multipliers(400)
    changed = results.solve(klein.assign(G=klein["G"] + (klein.index >= 10)), dynamic=True)
    assert_allclose((changed - base).loc[10:], multipliers.cumulative.xs("G", level="exogenous")[:13], atol=1e-10)
    assert_allclose(base["X"], base["C"] + base["I"] + klein["G"][2:])
    assert_allclose(base["K"].diff()[1:], base["I"][1:])
    assert_allclose(multipliers.cumulative.loc[400], multipliers.long_run, atol=1e-9)
    assert_allclose(multipliers.cumulative_se.loc[400], multipliers.long_run_se, atol=1e-7)
    assert_allclose(multipliers.impact_se, results.reduced_form().bse.loc[multipliers.impact.index], rtol=1e-7)
    assert multipliers.is_stable
    assert len(multipliers.roots) == 3


def test_a_forecast_continues_the_dynamic_solution(results, klein):
    forecast = results.forecast(FUTURE)
    assert_allclose(forecast.mean, results.solve(pd.concat([klein[-1:], FUTURE]), dynamic=True))
    assert forecast.mean.index.equals(FUTURE.index)
    assert (forecast.se.iloc[0] > np.sqrt(np.diag(results.reduced_form().sigma))).all()
    for future, message in (
        (FUTURE.drop(columns="G"), "future values of G"),
        (FUTURE.assign(T=[1, np.nan, 1, 1]), "T in every row.* 24"),
    ):
        with pytest.raises(sem.DataError, match=message):
            results.forecast(future)


def test_forecast_errors_of_an_autoregression(data):
    results = sem.SystemOLS.from_formula(["y ~ lag(y) + w + lag(w)"], data).fit()
    (constant, rho, now, before), variance = results.params, results.sigma.iloc[0, 0]
    forecast, last = results.forecast(pd.DataFrame({"w": [1.0, 2.0]})), data.iloc[-1]
    first_row = np.array([1, last["y"], 1, last["w"]])
    first = first_row @ results.params
    gradients = np.array([first_row, [1, first, 2, 1] + rho * first_row])
    assert_allclose(forecast.mean["y"], [first, constant + rho * first + 2 * now + before])
    assert_allclose(
        forecast.se["y"] ** 2,
        variance * np.array([1, 1 + rho**2]) + np.diag(gradients @ results.cov_params() @ gradients.T),
    )
    assert_allclose(results.multipliers().long_run, (now + before) / (1 - rho))


def test_a_forecast_uses_autoregressive_errors(data):
    data["y"] = (
        1
        + data["w"]
        + sm.tsa.arma_generate_sample([1, -0.8], [1], len(data), distrvs=np.random.default_rng(5).standard_normal)
    )
    results = sem.FIML.from_formula(["y ~ w"], data).fit(ar_order=1)
    (constant, slope, rho), forecast = results.params, results.forecast(pd.DataFrame({"w": [0.0, 1.0]}))
    assert_allclose(
        forecast.mean["y"], constant + slope * np.array([0, 1]) + results.resid["y"].iloc[-1] * rho ** np.array([1, 2])
    )
    assert_allclose(forecast.se["y"], [1, np.hypot(1, 0.8)], rtol=0.1)


def test_the_array_form_reads_lags_from_names(results, klein):
    lagged = klein.assign(const=1.0, **{f"lag({name})": klein[name].shift() for name in "PKX"}).dropna()
    equations = {
        name: (text.split(" ~ ")[0], ["const", *text.split(" ~ ")[1].split(" + ")]) for name, text in KLEIN.items()
    }
    exog = lagged[["const", "G", "T", "Wg", "A", "lag(P)", "lag(K)", "lag(X)"]]
    arrays = sem.System3SLS(lagged[["C", "I", "Wp", "X", "P", "W", "K"]], exog, equations, identities=IDENTITIES).fit()
    assert_allclose(arrays.solve(dynamic=True), results.solve(dynamic=True))
    assert_allclose(arrays.forecast(FUTURE.assign(const=1.0)).se, results.forecast(FUTURE).se, rtol=1e-7)


def test_refusals(data):
    unstable = sem.SystemOLS.from_formula(["y ~ lag(y) + w"], data).fit_constrained("y_lag(y) = 1.02").multipliers()
    assert not unstable.is_stable
    with pytest.raises(sem.SpecificationError, match="not stable .*1.0200"):
        _ = unstable.long_run
    with pytest.raises(sem.SpecificationError, match=r"np.log\(lag\(positive\)\) is not one"):
        sem.SystemOLS.from_formula(["positive ~ np.log(lag(positive))"], data).fit().solve(dynamic=True)
    with pytest.raises(sem.IdentificationError, match="B of the endogenous variables is singular"):
        sem.SystemOLS.from_formula(["y ~ x + w", "x ~ y + z1"], data).fit_constrained("y_x = 2, x_y = 0.5").solve()
