"""A frame with every storage of a column and an index, and formulas with every kind of state."""

import datetime
import decimal
import types

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas import cut  # noqa: F401 (a formula calls it)
from scipy.special import expit  # noqa: F401
from scipy.stats import norm  # noqa: F401

import statsmodels_sem as sem
from tests.catalogue import economy

EDGES, NOTHING = np.array([-9.0, -0.5, 0.5, 9.0]), None
CODES = pd.Series({"a": 1.0, "b": 4.0, "c": 2.0})
ORDER = pd.CategoricalDtype(["c", "a", "b"], ordered=True)
SETTINGS = types.SimpleNamespace(codes=CODES**2, dtype=np.dtype(float))
TERMS = [
    "C(kind) * w + scale(z1) + center(z2):kind",
    "C(kind, Treatment('b')) + poly(w, 3) + I(z1 - z1.mean())",
    "C(kind, contr.sum) + bs(w, df=5, knots=NOTHING) + C(period, contr.helmert(reverse=False))",
    "C(kind, contr.custom([[1, 0], [1, 2], [0, 1]], names=['p', 'q'])) + cr(w, df=4, constraints='center')",
    "0 + C(period, contr.poly) + lag(w) + I(w.diff(2)) + 2.5:z1",
    "C(cut(w, EDGES)) + expit(z1) + I(norm.cdf(z2)) + I(kind.map(CODES))",
    "C(category) + text + C(quarter) + C(zoned) + flag + C(nullable) + arrow + `a b`",
    "C(kind.astype(ORDER), contr.diff(backward=False)) + I(kind.map(SETTINGS.codes) * w) + era * z1 + `zoned era`",
]


def frame(nobs=120):
    data, rows = economy(nobs).reset_index(drop=True), np.arange(nobs)
    few, gap = rows % 3, rows == 5
    days = pd.date_range("2020-03-28", periods=3, tz="Europe/Berlin").as_unit("s")
    columns = {
        "a b": data["z3"].astype("float32"),
        "category": pd.Categorical.from_codes(rows % 4, ["z", "y", "x", "w", "unused"], ordered=True),
        "text": pd.array(np.where(gap, None, np.array(["é", "", "日本"])[rows // 7 % 3]), "string"),
        "arrow text": pd.array(np.where(gap, None, "a"), "string[pyarrow]"),
        "quarter": pd.period_range("2001Q3", periods=2, freq="Q-JUN")[rows // 5 % 2],
        "annual": pd.period_range("1900", periods=nobs, freq=pd.offsets.YearEnd()),
        "zoned": days[rows // 11 % 3],
        "offset": days.tz_convert(datetime.timezone(datetime.timedelta(hours=5.5)))[few].where(~gap),
        "naive": days.tz_localize(None)[few].where(~gap),
        "span": pd.to_timedelta(few, "h").as_unit("ms"),
        "flag": pd.array(rows % 7 < 3, "boolean"),
        "nullable": pd.array(np.where(gap, None, rows // 13 % 3), "Int16"),
        "big": pd.array(np.where(gap, None, 2**63 + 1), "UInt64"),
        "fraction": pd.array(np.where(gap, None, rows / 4), "Float32"),
        "arrow": pd.array(np.sin(rows), "float64[pyarrow]"),
        "lists": pd.array([[1, 2]] * nobs, pd.ArrowDtype(pa.list_(pa.int8()))),
        "bins": pd.cut(rows, 3),
        "era": pd.cut(pd.date_range("2020", periods=nobs), pd.to_datetime(["2019-01-01", "2020-02-22", "2021-01-01"])),
        "zoned era": pd.cut(pd.date_range("2020", periods=nobs, tz="America/Lima"), 3),
        "intervals": pd.arrays.IntervalArray.from_breaks(np.arange(nobs + 1), "left"),
        "sparse": pd.arrays.SparseArray(few, fill_value=1),
        "mixed": pd.Series([None, np.nan, pd.NA, pd.NaT, (1, "a"), decimal.Decimal("1.5"), days[0], {"@": 1}] * 15),
        "words": pd.Series(["x"] * nobs, dtype=object),
    }
    return data.assign(**columns).rename(columns={"const": 7})


def fitted(terms, data):
    return sem.IV2SLS.from_formula(f"y ~ {terms} + [x ~ z3:z1 + I(z2**2)]", data).fit()
