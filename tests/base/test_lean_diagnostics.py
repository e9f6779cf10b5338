"""No test vanishes without a word from the diagnostics of results that have lost their data."""

import pandas as pd
import pytest

import statsmodels_sem as sem
from tests.catalogue.system import MARKET


def test_the_tests_of_the_summary_outlive_the_data(data):
    model = sem.SystemGMM.from_formula(MARKET, data, ["x"], cov_restrictions="diagonal")
    whole, lean = (model.fit(cov_type="cluster", cov_kwds={"groups": "unit"}) for _ in range(2))
    lean.remove_data()
    with pytest.warns(UserWarning, match="A test is left out.*remove_data"):
        kept = lean.diagnostics()
    assert "Covariance restrictions" in kept.index
    pd.testing.assert_frame_equal(kept, whole.diagnostics().loc[kept.index])
