"""A model's likelihood, with what the model knows of its other maxima and its limits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..estimation.likelihood import IndexCriterion
from ..estimation.starts import thinned_table
from ..inference.estimate import Criterion
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints, eliminate
from ..numerics.copies import replaced

if TYPE_CHECKING:
    from .model import IndexModel


class ModelCriterion(IndexCriterion):
    """Minus the log-likelihood of `model`, for the search from several starts."""

    _moving: Array | bool = True

    def __init__(self, model: IndexModel) -> None:
        super().__init__(model._sample.table, model._indices, model._density())
        self._model = replaced(model)  # A copy: the model keeps this criterion, and a cycle would keep the rows alive.

    def other_starts(self, params: Array) -> Iterable[Array]:
        return self._model._other_starts(params)

    def limit(self, params: Array) -> str:
        return self._model._limit(np.where(self._moving, params, np.nan))

    def thinned(self) -> Criterion | None:
        if self._model._has_one_maximum or (table := thinned_table(self.table)) is None:
            return None
        return ModelCriterion(self._model._with_sample(self._model._sample.with_table(table)))

    def under(self, constraints: Constraints, params: Array) -> ModelCriterion:
        """The same criterion, but a parameter that `constraints` fix near `params` is never said to be at a limit."""
        if not constraints:
            return self
        slack, jacobian = constraints.evaluate(params)
        held = ~constraints.inequality & np.isfinite(slack + jacobian.sum(axis=1))
        return replaced(self, _moving=eliminate(slack[held], jacobian[held], np.ones(len(params)))[1].any(axis=1))
