"""The Hausman test where chance in the first stages, or in the weight, helps to part the estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsmodels_sem as sem

SPARE = [f"z{j}" for j in range(10)]
TERMS = " + ".join(SPARE)


def draw(seed):
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(1000, 15)), columns=[*SPARE, *"acuev"])
    return data.eval("e = 0.6 * u + 0.8 * e").assign(spare=data[SPARE].sum(axis=1))


def systems(equations, data, models=(sem.System2SLS, sem.System3SLS)):
    return [model.from_formula(equations, data, endogenous=["x"], instruments=TERMS).fit() for model in models]


def chain(seed, flaw=0):
    """One equation's left side is a regressor of the other."""
    data = draw(seed).eval("x = spare + 0.5 * u + v").eval(f"y = a + x + u + {flaw} * c").eval("o = 0.5 * y + c + e")
    return systems({"1": "y ~ a + x", "2": "o ~ y + c"}, data)


def market_data(seed):
    return draw(seed).eval("x = (a + u - c - e) / 2").eval("y = c + e + x")


def market(seed):
    """The spare instruments are irrelevant."""
    return systems({"1": "y ~ x + a", "2": "y ~ x + c"}, market_data(seed))


def typed_market(seed):
    equations = {"1": "y = a0 + a1 * x + a2 * a", "2": "y = b0 + b1 * x + b2 * c"}
    return systems(equations, market_data(seed), (sem.Nonlinear2SLS, sem.Nonlinear3SLS))


def further_instruments(seed, strength=0):
    data = draw(seed).eval(f"x = a + e + {strength} * spare").eval("y = x + c + u")
    return [sem.IV2SLS.from_formula(f"y ~ c + [x ~ {z}]", data).fit() for z in ("a", f"a + {TERMS}")]


def test_chi_squared_gives_way_only_where_it_would_mislead():
    idle, strong = (sem.hausman_test(*further_instruments(0, strength)) for strength in (0, 0.3))
    assert (idle.distribution, strong.distribution) == ("simulated", "chi2")
    assert idle.pvalue > stats.chi2.sf(idle.statistic, idle.df)
    assert "seeded draws" in idle.note


def test_the_simulated_test_rejects_a_false_model():
    test = sem.hausman_test(*chain(0, flaw=0.3))
    assert test.distribution == "simulated"
    assert test.pvalue < 0.001


@pytest.mark.sweep
@pytest.mark.parametrize("fits", [chain, market, typed_market, further_instruments])
def test_size(fits):
    tests = [sem.hausman_test(*fits(seed)) for seed in range(200)]
    assert np.mean([stats.chi2.sf(test.statistic, test.df) < 0.05 for test in tests]) > 0.3
    assert 0.015 <= np.mean([test.pvalue < 0.05 for test in tests]) <= 0.11
