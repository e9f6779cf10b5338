"""The first stages of a system are those of its equations alone, and so is the warning of weak instruments."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import statsmodels_sem as sem
from statsmodels_sem.errors import NotApplicableError
from statsmodels_sem.system.model import SystemModel
from tests.catalogue import economy, entries
from tests.catalogue.system import IDENTITIES, KLEIN, MARKET, REGRESSIONS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
INSTRUMENTED = [entry for entry in entries() if issubclass(entry.model, SystemModel) and entry.model._instrumented]
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}


def assert_same_table(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_names=False, rtol=1e-8)


@pytest.mark.parametrize("entry", INSTRUMENTED, ids=str)
def test_every_estimator_has_the_first_stage_of_two_stage_least_squares(entry, data):
    supply = "z1" if entry.model is sem.IndirectLS else "z1 + z2"
    alone = {"demand": f"y ~ w + [x ~ {supply}]", "supply": f"y ~ {supply} + [x ~ w]"}
    for weights, options in ((None, {"cov_type": "nonrobust"}), ("weight", CLUSTERED)):
        results = entry.build(data, weights=weights).fit(**entry.fit, **options)
        for name, formula in alone.items():
            model = sem.IV2SLS.from_formula(formula, data.iloc[entry.fit.get("ar_order", 0) :], weights=weights)
            expected = model.fit(**options).first_stage
            assert_same_table(results.first_stage.loc[name], expected)
            assert_same_table(results.equations[name].first_stage, expected)


@pytest.mark.parametrize("entry", INSTRUMENTED, ids=str)
def test_every_estimator_warns_of_the_weak_equation_alone(entry, data):
    system = {"demand": "y ~ x + w", "supply": "y ~ x + z3"}  # Only z3, which is noise, traces out demand.
    results = entry.model.from_formula(system, data, ["x"], **entry.options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = results.fit(**entry.fit, **({"maxiter": 2} if entry.model is sem.FIML else {}))
    for subject in (results, results.equations["demand"]):
        with pytest.warns(sem.WeakInstrumentWarning, match=r"weak in demand\. The effective F of \d\.\d\d is below"):
            subject.summary()
    assert "Instrument strength in supply" in str(results.equations["supply"].summary())


def test_identities_constraints_and_several_endogenous_regressors(klein):
    model = sem.System3SLS.from_formula(KLEIN, klein, identities=IDENTITIES)
    alone = sem.IV2SLS.from_formula("C ~ lag(P) + [P + W ~ lag(K) + lag(X) + A + G + T + Wg]", klein)
    for cov_type in ("nonrobust", "HC3"):
        assert_same_table(model.fit(cov_type=cov_type).first_stage.loc["consumption"], alone.fit(cov_type).first_stage)
    assert_same_table(model.fit_constrained("consumption_P = investment_P").first_stage, model.fit().first_stage)


def test_own_instruments_and_a_factor_coded_in_two_ways(data):
    system = {"demand": "y ~ w + [x ~ z1]", "price": "x ~ 0 + C(kind) + z1 + z2", "other": "binary ~ x + C(kind)"}
    with pytest.warns(sem.CollinearityWarning):
        table = sem.System2SLS.from_formula(system, data).fit().first_stage
    assert table.index.tolist() == [("demand", "x"), ("other", "x")]
    for name, formula in (("demand", system["demand"]), ("other", "binary ~ C(kind) + [x ~ w + z1 + z2]")):
        assert_same_table(table.loc[name], sem.IV2SLS.from_formula(formula, data).fit().first_stage)


def test_a_likelihood_counts_rows_by_their_weights(data):
    counts = np.arange(len(data)) % 3 + 1
    weighted = sem.FIML.from_formula(MARKET, data, ["x"], weights=counts).fit()
    repeated = sem.FIML.from_formula(MARKET, data.loc[data.index.repeat(counts)], ["x"]).fit()
    assert_same_table(weighted.first_stage, repeated.first_stage)


def test_no_alarm_where_only_restrictions_identify(data):
    short = {"demand": "y ~ x + w + z1", "supply": "y ~ x + z1"}
    fits = [
        sem.System3SLS.from_formula(short, data, ["x"]).fit_constrained("demand_z1 = 0"),
        sem.FIML.from_formula(short, data, ["x"], cov_restrictions="diagonal").fit(),
        # The order condition holds, but z3 is in no equation, so only the constraint identifies demand.
        sem.System3SLS.from_formula(short, data, ["x"], instruments="z3").fit_constrained("demand_z1 = 0"),
    ]
    for results in fits:
        for subject in (results, results.equations["demand"]):
            assert "demand is identified only with the help of" in str(subject.summary())
    assert fits[0].first_stage.index.tolist() == [("supply", "x")]
    with pytest.raises(NotApplicableError, match="fewer excluded instruments"):
        fits[0].equations["demand"].first_stage  # noqa: B018


def test_the_first_stage_outlives_the_data(data):
    results, file = sem.System3SLS.from_formula(MARKET, data, ["x"]).fit(**CLUSTERED), io.BytesIO()
    results.save(file, remove_data=True)
    loaded = pickle.loads(file.getvalue())
    assert_same_table(loaded.first_stage, results.first_stage)
    assert str(loaded.equations["demand"].summary()) == str(results.equations["demand"].summary())
    view, file = results.equations["demand"], io.BytesIO()
    view.save(file, remove_data=True)
    assert data["w"].iloc[0].tobytes() not in file.getvalue()
    assert results.resid is not None


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_least_squares_does_not_speak_of_instruments(cov_type, data):
    models = [estimator.from_formula(REGRESSIONS, data) for estimator in (sem.SystemOLS, sem.SUR)]
    fits = [model.fit(cov_type=cov_type) for model in [*models, sem.IV2SLS.from_formula("y ~ w + z1", data)]]
    fits += [fits[1].equations["price"], fits[2].model.fit_constrained("w = z1", cov_type=cov_type)]
    for results in fits:
        assert "instrument" not in str(results.summary()).lower()
        assert results.first_stage.empty


@pytest.mark.parametrize("labelled", [True, False])
def test_a_whole_system_in_a_table(labelled):
    data = economy()
    endog, exog = (data[names] if labelled else data[names].to_numpy() for names in (["y", "x"], ["const", "w", "z1"]))
    results = sem.SUR(endog, exog).fit()
    residuals, centred = np.asarray(results.resid), np.asarray(endog - endog.mean(axis=0))
    weight = np.linalg.inv(residuals.T @ residuals)
    mcelroy = 1 - np.trace(weight @ residuals.T @ residuals) / np.trace(weight @ centred.T @ centred)
    assert_allclose(results.rsquared, 1 - (residuals**2).sum(axis=0) / (centred**2).sum(axis=0))
    assert_allclose(float(results.rsquared), mcelroy)
    assert type(results.rsquared * 2) is (pd.Series if labelled else np.ndarray)
    table = summary_col([results, sem.IV2SLS(data["y"], data[["const", "w"]]).fit()]).tables[0]
    assert table.loc["R-squared"].iloc[0] == f"{mcelroy:.4f}"
    assert table.loc["R-squared Adj."].iloc[0] == f"{1 - (1 - mcelroy) * 299 / 297:.4f}"
