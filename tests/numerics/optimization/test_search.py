"""The search from several starts, on functions whose minima are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_sem.estimation.thinning import thinned_table
from statsmodels_sem.inference.estimate import Criterion
from statsmodels_sem.inference.starts import best_of
from statsmodels_sem.numerics.optimization.constraints import Constraints
from statsmodels_sem.numerics.optimization.quadratic import Quadratic
from statsmodels_sem.numerics.table import Table


class Curve(Criterion):
    """A function of x, plus half the square of y. Its derivatives in x are complex steps."""

    def __init__(self, function, others=()):
        self.function, self.others, self.expansions = function, others, 0

    def expand(self, params):
        self.expansions += 1
        (x, y), step = params, 1e-6 * max(abs(params[0]), 1e-3)
        below, slope = (self.function(x + move + 1e-30j).imag * 1e30 for move in (-step, 0))
        hessian = np.diag([(slope - below) / step, 1.0])
        return Quadratic(self.function(x) + y**2 / 2, np.array([slope, y]), hessian)

    def scores(self, params):
        raise NotImplementedError

    def other_starts(self, params):
        return [np.array([x, 0.0]) for x in self.others]


def search(curve, start, **options):
    return best_of(curve, [np.array([start, 0.0])], Constraints(), names=["x", "y"], **options)


def wells(x):
    """Minima at -1 and at 2, which is the lower by 27/4."""
    return 3 * x**4 / 4 - x**3 - 3 * x**2


def test_the_lower_of_two_minima_is_chosen_and_named():
    solution, notes = search(Curve(wells, [3.0]), -2.0)
    assert_allclose(solution.params, [2, 0], atol=1e-8)
    assert solution.converged and solution.contested and "2 different solutions" in notes[0]


def test_starts_that_agree_say_nothing():
    solution, notes = search(Curve(wells, [3.0, 1.5]), 2.5)
    assert solution.converged and not solution.contested and not notes


def test_the_first_minimum_can_be_kept():
    solution, notes = search(Curve(wells, [3.0]), -2.0, keep_first=True)
    assert_allclose([solution.params[0], solution.rival[0]], [-1, 2])
    assert solution.converged and "lower by 6.75" in notes[0] and "x = 2" in notes[0]


def test_a_given_start_is_tried_alone():
    solution, notes = search(Curve(wells, [3.0]), 3.0, given=np.array([-2.0, 0.0]))
    assert_allclose(solution.params[0], -1)
    assert not notes


def test_too_few_iterations_are_not_hidden_by_a_lucky_start():
    assert not search(Curve(wells, [-1.0]), 30.0, maxiter=2)[0].converged


def test_a_ratio_is_followed_through_infinity():
    # It falls from x = 1 on to the right, and goes on falling from the far left down to x = -1.
    solution, _ = search(Curve(lambda x: 10 * x / (1 + x**2)), 2.0)
    assert solution.converged
    assert_allclose(solution.params[0], -1)


@pytest.mark.parametrize("function", [lambda x: 5 * np.exp(-x), lambda x: 5 / (1 + x**2)], ids=["exp", "power"])
def test_a_run_off_is_no_minimum(function):
    solution, notes = search(Curve(function), 1.0)
    assert not solution.converged and "x runs off to infinity" in notes[0]


def test_a_run_off_below_a_finite_minimum_is_reported_with_it():
    solution, notes = search(Curve(lambda x: (5 + 30 * x**2) / (1 + x**4), [3.0]), 0.1)
    assert not solution.converged
    assert "infinity" in notes[0] and "local optimum" in notes[1] and "worse by 5" in notes[1]


def test_a_run_to_the_edge_of_the_domain():
    solution, notes = search(Curve(lambda x: 10 * np.sqrt(1 - x) + x**2), 0.0)
    assert not solution.converged and "x runs to the edge" in notes[0]


def test_a_slow_descent_to_a_true_minimum_is_no_run_off():
    solution, notes = search(Curve(lambda x: np.exp(x) - x), 25.0)
    assert solution.converged and solution.iterations > 20 and not notes


def test_only_a_promising_start_meets_all_rows():
    class Large(Curve):
        def thinned(self):
            return Curve(self.function, self.others)

    alone, losing, winning = Curve(wells), Large(wells, [-2.0, 1.5, 4.0]), Large(wells, [3.0])
    search(alone, 3.0)
    search(losing, 3.0)
    assert losing.expansions == alone.expansions
    assert_allclose(search(winning, -2.0)[0].params[0], 2)


def test_thinned_rows_keep_their_order_and_weights():
    rows = np.arange(200_000.0)
    thinned = thinned_table(Table(rows[:, None], rows + 1))
    assert thinned.nobs == 2_000 and (np.diff(thinned.values[:, 0]) > 0).all()
    assert_allclose(thinned.weights, thinned.values[:, 0] + 1)
    assert thinned_table(Table(rows[:500, None])) is None
