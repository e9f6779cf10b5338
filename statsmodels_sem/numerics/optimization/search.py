"""The least of several minima, and the descents that reach none because they run off."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import SEMError, SpecificationError, listing, plural
from ...type_names import Array
from ..linalg import column_norms
from .branches import branch_starts
from .constraints import Constraint, Constraints, LinearRestriction
from .newton import MAXITER, TOLERANCE, Objective, Solution, minimize, minimize_in_one_step, restore
from .quadratic import Quadratic

Descent = Callable[[Array, int, float], Solution]
"""Goes from a start to a nearby minimum, in at most so many iterations and to a tolerance."""

_PATIENCE = 30
_FEW = 6
_SCOUTING = 1e-4  # The tolerance at which it shows where a descent is heading.
_SAME = 0.1  # Standard errors within which that is a minimum that is known.
_TIE = 1e-7
_CLOSE = 10.0
_SUSPICIOUS = 12  # Newton's method seldom takes so many iterations to a minimum, and never fewer to infinity.
_RUNNING = 0.01  # A parameter runs off with the one that moved most if it moved this share as far.
_FAR_SIDE = 30.0
_MOST_CROSSINGS = 3


@dataclass(eq=False)
class End:
    """Where a descent ended. `limit` says to which bound or infinity it was running; `onward` is a start beyond."""

    solution: Solution
    value: float
    limit: str = ""
    onward: Array | None = None
    local: Quadratic | None = None

    @property
    def is_minimum(self) -> bool:
        """Whether it is a strict local minimum."""
        return self.solution.converged and self.solution.definite and not self.limit


@dataclass
class Search:
    """
    The descents of one objective from several starts. The first start is the origin from which others count as far.

    Attributes
    ----------
    unit : float
        The change in the objective that counts as one.
    normalise : callable
        Minima count as one if it takes them to the same point.
    limit : callable
        Gives a sentence if the parameters have run to a bound or an infinity that the model knows of.
    """

    objective: Objective
    descent: Descent
    constraints: Constraints
    maxiter: int = MAXITER
    unit: float = 1.0
    names: Sequence[str] = ()
    normalise: Callable[[Array], Array] = np.asarray
    limit: Callable[[Array], str] = lambda params: ""
    ends: list[End] = field(default_factory=list)
    tried: int = 0
    _origin: Array | None = None
    _scale: Array | None = None
    _failure: SEMError | None = None
    _crossings: int = 0

    def visit(self, starts: Iterable[Array], cross: bool = True) -> None:
        """Descend from each of `starts`; with `cross`, also from the far side of an infinity that one runs to."""
        for start in starts:
            self._origin = start if self._origin is None else self._origin
            try:
                with np.errstate(all="ignore"):
                    end = self._descend(start)
            except SEMError as error:
                self._failure = self._failure or error
                continue
            except np.linalg.LinAlgError:
                continue
            self.tried += 1
            if end is None:
                continue
            self.ends.append(end)
            if cross and end.onward is not None and end is self.best() and self._crossings < _MOST_CROSSINGS:
                self._crossings += 1
                self.visit([end.onward])

    def _descend(self, start: Array) -> End | None:
        """Where `start` leads; None if to nothing new."""
        scouted, last, gap = 0, np.inf, -np.inf
        while any(end.is_minimum or end.limit for end in self.ends) and scouted < self.maxiter:
            scout = self.descent(start, min(self.maxiter - scouted, _PATIENCE), _SCOUTING)
            value = self._value(scout)
            start, scouted, gap = scout.params, scouted + scout.iterations, value - min(end.value for end in self.ends)
            if self.is_known(start, value):
                return None
            if scout.converged or gap < 0:
                break
            # A descent that is behind, and too slow to catch up, is running off to somewhere worse.
            if scout.iterations < _PATIENCE or not gap < min(0.5 * self.unit, 2 * (last - value)):
                return None
            last = value
        # One that came slowly to rest and cannot win matters only if it is at a minimum, which a few steps show.
        losing = scouted >= _SUSPICIOUS and gap > _SAME * self.unit
        solution = self.descent(start, min(self.maxiter - scouted, _FEW if losing else self.maxiter), TOLERANCE)
        if losing and not solution.converged:
            return None
        solution = dataclasses.replace(solution, iterations=scouted + solution.iterations)
        if not np.isfinite(value := self._value(solution)) or self.is_known(solution.params, value):
            return None
        end = End(solution, value, self.limit(solution.params))
        if solution.iterations >= _SUSPICIOUS or end.limit or not solution.converged:
            self._probe(end)
        return end

    def _value(self, solution: Solution) -> float:
        return self.objective.value(solution.params) if np.isnan(solution.value) else solution.value

    @property
    def is_cut_short(self) -> bool:
        """Whether a low `maxiter` stopped the first descent, so that no other could be compared with it."""
        return bool(self.ends) and self._is_cut_short(self.ends[0].solution)

    def _is_cut_short(self, solution: Solution) -> bool:
        return not solution.converged and self.maxiter <= solution.iterations < _PATIENCE

    def is_known(self, params: Array, value: float) -> bool:
        """Whether `params`, where the objective has `value`, are next to a minimum that was found."""
        point = self.normalise(params)
        for end in self.ends:
            if end.is_minimum and -_TIE < (value - end.value) / self.unit < _SAME:
                centre = self.normalise(end.solution.params)
                end.local = end.local or self.objective.expand(centre)
                if abs((point - centre) @ end.local.hessian @ (point - centre)) < _SAME**2 * self.unit:
                    return True
        return False

    def _travel(self, params: Array) -> tuple[Array, Array]:
        """The move from the origin to `params`, and each parameter's in units of the curvature at the origin."""
        assert self._origin is not None
        if self._scale is None:
            local = self.objective.expand(self._origin)
            self._scale = (local if local.is_finite else self.objective.expand(params)).scale / np.sqrt(self.unit)
        return params - self._origin, np.abs(params - self._origin) * self._scale

    def _probe(self, end: End) -> None:
        """Mark `end` as running off if the objective ends just beyond it, or is no higher twice as far away."""
        params = end.solution.params
        move, distance = self._travel(params)
        if self._is_cut_short(end.solution):
            return
        if not end.solution.converged:
            nudged = params + 1e-3 * np.diag(move)
            edge = [j for j, point in enumerate(nudged) if not np.isfinite(self.objective.value(point))]
            if edge:
                end.limit = end.limit or f"{self._subject(edge)} runs to the edge of the values that the model allows."
                return
        if not distance.max(initial=0) > 1:
            return
        further, tie = self._along(end, 2.0, _FEW), _TIE * self.unit
        if further is None or not further.value <= end.value + tie:
            return
        if end.solution.converged and further.value < end.value - _SAME * self.unit:
            end.onward = further.params  # This is a true minimum, and a lower basin lies beyond it.
            return
        # A ridge that is level all the way back is a parameter that the data do not determine.
        back = None if end.solution.definite else self._along(end, min(0.5, 1 / distance.max()), _PATIENCE)
        if back is None or not back.value <= end.value + tie:
            running, end.onward = np.flatnonzero(distance > _RUNNING * distance.max()), self._far_side(params)
            end.limit = end.limit or f"{self._subject(running)} runs off to infinity, where the fit is no worse."

    def _along(self, end: End, share: float, maxiter: int) -> Solution | None:
        """The least objective with the parameter that moved most held at `share` of its way from the origin."""
        params = end.solution.params
        move, distance = self._travel(params)
        leader, shift = int(distance.argmax()), (share - 1) * move
        held = Constraint("", LinearRestriction(np.eye(len(params))[leader]), params[leader] + shift[leader])
        starts = params + shift, params + (distance > _RUNNING * distance.max()) * shift
        start = min(starts, key=lambda point: np.nan_to_num(self.objective.value(point), nan=np.inf))
        try:
            return minimize(self.objective, start, self.constraints + Constraints((held,)), maxiter, _TIE * self.unit)
        except (SEMError, np.linalg.LinAlgError):
            return None

    def _far_side(self, params: Array) -> Array:
        """A start opposite `params`. A criterion that is a ratio goes on falling from the other infinity."""
        move, distance = self._travel(params)
        start = params - move * (1 + min(1.0, _FAR_SIDE / distance.max()))
        assert self._scale is not None
        return start if (point := restore(start, self.constraints, self._scale)) is None else point

    def _subject(self, positions: Iterable[int]) -> str:
        return f"The estimate of {listing(self.names[j] for j in positions)}" if self.names else "The estimate"

    def best(self) -> End:
        """The lowest end; among equals the earliest, and a minimum before any other."""
        if not self.ends:
            raise self._failure or SpecificationError(
                "The criterion is not finite at any starting point. Give start_params."
            )
        least = min(end.value for end in self.ends)
        lowest = [end for end in self.ends if end.value <= least + _TIE * self.unit]
        return min(lowest, key=lambda end: (not end.is_minimum, not end.limit, not end.solution.converged))

    def verdict(self, keep_first: bool = False) -> Solution:
        """The best solution, or with `keep_first` the earliest minimum, with notes on what else was found."""
        best, minima = self.best(), [end for end in self.ends if end.is_minimum]
        chosen = minima[0] if keep_first and minima and minima[0] is self.ends[0] else best
        notes = [chosen.limit] if chosen.limit else []
        lower = [end for end in minima if end.value < chosen.value - _TIE * self.unit]
        if chosen.value > best.value + _TIE * self.unit:
            notes.append(
                f"The criterion is lower by {chosen.value - best.value:.3g} "
                f"{'at a distant minimum' if best.is_minimum else 'on the way to a bound or to infinity'}"
                f"{self._place(best, chosen)}. This is the minimum that the first start leads to; "
                "give start_params to reach another."
            )
        elif minima and not chosen.is_minimum and not (chosen.solution.converged and not chosen.limit):
            local = min(minima, key=lambda end: end.value)
            notes.append(
                f"There is a local optimum{self._place(local, chosen)}, but its criterion is worse by "
                f"{local.value - chosen.value:.3g}; start_params near it lead to it."
            )
        elif len(minima) > 1:
            ties = sum(end.value <= chosen.value + _TIE * self.unit for end in minima)
            verdict = "This is the best of them."
            if ties > 1:
                verdict = (
                    f"{ties} fit equally well, so the model is identified only locally; "
                    "choose one by a sign constraint."
                )
            notes.append(
                f"From {plural(self.tried, 'starting point')}, {len(minima)} different solutions were found. {verdict}"
            )
        # From the chosen point, a fit on other rows is safe unless a rival is close.
        contested = any(end is not chosen and abs(end.value - chosen.value) < _CLOSE * self.unit for end in self.ends)
        return dataclasses.replace(
            chosen.solution,
            converged=chosen.solution.converged and not chosen.limit,
            # A start that was found by a search of its own may leave Newton's method nothing to do.
            iterations=max(chosen.solution.iterations, int(chosen is not self.ends[0])),
            notes=tuple(notes) or chosen.solution.notes,
            nearest=keep_first,
            rival=min(lower, key=lambda end: end.value).solution.params if lower else None,
            contested=contested or chosen.solution.contested,
        )

    def _place(self, end: End, other: End) -> str:
        """Where `end` is, by the parameters in which it differs most from `other`."""
        if not self.names or not end.is_minimum:
            return ""
        params = end.solution.params
        errors = column_norms(self.objective.expand(params).inverse_root(end.solution.free)[0].T)
        gaps = np.abs(params - other.solution.params) / errors
        return " with " + listing(f"{self.names[j]} = {params[j]:.4g}" for j in np.sort(np.argsort(-gaps)[:3]))


def minimize_quadratic(
    objective: Objective, size: int, constraints: Constraints | None = None, unit: float = 1.0
) -> Solution:
    """
    Minimise an objective that is exactly quadratic: in one step, or on each branch of nonlinear constraints.

    `unit` is the change in the objective that counts as one.
    """
    if constraints is None or constraints.is_linear:
        return minimize_in_one_step(objective, size, constraints or Constraints())

    def descent(start: Array, maxiter: int, tol: float) -> Solution:
        return minimize(objective, start, constraints, maxiter, tol * unit)

    search = Search(objective, descent, constraints, unit=unit)
    given = [] if constraints.start is None or len(constraints.start) != size else [constraints.start]
    if given and constraints.hold_at(given[0]):
        search.visit(given, cross=False)
        return search.verdict()
    centre = minimize_in_one_step(objective, size, constraints.linear_equalities()).params
    local = objective.expand(centre)
    search.visit([*branch_starts(centre, local, constraints, unit), *given], cross=False)
    if not any(end.is_minimum for end in search.ends):
        # An unidentified coordinate would start at exactly zero, where products and ratios degenerate.
        search.visit([np.where(centre == 0, np.sqrt(unit) / local.scale, centre)], cross=False)
    return search.verdict()
