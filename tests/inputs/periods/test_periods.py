"""What labels show of the order of the rows."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from statsmodels_sem.inputs.periods.timeline import read_labels
from statsmodels_sem.inputs.rows.consecutive import why_not_consecutive, why_not_neighbours

N = 60
MONTHS = pd.period_range("1998-01", periods=N, freq="M")
QUARTERS = pd.period_range("1970Q1", periods=N, freq="Q")
WEEKDAYS = pd.bdate_range("2001-08-01", periods=3 * N)
TRADING = WEEKDAYS.difference(USFederalHolidayCalendar().holidays("2001", "2003")).difference(
    pd.date_range("2001-09-11", "2001-09-14")
)
SERIES = {
    "row numbers": pd.Index(np.arange(N)),
    "years": pd.Index(np.arange(1950, 1950 + N)),
    "every fifth year": pd.Index(np.arange(1700, 1700 + 5 * N, 5)),
    "nullable years": pd.Index(np.arange(1950, 1950 + N), dtype="Int64"),
    "quarters": QUARTERS,
    "annual periods": pd.period_range("1960", periods=N, freq="Y"),
    "weekly periods": pd.period_range("2001-01-01", periods=N, freq="W"),
    "month starts": MONTHS.to_timestamp(),
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "last business days": pd.date_range("2001", periods=N, freq=pd.offsets.BMonthEnd()),
    "half months": pd.date_range("2001", periods=N, freq="SMS"),
    "quarter starts": QUARTERS.to_timestamp(),
    "year starts": pd.date_range("1950", periods=N, freq="YS"),
    "weeks": pd.date_range("2001", periods=N, freq="W"),
    "days over a change of clocks": pd.date_range("2021-03-01", periods=N, tz="Europe/Berlin"),
    "hours over a change of clocks": pd.date_range("2021-10-25", periods=336, freq="60min", tz="Europe/Berlin"),
    "trading days": TRADING,
    "trading days as periods": TRADING.to_period("D"),
    "trading hours": pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in TRADING[:20] for h in range(10, 13)]),
    "date objects": pd.Index(MONTHS.to_timestamp().date),
    "ISO text": MONTHS.to_timestamp().strftime("%Y-%m-%d"),
    "quarters as text": QUARTERS.astype(str),
    "Stata's months": pd.Index([f"{p.year}m{p.month}" for p in MONTHS]),
    "named months": MONTHS.strftime("%b %Y"),
    "categories": pd.CategoricalIndex(QUARTERS.astype(str)),
    "197001": pd.Index(100 * MONTHS.year + MONTHS.month),
    "19701": pd.Index(10 * QUARTERS.year + QUARTERS.quarter),
    "19700131": pd.Index(TRADING.strftime("%Y%m%d").astype(int)),
    "1970.25": pd.Index(QUARTERS.year + (QUARTERS.quarter - 1) / 4),
    "1970.083": pd.Index(np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3)),
    "1970.1": pd.Index(QUARTERS.year + QUARTERS.quarter / 10),
    "year and quarter": pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter], names=["year", "quarter"]),
    "year and month, unnamed": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=[None, None]),
    "one unit": pd.MultiIndex.from_product([["US"], QUARTERS]),
    "one unit, second": pd.MultiIndex.from_product([range(1950, 1950 + N), ["US"]]),
}


@pytest.mark.parametrize("name", SERIES)
def test_each_kind_of_label_is_silent_in_order_and_tells_each_fault(name):
    index = SERIES[name]
    rows = np.arange(len(index))
    assert why_not_consecutive(index) is None
    assert why_not_consecutive(index[rows]) is None
    assert "1 gap" in why_not_consecutive(index.delete(range(10, 46)))
    if "trading" not in name and name != "19700131":
        assert "1 gap" in why_not_consecutive(index.delete(17))
        assert np.array_equal(read_labels(index.delete([7, 8, 9])).numbers, np.delete(rows, [7, 8, 9]))
    if "unnamed" not in name:
        assert "repeat" in why_not_consecutive(index.append(index))
        assert "backwards" in why_not_consecutive(index[::-1])
        assert "out of order" in why_not_consecutive(index[np.random.default_rng(0).permutation(rows)])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"row {i}" for i in range(N)][::-1]),
        pd.Index(["01/02/2020", "01/03/2020", "01/01/2020"]),
        pd.Index(["Jan", "Feb", "Mar"] * 4),
        pd.Index([f"{year}/{(year + 1) % 100:02}" for year in range(1990, 2015)]),
        pd.Index(
            [f"{d.year}-W{d.week:02}" for d in pd.date_range("2019", periods=160, freq="W").isocalendar().itertuples()]
        ),
        pd.Timestamp("2000") + pd.to_timedelta(np.random.default_rng(0).integers(20, 90, N).cumsum(), "D"),
        MONTHS.to_timestamp().append(pd.DatetimeIndex([pd.NaT])),
        pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS]),
        pd.MultiIndex.from_arrays([QUARTERS, np.arange(N)[::-1]]),
        pd.MultiIndex.from_product([range(N), [0]]),
        pd.interval_range(0, 5),
        pd.Index([(1, "a"), 2, None], dtype=object),
        pd.Index([True, False]),
        pd.RangeIndex(0),
        pd.Index([1990, 1991, 1992, np.inf]),
    ],
)
def test_labels_that_show_no_fault_raise_no_alarm(index):
    assert why_not_consecutive(index) is None


@pytest.mark.parametrize("times", [range(2001, 2005), range(4), QUARTERS[:4]])
@pytest.mark.parametrize("units", [range(7), list("abcdefg")])
def test_a_panel_in_either_order_of_levels(times, units):
    panel = pd.MultiIndex.from_product([units, times])
    for index in (panel, panel.swaplevel(), panel.swaplevel().sort_values()):
        assert "units" in why_not_consecutive(index)
        assert "units" in why_not_neighbours(index)
    assert why_not_consecutive(panel, kept=np.arange(28) % 4 > 0) is None
    assert why_not_consecutive(panel, lags=[2], kept=np.arange(28) % 4 > 0)
    assert why_not_consecutive(panel, lags=[-1], kept=np.arange(28) % 4 < 3) is None


@pytest.mark.parametrize(
    "columns",
    [
        {"date": MONTHS.to_timestamp()},
        {"Year": np.arange(1950, 1950 + N)},
        {"year": QUARTERS.year, "quarter": QUARTERS.quarter},
        {"obs": np.arange(N) / 4},
        {"when": QUARTERS.astype(str)},
    ],
)
def test_a_column_of_periods_overrules_the_rows_old_numbers(columns):
    frame = pd.DataFrame({"gdp": np.exp(np.arange(N) / 50), **columns})
    restored = frame.set_axis(np.random.default_rng(0).permutation(N))
    assert why_not_consecutive(restored.index, restored) is None
    assert "reset_index" in why_not_consecutive(restored.index, restored[["gdp"]])
    assert "gap" in why_not_consecutive(frame.drop(9).index, frame.drop(9))


def test_a_column_of_dates_that_steps_back_tells_under_a_fresh_index():
    frame = pd.DataFrame({"day": MONTHS.to_timestamp()[::-1]})
    assert "backwards" in why_not_consecutive(frame.index, frame)
    frame = pd.DataFrame({"year": np.tile(np.arange(2001, 2005), 5)})
    assert "repeat" in why_not_consecutive(frame.index, frame)
    for frame in (pd.DataFrame({"year": QUARTERS.year}), pd.DataFrame({"date": [[2], [1], [3]]})):
        assert why_not_consecutive(frame.index, frame) is None


def test_a_column_of_years_shows_a_gap_under_a_fresh_index():
    frame = pd.DataFrame({"year": [1937, 1938, 1946, 1947]})
    assert "1946 follows 1938" in why_not_consecutive(frame.index, frame)


def test_a_second_unit_may_go_on_where_the_first_ends():
    assert "2 units" in why_not_consecutive(pd.MultiIndex.from_arrays([np.repeat(["a", "b"], N // 2), QUARTERS]))


def test_neighbours_may_run_backwards_or_have_gaps():
    assert why_not_neighbours(QUARTERS[::-1]) is None
    assert why_not_neighbours(QUARTERS.delete(5)) is None
    assert "out of order" in why_not_neighbours(QUARTERS[np.random.default_rng(0).permutation(N)])
