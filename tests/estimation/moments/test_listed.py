"""The moments, and all that is matched to them, follow the instruments as the user gave them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import statsmodels_sem as sem
from tests.catalogue.gmm import linear_moments

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_sem.CollinearityWarning")

REGRESSORS = ["w", "const", "x"]
LISTS = {
    "shuffled": ["z2", "w", "z1", "const", "z3"],
    "a regressor is spanned": ["z1", "half", "const", "rest", "z2"],
    "one is redundant": ["z1", "z2", "both", "const", "z3", "w"],
    "spanned and redundant": ["z1", "z2", "both", "half", "const", "rest"],
}


@pytest.fixture
def data(data):
    return data.eval("both = z1 + z2").eval("half = w / 2 + z3").eval("rest = w / 2 - z3")


def some_weight(size):
    root = np.random.default_rng(0).normal(size=(size + 3, size))
    return root.T @ root


def one_step(outcomes, regressors, instruments, weight):
    """The textbook formula, for stacked equations."""
    slopes = linalg.block_diag(*(z.T @ x for z, x in zip(instruments, regressors, strict=True)))
    levels = np.concatenate([z.T @ y for z, y in zip(instruments, outcomes, strict=True)])
    return np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight @ levels)


def line(params, endog, exog):
    return endog[:, 0] - np.column_stack([exog, endog[:, 1]]) @ params


def builders(data, names):
    y, x, z = data["y"], data[REGRESSORS], data[names]
    return {
        "frames": lambda: sem.IVGMM(y, x, z),
        "arrays": lambda: sem.IVGMM(y.to_numpy(), x.to_numpy(), z.to_numpy()),
        "mixed": lambda: sem.IVGMM(y, x.to_numpy(), z.to_numpy()),
        "function": lambda: sem.GMM(y, x, z, moments=linear_moments),
        "nonlinear": lambda: sem.NonlinearGMM(data[["y", "x"]], x[["w", "const"]], line, None, [0, 0, 0], instrument=z),
    }


@pytest.mark.parametrize("form", ["frames", "arrays", "mixed", "function", "nonlinear"])
@pytest.mark.parametrize("names", LISTS.values(), ids=LISTS)
def test_one_equation(data, names, form):
    model, weight = builders(data, names)[form](), some_weight(len(names))
    start = {"start_params": [0, 0, 0]} if form == "function" else {}
    results = model.fit(method="onestep", weight_matrix=weight, **start)
    expected = one_step([data["y"]], [data[REGRESSORS]], [data[names]], weight)
    assert_allclose(results.params, expected, rtol=1e-6)
    mean = data[names].T @ (data["y"] - data[REGRESSORS] @ expected) / len(data)
    assert_allclose(model.gmmobjective(expected, weight), mean @ weight @ mean)
    again = model.fit(method="onestep", weight_matrix=results.weight_matrix, **start)
    assert_allclose(again.params, expected, rtol=1e-6)
    if form in ("frames", "nonlinear"):
        kept = [name for name in names if name != "both"]
        assert results.moment_names == kept
        assert_allclose(model.momcond(expected).mean(axis=0), mean[kept], atol=1e-12)
        labelled = pd.DataFrame(weight, names, names).iloc[::-1, ::-1]
        assert_allclose(model.fit(method="onestep", weight_matrix=labelled).params, expected, rtol=1e-6)


def test_a_formula_s_order(data):
    names, weight = ["const", "z2", "z1", "w"], some_weight(4)
    expected = one_step([data["y"]], [data[["const", "x", "w"]]], [data[names]], weight)
    for model in (
        sem.IVGMM.from_formula("y ~ [x ~ z2 + z1] + w", data),
        sem.IVGMM.from_formula("y ~ x + w | z2 + z1 + w", data),
        sem.SystemGMM.from_formula(["y ~ [x ~ z2 + z1] + w"], data),
        sem.SystemGMM.from_formula(["y ~ x + w"], data, ["x"], instruments="z2 + z1 + w"),
        sem.NonlinearGMM.from_formula("y = a + b * x + c * w", data, ["x"], instruments="z2 + z1 + w"),
    ):
        assert_allclose(model.fit("onestep", weight_matrix=weight).params, expected)


@pytest.mark.parametrize("names", [["z3", "z1", "w", "const", "z2"], ["z3", "z1", "both", "w", "const", "z2"]])
def test_a_system_s_exog(data, names):
    regressors = [["const", "x", "w"], ["const", "x", "z1", "z2"]]
    arguments = data[["y", "x"]], data[names], {"d": ("y", regressors[0]), "s": ("y", regressors[1])}
    weight = some_weight(2 * len(names))
    expected = one_step([data["y"]] * 2, [data[own] for own in regressors], [data[names]] * 2, weight)
    assert_allclose(sem.SystemGMM(*arguments).fit("onestep", weight_matrix=weight).params, expected)
    moments = [f"{equation}_{name}" for equation in "ds" for name in names if name != "both"]
    for model in (sem.SystemGMM, sem.Augmented3SLS):
        assert model(*arguments, cov_restrictions="diagonal").fit().moment_names == [*moments, "cov(d, s)"]
    restricted = sem.SystemGMM(*arguments, cov_restrictions="diagonal")
    assert_allclose(restricted.fit("onestep", weight_matrix=linalg.block_diag(weight, 0)).params, expected)


def test_labels_that_are_not_the_moments_are_reported(data):
    weight = pd.DataFrame(np.eye(4), *[["Intercept", "w", "z1", "z3"]] * 2)
    with pytest.warns(UserWarning, match="z3"):
        sem.IVGMM.from_formula("y ~ w + [x ~ z1 + z2]", data).fit(weight_matrix=weight)
