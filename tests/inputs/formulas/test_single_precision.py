"""Decimals that are stored as float32 fall on the same side of a step as in pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

STEPS = [
    "I(gpa >= 3.3)",
    "I(gpa == 3.3)",
    "I(gpa - 3.3 >= 0)",
    "I(lag(gpa) >= 3.3)",
    "np.where(gpa >= 3.3, x, 0)",
    "I(gpa.between(3.3, 3.6))",
    "I(gpa.ge(3.3))",
    "np.sign(gpa - 3.3)",
    "C(np.floor(gpa + 0.7))",
]


def grades():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"gpa": rng.integers(28, 39, 300) / 10, "x": rng.normal(size=300)})
    return data.assign(y=(data["gpa"] >= 3.3) + 0.3 * rng.normal(size=300))


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
@pytest.mark.parametrize("step", STEPS)
def test_a_step_holds_the_rows_at_its_threshold(step, dtype):
    double, single = (
        sem.IV2SLS.from_formula(f"y ~ gpa + {step}", grades().astype(own)).fit() for own in (float, dtype)
    )
    assert_allclose(single.params, double.params, atol=1e-5)
    assert_allclose(single.predict(grades().astype(dtype)), double.predict(grades()), atol=1e-5)


def test_new_data_in_single_precision():
    results = sem.IV2SLS.from_formula("y ~ I(gpa >= 3.3)", grades()).fit()
    assert_allclose(results.predict(pd.DataFrame({"gpa": np.float32([3.3])})), results.params.sum())


def test_partitions_in_single_precision():
    frames, formula = pytest.importorskip("dask.dataframe"), "y ~ I(gpa >= 3.3) + np.sign(gpa - 3.3)"
    parted = sem.IV2SLS.from_formula(formula, frames.from_pandas(grades().astype("float32"), npartitions=2)).fit()
    assert_allclose(parted.params, sem.IV2SLS.from_formula(formula, grades()).fit().params, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*weak")
def test_the_constant_has_no_multiplier():
    equations = {"c": "C ~ P + lag(P) + W", "i": "I ~ P + lag(P) + lag(K)", "w": "Wp ~ X + lag(X) + A"}
    identities = ["X = C + I + G", "P = X - T - Wp", "W = Wp + Wg", "K = lag(K) + I"]
    model = sem.System3SLS.from_formula(equations, sem.datasets.load("klein").astype("float32"), identities=identities)
    assert set(model.fit().multipliers().impact.index) == {"A", "G", "T", "Wg"}
