"""What a file names, and what it keeps of a user's own classes."""

import pickle
import sys
import warnings
from collections import Counter

import numpy as np
import pytest

import statsmodels_sem as sem
from statsmodels_sem.saving.plain import from_plain, to_plain
from tests.catalogue import economy, entries
from tests.test_conformance import call_everything, result_arguments

from . import named_in, reloaded, saved


@pytest.mark.sweep
@pytest.mark.parametrize("entry", entries(), ids=str)
def test_a_file_names_one_path_whatever_was_asked_of_the_results(entry):
    data = economy(150)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = entry.build(data)
        results = model.fit_constrained(f"exp({entry.slope}) <= 9", **entry.fit, cov_type="HC0")
        skipped = dict.fromkeys([name for name in dir(results) if name.startswith("plot")] + ["bootstrap", "irf"])
        call_everything(results, result_arguments(entry, results, entry.slope, data) | skipped)
    for own in (results, *getattr(results, "equations", {}).values()):
        assert named_in(file := saved(own)) == {"statsmodels_sem.base.wrapper.SEMResultsWrapper"}
        assert file.count(b"statsmodels_sem") == 1


def test_no_two_classes_share_a_name():
    modules = {name: vars(module) for name, module in sys.modules.items() if name.startswith("statsmodels_sem.")}
    classes = {v for name, own in modules.items() for v in own.values() if isinstance(v, type) and v.__module__ == name}
    assert [name for name, count in Counter(cls.__name__ for cls in classes).items() if count > 1] == []


def test_shared_and_circular_values_stay_so():
    array, circle = np.asfortranarray(np.arange(6.0).reshape(2, 3)), {"@": 1}
    circle[2, 3] = [circle, array, array, np.float32(1.5), {frozenset("a")}, slice(2), np.empty((0, 2), "U1")]
    found = from_plain(pickle.loads(pickle.dumps(to_plain(circle))), lambda *_: None)
    itself, first, second, number, *others, empty = found[2, 3]
    assert itself is found
    assert first is second
    assert np.isfortran(first)
    assert np.array_equal(first, array)
    assert (type(number), number, others, empty.shape) == (np.float32, 1.5, [{frozenset("a")}, slice(2)], (0, 2))


class Mean(sem.GMM):
    def momcond(self, params):
        return np.c_[self.endog - params[0], (self.endog - params[0]) ** self.power]

    def __getstate__(self):
        return {name: value for name, value in super().__getstate__().items() if name != "handle"}


def test_a_user_s_subclass_keeps_its_attributes_and_its_way_to_be_pickled(data):
    model = Mean(data["y"], param_names=["mean"])
    model.power, model.handle = 3, (row for row in ())
    results = model.last = model.fit(start_params=[0])
    results.note = "first try"
    loaded = pickle.loads(pickle.dumps(results))
    assert type(loaded.model) is Mean
    assert loaded.model.last is loaded
    assert loaded.note == "first try"
    assert reloaded(results).model.fit(start_params=[0]).bse.equals(results.bse)


class Problem:
    def __init__(self, values):
        self.model = sem.GMM(values, moments=self.moments, jacobian=self.jacobian)

    def moments(self, params, endog, exog, instrument):
        return (endog - params[0])[:, None]

    def jacobian(self, params, endog, exog, instrument):
        return [[-1.0]]


def test_a_function_whose_object_holds_the_model(data):
    loaded = reloaded(Problem(data["y"]).model.fit(start_params=[0]))
    assert loaded.model.fit(start_params=[1]).params.iloc[0] == pytest.approx(data["y"].mean())
