"""Many instruments and few clusters: what the summary computes, what it leaves, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.errors import NotApplicableError
from statsmodels_sem.inference import summary_cost as cost
from statsmodels_sem.iv.weak_robust import RobustInference
from tests.catalogue import economy
from tests.catalogue.system import MARKET

MANY = "y ~ w + [x ~ C(judge)]"


@pytest.fixture
def judged():
    return economy(900).assign(judge=np.random.default_rng(1).integers(30, size=900))


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}])
def test_the_statistics_of_many_instruments(judged, options):
    results = sem.IV2SLS.from_formula(MANY, judged).fit(**options)
    settings = {"cov_kwds": {"groups": judged["unit"]}} if "cov_kwds" in options else {}
    first = smf.ols("x ~ C(judge) + w", judged).fit(**options | settings)
    assert_allclose(results.first_stage.loc["x", "f_stat"], first.f_test(np.eye(31)[1:30]).fvalue)
    # The rank test is the score test that the instruments do not move x, which is AR at an infinite coefficient.
    assert_allclose(results.rank_test().statistic, results.weak_robust_test(1e9).statistic, rtol=1e-6)
    expected = results.weak_robust_test(0.3).statistic
    results = results.model.fit(**options)
    results.remove_data()
    assert_allclose(results.weak_robust_test(0.3).statistic, expected)


@pytest.mark.parametrize("formula", [MANY, "y ~ w + [x + signed ~ z3 + period + region]"])
def test_the_summary_points_to_a_set_that_needs_a_search(judged, formula, monkeypatch):
    model = sem.IV2SLS.from_formula(formula, judged)
    with pytest.warns(sem.WeakInstrumentWarning, match="Anderson-Rubin set for x"):
        model.fit().summary()
    monkeypatch.delattr(RobustInference, "intervals")
    with pytest.warns(sem.WeakInstrumentWarning, match=r"rely on weak_robust_conf_set\.$"):
        model.fit("HC1").summary()


def test_what_is_too_costly_is_named_and_still_there(judged, monkeypatch):
    monkeypatch.setattr(cost, "_ALWAYS", 0)
    monkeypatch.setattr(cost, "_FITS", 0)
    single = sem.IV2SLS.from_formula(MANY, judged).fit("HC1")
    classical = single.model.fit().first_stage.loc["x", "f_stat"]
    with pytest.warns(sem.WeakInstrumentWarning, match=f"F of {classical:.2f}"):
        text = " ".join(str(single.summary()).split())
    assert "as if the errors were homoskedastic. first_stage measures it" in text
    assert "Kleibergen-Paap rank test" not in text
    assert "Kleibergen-Paap rank test" in single.diagnostics().index
    system = sem.System3SLS.from_formula(MARKET, judged, ["x"]).fit(cov_type="HC1")
    assert "leaves out overid_test()" in str(system.summary())
    assert "Hansen J" not in str(system.summary())
    assert "Hansen J" in system.diagnostics().index


def test_too_few_clusters_still_show_weak_instruments(judged):
    results = sem.IV2SLS.from_formula(MANY, judged).fit("cluster", {"groups": "region"})
    with pytest.warns(sem.WeakInstrumentWarning):
        assert "cannot be measured" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("treated", [1, 2])
def test_no_statistic_merely_counts_the_clusters_in_which_the_instruments_vary(data, treated):
    for j in range(treated):
        data[f"local{j}"] = data["z1"] * (data["unit"] == j)
    formula = f"y ~ C(unit) + [x ~ {' + '.join(data.columns[-treated:])}]"
    results = sem.IV2SLS.from_formula(formula, data).fit("cluster", {"groups": "unit"})
    for call in (results.rank_test, results.weak_instrument_test, lambda: results.weak_robust_test(0.0)):
        with pytest.raises(NotApplicableError, match="cluster"):
            call()


def test_strength_outside_the_tables_prints(data):
    results = sem.IV2SLS.from_formula("y ~ [x + signed + positive ~ z1 + z2 + w]", data).fit()
    assert "tables do not cover" in str(results.weak_instrument_test())
    assert isinstance(results.weak_instrument_test().critical_values, pd.Series)


def test_names_stay_text_in_plots(data):
    results = sem.IV2SLS.from_formula("y ~ w + [`$x_$` ~ z1]", data.rename(columns={"x": "$x_$"})).fit()
    for figure in (results.plot_first_stage(), results.plot_weak_robust()):
        figure.canvas.draw()
        assert "x_" in figure.axes[0].get_xlabel() + figure.axes[0].get_ylabel()
