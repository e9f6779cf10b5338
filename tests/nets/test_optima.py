"""On small, weakly identified problems, every fit is at the best optimum of many starts, or says that it is not."""

import pytest

from tests.catalogue import entries

from .optima import SHAPES, Problem, arguments, is_iterative, variants

ENTRIES, VARIANTS = entries(), variants()
HONEST = {"best", "told", "refused"}
every_variant = pytest.mark.parametrize("entry", VARIANTS, ids=str)
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_sem.WeakInstrumentWarning")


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


@pytest.mark.parametrize("entry", ENTRIES[2::4], ids=str)
def test_one_problem(entry):
    check([Problem(entry, 0, None if is_iterative(entry) else shape_of(entry, 0))])


@pytest.mark.sweep
@every_variant
def test_without_constraints(entry):
    if not is_iterative(entry):
        pytest.skip("It has a closed form.")
    # The further methods of GMM cost ten times as much as the rest.
    verdicts = check([Problem(entry, seed) for seed in range(1, 5 if entry in ENTRIES else 2)])
    # An estimator that always warned or refused would be honest, and useless.
    assert "best" in verdicts or len(verdicts) == 1


@pytest.mark.sweep
@pytest.mark.parametrize("entry", [e for e in VARIANTS if e in ENTRIES or e.fit["method"] == "cue"], ids=str)
def test_under_a_nonlinear_constraint(entry):
    seeds = range(1, 3 if entry in ENTRIES and "ar_order" not in entry.fit else 2)
    check([Problem(entry, seed, shape_of(entry, seed)) for seed in seeds])
