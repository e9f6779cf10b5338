"""Likelihoods with several maxima, or none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem


def climbed(loglike, start):
    """The height that a derivative-free search reaches on a likelihood written out plainly."""
    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 20_000}
    return -optimize.minimize(lambda params: -loglike(params), start, method="Nelder-Mead", options=options).fun


@pytest.mark.parametrize("copies", [1, pytest.param(80, marks=pytest.mark.sweep)])
def test_mroz_s_wages_in_levels_have_two_maxima(copies):
    data = pd.concat([sem.datasets.load("mroz")] * copies, ignore_index=True)
    selection = "inlf ~ age + I(age**2) + faminc + I(kidslt6 + kidsge6 > 0) + educ"
    model = sem.Heckman.from_formula("wage ~ exper + expersq + educ + city", data, selection=selection)
    best, steps = model.fit(), model.fit("twostep")
    nearest = model.fit(start_params=[*steps.params.iloc[:-1], steps.sigma, steps.rho])
    assert best.converged
    assert nearest.converged
    assert nearest.rho < 0 < 0.99 < best.rho
    assert best.llf > nearest.llf + 50 * copies
    assert "2 different solutions" in best.summary().as_text()
    assert "different solutions" not in nearest.summary().as_text()


@pytest.mark.sweep
def test_heckman_s_profile_in_rho_never_exceeds_the_fit():
    w, z, v, e = np.random.default_rng(64).normal(size=(4, 200))
    data = pd.DataFrame(
        {"w": w, "z": z, "y": 1 + 0.5 * w + 0.9 * v + 0.19**0.5 * e, "s": 0.5 + 0.6 * w + 0.1 * z + v > 0}
    )
    model = sem.Heckman.from_formula("y ~ w", data, selection="s ~ w + z")
    heights = [model.fit_constrained(f"rho = {rho}").llf for rho in (-0.8, -0.4, 0, 0.4, 0.8, 0.95)]
    assert model.fit().llf >= max(heights)


def test_a_scale_that_trusts_either_branch_of_a_parabola():
    z, e = np.random.default_rng(3).normal(size=(2, 40))
    y, exog = np.abs(z) + 0.05 * e, np.c_[np.ones(40), z]

    def loglike(p):
        return stats.norm.logpdf(y, exog @ p[:2], np.exp(exog @ p[2:])).sum()

    heights = [climbed(loglike, [0, sign, -1, -sign]) for sign in (1, -1)]
    assert abs(heights[0] - heights[1]) > 0.1
    assert_allclose(sem.HetNormal(y, exog, exog).fit().llf, max(heights), rtol=1e-6)


def test_weak_instruments_with_the_maximum_on_the_far_side():
    rng = np.random.default_rng(22)
    nobs = int(rng.choice([50, 100, 200]))
    (w, *instruments, v, e), rho = rng.normal(size=(6, nobs)), rng.choice([0.9, 0.5, -0.7, 0])
    x, controls = 0.12 * instruments[0] + 0.3 * w + v, np.c_[np.ones(nobs), w]
    y = np.maximum(0.5 * x + 0.3 * w + rho * v + np.sqrt(1 - rho**2) * e, 0)
    model = sem.IVTobit(y, np.c_[controls, x], np.column_stack([controls, *instruments]))
    best, nearest = model.fit(), model.fit(start_params=model.fit("twostep").params)
    assert best.converged
    assert nearest.converged
    assert best.llf > nearest.llf + 0.01


def test_a_truncated_outcome_with_too_thick_a_tail():
    y = np.random.default_rng(0).exponential(size=200) ** 1.3
    with pytest.warns(ConvergenceWarning, match="sigma runs off to infinity"):
        results = sem.Truncated(y, np.ones(200)).fit()
    assert results.iterations < 50
    assert_allclose(results.llf, stats.expon(scale=y.mean()).logpdf(y).sum(), atol=1e-3)


def test_arcsinh_on_its_way_to_the_logarithm():
    y = 1 / np.random.default_rng(0).uniform(size=100)
    model = sem.Arcsinh(y, np.ones(100))
    with pytest.warns(ConvergenceWarning, match="lambda runs to infinity"):
        assert not model.fit().converged
    assert model.fit_constrained("lambda = 100").converged


def test_a_correlation_that_is_fixed_near_one_has_not_run_off(data):
    model = sem.Heckman.from_formula("y ~ w", data[:60], selection="selected ~ z3")
    assert model.fit_constrained("rho = 0.9999").converged


def test_a_scale_for_a_single_row(data):
    data["lone"] = np.arange(len(data)) == 3
    bounded = sem.HetNormal.from_formula("y ~ w", data, scale="lone").fit()
    assert bounded.converged
    with pytest.warns(ConvergenceWarning, match="lone.* on the scale runs off to infinity"):
        sem.HetNormal.from_formula("y ~ w + lone", data, scale="lone").fit()
    with pytest.warns(ConvergenceWarning, match="lone.* runs off to infinity"):
        sem.HetProbit.from_formula("binary ~ w", data, scale="lone").fit()


def test_a_scale_that_only_restates_the_index(data):
    with pytest.raises(sem.IdentificationError, match=r"cannot tell kind\[T.b\], scale_kind\[T.b\] apart"):
        sem.HetProbit.from_formula("binary ~ kind", data, scale="kind").fit()


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (sem.IVProbit, "binary ~ [x + w ~ z1 + z2 + z3]"),
        (sem.IVTobit, "censored ~ [x + w ~ z1 + z2 + z3]"),
        (sem.Truncated, "positive ~ w"),
    ],
)
def test_a_chart_is_the_same_likelihood(data, model, formula):
    built = model.from_formula(formula, data)
    params, chart = built._start(), built._chart()
    values = built._sample.table.values
    indices = built._indices.jets(chart.forward(params), [values[:, part.positions] for part in built._indices.parts])
    assert_allclose(chart(indices, values).value, built.loglikeobs(params))
    assert_allclose(chart.back(chart.forward(params)), params)
