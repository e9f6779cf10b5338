"""Every model gives the same numbers in threads and in other processes, and leaves no global state changed."""

import contextlib
import copy
import functools
import io
import pickle
import random
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.errors import quietly, warn
from statsmodels_sem.saving.plain import has_attributes_only, own_classes
from tests.catalogue import economy, entries

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_sem.WeakInstrumentWarning")


def numbers(results):
    parts = [results.params, results.bse, results.diagnostics()["statistic"], results.bootstrap(3, seed=0).params]
    return np.concatenate([np.ravel(part) for part in parts])


def fit(model, options):
    return model.fit(**options)


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return pickle.loads(file.getvalue())


def has_caches(cls):
    return any(isinstance(member, functools.cached_property) for base in cls.__mro__ for member in vars(base).values())


def objects_with_caches(root):
    seen, waiting = {}, [root]
    while waiting:
        if id(value := waiting.pop()) not in seen:
            seen[id(value)] = value
            parts = vars(value) if has_attributes_only(type(value)) else value
            waiting += parts.values() if isinstance(parts, dict) else parts if isinstance(parts, list | tuple) else ()
    return [value for value in seen.values() if has_attributes_only(type(value)) and has_caches(type(value))]


@contextlib.contextmanager
def caches_in_flux(root):
    """At every call, one object within `root` gains or loses an attribute, as if by another thread."""
    attributes, choose = [vars(holder) for holder in objects_with_caches(root)], random.Random(0).choice

    def change(*event):
        if (chosen := choose(attributes)).pop("_late", None) is None:
            chosen["_late"] = True

    earlier = sys.getprofile()
    sys.setprofile(change)
    try:
        yield
    finally:
        sys.setprofile(earlier)


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.fixture
def filter_changers(monkeypatch):
    """
    The functions that set the warning filters aside, off the main thread.

    pandas does so whenever it reads a dtype, which mutes nothing but can race, so the filters cannot be compared.
    """
    callers, enter = set(), warnings.catch_warnings.__enter__

    def recorded(self):
        if threading.current_thread() is not threading.main_thread():
            callers.add(sys._getframe(1).f_code.co_name)
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", recorded)
    return callers


@pytest.mark.sweep
@pytest.mark.parametrize("entry", entries(), ids=str)
def test_threads_that_share_the_data_the_model_or_the_results(entry, data, eager_switching, filter_changers):
    expected, model, results = numbers(entry.results(data)), entry.build(data), entry.results(data)
    jobs = [lambda: entry.results(data), lambda: model.fit(**entry.fit), lambda: results] * 2
    state = np.geterr()
    with ThreadPoolExecutor(len(jobs)) as pool:
        for found in pool.map(lambda job: numbers(job()), jobs):
            assert_allclose(found, expected, rtol=1e-7, atol=1e-10)
    assert np.geterr() == state
    assert filter_changers <= {"pandas_dtype"}


@pytest.mark.sweep
@pytest.mark.parametrize("entry", entries(), ids=str)
def test_threads_that_save_results_while_others_use_them(entry, data, eager_switching):
    expected, results = entry.results(data), entry.results(data)
    ways = [{"remove_data": True}, {"columns": "model"}, {}]
    with ThreadPoolExecutor(5) as pool:
        copies = [pool.submit(saved, results, **options) for options in ways]
        used, summary = pool.submit(numbers, results), pool.submit(results.summary)
    assert_allclose(used.result(), numbers(expected), rtol=1e-7, atol=1e-10)
    for loaded in copies:
        assert_allclose(loaded.result().bse, expected.bse, rtol=1e-7, atol=1e-10)
        assert str(loaded.result().summary().tables[1]) == str(summary.result().tables[1])


COPIES = {
    "copy": lambda results: (copy.copy(results.model), copy.copy(results))[1],
    "deepcopy": copy.deepcopy,
    "pickle": lambda results: pickle.loads(pickle.dumps((results.model, results)))[1],
    "save": saved,
    "save-columns": functools.partial(saved, columns="model"),
    "save-no-data": functools.partial(saved, remove_data=True),
}


@pytest.mark.parametrize("way", COPIES)
def test_copying_while_caches_are_being_filled(way, data):
    results = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", data).fit("cluster", {"groups": "kind"})
    results.summary()
    with caches_in_flux(results):
        copied = COPIES[way](results)
    assert_allclose(copied.bse, results.bse, rtol=1e-12)


def test_every_class_with_a_cache_hands_over_a_snapshot():
    live = [name for name, cls in own_classes().items() if has_caches(cls) and cls.__getstate__ is object.__getstate__]
    assert live == []


@pytest.mark.sweep
def test_models_travel_to_other_processes_and_results_come_back():
    data, chosen = economy(), entries()
    returned = joblib.Parallel(2)(joblib.delayed(fit)(entry.build(data), entry.fit) for entry in chosen)
    for entry, results in zip(chosen, returned, strict=True):
        assert_allclose(numbers(results), numbers(entry.results(data)), rtol=1e-7, atol=1e-10, err_msg=str(entry))


@pytest.mark.sweep
def test_local_functions_travel_with_joblib(data):
    def cube(values):
        return values**3

    models = [
        (sem.IV2SLS.from_formula("y ~ cube(w) + C(kind) + [x ~ z1 + z2]", data), {}),
        (sem.GMM(data["y"], moments=lambda p, y, x, z: np.c_[y - p, (y - p) ** 3]), {"start_params": [0]}),
    ]
    returned = joblib.Parallel(2)(joblib.delayed(fit)(*pair) for pair in models)
    for pair, results in zip(models, returned, strict=True):
        assert_allclose(numbers(results), numbers(fit(*pair)), rtol=1e-7)
    assert_allclose(returned[0].predict(data), returned[0].fittedvalues)


def test_muting_one_thread_leaves_another_its_warnings():
    with pytest.warns(UserWarning) as seen, quietly(), ThreadPoolExecutor(1) as pool:
        warn("muted")
        pool.submit(warn, "heard").result()
    assert [str(found.message) for found in seen] == ["heard"]
