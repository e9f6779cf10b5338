"""``save(columns="model")`` keeps what the fit uses, and nothing else."""

import warnings

import numpy as np
import pytest

import statsmodels_sem as sem
from tests.catalogue import entries
from tests.test_conformance import call_everything, result_arguments

from . import reloaded, saved


@pytest.mark.sweep
@pytest.mark.parametrize("entry", [entry for entry in entries() if entry.formula], ids=str)
def test_every_model_works_without_the_other_columns(entry, data):
    data = data.drop(columns="period").assign(secret=np.random.default_rng(1).normal(size=len(data)))
    results = entry.results(data)
    file = saved(results, columns="model")
    assert b"secret" not in file
    assert data["secret"].iloc[0].tobytes() not in file
    assert "secret" in results.model.data.frame
    loaded = reloaded(results, columns="model")
    assert loaded.summary().as_text() == results.summary().as_text()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert loaded.diagnostics().equals(results.diagnostics())
        # These may be asked about variables that the model does not use.
        skipped = [name for name in dir(results) if name.endswith(("_test", "irf")) or name.startswith("plot")]
        call_everything(loaded, result_arguments(entry, results, entry.slope, data) | dict.fromkeys(skipped))


def test_the_columns_of_terms_weights_limits_and_groups_stay(data):
    model = sem.Tobit.from_formula("censored ~ lag(w) + C(kind)", data.assign(low=0.0), left="low", weights="weight")
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "unit"})
    loaded = reloaded(results, columns="model")
    assert set(loaded.model.data.frame) == {"censored", "w", "kind", "low", "weight", "unit"}
    with pytest.raises(sem.SpecificationError, match="'region': save.columns='model'. kept only"):
        loaded.get_robustcov_results("cluster", groups="region")
    expected = results.get_robustcov_results("cluster", groups="region").bse
    assert loaded.get_robustcov_results("cluster", groups=data["region"]).bse.equals(expected)
    assert reloaded(results).get_robustcov_results("cluster", groups="region").bse.equals(expected)


def test_a_structural_var_keeps_the_columns_behind_its_terms(data):
    results = sem.StructuralVAR.from_formula("I(y.diff()) + x", data, 1).fit()
    assert set(reloaded(results, columns="model").model.data.frame) == {"y", "x"}


def test_a_test_over_time_warns_if_the_dates_were_needed_and_are_gone(data):
    series = data[["y", "w"]].assign(year=np.arange(1700, 2000))
    in_order = sem.IV2SLS.from_formula("y ~ w", series).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert reloaded(in_order, columns="model").serial_correlation_test() == in_order.serial_correlation_test()
    shuffled = sem.IV2SLS.from_formula("y ~ w", series.sample(frac=1, random_state=0, ignore_index=True)).fit()
    with pytest.warns(UserWarning, match="left out a column that tells the periods"):
        reloaded(reloaded(shuffled, columns="model"), columns="model").serial_correlation_test()
