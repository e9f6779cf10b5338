"""The search for the best fit of a system whose criterion does not depend on its left sides."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

from ...errors import SEMError, check_count
from ...inference.estimate import Criterion
from ...inference.starts import best_of
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, Solution
from ...type_names import Array
from ..model import SystemModel


def search(
    model: SystemModel, criterion: Criterion, starts: Iterator[Array], constraints: Constraints, options: dict[str, Any]
) -> tuple[Solution, tuple[str, ...]]:
    """The best minimum, and the notes on it, from ``start_params`` among the `options` or else from `starts`."""
    start, maxiter = options.get("start_params"), check_count("maxiter", options["maxiter"])
    given = None if start is None else model._params(start, "start_params")
    best = functools.partial(best_of, criterion, constraints=constraints, maxiter=maxiter, names=model._names)
    if given is not None or constraints or maxiter < MAXITER or not getattr(criterion, "can_scout", True):
        return best(starts, given=given)
    # The scout's steps are cheaper than Newton's, and do not stall on the way to an infinite coefficient.
    own = list(starts)
    if scouted := list(criterion.other_starts(own[0])):
        with contextlib.suppress(SEMError):
            solution, notes = best([*scouted, *own[1:]], complete=True)
            if solution.converged:
                return dataclasses.replace(solution, iterations=max(solution.iterations, 1)), notes
    # Where the likelihood has no maximum, the scout can pass a local one that the notes should name.
    return best([*own, *scouted], complete=True)
