"""Clusters, periods and factors mean the same however their labels are stored."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

IV = sem.IV2SLS.from_formula
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 2)), columns=["y", "x"]).assign(
    g=RNG.integers(0, 8, 120), t=RNG.integers(0, 9, 120)
)
DATA["y"] += np.sin(DATA.g) * (1 + DATA.x)
DATA.loc[5, "y"] = np.nan
LONG = DATA.assign(g=pd.array(DATA.g + 2**60, "Int64"), t=DATA.t + 2**60)
LONG.loc[5, "g"] = pd.NA


def dictionary(values):
    """An Arrow dictionary in the order of appearance, with a label that no row has."""
    return pd.arrays.ArrowExtensionArray(pa.array([99, *values]).dictionary_encode()[1:])


CODED = DATA.assign(g=dictionary(DATA.g), t=dictionary(DATA.t))
STORED = {
    "dictionary": CODED,
    "Arrow dictionary": pa.Table.from_pandas(CODED),
    "categorical": DATA.astype({name: pd.CategoricalDtype(RNG.permutation(12)) for name in "gt"}),
    "enum": pl.from_pandas(DATA).with_columns(pl.col("g").cast(pl.String).cast(pl.Enum(list("9876543210")))),
    "long": LONG,
    "unsigned": DATA.assign(g=DATA.g.astype("uint64") + np.uint64(2**63)),
    "long in polars": pl.from_pandas(LONG),
    "long in Arrow": pa.Table.from_pandas(LONG).replace_schema_metadata(),
}


def intervals(data):
    model = IV("y ~ x", data)
    fits = [model.fit("cluster", {"groups": groups}) for groups in ("g", ["g", "t"])]
    return [res.conf_int().loc["x"] for res in (*fits, IV("y ~ x + C(g)", data).fit())]


@pytest.mark.parametrize("name", STORED)
def test_storage_changes_nothing(name):
    data, periods = STORED[name], {"time": "t", "maxlags": 2}
    assert_allclose(intervals(data), intervals(DATA))
    assert_allclose(*(IV("y ~ x", d).fit("hac-groupsum", periods).bse for d in (data, DATA)))
    assert_allclose(*(IV("y ~ x + C(g)", d).fit().predict(d[20:23]) for d in (data, DATA)))


def test_long_ids_on_dask_and_beside_floats():
    assert_allclose(intervals(dd.from_pandas(LONG, npartitions=2)), intervals(DATA))
    model = sem.IV2SLS(DATA.y.to_numpy(), DATA.x.to_numpy(), missing="drop")
    mixed = pd.DataFrame({"g": DATA.g + 2**53, "t": DATA.t * 1.0})
    assert_allclose(*(model.fit("cluster", {"groups": groups}).bse for groups in (mixed, DATA[["g", "t"]])))
    with pytest.warns(UserWarning, match="floats of 9,007,199,254,740,992 or more"):
        model.fit("cluster", {"groups": mixed.to_numpy()})
    with pytest.warns(UserWarning, match="g holds labels as floats of 16,777,216"):
        IV("y ~ C(g)", DATA.assign(g=(DATA.g + 2**24).astype("float32")))


def test_categories_that_differ_between_partitions():
    data = dd.from_pandas(DATA.sort_values("g", ascending=False, ignore_index=True), npartitions=3)
    data["g"] = data["g"].astype("category")
    pd.testing.assert_series_equal(*(IV("y ~ g + x", d).fit().params for d in (data, data.compute())))


def test_new_data_may_hold_a_factor_as_plain_numbers():
    res = IV("y ~ x + g", DATA.astype({"g": "category"})).fit()
    assert_allclose(res.predict(DATA[:3]), res.fittedvalues[:3])


def test_bins_that_are_empty_or_miss_a_row():
    expected = IV("y ~ I(x > 0)", DATA).fit().params.to_numpy()
    assert_allclose(IV("y ~ pd.cut(x, [-20, -10, 0, 10])", DATA).fit().params, expected)
    with pytest.raises(sem.DataError, match=rf"has no level in {(DATA.dropna().x > 1).sum()} rows"):
        IV("y ~ pd.cut(x, [-10, 0, 1])", DATA)


def test_a_subset_may_be_a_dummy_or_have_gaps():
    chosen = DATA.g > 2
    for subset in (chosen * 1, chosen.astype("boolean").mask(DATA.g == 0)):
        assert IV("y ~ x", DATA, subset).nobs == len(DATA[chosen].dropna())
