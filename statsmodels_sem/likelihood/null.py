"""The null model, in which the outcome's index is constant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..inputs.formulas.terms import INTERCEPT
from ..numerics.linalg import column_norms, least_squares
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction
from ..numerics.optimization.newton import restore
from ..saving.state import replaced
from ..type_names import Array

if TYPE_CHECKING:
    from ..inputs.rows.sample import Sample
    from .model import IndexModel


def constant_coefficients(sample: Sample, part: str = "exog") -> Array:
    """The coefficients by which the columns of `part` come nearest to one, exactly zero for those that take no part."""
    columns, root = sample.compressed(part), np.sqrt(sample.table.total_weight)
    constant = least_squares(columns, np.eye(len(columns))[0] * root)
    return np.where(np.abs(constant) * column_norms(columns) < 1e-9 * root, 0.0, constant)


@dataclass(frozen=True)
class NullModel:
    """
    A model whose index has one column: the constant, or else a regressor whose coefficient is held at zero.

    `embedding` takes its parameters to those of the full model. Its cost does not grow with the regressors.
    """

    model: IndexModel
    embedding: Array
    zero: Constraints

    @classmethod
    def of(cls, full: IndexModel) -> NullModel:
        """The null model of `full`."""
        sample, embedding = full._sample, null_embedding(full)
        exog, size = sample.parts["exog"], embedding.shape[1]
        involved = np.flatnonzero(embedding[: len(exog), 0])
        if len(involved) > 1 or not np.allclose(embedding[involved, 0], 1, rtol=1e-12, atol=0):
            mapping = np.eye(sample.table.width)[:, exog.positions] @ embedding[: len(exog), :1]
            sample = sample.with_combinations("exog", [INTERCEPT], mapping)
        else:
            sample = sample.with_parts(exog=sample.part_at([exog.positions[involved[0] if involved.size else 0]]))
        zero = () if involved.size else (Constraint("no index", LinearRestriction(np.eye(size)[0])),)
        model = replaced(full, _sample=sample, _names=[INTERCEPT, *full._names[len(exog) :]])
        return cls(model, embedding, Constraints(zero))

    def loglike(self, held: Constraints, params: Array) -> float:
        """Its maximum under those of the constraints `held` that it can meet. `params` are the full model's."""
        start = self.embedding.T @ params
        held = held.composed(lambda own: (self.embedding @ own, self.embedding))
        kept = self.zero
        for item in held.items:
            one = Constraints((item,))
            if one.evaluate(start)[1].any() and feasible(start, kept + one) is not None:
                kept += one
        return self.model._greatest_loglike(kept, start)


def null_embedding(model: IndexModel) -> Array:
    """The matrix that takes the index's constant value, and the other parameters, to all the parameters."""
    count = len(model._sample.parts["exog"])
    embedding = np.eye(len(model._names))[:, count - 1 :]
    embedding[:count, 0] = constant_coefficients(model._sample) if model.k_constant else 0.0
    return embedding


def feasible(params: Array, constraints: Constraints) -> Array | None:
    """A point near `params` that meets the `constraints`; None if they contradict each other."""
    with np.errstate(all="ignore"):
        return restore(params, constraints, 1 / np.where(params == 0, 1.0, np.abs(params)))
