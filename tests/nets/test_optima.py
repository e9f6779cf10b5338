"""On small, weakly identified problems, every fit is at the best optimum of many starts, or says that it is not."""

import pytest

from .optima import SHAPES, Problem, arguments, is_iterative, variants

VARIANTS = variants()
HONEST = {"best", "told", "refused"}
every_variant = pytest.mark.parametrize("entry", VARIANTS, ids=str)


def check(problems):
    verdicts = {str(problem): problem.verdict() for problem in problems}
    assert not {problem: verdict for problem, verdict in verdicts.items() if verdict not in HONEST}
    return list(verdicts.values())


def shape_of(entry, seed):
    """The shapes take turns, so that a few seeds reach each of them in every family."""
    return list(SHAPES)[(VARIANTS.index(entry) + seed) % len(SHAPES)]


@every_variant
def test_an_iterative_fit_takes_a_start(entry):
    assert "start_params" in arguments(entry) or not is_iterative(entry)


@pytest.mark.parametrize("entry", VARIANTS[::3], ids=str)
def test_one_problem(entry):
    check([Problem(entry, 0, None if is_iterative(entry) else shape_of(entry, 0))])


@pytest.mark.sweep
@every_variant
def test_without_constraints(entry):
    if not is_iterative(entry):
        pytest.skip("It has a closed form.")
    # An estimator that always warned or refused would be honest, and useless.
    assert "best" in check([Problem(entry, seed) for seed in range(1, 5)])


@pytest.mark.sweep
@every_variant
def test_under_a_nonlinear_constraint(entry):
    assert "best" in check([Problem(entry, seed, shape_of(entry, seed)) for seed in range(1, 3)])
