"""A panel whose units and years are columns, in any order of its rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_sem as sem

GRUNFELD = sm.datasets.grunfeld.load_pandas().data.astype({"year": int})
ORDERS = {
    "by firm": GRUNFELD,
    "by year": GRUNFELD.sort_values(["year", "firm"]),
    "by year, renumbered": GRUNFELD.sort_values(["year", "firm"], ignore_index=True),
    "newest first": GRUNFELD[::-1].reset_index(drop=True),
    "shuffled": GRUNFELD.sample(frac=1, random_state=0),
}
COVARIANCES = [
    ("HC0", None),
    ("hac-groupsum", {"time": "year", "maxlags": 2}),
    ("cluster", {"groups": "year"}),
    ("cluster", {"groups": ["year", "firm"]}),
]


def serial(data, *covariance):
    return sem.IV2SLS.from_formula("invest ~ value", data).fit(*covariance).serial_correlation_test().statistic


@pytest.mark.parametrize("order", ORDERS)
def test_lags_and_hac_across_units_warn(order):
    with pytest.warns(UserWarning, match="11 units"):
        sem.IV2SLS.from_formula("invest ~ lag(invest)", ORDERS[order])
    with pytest.warns(UserWarning, match="11 units"):
        sem.IV2SLS.from_formula("invest ~ value", ORDERS[order]).fit("HAC")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("covariance", COVARIANCES, ids=str)
def test_the_serial_test_is_that_of_the_indexed_panel(covariance):
    expected = serial(GRUNFELD.set_index(["firm", "year"], drop=False), *covariance)
    assert_allclose([serial(data, *covariance) for data in ORDERS.values()], expected)


@pytest.mark.parametrize("covariance", COVARIANCES[:3], ids=str)
def test_without_a_column_of_units_the_serial_test_warns(covariance):
    with pytest.warns(UserWarning, match="repeat|sorted by unit"):
        serial(ORDERS["by year, renumbered"].drop(columns="firm"), *covariance)


@pytest.mark.filterwarnings("error")
def test_a_shift_within_a_column_s_groups_is_right_or_warns():
    formula = "invest ~ I(invest.groupby(firm).shift())"
    right = [sem.IV2SLS.from_formula(formula, ORDERS[order]).fit().params for order in ("by firm", "by year")]
    assert_allclose(*right)
    for data in (ORDERS["newest first"], ORDERS["shuffled"], GRUNFELD.drop(5)):
        with pytest.warns(UserWarning, match="each unit's rows"):
            sem.IV2SLS.from_formula(formula, data)


@pytest.mark.filterwarnings("error")
def test_quarters_under_a_column_of_years_are_one_series():
    data = pd.DataFrame({"year": 1990 + np.arange(40) // 4, "part": np.arange(40) % 4 + 1, "y": np.sin(np.arange(40))})
    assert sem.IV2SLS.from_formula("y ~ lag(y) + I(y.groupby(part).shift() ** 2)", data).nobs == 36


def test_a_base_period_is_the_data_s_first_row_though_that_is_dropped(data):
    data = data.assign(index=data["positive"] / data["positive"].iloc[0])
    typed, given = (
        sem.IV2SLS.from_formula(f"y ~ lag(w) + {term}", data).fit()
        for term in ("I(positive / positive.iloc[0])", "index")
    )
    assert_allclose(typed.params, given.params)
    assert_allclose(typed.predict(data.tail(3)), given.predict(data.tail(3)))


def test_a_level_of_another_type_is_named_as_such(data):
    with pytest.raises(sem.DataError, match="type that it had"):
        sem.IV2SLS.from_formula("y ~ C(period)", data).fit().predict(pd.DataFrame({"period": ["1"]}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "reset"), [("t", True), ("visit", False)])
def test_a_shuffled_panel_shows_without_dates(name, reset):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["y", "x"])
    data = data.assign(id=data.index // 10, **{name: data.index % 10}).sample(
        frac=1, random_state=0, ignore_index=reset
    )
    uses = [
        lambda rows: sem.IV2SLS.from_formula("y ~ x", rows).fit("hac-panel", {"groups": "id", "maxlags": 2}),
        lambda rows: sem.IV2SLS.from_formula("y ~ x", rows).fit("cluster", {"groups": "id"}).serial_correlation_test(),
        lambda rows: sem.IV2SLS.from_formula("y ~ I(x.groupby(id).shift())", rows),
    ]
    for use in uses[:: 2 if name == "t" else 1]:  # The serial test takes its periods from t.
        with pytest.warns(UserWarning, match="out of order"):
            use(data)
        # Sorting puts it right, whatever it leaves of the index.
        use(data.reset_index(drop=True).sort_values(["id", name]))
        use(data.reset_index(drop=True).sort_values([name, "id"]))


def test_a_counter_of_periods_shows_the_gaps_of_an_unbalanced_panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 2)), columns=["y", "x"]).assign(id=np.arange(400) // 8)
    data, absent = data.assign(wave=data.index % 8), rng.random(400) < 0.3
    holes, unbalanced = data.assign(y=data["y"].mask(absent)).drop(columns="wave"), data[~absent]
    fits = (
        sem.IV2SLS.from_formula("y ~ x", rows).fit("cluster", {"groups": "id"})
        for rows in (holes, unbalanced, unbalanced.sample(frac=1, random_state=0))
    )
    expected, *found = (fit.serial_correlation_test().statistic for fit in fits)
    np.testing.assert_allclose(found, expected)
    with pytest.warns(UserWarning, match="absent period"):
        sem.IV2SLS.from_formula("y ~ I(x.groupby(id).shift())", unbalanced)
