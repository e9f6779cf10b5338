"""A row stays if its terms have values, and only then."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

ROW_BY_ROW = {
    "np.where(v.isna(), 0, v)": lambda d: d["v"].fillna(0),
    "np.where(asked == 1, v, 0)": lambda d: d["v"].where(d["asked"] == 1, 0),
    "np.where(v > 0, v, 0)": lambda d: d["v"].clip(lower=0),
    "np.where(flag, v, w)": lambda d: d["v"].where(d["flag"] == 1, d["w"]).where(d["flag"].notna()),
    "np.where(v.gt(0), w, 0)": lambda d: np.sign(d["v"]).clip(lower=0) * d["w"],
    "np.where(flag.isin([1]), w, 0)": lambda d: d["flag"] * d["w"],
    "v.fillna(0)": lambda d: np.nan_to_num(d["v"]),
    "v.replace(np.nan, 0)": lambda d: d["v"].fillna(0),
    "v.combine_first(w)": lambda d: d["v"].fillna(d["w"]),
    "v.add(w, fill_value=0)": lambda d: d["v"].fillna(0) + d["w"],
    "period.replace(9, np.nan)": lambda d: d["period"].where(d["period"] < 9),
    "I(period.replace(9, np.nan) > 4)": lambda d: (d["period"] > 4).where(d["period"] < 9).astype(float),
}
ACROSS_ROWS = {
    "np.where(lag(flag), 1, 0)": lambda d: d["flag"].shift(),
    "np.where(flag.groupby(unit).shift(), 1, 0)": lambda d: d["flag"].groupby(d["unit"]).shift(),
    "I(v.diff().apply(lambda a: 1 if a > 0 else 0))": lambda d: np.sign(d["v"].diff()).clip(lower=0),
    "I(w.groupby(unit).diff().gt(0))": lambda d: np.sign(d["w"].groupby(d["unit"]).diff()).clip(lower=0),
    "I(v.shift().between(0, 99))": lambda d: np.sign(d["v"].shift()).clip(lower=0),
    "I((v > 0).groupby(unit).shift())": lambda d: np.sign(d["v"].groupby(d["unit"]).shift()).clip(lower=0),
    "I((v > 0).astype(int).shift())": lambda d: np.sign(d["v"].shift()).clip(lower=0),
    "I(((v > 0) & (v < 99)).shift())": lambda d: np.sign(d["v"].shift()).clip(lower=0),
    "I(w.shift() > 0)": lambda d: np.sign(d["w"].shift()).clip(lower=0),
    "I(w.groupby(unit).diff() > 0)": lambda d: np.sign(d["w"].groupby(d["unit"]).diff()).clip(lower=0),
}


@pytest.fixture
def gapped(data):
    asked, row = (data["z3"] > -0.5) * 1.0, np.arange(len(data))
    return data.assign(asked=asked, v=data["z1"].where(asked * (row % 11) > 0), flag=asked.where(row % 13 > 0))


def assert_same(results, data, term):
    expected = sem.IV2SLS.from_formula("y ~ made", data.assign(made=(ROW_BY_ROW | ACROSS_ROWS)[term](data))).fit()
    assert results.nobs == expected.nobs
    assert_allclose(results.params, expected.params)
    return expected


@pytest.mark.parametrize("term", ROW_BY_ROW | ACROSS_ROWS)
def test_a_term_is_its_column(gapped, term):
    results = sem.IV2SLS.from_formula(f"y ~ {term}", gapped).fit()
    expected = assert_same(results, gapped, term)
    assert_allclose(results.predict(gapped), expected.fittedvalues.reindex(gapped.index))


@pytest.mark.parametrize("term", ROW_BY_ROW)
def test_on_dask_too(gapped, term):
    spread = pytest.importorskip("dask.dataframe").from_pandas(gapped, npartitions=2)
    assert_same(sem.IV2SLS.from_formula(f"y ~ {term}", spread).fit(), gapped, term)


def test_a_kink_stays_a_function_of_its_variable(gapped):
    fits = (
        sem.Probit.from_formula("binary ~ v + np.where(v > 0, v, 0)", own).fit()
        for own in (gapped, gapped.dropna(subset="v"))
    )
    pd.testing.assert_frame_equal(*(fit.get_margeff().summary_frame() for fit in fits))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("term", ["I(w - w.groupby(unit).transform('mean'))", "I(w.rank())"])
def test_a_group_s_mean_or_a_rank_that_takes_in_dropped_rows_warns(data, term):
    holed = data.assign(y=data["y"].mask(data.index % 7 == 0))
    with pytest.warns(UserWarning, match="takes in rows that the fit leaves out"):
        sem.IV2SLS.from_formula(f"y ~ {term}", holed)
    sem.IV2SLS.from_formula(f"y ~ {term}", holed.dropna(subset="y"))
