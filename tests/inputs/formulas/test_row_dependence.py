"""Terms whose value in a row depends on the other rows."""

import warnings
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd  # noqa: F401 (the formulas use it)
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.inputs.formulas.design import Design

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


@pytest.mark.parametrize(("term", "pools"), [("I(x / max(x))", True), ("np.sin(x)", False)])
def test_only_the_first_prediction_probes_the_fit_s_rows(data, term, pools):
    with mock.patch.object(Design, "matrix", autospec=True, side_effect=Design.matrix) as matrix:
        results = sem.IV2SLS.from_formula(f"y ~ {term}", data).fit()
        assert not matrix.called
        builds = []
        for _ in range(3):
            matrix.reset_mock()
            with warnings.catch_warnings(record=True, action="always") as caught:
                results.predict(data.head(20))
            assert sum("depends on all the rows" in str(warning.message) for warning in caught) == pools
            builds.append(matrix.call_count)
    assert builds[0] > builds[1] == builds[2] == 1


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
