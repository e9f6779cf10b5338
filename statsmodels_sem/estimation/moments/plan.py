"""How widely a moment or least-squares estimator looks for its minimum, and which one it reports."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import listing, warn
from ...inference.estimate import Criterion
from ...inference.starts import best_of
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import Solution
from ...type_names import Array

_MANY_STEPS = 12
_FAR = 3.0
_LEVEL = 1e-7
_KEPT = (
    "The estimate is the local minimum that the start leads to; other start_params, or a bound in fit_constrained, "
    "may lead there."
)


@dataclass(frozen=True)
class Plan:
    """
    The search for the minimum of each step of a fit. By default it is one descent.

    Attributes
    ----------
    names : sequence of str
        The parameters' names, for the notes.
    wide : bool
        Try the criterion's other starts too.
    keep : bool
        Keep the minimum that the first start leads to, as where the user chose it, and mention a lower one.
    warns : bool
        Mention it in a warning too.
    further : sequence of ndarray
        More starts for a wide search.
    """

    names: Sequence[str] = ()
    wide: bool = False
    keep: bool = False
    warns: bool = False
    further: Sequence[Array] = ()

    @classmethod
    def given(cls, start: Array | None, constraints: Constraints, names: Sequence[str]) -> Plan:
        """The wide search, unless there is a `start` that satisfies the constraints."""
        return cls(names, start is None or not constraints.hold_at(start))

    def widened(self, wide: bool) -> Plan:
        """The plan that is wide only if this one is, and `wide`."""
        return dataclasses.replace(self, wide=self.wide and wide)

    def minimize(
        self,
        criterion: Criterion,
        start: Array,
        constraints: Constraints,
        maxiter: int,
        credible: Callable[[Array], bool] | None = None,
    ) -> Solution:
        """
        The minimum, with its notes, from `start` and in a wide search from other points too.

        `credible` is for a criterion that can fall where its estimator has no meaning: the first
        minimum then gives way only to another true minimum, and only to one that passes this test.
        """
        keep = self.keep or credible is not None
        starts, given = ([start, *self.further], None) if self.wide else ([], start)
        found, notes = best_of(criterion, starts, constraints, maxiter, given=given, names=self.names, keep_first=keep)
        if found.converged and (faded := _faded(criterion, start, found)):
            subject = f"The estimate of {listing(self.names[j] for j in faded)}" if self.names else "The estimate"
            note = f"{subject} runs off to infinity, where it no longer moves the fit."
            return dataclasses.replace(found, converged=False, notes=(note,))
        if found.rival is not None:
            return self._choose(criterion, found, maxiter, credible)
        if keep and found.converged and any("lower by" in note for note in notes):
            # It is no strict minimum, so it is of interest only to a user who chose the start.
            notes = (f"The criterion is lower at a distant point. {_KEPT}",) * self.keep
            found = dataclasses.replace(found, contested=False)
        return dataclasses.replace(found, notes=notes)

    def _choose(
        self, criterion: Criterion, first: Solution, maxiter: int, credible: Callable[[Array], bool] | None
    ) -> Solution:
        rival: Array = first.rival  # type: ignore[assignment]
        gap = (criterion.value(first.params) - criterion.value(rival)) / criterion.unit
        is_credible = credible is None or credible(rival)
        if is_credible and not self.keep:
            note = f"Several starts led to different solutions. This is the best, by {gap:.3g} over the nearest."
            best = criterion.minimize(rival, first.constraints, maxiter)
            return dataclasses.replace(best, iterations=first.iterations, contested=True, nearest=True, notes=(note,))
        moved = np.sort(np.argsort(-np.abs(rival - first.params) * criterion.expand(first.params).scale)[:3])
        place = listing(f"{self.names[j]} = {rival[j]:.4g}" for j in moved)
        note = f"The criterion is lower by {gap:.3g} at a distant minimum, with {place}. {_KEPT}"
        if self.warns and is_credible:
            warn(note)
        return dataclasses.replace(first, notes=(note,), rival=None, contested=False)


def _faded(criterion: Criterion, start: Array, found: Solution) -> list[int]:
    """The parameters that went so far that they lost their effect, as b does in exp(b); a few steps can do that."""
    if found.definite and found.iterations < _MANY_STEPS:
        return []

    def is_level(j: int, shift: float) -> bool:
        moved = found.params + shift * np.eye(len(start))[j]
        return bool(abs(criterion.value(moved) - least) < _LEVEL * criterion.unit)

    move, least = found.params - start, criterion.value(found.params)
    with np.errstate(all="ignore"):
        far = np.flatnonzero(np.abs(move) > _FAR * np.minimum(np.abs(start), 1)).tolist()
        return [j for j in far if is_level(j, move[j]) and not is_level(j, -move[j])]
