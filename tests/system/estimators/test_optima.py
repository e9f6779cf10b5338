"""The system estimators reach their best optimum, from their own start or the user's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem
from statsmodels_sem.estimation.linear.scouting import Directions, Scout
from tests.catalogue import economy
from tests.catalogue.system import MARKET, REGRESSIONS


def test_a_lagged_outcome_and_autoregressive_errors_do_not_change_places():
    x, shocks = np.random.default_rng(1).normal(size=(2, 3000))
    y = signal.lfilter([1], [1, -0.3], 0.3 * x + signal.lfilter([1], [1, -0.8], shocks))

    def squares(rho):
        """Hildreth and Lu's profile: least squares on the quasi-differences."""
        columns = np.c_[y[1:], np.ones(len(y) - 1), x[1:], y[:-1]]
        differences = columns[1:] - rho * columns[:-1]
        return np.linalg.lstsq(differences[:, 1:], differences[:, 0], rcond=None)[1][0]

    best = min(np.linspace(-0.9, 0.95, 38), key=squares)
    results = sem.FIML.from_formula(["y ~ x + lag(y)"], pd.DataFrame({"y": y, "x": x})).fit(ar_order=1)
    assert_allclose(results.params["ar1_y_y"], optimize.minimize_scalar(squares, (best - 0.01, best)).x, rtol=1e-5)
    assert abs(results.params["ar1_y_y"] - 0.8) < 0.05


def test_errors_with_different_roots_identify_without_3sls():
    x, *shocks = np.random.default_rng(3).normal(size=(3, 5000))
    errors = [signal.lfilter([1], [1, -root], own) for root, own in zip((0.7, -0.4), shocks, strict=True)]
    y1, y2 = np.linalg.solve([[1, -0.5], [0.6, 1]], [errors[0] + x, errors[1]])
    model = sem.FIML.from_formula({"a": "y1 ~ y2 + x", "b": "y2 ~ y1"}, pd.DataFrame({"y1": y1, "y2": y2, "x": x}))
    results = model.fit_constrained("ar1_a_b = 0, ar1_b_a = 0", ar_order=1)
    truth = pd.Series({"a_y2": 0.5, "a_x": 1, "b_y1": -0.6, "ar1_a_a": 0.7, "ar1_b_b": -0.4})
    assert (abs(results.params - truth) / results.bse).max() < 3.5


@pytest.mark.parametrize("options, order", [({}, 0), ({"cov_restrictions": "diagonal"}, 0), ({}, 2)])
def test_the_scout_sees_the_likelihood_and_its_gradient(options, order):
    model = sem.FIML.from_formula(MARKET, economy(80), ["x"], **options)
    criterion = (model._with_autoregression(order) if order else model)._criterion
    directions = Directions(criterion.system)
    jacobian = criterion.closure.free_moves(criterion.table) @ directions.basis
    scout = Scout(directions, jacobian, np.eye(2) if options else None, order)
    points = directions.drawn(np.random.default_rng(0), np.ones(3, dtype=bool))
    values, slopes = scout(points)
    full = getattr(criterion, "with_lags", np.asarray)
    exact = np.array([criterion.value(full(directions.params(point))) for point in points]) / criterion.table.nobs
    assert_allclose(values - values[0], exact - exact[0], atol=1e-9)
    steps = 1e-6 * np.eye(points.shape[1])
    assert_allclose(slopes[0], (scout(points[0] + steps)[0] - scout(points[0] - steps)[0]) / 2e-6, atol=1e-6)


def bimodal(seed):
    """Two regressions on eight rows, whose likelihood can have two maxima (Drton and Richardson)."""
    a, b, first, second = np.random.default_rng(seed).normal(size=(4, 8))
    return pd.DataFrame({"a": a, "b": b, "y": a + 2 * b + first, "x": 2 * a + b + second})


@pytest.mark.parametrize("seed", [0, 2, 13])
def test_iterated_sur_takes_the_higher_maximum(seed):
    data, grid = bimodal(seed), np.linspace(-12, 12, 601)
    model = sem.SUR.from_formula(["y ~ a - 1", "x ~ b - 1"], data)
    first, second = (data[y].to_numpy() - np.outer(grid, data[x]) for y, x in ("ya", "xb"))
    determinants = np.outer((first**2).sum(axis=1), (second**2).sum(axis=1)) - (first @ second.T) ** 2
    results, local = model.fit(iterate=True), model.fit(iterate=True, start_params=model.fit().params)
    assert np.linalg.det(8 * results.sigma) <= determinants.min() < np.linalg.det(8 * local.sigma)
    assert "2 different solutions" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    "estimator, options", [(sem.SUR, {"iterate": True}), (sem.System3SLS, {"iterate": True}), (sem.MinimumDistance, {})]
)
def test_a_start_at_the_estimate_leaves_nothing_to_do(estimator, options):
    model = estimator.from_formula(REGRESSIONS if estimator is sem.SUR else MARKET, economy(), ["x"], instruments="z3")
    results = model.fit(**options)
    again = model.fit(**options, start_params=results.params.iloc[::-1])
    assert_allclose(again.params, results.params, rtol=1e-7)
    assert again.iterations <= 1 < results.iterations
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(**options, start_params=results.params + 1, maxiter=1).converged


def test_iterated_sur_reports_an_unbounded_likelihood():
    # Eight rows cannot keep three residuals apart when ten columns may combine to zero.
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 9)), columns=list("abcdefghi"))
    model = sem.SUR.from_formula(["a ~ d + e", "b ~ f + g", "c ~ h + i"], data)
    with pytest.warns(ConvergenceWarning, match="towards a singular covariance"):
        assert not model.fit(iterate=True).converged


def test_liml_reports_a_bound_that_leaves_only_infinity():
    v, error, *instruments = np.random.default_rng(0).normal(size=(5, 60))
    x = 0.1 * instruments[0] + v
    model = sem.IVLIML(0.5 * x + 0.8 * v + 0.6 * error, x[:, None], np.transpose(instruments))
    # The variance ratio has one minimum and one maximum, so beyond the maximum it falls all the way to infinity.
    side = ">= 100" if model.fit_constrained("x1 = 100").kappa > model.fit_constrained("x1 = -100").kappa else "<= -100"
    with pytest.warns(ConvergenceWarning, match="run to infinity"):
        assert not model.fit_constrained(f"x1 {side}").converged


def test_a_start_without_iterations_is_refused():
    with pytest.raises(sem.SpecificationError, match="iterate=True"):
        sem.SUR.from_formula(REGRESSIONS, economy()).fit(start_params=np.zeros(6))


def test_a_likelihood_is_never_that_of_a_sigma_that_was_not_reached():
    """On the way to infinity the best sigma with a zero is nearly singular, and its search can stop short."""
    rng = np.random.default_rng(4)
    data, errors = pd.DataFrame(rng.normal(size=(400, 4)), columns=[*"xzvs"]), rng.normal(size=(400, 3))
    right = np.column_stack([1 + data["x"] + 0.7 * data["s"], 2 + data["z"], data["v"]]) + errors
    data[["y1", "y2", "y3"]] = np.linalg.solve([[1, -0.4, 0], [0.5, 1, -0.2], [-0.3, 0, 1]], right.T).T
    data = data.assign(one=1.0).mul(np.sqrt(rng.integers(1, 4, 400)), axis=0)
    equations = {"a": "y1 ~ y2 + x + s", "b": "y2 ~ y1 + y3 + z", "c": "y3 ~ y1 + v"}
    equations = {name: f"{text} + one - 1" for name, text in equations.items()}
    free, held = (sem.FIML.from_formula(equations, data, cov_restrictions=own).fit() for own in (None, [("a", "c")]))
    assert held.converged
    assert free.llf - 2 < held.llf < free.llf
