"""The first stages of nonlinear equations, taken as linear around the estimate."""

from __future__ import annotations

import numpy as np

from ..estimation.linear.equations import Projection
from ..estimation.linear.first_stage import FirstStage
from ..inference.covariance import Covariance
from ..numerics.linalg import column_norms, independent_columns
from ..type_names import Array
from .model import NonlinearModel


def linearised_stages(
    model: NonlinearModel, params: Array, mask: Array, covariance: Covariance
) -> dict[str, FirstStage]:
    """
    Each equation's first stage, whose regressors are its residual's derivatives in the parameters of `mask`.

    A derivative that the instruments span is a control. Any other is instrumented, even if it is exogenous.
    """
    equations, sample, instruments, names = model._equations, model._sample, model._instruments, model._names
    values, weighted = sample.table.values, sample.table.whole().weighted
    basis = values @ Projection(sample.table, instruments).orthonormal_map()
    residuals, slopes = equations.residuals(params, values), equations.derivatives(params, values, 1)
    stages = {}
    for i, equation in enumerate(equations.names):
        own = {names[j]: -np.broadcast_to(slope, len(values)) for (row, j), slope in slopes if row == i and mask[j]}
        columns = np.array(list(own.values())).reshape(-1, len(values)).T
        if not (own and np.isfinite(columns).all()):
            continue
        # The error of a numerical derivative must not make a control look instrumented.
        fitted = basis @ (basis.T @ weighted(columns))
        spanned = np.linalg.norm(columns - fitted, axis=0) < 1e2 * equations.accuracy * column_norms(columns)
        own = dict(zip(own, np.where(spanned, fitted, columns).T, strict=True))
        wider = sample.with_columns("slopes", {**own, f"residual of {equation}": residuals[:, i]})
        *regressors, outcome = wider.parts["slopes"].positions
        kept = independent_columns(wider.table.factor[:, regressors], tolerance=equations.accuracy)
        stages[equation] = FirstStage.of(wider, outcome, [regressors[j] for j in kept], instruments, covariance)
    return stages
