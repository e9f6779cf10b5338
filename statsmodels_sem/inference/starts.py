"""Minimising from several starts, where a criterion may have several minima or none."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, Solution, feasible_start
from ..numerics.optimization.search import Search
from ..type_names import Array
from .estimate import Criterion, Estimate

_BEYOND = 1.5
_MOST_AXES = 40
_WITHIN_NOISE = 5.0  # A minimum that is worse by no more on the thinned rows may be the better one on all.


def best_of(
    criterion: Criterion,
    starts: Iterable[Array],
    constraints: Constraints,
    maxiter: int = MAXITER,
    normalise: Callable[[Array], Array] = np.asarray,
    *,
    given: Array | None = None,
    names: Sequence[str] = (),
    keep_first: bool = False,
    complete: bool = False,
) -> tuple[Solution, tuple[str, ...]]:
    """
    The lowest point that `starts` and the criterion's `other_starts` lead to, and what the summary should say of it.

    If that point is on the way to a bound or to infinity, the solution has not converged.

    Parameters
    ----------
    starts : iterable of ndarray
        The most trusted first. They are drawn only when they are needed.
    normalise : callable
        Minima count as one if it takes them to the same point.
    given : ndarray, optional
        The user's start, or a replication's. If it satisfies the constraints no other is tried.
    names : sequence of str
        The parameters' names, for the notes.
    keep_first : bool
        Keep the minimum that the first start leads to, and only mention a lower one.
    complete : bool
        Whether `starts` hold the criterion's `other_starts` already.
    """

    def search_of(own: Criterion) -> Search:
        def descent(start: Array, most: int, tol: float) -> Solution:
            if constraints.is_linear or (start is first and own is criterion):
                return own.minimize(start, constraints, most, tol)
            # From a point on one branch of a nonlinear constraint, the criterion does not try the others again.
            start = feasible_start(own, start, own.expand(start), constraints)
            found = own.minimize(start, dataclasses.replace(constraints, start=start), most, tol)
            return dataclasses.replace(found, constraints=constraints) if found.constraints else found

        return Search(own, descent, constraints, maxiter, own.unit, names, normalise, own.limit)

    starts = itertools.chain([] if given is None else [given], starts)
    search, first = search_of(criterion), next(starts)
    search.visit([first])
    if (given is None or not constraints.hold_at(given)) and not search.is_cut_short:
        found = bool(search.ends) and search.best().is_minimum
        home = search.best().solution.params if found else first
        if not constraints.is_linear and constraints.picks_branch(first):
            starts = itertools.chain(criterion.branches(home, constraints, maxiter), starts)
        bound = bool(constraints) and (not found or bool(search.best().solution.active.any()))

        def further(own: Criterion) -> Iterator[Array]:
            yield from itertools.chain(starts, () if complete else own.other_starts(home))
            if bound and (more := list(own.bound_starts(home))) and not (found and _is_bowl(own, home)):
                yield from more

        thinned = criterion.thinned() if found else None
        search.visit(further(criterion) if thinned is None else _promising(search_of(thinned), home, further(thinned)))
    solution = search.verdict(keep_first)
    return dataclasses.replace(solution, notes=()), solution.notes


def restricted_minimum(estimate: Estimate, constraints: Constraints) -> Solution:
    """The least of the estimate's own criterion under `constraints`, searched for as a constrained fit would."""
    solution = estimate.solution
    return best_of(estimate.criterion, [solution.params], constraints, keep_first=solution.nearest)[0]


def _is_bowl(criterion: Criterion, params: Array) -> bool:
    """Whether the criterion is near its quadratic model wherever that is as low as at `params`, and a little beyond."""
    with np.errstate(all="ignore"):
        local = criterion.expand(params)
        root, definite = local.inverse_root()
        if not definite:
            return False
        pull = local.gradient @ root
        centre, radius = params - root @ pull, np.linalg.norm(pull) + _BEYOND * np.sqrt(criterion.unit)
        floor, axes = local.value - pull @ pull / 2, radius * root.T[-_MOST_AXES:]
        rises = (criterion.value(centre + axis) - floor for axis in (*axes, *-axes))
        return bool(criterion.value(centre) < local.value + 1e-6) and all(2 * rise / radius**2 > 0.4 for rise in rises)


def _promising(search: Search, home: Array, starts: Iterator[Array]) -> list[Array]:
    """The ends of a `search` on thinned rows that may be lower, on all rows, than the minimum at `home`."""
    if (second := next(starts, None)) is None:
        return []
    search.visit([home], cross=False)
    known = list(search.ends)
    search.visit(itertools.chain([second], starts))
    bar = min((end.value for end in search.ends), default=0.0) + _WITHIN_NOISE * search.unit
    return [end.solution.params for end in search.ends if end not in known and end.value < bar]
