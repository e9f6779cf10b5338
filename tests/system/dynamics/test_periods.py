"""Wherever rows stand for periods, the result is right or comes with a warning; and clean data stay silent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 80
QUARTERS = pd.period_range("2000Q1", periods=N + 4, freq="Q")
SHUFFLE = np.random.default_rng(0).permutation(N)
FAULTS = {
    "run backwards": lambda data: data[::-1],
    "out of order": lambda data: data.iloc[SHUFFLE],
    "1 gap": lambda data: data.drop(data.index[30]),
    "8 units": lambda data: data.set_axis(pd.MultiIndex.from_product([range(8), range(2001, 2011)])),
}
USES = {
    "lag": lambda data: sem.IV2SLS.from_formula("y ~ [x ~ lag(z, 2) + z]", data),
    "shift": lambda data: sem.Probit.from_formula("I(1 * (y > 0)) ~ I(x.shift(1, fill_value=0))", data),
    "difference": lambda data: sem.IV2SLS.from_formula("I(y.diff()) ~ x", data),
    "identity": lambda data: sem.System2SLS.from_formula(
        ["y ~ w"], data.assign(k=data.y + data.w.shift()), identities=["k = lag(w) + y"]
    ),
    "typed": lambda data: sem.Nonlinear2SLS.from_formula("y = a + b * lag(x)", data),
    "errors": lambda data: sem.FIML.from_formula(["y ~ w"], data).fit(ar_order=1),
    "VAR": lambda data: sem.StructuralVAR(data[["y", "x"]], 1),
    "VAR of terms": lambda data: sem.StructuralVAR.from_formula("y + x", data, 1),
    "prediction": lambda data: sem.IV2SLS.from_formula("y ~ lag(x)", economy()).fit().predict(data),
    "solution": lambda data: sem.SystemOLS.from_formula(["y ~ lag(y)"], economy()).fit().solve(data, dynamic=True),
}


def economy(index=None):
    values = np.random.default_rng(1).normal(size=(N, 4))
    data = pd.DataFrame(values, None if index is None else index[:N], [*"wxyz"])
    return data.assign(x=data.x + data.z)


@pytest.mark.parametrize("use", USES)
def test_every_use_of_rows_as_periods_names_the_fault(use):
    data = economy(pd.Index(np.arange(1900, 1900 + N)))
    USES[use](data)
    for fault, spoil in FAULTS.items():
        with pytest.warns(UserWarning, match=fault):
            USES[use](spoil(data))


def test_rows_that_were_sorted_by_a_column_of_dates_are_silent():
    data = economy().assign(date=QUARTERS[:N]).iloc[SHUFFLE].reset_index(drop=True).sort_values("date")
    for use in ("lag", "errors", "VAR of terms"):
        USES[use](data)


def test_a_panel_is_silent_where_no_lag_crosses_units():
    panel = FAULTS["8 units"](economy())
    within = sem.IV2SLS.from_formula("y ~ I(y.groupby(level=0).shift())", panel).fit()
    later = sem.IV2SLS.from_formula("y ~ lag(y)", panel, subset=np.arange(N) % 10 > 0).fit()
    assert_allclose(within.params, later.params)
    for spoilt in (panel[::-1], panel.drop((3, 2005))):
        with pytest.warns(UserWarning, match="each unit's rows"):
            sem.IV2SLS.from_formula("y ~ I(y.groupby(level=0).shift())", spoilt)


def test_hac_minds_the_order_but_not_its_direction_or_gaps():
    data = economy(QUARTERS)

    def fit(rows, kind="HAC", **settings):
        return sem.IV2SLS.from_formula("y ~ x", rows).fit(kind, {"maxlags": 3, **settings}).bse

    assert_allclose(fit(data[::-1]), fit(data))
    fit(FAULTS["1 gap"](data))
    fit(data.iloc[SHUFFLE], maxlags=0)
    for fault in ("out of order", "8 units"):
        with pytest.warns(UserWarning, match=fault):
            fit(FAULTS[fault](data))
    panel = FAULTS["8 units"](data.assign(firm=np.arange(N) // 10, t=np.arange(N) % 10))
    right = fit(panel, "hac-panel", groups="firm")
    assert_allclose(fit(panel.sort_index(level=1), "hac-panel", groups="firm"), right)
    assert_allclose(fit(panel.iloc[SHUFFLE], "hac-panel", groups="firm", time="t"), right)
    assert_allclose(fit(panel, "hac-panel", time="t"), right)
    for rows, settings in [(panel.iloc[SHUFFLE], {"groups": "firm"}), (panel[::-1], {"time": "t"})]:
        with pytest.warns(UserWarning, match="as well"):
            fit(rows, "hac-panel", **settings)


@pytest.mark.parametrize(
    ("past", "future"),
    [
        (QUARTERS, QUARTERS),
        (QUARTERS, QUARTERS.to_timestamp(how="end").normalize()),
        (QUARTERS.to_timestamp().tz_localize("UTC"), QUARTERS.to_timestamp()),
        (QUARTERS.astype(str), QUARTERS.astype(str)),
        (pd.period_range("1940", periods=N, freq="Y"), pd.RangeIndex(1940, 2024)),
        (pd.RangeIndex(1600, 2020, 5), pd.RangeIndex(1600, 2020, 5)),
        (pd.RangeIndex(N), pd.RangeIndex(N + 4)),
        (pd.MultiIndex.from_product([["US"], QUARTERS]), pd.MultiIndex.from_product([["US"], QUARTERS])),
    ],
)
def test_a_forecast_warns_unless_its_labels_go_on_from_the_sample(past, future):
    results = sem.SystemOLS.from_formula(["y ~ lag(y) + x"], economy(past)).fit()
    exog = pd.DataFrame({"x": np.arange(6.0)}, future[N - 2 :])
    assert_allclose(results.forecast(exog[2:]).mean, results.forecast(exog[2:].reset_index(drop=True)).mean)
    for wrong in (exog, exog[3:], exog[:1:-1], exog.iloc[[2, 4, 5]], exog.iloc[[2, 2]]):
        with pytest.warns(UserWarning, match="its labels are"):
            results.forecast(wrong)


def test_a_static_forecast_takes_any_labels_and_a_dynamic_one_reads_a_column_of_years():
    data = economy().assign(year=np.arange(1940, 2020))
    sem.SystemOLS.from_formula(["y ~ x"], data).fit().forecast(data[::-1])
    results = sem.SystemOLS.from_formula(["y ~ lag(y) + x"], data).fit()
    results.forecast(pd.DataFrame({"x": 1.0, "year": [2020, 2021]}, [7, 3]))
    with pytest.warns(UserWarning, match="2021, 2022"):
        results.forecast(pd.DataFrame({"x": 1.0, "year": [2021, 2022]}))


def test_a_forecast_takes_its_lags_from_a_row_that_was_dropped():
    data = economy(QUARTERS).assign(kind=["a", "b"] * (N // 2))
    data.loc[QUARTERS[N - 2], ["x", "kind"]] = np.nan, "its own"
    results = sem.SystemOLS.from_formula(["y ~ x + kind + lag(y, 2)"], data).fit()
    found = results.forecast(pd.DataFrame({"x": [0.0], "kind": "a"}, QUARTERS[N : N + 1])).mean
    assert_allclose(found, results.params["y_Intercept"] + results.params["y_lag(y, 2)"] * data.y.iloc[-2])
    assert_allclose(results.solve()["y"].dropna(), results.fittedvalues["y"])


def elapsed(values):
    return np.arange(len(values))


def test_a_term_that_looks_at_all_rows_goes_on_from_the_sample_or_warns():
    data, future = economy(), pd.DataFrame({"x": [0.0, 0.1]})
    results = sem.SystemOLS.from_formula(["y ~ elapsed(x)"], data).fit()
    assert_allclose(results.forecast(future).mean["y"], np.polyval(results.params[::-1], [N, N + 1]))
    ranked = sem.SystemOLS.from_formula(["y ~ I(x.rank())"], data).fit()
    ranked.solve(data.assign(x=data.x + 1))
    for call in (ranked.forecast, ranked.solve):
        with pytest.warns(UserWarning, match="depends on all the rows"):
            call(future)


def test_rows_to_be_forecast_may_stand_at_the_end_of_the_data():
    data = economy(QUARTERS)
    results = sem.SystemOLS.from_formula(["y ~ lag(y) + x"], data.assign(y=data.y[:-3])).fit()
    assert_allclose(results.forecast(data[-3:]).mean, results.solve(data[-4:], dynamic=True))
    with pytest.warns(UserWarning, match="later rows are not in the sample"):
        results.forecast(data[-3:].reset_index(drop=True))


def test_autoregressive_errors_are_carried_on_from_the_last_periods():
    data = economy()
    data.loc[N - 4, "w"] = np.nan
    results = sem.FIML.from_formula(["y ~ w"], data).fit(ar_order=2)
    constant, slope, first, second = results.params
    errors = list(data.y - constant - slope * data.w)
    for _ in range(3):
        errors.append(first * errors[-1] + second * errors[-2])
    future = pd.DataFrame({"w": 0.0}, range(N, N + 3))
    assert_allclose(results.forecast(future).mean["y"], constant + np.array(errors[-3:]))
    data.loc[N - 2, "w"] = np.nan
    with pytest.warns(UserWarning, match=f"starts after row {N - 5}"):
        sem.FIML.from_formula(["y ~ w"], data).fit(ar_order=2).forecast(future)


def test_arrays_with_a_dropped_row_warn_in_a_dynamic_solution():
    data = economy().assign(const=1.0, **{"lag(y)": lambda rows: rows.y.shift()})
    data.loc[20, "x"] = np.nan
    results = sem.SystemOLS(
        data[["y"]], data[["const", "x", "lag(y)"]], {"y": ("y", ["const", "x", "lag(y)"])}, missing="drop"
    ).fit()
    results.solve()
    with pytest.warns(UserWarning, match="21 follows 19"):
        results.solve(dynamic=True)


def test_multipliers_keep_the_negative_part_of_a_two_way_covariance():
    data = pd.DataFrame(np.random.default_rng(10).normal(size=(100, 7)), columns=[*"yoabcde"])
    groups = [data.index // 10, data.index % 10]
    results = sem.SUR.from_formula(["y ~ a + b + c", "o ~ a + d + e"], data).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    assert np.linalg.eigvalsh(results.cov_params())[0] < 0
    found = results.multipliers(1)
    for errors in (found.impact_se, found.long_run_se):
        assert_allclose(errors.loc[["a", "b", "c"], "y"], results.bse[["y_a", "y_b", "y_c"]])


def test_a_forecast_error_does_not_depend_on_the_origin_of_a_trend():
    def errors(origin):
        data = economy().assign(t=origin + np.arange(N))
        results = sem.SystemOLS.from_formula(["y ~ t + I(t**2) + I(t**3)"], data).fit()
        return results.forecast(pd.DataFrame({"t": origin + np.arange(N, N + 9)})).se

    assert_allclose(errors(20_000), errors(0), rtol=1e-3)


def test_limits_of_steps_and_lags():
    results = sem.SystemOLS.from_formula(["y ~ lag(y)"], economy()).fit()
    for call in (results.forecast, results.multipliers):
        with pytest.raises(sem.SpecificationError, match="limit is 10,000"):
            call(10**9)
    with pytest.raises(sem.SpecificationError, match="limit"):
        sem.IV2SLS.from_formula(f"y ~ lag(x, {10**30})", economy())
    model = sem.IV2SLS.from_formula("y ~ x", economy())
    model.fit("HAC", {"maxlags": N - 1})
    with pytest.warns(UserWarning, match="more than the 80 periods"):
        model.fit("HAC", {"maxlags": N + 5})
    with pytest.raises(sem.SpecificationError, match="limit is 100,000"):
        model.fit("HAC", {"maxlags": 10**9})


def test_long_and_short_units_under_a_kernel_without_end():
    sizes = [150, 3, 120, 1, 60]
    units = np.repeat(range(len(sizes)), sizes)
    y, x = np.random.default_rng(0).normal(size=(2, len(units)))
    settings = {"groups": units, "maxlags": 7, "kernel": "qs", "use_correction": False}
    results = sem.IV2SLS(y, x).fit("hac-panel", settings)
    angle = 6 * np.pi / 5 * (np.subtract.outer(*[np.arange(len(y))] * 2) + np.eye(len(y))) / 8
    kernel = 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2 * np.equal.outer(units, units)
    np.fill_diagonal(kernel, 1)
    scores = x * results.resid
    assert_allclose(results.bse, np.sqrt(scores @ kernel @ scores) / (x @ x))
