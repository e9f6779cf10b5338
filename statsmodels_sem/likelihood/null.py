"""The null model, in which the outcome's index is constant."""

from __future__ import annotations

import numpy as np

from ..inputs.formulas.terms import INTERCEPT
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction
from ..numerics.optimization.newton import restore
from ..saving.state import replaced
from ..type_names import Array
from .constant import constant_coefficients
from .model import IndexModel


def null_loglike(full: IndexModel, held: Constraints, params: Array) -> float:
    """The null model's maximum under those of the constraints `held` that it can meet. `params` are those of `full`."""
    embedding = null_embedding(full)
    model, kept = _null_model(full, embedding)
    start = embedding.T @ params
    for item in held.composed(lambda own: (embedding @ own, embedding)).items:
        one = Constraints((item,))
        if one.evaluate(start)[1].any() and feasible(start, kept + one) is not None:
            kept += one
    return model._greatest_loglike(kept, start)


def _null_model(full: IndexModel, embedding: Array) -> tuple[IndexModel, Constraints]:
    """
    A model whose index has one column: the constant, or else a regressor that the constraints hold at zero.

    Its cost does not grow with the regressors.
    """
    sample, exog, size = full._sample, full._sample.parts["exog"], embedding.shape[1]
    involved = np.flatnonzero(embedding[: len(exog), 0])
    if len(involved) > 1 or not np.allclose(embedding[involved, 0], 1, rtol=1e-12, atol=0):
        mapping = np.eye(sample.table.width)[:, exog.positions] @ embedding[: len(exog), :1]
        sample = sample.with_combinations("exog", [INTERCEPT], mapping)
    else:
        sample = sample.with_parts(exog=sample.part_at([exog.positions[involved[0] if involved.size else 0]]))
    zero = () if involved.size else (Constraint("no index", LinearRestriction(np.eye(size)[0])),)
    return replaced(full, _sample=sample, _names=[INTERCEPT, *full._names[len(exog) :]]), Constraints(zero)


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
