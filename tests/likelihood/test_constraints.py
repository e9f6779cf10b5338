"""Constrained likelihood fits, against the smaller model or the likelihood written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import statsmodels_sem as sem


def box_cox(y, power):
    return (y**power - 1) / power, (power - 1) * np.log(y)


def arcsinh(y, scale):
    return np.arcsinh(scale * y) / scale, -np.log1p((scale * y) ** 2) / 2


@pytest.mark.parametrize(("model", "transform"), [(sem.BoxCox, box_cox), (sem.Arcsinh, arcsinh)])
@pytest.mark.parametrize(("fixed", "factor"), [("w", 1.3), ("Intercept", 0.9), ("sigma", 1.2)])
def test_errors_of_a_transformed_outcome_with_a_fixed_parameter(data, model, transform, fixed, factor):
    y = 20 * data["positive"] if model is sem.BoxCox else data["signed"]
    built = model.from_formula("y ~ w", data.assign(y=y))
    constraint = f"{fixed} = {factor * built.fit().params[fixed]}"
    params = built.fit_constrained(constraint).params
    free = params.index != fixed

    def rows(values):
        full = params.to_numpy().copy()
        full[free] = values
        transformed, log_slope = transform(y.to_numpy(), full[2])
        errors = (transformed - full[0] - full[1] * data["w"].to_numpy()) / full[3]
        return log_slope - np.log(full[3]) - errors**2 / 2

    point = params[free].to_numpy()
    inverse = np.linalg.inv(-approx_hess(point, lambda values: rows(values).sum()))
    scores = approx_fprime(point, rows, centered=True)
    outer = scores.T @ scores
    for kind, expected in {"nonrobust": inverse, "opg": np.linalg.inv(outer), "HC0": inverse @ outer @ inverse}.items():
        found = built.fit_constrained(constraint, cov_type=kind).bse[free]
        assert_allclose(found, np.sqrt(np.diag(expected)), rtol=1e-3, err_msg=kind)
