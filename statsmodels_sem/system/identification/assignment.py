"""Assigning residuals to equations as instruments, as covariance restrictions allow."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ...type_names import Array

Use = tuple[int, int]
"""An equation, and the equation whose residual serves it as an instrument."""


def assign(
    pairs: Sequence[tuple[int, int]], gains: Sequence[Array], rank: Callable[[Array], int] = np.linalg.matrix_rank
) -> list[Use]:
    """
    Give each of the uncorrelated `pairs` to at most one of its two equations, to fill as many gaps as possible.

    ``gains[i][j]`` is what residual j reveals of the directions that equation i's
    instruments miss, and the residuals of one equation must reveal independent ones, by `rank`. This
    is a bipartite matching of pairs to gaps, grown along shortest augmenting paths; the
    independence makes it Edmonds' matroid intersection. It takes polynomial time.
    """
    candidates = [use for i, j in pairs for use in ((i, j), (j, i)) if gains[use[0]].size]
    chosen: set[Use] = set()

    def independent(uses: list[Use]) -> bool:
        rows = np.array([gains[i][j] for i, j in uses])
        return len(uses) <= rows.shape[1] and rank(rows) == len(uses)

    while path := _augmenting_path(candidates, chosen, independent):
        chosen ^= set(path)
    return sorted(chosen)


def _augmenting_path(candidates: list[Use], chosen: set[Use], independent: Callable[[list[Use]], bool]) -> list[Use]:
    """Alternate uses to add and to drop, from one whose pair is free to one that its equation has room for."""
    previous: dict[Use, Use | None] = {use: None for use in candidates if use not in chosen and use[::-1] not in chosen}
    queue = deque(previous)
    while queue:
        use = queue.popleft()
        if use in chosen:
            following = [use[::-1]] if use[::-1] in candidates else []
        else:
            held = [other for other in chosen if other[0] == use[0]]
            if independent([*held, use]):
                path = [use]
                while (before := previous[path[-1]]) is not None:
                    path.append(before)
                return path
            following = [drop for drop in held if independent([*(u for u in held if u != drop), use])]
        for step in sorted(following):
            if step not in previous:
                previous[step] = use
                queue.append(step)
    return []
