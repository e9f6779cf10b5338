"""Collinearity is judged at the precision of the data, and blamed on the column that a user would remove."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.inputs.rows.builders import array_sample
from statsmodels_sem.inputs.rows.collinearity import hidden_by_rounding

IV = sem.IV2SLS.from_formula
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(200, 4)), columns=["a", "b", "z", "u"]).assign(
    total=lambda d: d.a + d.b,
    x=lambda d: d.a - d.b + d.z + d.u,
    y=lambda d: d.x + d.u,
    chosen=lambda d: (d.u > 0) * 1,
    const=1,
    g=np.arange(200) // 20,
    fixed=lambda d: np.sin(d.g),
    treated=lambda d: (d.g % 3 == 0) * 1,
)
SINGLE = DATA.astype("float32")


@pytest.mark.parametrize(
    "build",
    [
        lambda: IV("y ~ a + b + z + total", SINGLE),
        lambda: IV("y ~ a + b + total", SINGLE.astype(float)),
        lambda: IV("y ~ a + b + total", dd.from_pandas(SINGLE, npartitions=2)),
        lambda: IV("y ~ a + b + I(total / 1000)", SINGLE),
        lambda: IV("y ~ a:z + b:z + total:z", SINGLE),
        lambda: sem.IV2SLS(SINGLE.y, SINGLE[["const", "a", "b", "total"]]),
        lambda: sem.Probit.from_formula("chosen ~ a + b + total", SINGLE),
        lambda: sem.SUR.from_formula(["y ~ z", "x ~ a + b + total"], SINGLE),
        lambda: sem.StructuralVAR(SINGLE[["a", "b", "total"]], 1),
    ],
)
def test_a_total_beside_its_parts_in_single_precision(build):
    with pytest.raises(sem.DataError, match=r"total.* is a linear combination of (L1.)?a(:z)?, (L1.)?b(:z)?\. "):
        build()


def test_only_rounding_hides_a_relation():
    samples = [array_sample({"exog": data[["a", "b", "total"]]}) for data in (SINGLE, DATA)]
    single, double = (hidden_by_rounding(sample, sample.parts["exog"]) for sample in samples)
    assert single.startswith("total is a linear combination of a, b") and not double


def test_a_total_among_the_instruments_is_left_out():
    with pytest.warns(sem.CollinearityWarning, match="total is a linear combination of a, b"):
        res = IV("y ~ [x ~ a + b + total]", SINGLE).fit()
    assert_allclose(res.conf_int(), IV("y ~ [x ~ a + b]", SINGLE).fit().conf_int())


def test_shares_in_single_precision_have_a_singular_covariance():
    shares = DATA.eval("s1 = 0.3 + a / 1000\ns2 = 0.3 + b / 1000\ns3 = 1 - s1 - s2").astype("float32")
    with pytest.raises(sem.DataError, match="residuals of s3 are a linear combination"):
        sem.SUR.from_formula(["s1 ~ z", "s2 ~ z", "s3 ~ z"], shares).fit()


@pytest.mark.parametrize("parts", [2, 10, 60])
def test_long_sums_of_skewed_parts(parts):
    rng = np.random.default_rng(parts)
    for spread in (0.1, 1, 3):
        values = (np.exp(spread * rng.normal(size=(2000, parts))) * 10 ** rng.uniform(-3, 9)).astype("float32")
        with pytest.raises(sem.DataError, match=f"x{parts + 1} is a linear combination"):
            sem.IV2SLS(rng.normal(size=2000), np.column_stack([values, values.cumsum(axis=1)[:, -1]]))


@pytest.mark.parametrize(("periods", "step"), [(3, 1), (40, 1 / 4), (120, 1 / 12)])
def test_a_year_and_its_square_still_fit(periods, step):
    data = DATA.assign(year=2000 + step * (np.arange(200) % periods)).eval("square = year**2").astype("float32")
    expected = IV("y ~ x + poly(year, 2)", data).fit().params["x"]
    assert_allclose(IV("y ~ x + year + I(year**2)", data).fit().params["x"], expected)
    assert_allclose(IV("y ~ x + year + square", data).fit().params["x"], expected, rtol=1e-3)


def test_identities_hold_at_single_precision():
    klein = sem.datasets.load("klein") * np.pi
    equations, identities = ["C ~ lag(P) + W", "Wp ~ X + A"], ["W = Wp + Wg", "X = C + I + G"]
    fits = [
        sem.System2SLS.from_formula(equations, data, identities=identities).fit()
        for data in (klein, klein.astype("float32"))
    ]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-4)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: IV("y ~ fixed + C(g)", DATA), r"fixed is a linear combination of the dummies of C\(g\)"),
        (lambda: IV("y ~ fixed + treated + C(g)", DATA), "treated is a .* fixed is redundant too"),
        (lambda: IV("y ~ C(g // 5) + C(g)", DATA), r"Leave out C\(g // 5\)"),
        (lambda: IV("y ~ C(treated):C(g)", DATA), "No row of the sample is in that cell"),
        (lambda: IV("y ~ x + g", DATA.assign(x=DATA.x.where(DATA.g == 1))), "one value.* 180 with missing values"),
        (lambda: IV("y ~ I(x * 1e200)", DATA), "too large or too small"),
        (lambda: sem.Logit.from_formula("chosen ~ fixed + C(g)", DATA), "fixed is a"),
        (lambda: sem.SUR.from_formula(["y ~ z", "x ~ treated + C(g)"], DATA), "in x are collinear: treated is a"),
        (
            lambda: sem.IV2SLS(DATA.y, DATA[["const", "treated"]].join(pd.get_dummies(DATA.g, drop_first=True))),
            "treated is a",
        ),
    ],
)
def test_the_blame(build, words):
    with pytest.raises(sem.DataError, match=words):
        build()


def test_an_instrument_that_dummies_explain_is_the_one_left_out():
    with pytest.warns(sem.CollinearityWarning, match="instrument fixed is a linear combination of the dummies"):
        IV("y ~ [x ~ fixed + C(g)]", DATA)
