"""One series whose periods are spelt out in several columns or levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

N = 120
QUARTERS, MONTHS = (pd.period_range("2000-07", periods=N, freq=freq) for freq in "QM")
DAYS, HOURS = pd.bdate_range("2019-11-01", periods=N), pd.date_range("2020-01-01", periods=N, freq="60min")
COMPLETE = {
    "Q1": {"year": QUARTERS.year, "quarter": [f"Q{number}" for number in QUARTERS.quarter]},
    "Jan": {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
    "01": {"year": MONTHS.year, "month": MONTHS.strftime("%m")},
    "fiscal": {"year": MONTHS.year + (MONTHS.month > 6), "month": MONTHS.month},
    "quarter and month": {"year": MONTHS.year, "quarter": MONTHS.quarter, "month": MONTHS.month},
    "days": {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
    "hours": {"date": HOURS.normalize(), "hour": HOURS.hour},
}
COARSE = {
    "months by quarter": {"year": MONTHS.year, "quarter": MONTHS.quarter},
    "days by month": {"year": DAYS.year, "month": DAYS.month},
}
PLAIN = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 2)), columns=["y", "x"])


def serial(data):
    return sem.IV2SLS.from_formula("y ~ lag(x)", data).fit("HC0").serial_correlation_test().statistic


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", COMPLETE | COARSE)
def test_calendar_labels_change_nothing_and_draw_no_warning(name):
    labels = (COMPLETE | COARSE)[name]
    data = PLAIN.assign(**labels)
    for given in [data, data.set_index(list(labels))] if name in COMPLETE else [data]:
        assert_allclose(serial(given), serial(PLAIN))
        sem.IV2SLS.from_formula("y ~ x", given).fit("HAC")


@pytest.mark.filterwarnings("error")
def test_levels_may_have_short_names():
    data = PLAIN.assign(yr=MONTHS.year, mo=MONTHS.month).set_index(["yr", "mo"])
    assert_allclose(serial(data), serial(PLAIN))
    with pytest.warns(UserWarning, match="out of order"):
        sem.IV2SLS.from_formula("y ~ lag(x)", data.sample(frac=1, random_state=0))


@pytest.mark.parametrize("name", COMPLETE)
def test_they_still_show_rows_out_of_order(name):
    data = PLAIN.assign(**COMPLETE[name]).sample(frac=1, random_state=0, ignore_index=True)
    for given in (data, data.set_index(list(COMPLETE[name]))):
        with pytest.warns(UserWarning, match="out of order"):
            sem.IV2SLS.from_formula("y ~ lag(x)", given)
        if name != "fiscal":  # Only the order of the rows shows where a fiscal year begins.
            tests = [sem.IV2SLS.from_formula("y ~ x", rows).fit().serial_correlation_test() for rows in (given, PLAIN)]
            assert_allclose(tests[0].statistic, tests[1].statistic)
