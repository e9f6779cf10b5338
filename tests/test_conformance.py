"""What every model and every result must do. A model joins through `tests/catalogue`."""

import inspect
import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, Model
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.smpickle import load_pickle
from statsmodels.tools.numdiff import approx_fprime

import statsmodels_sem as sem
from statsmodels_sem.errors import NotApplicableError
from tests.catalogue import economy, entries

pytestmark = [
    pytest.mark.parametrize("entry", entries(), ids=str),
    pytest.mark.filterwarnings("ignore::statsmodels_sem.WeakInstrumentWarning"),
]

COVARIANCES = [
    *((kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3", "opg", "hessian")),
    ("HAC", {"maxlags": 3, "kernel": "parzen"}),
    ("cluster", {"groups": "unit"}),
    ("cluster", {"groups": ["unit", "region"]}),
    ("hac-panel", {"groups": "unit", "maxlags": 2}),
    ("hac-groupsum", {"time": "region", "maxlags": 1}),
]
NOT_CALLED = {"initialize", "load", "save", "remove_data", "fit", "from_formula", "t_test_pairwise"}


def covariances(model, data):
    """Each covariance that `model` takes, with its labels as arrays."""
    for kind, settings in COVARIANCES:
        if kind in model._cov_types:
            labels = {
                key: data[value].to_numpy() for key, value in (settings or {}).items() if key in ("groups", "time")
            }
            yield kind, {**(settings or {}), **labels}


def slope_of(entry, results):
    """The name of the entry's slope in `results`, whose input may have had no names."""
    names = list(entry.from_arrays(economy()).fit(**entry.fit).params.index)
    return (
        entry.slope if entry.slope in results.model.exog_names else results.model.exog_names[names.index(entry.slope)]
    )


def call_everything(owner, arguments, refused=(NotApplicableError,)):
    """Read each public attribute of `owner` and call each public method; return what they give."""
    given = {}
    for name in dir(owner):
        if name.startswith("_") or name in NOT_CALLED or arguments.get(name, ()) is None:
            continue
        try:
            value = getattr(owner, name)
            if inspect.ismethod(value):
                given_arguments = arguments.get(name, ())
                value = value(**given_arguments) if isinstance(given_arguments, dict) else value(*given_arguments)
        except refused:
            continue
        except AttributeError as error:
            assert "has no" in str(error), name
            assert "has no attribute" not in str(error), name
            continue
        given[name] = value
        assert isinstance(repr(value), str)
        if isinstance(value, sem.HypothesisTest):
            assert value.statistic >= 0, name
            assert 0 <= value.pvalue <= 1, name
            assert value.null, name
            assert (value.df_denom is None) == (value.distribution != "F"), name
    plt.close("all")
    return given


def result_arguments(entry, results, slope, data):
    value = float(np.asarray(results.params)[results.model.exog_names.index(slope)]) * 0.9
    tests = dict.fromkeys(["t_test", "wald_test", "f_test", "lm_test", "lr_test"], (f"{slope} = {value}",))
    own = {
        name: given(results, data) if callable(given) else given
        for name, given in entry.calls.items()
        if "." not in name
    }
    return tests | {"boundary_test": (f"{slope} >= {value}",), "bootstrap": {"reps": 2, "seed": 0}} | own


def test_is_a_statsmodels_model(entry, data, capsys):
    before = data.copy()
    model = entry.build(data)
    names = list(model.exog_names)
    results = model.fit(**entry.fit)
    assert isinstance(model, Model)
    assert isinstance(results, ResultsWrapper)
    assert isinstance(results._results, LikelihoodModelResults)
    assert results.converged is True
    assert model.exog_names == names
    assert capsys.readouterr() == ("", "")
    pd.testing.assert_frame_equal(data, before)
    assert_allclose(model.fit(**entry.fit).params, results.params, rtol=0)


def test_pandas_in_pandas_out_and_arrays_in_arrays_out(entry, data):
    labelled, bare = (entry.from_arrays(data, pandas).fit(**entry.fit) for pandas in (True, False))
    for name in ("params", "bse", "tvalues", "pvalues", "conf_int", "cov_params", "resid", "fittedvalues"):
        if hasattr(labelled, name):
            first, second = (
                getattr(r, name)() if name[:3] in ("con", "cov") else getattr(r, name) for r in (labelled, bare)
            )
            assert isinstance(first, (pd.Series, pd.DataFrame)), name
            assert isinstance(second, np.ndarray), name
            assert_allclose(first, second, rtol=1e-9, atol=1e-12)
    built = entry.build(data).fit(**entry.fit)
    assert_allclose(built.params, labelled.params, rtol=1e-6, atol=1e-9)
    assert_allclose(built.bse, labelled.bse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels_sem.CollinearityWarning")
@pytest.mark.filterwarnings("ignore:.*(takes the periods for independent|sorted by unit|The forecast starts after)")
@pytest.mark.parametrize(
    ("pandas", "chosen"),
    [
        pytest.param(True, slice(2), id="pandas"),
        pytest.param(True, slice(2, None), id="pandas-others", marks=pytest.mark.sweep),
        pytest.param(False, slice(1), id="arrays"),
        pytest.param(False, slice(1, None), id="arrays-others", marks=pytest.mark.sweep),
    ],
)
def test_every_method_with_every_covariance(entry, data, pandas, chosen):
    model = entry.build(data) if pandas else entry.from_arrays(data, pandas=False)
    slope = slope_of(entry, model.fit(**entry.fit))
    for kind, settings in list(covariances(model, data))[chosen]:
        try:
            results = model.fit(**{**entry.fit, "cov_type": kind, "cov_kwds": settings})
        except sem.SpecificationError as error:
            assert kind in str(error)
            continue
        arguments = result_arguments(entry, results, slope, data)
        if kind != model._cov_types[0]:
            arguments |= {name: None for name in dir(results) if name.startswith("plot")}
        if kind == "cluster" and np.ndim(settings["groups"]) == 2:
            arguments["bootstrap"] = None
        given = call_everything(results, arguments)
        assert results.cov_type == kind
        assert np.isfinite(np.asarray(results.cov_params())).all()
        assert np.isscalar(given["wald_test"].statistic)
        assert_allclose(given["wald_test"].pvalue, given["t_test"].pvalue, rtol=1e-6)
        assert max(map(len, given["summary"].as_text().split("\n"))) <= 100
        for text in (given["summary"].as_html(), given["summary"].as_latex(), given["summary"].as_csv()):
            assert "coef" in text
        assert slope in given["summary2"].as_text()


def test_every_method_of_the_model(entry, data):
    model = entry.build(data)
    params = np.asarray(model.fit(**{key: value for key, value in entry.fit.items() if key == "start_params"}).params)
    at_params = ["predict", "loglike", "loglikeobs", "score", "score_obs", "hessian", "information", "momcond"]
    own = {name[6:]: given(model, params) for name, given in entry.calls.items() if name.startswith("model.")}
    given = call_everything(model, dict.fromkeys(at_params, (params,)) | {"fit_constrained": None} | own)
    assert given["nobs"] == model.nobs
    assert len(given["exog_names"]) in (0, len(params))


def test_likelihood_derivatives(entry, data):
    model = entry.build(
        data, **({"weights": "weight"} if "weights" in inspect.signature(entry.model).parameters else {})
    )
    assert isinstance(model, LikelihoodModel) == ("opg" in model._cov_types)
    if isinstance(model, LikelihoodModel):
        results = model.fit(**{key: value for key, value in entry.fit.items() if key != "method"})
        model = results.model
        point = np.asarray(results.params + 0.5 * results.bse)
        assert_allclose(model.loglike(results.params), results.llf, rtol=1e-12)
        assert_allclose(model.loglikeobs(point).sum(), model.loglike(point), rtol=1e-10)
        assert_allclose(model.score_obs(point).sum(axis=0), model.score(point), rtol=1e-7, atol=1e-8)
        assert_allclose(model.score(point), approx_fprime(point, model.loglike, centered=True), rtol=1e-5, atol=1e-5)
        assert_allclose(model.hessian(point), approx_fprime(point, model.score, centered=True), rtol=1e-5, atol=1e-4)


def test_covariance_identities(entry, data):
    results = entry.results(data)
    robust = results.get_robustcov_results("HC0")
    assert_allclose(robust.params, results.params, rtol=0)
    assert (np.asarray(results.get_robustcov_results("HC1").bse) > np.asarray(robust.bse)).all()
    rows = np.arange(len(results.model._sample.rows.index))
    for same in (
        results.get_robustcov_results("HAC", maxlags=0),
        results.get_robustcov_results("cluster", groups=rows, use_correction=False),
    ):
        assert_allclose(same.cov_params(), robust.cov_params(), rtol=1e-7, atol=1e-13)
    # The errors are homoskedastic, so every covariance estimates much the same thing.
    assert_allclose(robust.bse, results.bse, rtol=0.5)


def test_constraints(entry, data):
    model, free = entry.build(data), entry.results(data)
    target = float(free.params[entry.slope] + free.bse[entry.slope])
    linear = model.fit_constrained(f"{entry.slope} = {target}", **entry.fit)
    assert linear.params.index.equals(free.params.index)
    assert_allclose(linear.params[entry.slope], target, rtol=1e-12)
    assert linear.bse[entry.slope] == 0
    assert linear.df_resid == free.df_resid + 1
    assert "(fixed)" in linear.summary().as_text()
    for same in (f"exp({entry.slope}) = exp({target})", f"{entry.slope} >= {target}"):
        results = model.fit_constrained(same, **entry.fit)
        assert_allclose((results.params - linear.params) / free.bse, 0, atol=1e-4)
        assert_allclose(results.bse, linear.bse, rtol=1e-4, atol=1e-10)
        assert results.constraints["binds"].all()
    assert "On the bound" in results.summary().as_text()
    slack = model.fit_constrained(f"{entry.slope} <= {target}", **entry.fit)
    assert_allclose((slack.params - free.params) / free.bse, 0, atol=1e-4)
    assert not slack.constraints["binds"].any()
    # One standard error away, all three tests give about one.
    assert 0.6 < free.lm_test(f"{entry.slope} = {target}").statistic < 1.6


@pytest.mark.parametrize("remove_data", [False, True])
def test_save_and_load(entry, remove_data):
    data = economy(3000)
    results = entry.results(data).get_robustcov_results("cluster", groups=data["region"])
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    loaded = load_pickle(io.BytesIO(file.getvalue()))
    pd.testing.assert_series_equal(loaded.params, results.params)
    pd.testing.assert_frame_equal(loaded.conf_int(), results.conf_int())
    assert loaded.summary().as_text() == results.summary().as_text()
    assert loaded.wald_test(entry.slope).statistic == results.wald_test(entry.slope).statistic
    assert results.model.endog is not None
    if remove_data:
        assert loaded.model.endog is None
        assert len(file.getvalue()) < 8 * len(data)
        cells = data[["y", "x", "w", "z1", "z3", "positive", "signed"]].to_numpy().ravel()
        assert not [cell for cell in cells if cell.tobytes() in file.getvalue()]
        with pytest.raises(sem.DataError, match="remove_data"):
            loaded.bootstrap(5)


def test_remove_data_leaves_the_model_and_other_results(entry, data):
    model = entry.build(data)
    first, second = model.fit(**entry.fit), model.fit(**entry.fit)
    first.remove_data()
    assert first.summary().as_text() == second.summary().as_text()
    assert_allclose(pickle.loads(pickle.dumps(first)).bse, model.fit(**entry.fit).bse)
