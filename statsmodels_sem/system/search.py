"""The search for the best fit of a system whose criterion does not depend on its left sides."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

from ..errors import check_count
from ..estimation.starts import best_of
from ..inference.estimate import Criterion
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints
from ..numerics.newton import MAXITER, Solution
from .model import SystemModel


def search(
    model: SystemModel, criterion: Criterion, starts: Iterator[Array], constraints: Constraints, options: dict[str, Any]
) -> tuple[Solution, tuple[str, ...]]:
    """The best minimum, and the notes on it, from ``start_params`` among the `options` or else from `starts`."""
    start, maxiter = options.get("start_params"), check_count("maxiter", options["maxiter"])
    given = None if start is None else model._params(start, "start_params")
    scouted = given is None and not constraints and maxiter >= MAXITER and getattr(criterion, "can_scout", True)
    if scouted:
        # The scout's steps are cheaper than Newton's, and do not stall on the way to an infinite coefficient.
        first = next(starts)
        others = list(criterion.other_starts(first))
        starts = itertools.chain(others or [first], starts)
    solution, notes = best_of(
        criterion, starts, constraints, maxiter, given=given, names=model._names, complete=scouted
    )
    return dataclasses.replace(solution, iterations=max(solution.iterations, int(scouted and bool(others)))), notes
