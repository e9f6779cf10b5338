"""The search for the best fit of a system whose criterion does not depend on its left sides."""

from __future__ import annotations

import contextlib
import dataclasses
import functools

from ...errors import SEMError, check_count
from ...inference.estimate import Criterion
from ...inference.starts import best_of
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, Solution
from ...type_names import Settings
from ..model import SystemModel


def search(
    model: SystemModel, criterion: Criterion, constraints: Constraints, options: Settings
) -> tuple[Solution, tuple[str, ...]]:
    """The best minimum, and the notes on it, from ``start_params`` among the `options` or else the model's starts."""
    maxiter = check_count("maxiter", options["maxiter"])
    given, starts = model._given(options.get("start_params")), model._starts(constraints)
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
