"""Without their rows, results give what they gave, with the same warnings, or refuse."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue import entries
from tests.test_conformance import call_everything, covariances, result_arguments

from . import reloaded


@pytest.mark.sweep
@pytest.mark.parametrize("entry", entries(), ids=str)
def test_every_method_answers_as_before_or_refuses(entry, data):
    model = entry.build(data)
    for kind, settings in covariances(model, data):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                results = model.fit(**{**entry.fit, "cov_type": kind, "cov_kwds": settings})
            except sem.SpecificationError:
                continue
            skipped = dict.fromkeys(name for name in dir(results) if name.startswith("plot"))
            arguments = result_arguments(entry, results, entry.slope, data) | skipped
            found = call_everything(reloaded(results, remove_data=True), arguments, refused=sem.SEMError)
            tests = {name: test for name, test in found.items() if isinstance(test, sem.HypothesisTest)}
            expected = call_everything(results, arguments | dict.fromkeys(set(dir(results)) - set(tests)))
        for name, test in tests.items():
            assert_allclose(test.pvalue, expected[name].pvalue, rtol=1e-8, err_msg=f"{kind}: {name}")


def test_a_panel_s_weak_instrument_set_outlives_the_rows(data):
    model = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", data[3:])
    results = model.fit("hac-panel", {"groups": "unit", "maxlags": 2})
    loaded = reloaded(results, remove_data=True)
    assert_allclose(loaded.weak_robust_conf_set().intervals, results.weak_robust_conf_set().intervals)


@pytest.mark.parametrize("model", [sem.IV2SLS, sem.Tobit, sem.SUR])
def test_a_term_made_from_all_rows_still_warns(model, data):
    data = data.assign(w=np.where(data["z3"] > 1, np.nan, data["w"]))
    formula = "censored ~ I(w.fillna(w.mean()))"
    results = model.from_formula([formula, "x ~ z1"] if model is sem.SUR else formula, data).fit()
    with pytest.warns(UserWarning, match="depends on all the rows"):
        reloaded(results, remove_data=True).predict(data[:20])
