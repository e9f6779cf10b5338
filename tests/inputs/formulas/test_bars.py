"""What follows a bar are instruments, and a user who meant fixed effects is told."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

IV = sem.IV2SLS.from_formula
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(400, 4)), columns=["y", "x", "w", "z"]).assign(
    place=RNG.choice(["north", "south", "west"], 400),
    kind=pd.Categorical(RNG.integers(0, 3, 400)),
    g=np.arange(400) // 50,
    h=RNG.integers(0, 25, 400),
    firm_id=RNG.poisson(3, 400),
    offered=RNG.integers(0, 2, 400),
    siblings=RNG.poisson(2, 400),
    schooling=RNG.poisson(12, 400),
)


@pytest.mark.parametrize("part", ["place", "kind", "g", "h", "firm_id", "g + offered"])
def test_labels_after_a_bar_stay_instruments_with_a_warning(part):
    with pytest.warns(UserWarning, match=r"like labels.* For fixed effects write 'y ~ x \+ C\("):
        res = IV(f"y ~ x | {part}", DATA).fit()
    assert_allclose(res.params, IV(f"y ~ [x ~ {part}]", DATA).fit().params)


def test_other_models_and_dask_warn_too():
    for build in (
        lambda: IV("y ~ x | h", dd.from_pandas(DATA, npartitions=4)),
        lambda: sem.IVProbit.from_formula("offered ~ x | place", DATA),
        lambda: sem.System2SLS.from_formula(["y ~ x | place", "w ~ z"], DATA),
    ):
        with pytest.warns(UserWarning, match="like labels"):
            build()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "right", ["x | z", "x | offered", "x | siblings + schooling", "x | C(g)", "w + x | w + g", "w + x | w + place"]
)
def test_real_instruments_are_silent(right):
    IV(f"y ~ {right}", DATA)


@pytest.mark.parametrize(
    ("formula", "ours"),
    [
        ("y ~ x + w | g", "y ~ x + w + C(g)"),
        ("y ~ w | g + h | x ~ z", "y ~ w + C(g) + C(h) + [x ~ z]"),
        ("y ~ w | x ~ z", "y ~ w + [x ~ z]"),
        ("y ~ w | g | (x ~ z) | h", "y ~ w + C(g) + [x ~ z]"),
        ("y ~ x | g^place", "y ~ x + C(g):C(place)"),
        ("y ~ x | g[w]", "y ~ x + C(g) + C(g):w"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*like labels")
def test_a_refusal_says_what_to_write(formula, ours):
    with pytest.raises(sem.SEMError, match=re.escape(f"write {ours!r}")):
        IV(formula, DATA).fit()
