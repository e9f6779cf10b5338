"""A covariance takes the moments' Jacobian once, since for a user's function each is a numerical derivative."""

import numpy as np
import pytest

import statsmodels_sem as sem


def moments(params, y, x, z):
    return z * (y - x @ params)[:, None]


MODELS = {
    "function": lambda data: sem.GMM.from_formula("y ~ [x ~ z + w]", data, moments=moments),
    "linear": lambda data: sem.IVGMM.from_formula("y ~ [x ~ z + w]", data),
}


@pytest.mark.parametrize("method", ["onestep", "twostep", "iterated", "cue", "el"])
@pytest.mark.parametrize("model", MODELS)
def test_a_covariance_takes_the_jacobian_once(model, method, monkeypatch):
    z, w, u, v = np.random.default_rng(0).normal(size=(4, 200))
    data = {"y": 1 + z + w + v + u, "x": z + w + v, "z": z, "w": w}
    results = MODELS[model](data).fit(start_params=[1, 1], method=method)
    kind, calls = type(results._moments), []
    jacobian = kind.jacobian
    monkeypatch.setattr(kind, "jacobian", lambda self, params: calls.append(params) or jacobian(self, params))
    results.get_robustcov_results("HC1")
    assert len(calls) == 1
    assert "jacobian" not in vars(results._moments)
