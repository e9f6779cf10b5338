"""No test vanishes without a word from the diagnostics of results that have lost their data."""

import pandas as pd
import pytest

import statsmodels_sem as sem
from tests.catalogue.system import MARKET


def test_the_tests_of_the_summary_outlive_the_data(data):
    model = sem.SystemGMM.from_formula(MARKET, data, ["x"], cov_restrictions="diagonal")
    whole, lean = (model.fit(cov_type="cluster", cov_kwds={"groups": "unit"}) for _ in range(2))
    lean.remove_data()
    assert "Covariance restrictions" in lean.diagnostics().index
    pd.testing.assert_frame_equal(lean.diagnostics(), whole.diagnostics())


def test_another_test_that_needs_the_data_is_missed_aloud(data):
    model = sem.NonlinearLS.from_formula("positive = exp(a + b * w + c * z1)", data)
    results = model.fit_constrained("c = 0.2", cov_type="HC0")
    assert "Hansen J" in results.diagnostics().index
    results.remove_data()
    with pytest.warns(UserWarning, match="A test is left out.*remove_data"):
        results.diagnostics()
