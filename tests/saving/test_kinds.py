"""Frames and formulas come back from plain data as they were."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_sem as sem

from . import awkward, named_in, reloaded, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INDEXES = {
    "range": pd.RangeIndex(240, 0, -2, name="row"),
    "months": pd.date_range("2000-01-31", periods=120, freq=pd.offsets.MonthEnd(), name="when"),
    "weeks": pd.date_range("2000-01-04", periods=120, freq="2W-TUE", tz="America/New_York"),
    "holidays": pd.bdate_range("2000-01-03", periods=120, freq="C", holidays=["2000-01-05"]),
    "hours": pd.timedelta_range(0, periods=120, freq="h"),
    "periods": pd.period_range("2000-01", periods=120, freq="M"),
    "text": pd.Index([f"r{i % 100}" for i in range(120)]),
    "objects": pd.Index([(i, "a") for i in range(120)], tupleize_cols=False),
    "categories": pd.CategoricalIndex(list("ab") * 60),
    "intervals": pd.interval_range(0, 120),
    "levels": pd.MultiIndex.from_product([["b", None, "a"], pd.period_range("1980Q1", periods=40, freq="Q")]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_every_column_and_index(name):
    data = awkward.frame().set_axis(INDEXES[name]).rename(columns={"words": "span"})
    data.attrs = {"source": "survey"}
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    loaded = reloaded(results)
    pd.testing.assert_frame_equal(loaded.model.data.frame, data, check_exact=True, check_index_type=True)
    pd.testing.assert_series_equal(loaded.resid, results.resid, check_exact=True)
    assert list(map(type, loaded.model.data.frame["mixed"])) == list(map(type, data["mixed"]))
    assert loaded.model.data.frame.attrs == data.attrs
    assert {path.split(".")[0] for path in named_in(saved(results))} <= {"statsmodels_sem", "decimal", "datetime"}


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("terms", awkward.TERMS)
def test_every_term_predicts_as_before(terms, remove_data):
    data = awkward.frame()
    results, new = awkward.fitted(terms, data), data.iloc[30:50].assign(z1=np.linspace(-1, 3, 20))
    loaded = reloaded(reloaded(results), remove_data=remove_data)
    pd.testing.assert_series_equal(loaded.predict(new), results.predict(new), check_exact=True)
    assert loaded.wald_test_terms().table.equals(results.wald_test_terms().table)
    assert not [
        word for word in (b"formulaic", b"pandas.", b"pyarrow", b"numpy.") if word in saved(results, remove_data=True)
    ]


def test_levels_and_codings_stay(data):
    results = sem.Tobit.from_formula("censored ~ C(kind, contr.sum) * w + C(period // 4)", data).fit()
    loaded, term = reloaded(results), "C(kind, contr.sum)"
    assert loaded.t_test_pairwise(term).result_frame.equals(results.t_test_pairwise(term).result_frame)
    assert loaded.get_margeff().summary_frame().equals(results.get_margeff().summary_frame())
    with pytest.raises(sem.DataError, match="levels that the fit did not see"):
        loaded.predict(data.assign(kind="d"))
