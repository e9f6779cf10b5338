"""Terms whose value in a row depends on the other rows."""

import dask.dataframe as dd
import numpy as np
import pandas as pd  # noqa: F401 (the formulas use it)
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

POOLED = ["pd.qcut(x, 3, labels=False)", "I(x / max(x))", "x.cummax()", "I(x - np.mean(x, axis=0))"]
POOLED += ["I(kind.astype('category').cat.codes)", "I(x / x.head(1).item())"]
SUMMARIES = ["I(x / x.std(ddof=0))", "I(x > np.percentile(x, 50))", "I(x - np.nanmean(x))", "I(x / x.iloc[0])"]
ROW_WISE = ["np.sin(x)", "x.clip(0, 1)", "np.maximum(x, w)"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("term", SUMMARIES + ROW_WISE)
def test_new_rows_keep_a_term_s_meaning(data, term):
    results = sem.IV2SLS.from_formula(f"y ~ {term}", data).fit()
    assert_allclose(results.predict(data.head(20)), results.fittedvalues.head(20))


@pytest.mark.parametrize("term", POOLED)
def test_predict_warns_where_it_cannot(data, term):
    with pytest.warns(UserWarning, match="depends on all the rows"):
        sem.IV2SLS.from_formula(f"y ~ {term}", data).fit().predict(data.head(20))


@pytest.mark.parametrize("term", POOLED + SUMMARIES)
def test_dask_refuses_them(data, term):
    with pytest.raises(sem.DataError, match="Dask"):
        sem.IV2SLS.from_formula(f"y ~ {term}", dd.from_pandas(data, npartitions=4))


@pytest.mark.parametrize("term", ROW_WISE)
def test_dask_takes_any_function_of_one_row(data, term):
    whole, spread = (
        sem.IV2SLS.from_formula(f"y ~ {term}", d).fit() for d in (data, dd.from_pandas(data, npartitions=4))
    )
    assert np.allclose(whole.params, spread.params, rtol=1e-9)
