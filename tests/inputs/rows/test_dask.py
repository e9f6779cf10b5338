import io
import os
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue import economy
from tests.catalogue.system import MARKET, REGRESSIONS

IV = "y ~ scale(w) + kind + [x ~ z1 + z2]"
MODELS = [
    *((model, IV, {}) for model in (sem.IV2SLS, sem.IVLIML, sem.IVGMM)),
    *((model, REGRESSIONS, {}) for model in (sem.SystemOLS, sem.SUR)),
    *((model, MARKET, {"endogenous": ["x"]}) for model in (sem.System2SLS, sem.System3SLS, sem.SystemGMM, sem.FIML)),
    *((model, MARKET, {"endogenous": ["x"]}) for model in (sem.MinimumDistance, sem.SubsystemLIML)),
    (sem.Augmented3SLS, MARKET, {"endogenous": ["x"], "cov_restrictions": "diagonal"}),
    *((model, "binary ~ w + x + C(kind)", {}) for model in (sem.Probit, sem.Logit)),
    (sem.Tobit, "censored ~ w + x", {"right": "cap"}),
]


def frames():
    """Rows sorted so that partitions lack levels, with one partition that has no complete row."""
    data = economy(1200).sort_values("kind", ignore_index=True).assign(cap=lambda d: 2 + d["weight"])
    data.loc[:299, "w"] = data.loc[[700, 900], "z1"] = np.nan
    return data, dd.from_pandas(data, npartitions=4)


def assert_same(found, expected):
    assert found.params.index.equals(expected.params.index)
    assert_allclose(found.params, expected.params, rtol=1e-9)
    assert_allclose(found.bse, expected.bse, rtol=1e-9)


@pytest.mark.parametrize(("model", "formula", "options"), MODELS, ids=[case[0].__name__ for case in MODELS])
def test_the_numbers_of_memory(model, formula, options):
    built = [model.from_formula(formula, data, weights="weight", **options) for data in frames()]
    for settings in ({}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}):
        expected, found = (model.fit(**settings) for model in built)
        assert_same(found, expected)
    assert found.summary().as_text() == expected.summary().as_text()


@pytest.mark.parametrize(
    "term", ["center(w)", "bs(w, df=4)", "poly(w, 2)", "C(period > 4):w", "standardize(np.exp(center(w)))"]
)
def test_transforms_are_settled_over_all_partitions(term):
    data, partitioned = frames()
    expected, found = (sem.IV2SLS.from_formula(f"y ~ {term}", frame).fit("HC3") for frame in (data, partitioned))
    assert_same(found, expected)
    assert_allclose(found.predict(data[-3:]), expected.predict(data[-3:]))


def test_two_way_clusters_tests_and_saving():
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "region"]}}
    expected, found = (sem.IV2SLS.from_formula(IV, frame).fit(**settings) for frame in frames())
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.diagnostics(), expected.diagnostics())
    found.save(file := io.BytesIO())
    assert len(file.getvalue()) < 40_000
    assert pickle.loads(file.getvalue()).summary().as_text() == expected.summary().as_text()


def test_what_cannot_work_is_refused_by_name():
    data = frames()[1]
    with pytest.raises(sem.DataError, match=r"lag\(w\)"):
        sem.IV2SLS.from_formula("y ~ lag(w)", data)
    with pytest.raises(sem.DataError, match="BoxCox.*Dask"):
        sem.BoxCox.from_formula("positive ~ x", data)
    with pytest.raises(sem.DataError, match="'cue'.*Dask"):
        sem.IVGMM.from_formula(IV, data).fit("cue")
    with pytest.raises(sem.DataError, match="ar_order.*Dask"):
        sem.FIML.from_formula(MARKET, data, endogenous=["x"]).fit(ar_order=1)
    model = sem.IV2SLS.from_formula(IV, data)
    with pytest.raises(sem.DataError, match="HAC"):
        model.fit("HAC")
    for refused in (lambda results: results.resid, lambda results: results.bootstrap(5)):
        with pytest.raises(sem.DataError, match="Dask"):
            refused(model.fit())


def crash_once(frame, marker):
    """End the worker's process at its first visit to the last partition, once `marker` exists."""
    if len(frame) and frame.index[-1] == 1199 and marker.exists():
        marker.unlink()
        os._exit(1)
    return frame


@pytest.mark.sweep
def test_a_cluster_that_loses_a_worker(tmp_path):
    (data, partitioned), marker = frames(), tmp_path / "crash"
    partitioned = partitioned.map_partitions(crash_once, marker)
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        for model, formula in ((sem.IV2SLS, IV), (sem.Probit, "binary ~ w + x")):
            built = model.from_formula(formula, partitioned)
            calm = built.fit(**settings)
            assert_same(calm, model.from_formula(formula, data).fit(**settings))
        marker.touch()
        disturbed = built.fit(**settings)
        assert not marker.exists()
        assert_allclose(disturbed.cov_params(), calm.cov_params(), rtol=0)
