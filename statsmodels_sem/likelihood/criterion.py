"""A model's likelihood, with what the model knows of its other maxima and its limits."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

import numpy as np

from ..base.model import R, SEMLikelihoodModel
from ..errors import SpecificationError
from ..estimation.likelihood.indices import Density, IndexCriterion, Indices
from ..estimation.thinning import thinned_table
from ..inference.estimate import Criterion
from ..numerics.optimization.constraints import Constraints, eliminate
from ..numerics.optimization.newton import MAXITER, TOLERANCE, Solution
from ..saving.state import replaced
from ..type_names import Array
from .charts import Chart

_STRETCH = 8  # Iterations between two looks at whether a descent has run off.
_LARGE = 50_000


class DensityModel(SEMLikelihoodModel[R]):
    """What a `ModelCriterion` asks of its model."""

    _prefixes: ClassVar[dict[str, str]] = {"exog": ""}
    """The parts that predictions use, each with the prefix of its parameters' names."""
    _scalars: Sequence[str] = ()
    _lasting_rivals: ClassVar[int] = 0
    """How many `_other_starts` a large sample still needs: a wrong model can keep several maxima at any size."""

    @property
    def _indices(self) -> Indices:
        return Indices([self._sample.parts[part] for part in self._prefixes], len(self._scalars))

    def _density(self) -> Density:
        raise SpecificationError(f"{type(self).__name__} is not a model by itself.")

    def _other_starts(self, params: Array) -> Iterable[Array]:
        """Points that may lead to a higher maximum than the one at `params`, the most promising first."""
        return ()

    def _retreated(self, params: Array) -> Array:
        """A start in place of `params`, which are at a `_limit`: fewer rows may run off where all have a maximum."""
        return params

    def _chart(self) -> Chart | None:
        """Other parameters in which a slow ascent is faster, if there are any."""
        return None

    def _limit(self, params: Array) -> str:
        """The cause and the remedy if `params` have run to a bound or an infinity. A fixed parameter is NaN."""
        return ""

    @functools.cached_property
    def _criterion(self) -> ModelCriterion:
        return ModelCriterion(self)


class ModelCriterion(IndexCriterion):
    """Minus the log-likelihood of `model`, for the search from several starts."""

    _moving: Array | bool = True
    _most_starts: int | None = None

    def __init__(self, model: DensityModel) -> None:
        super().__init__(model._sample.table, model._indices, model._density())
        self._model = replaced(model)  # A copy: the model keeps this criterion, and a cycle would keep the rows alive.

    def other_starts(self, params: Array) -> Iterable[Array]:
        return itertools.islice(self._model._other_starts(params), self._most_starts)

    def limit(self, params: Array) -> str:
        return self._model._limit(np.where(self._moving, params, np.nan))

    def thinned(self) -> Criterion | None:
        if (table := thinned_table(self.table)) is None:
            return None
        if not self._model._lasting_rivals:
            return IndexCriterion(table, self.indices, self.density)
        thinned = ModelCriterion(self._model._with_sample(self._model._sample.with_table(table)))
        most = self._model._lasting_rivals if self.table.nobs >= _LARGE else None
        return replaced(thinned, _moving=self._moving, _most_starts=most)

    def descend(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        """As for any criterion; but a slow descent goes on in the model's chart, and stops at a `limit`."""
        start = self._model._retreated(start) if self.limit(start) else start
        chart = None if constraints or maxiter <= _STRETCH else self._model._chart()
        first = _until(self, start, constraints, maxiter if chart is None else _STRETCH, tol, self.limit)
        if chart is None or first.converged or first.iterations < _STRETCH:
            return first
        easier, budget = IndexCriterion(self.table, self.indices, chart), maxiter - first.iterations
        with np.errstate(all="ignore"):
            middle = _until(easier, chart.forward(first.params), None, budget, tol, lambda p: self.limit(chart.back(p)))
        end, done = chart.back(middle.params), first.iterations + middle.iterations
        last = _until(self, end, None, 0 if self.limit(end) else maxiter - done, tol, self.limit)
        return dataclasses.replace(last, iterations=done + last.iterations)

    def under(self, constraints: Constraints, params: Array) -> ModelCriterion:
        """The same criterion, but a parameter that `constraints` fix near `params` is never said to be at a limit."""
        if not constraints:
            return self
        slack, jacobian = constraints.evaluate(params)
        held = ~constraints.inequality & np.isfinite(slack + jacobian.sum(axis=1))
        return replaced(self, _moving=eliminate(slack[held], jacobian[held], np.ones(len(params)))[1].any(axis=1))


def _until(
    criterion: Criterion,
    start: Array,
    constraints: Constraints | None,
    maxiter: int,
    tol: float,
    limit: Callable[[Array], str],
) -> Solution:
    """Newton's method, stopped soon after it reaches a `limit`, beyond which every step is slow and in vain."""
    done = 0
    while True:
        stretch = min(_STRETCH, maxiter - done)
        solution = Criterion.descend(criterion, start, constraints, stretch, tol)
        start, done = solution.params, done + solution.iterations
        if solution.converged or solution.iterations < stretch or done == maxiter or limit(start):
            return dataclasses.replace(solution, iterations=done)
