"""The test of serial correlation in the errors of a linear equation, whatever estimated it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import NotApplicableError, SpecificationError, check_count, plural, warn
from ...inference.covariance import Covariance
from ...inference.estimate import Estimate
from ...inference.hypothesis_test import HypothesisTest, chi2_test
from ...inference.predecessors import Predecessors
from ...inference.validity import require_groups
from ...inputs.rows.sample import Sample
from ...numerics.blocks import RowFunction
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import column_norms, solve_upper, whitener
from ...type_names import Array
from ..linear.equations import LinearSystem
from .corrected import first_order

_NAME = "The test of serial correlation"
_MOST_LAGS = 1000


def serial_correlation_test(
    sample: Sample, system: LinearSystem, estimate: Estimate, covariance: Covariance, order: int, equation: int = 0
) -> HypothesisTest:
    """
    Cumby and Huizinga's test that the first `order` autocovariances of one equation's errors are zero.

    The sums of ``u[t] u[t-j]`` move with the coefficients by minus the sums of ``x[t] u[t-j] + u[t] x[t-j]``,
    and their variance allows for that. Past instruments are unrelated to the error, so the second product
    is kept only for x's first-stage residuals; after OLS this is then Breusch and Godfrey's statistic.
    """
    table, order, own = sample.table, check_count("order", order, 1), system.slices[equation]
    table.require_rows(_NAME)
    columns, mapping = system.columns[own], system.residual_map(estimate.params)[:, equation]
    if order > (most := min(sample.nobs - len(columns) - 1, _MOST_LAGS)):
        raise SpecificationError(f"order is {order:,}, and this equation allows at most {most:,}. Test fewer lags.")
    if gram(table.factor @ mapping) <= 1e-26 * gram(table.factor[:, system.outcomes[equation]]):
        raise NotApplicableError("The equation fits exactly, so there are no errors to test.")
    caveat = require_groups(order, covariance, sample.nobs)
    predecessors = Predecessors.of(sample, covariance, _NAME)
    earlier = [predecessors.at(lag + 1) for lag in range(order)]
    if lacking := [lag for lag, rows in enumerate(earlier, 1) if rows.max() < 0]:
        raise NotApplicableError(
            f"No row of the sample has another {plural(lacking[0], 'period')} before it. {predecessors.note} Lower "
            "order; or, in a panel, fit with cov_type='hac-panel' and give groups and time."
        )
    # Weights are inverse variances, so it is the weighted errors that are alike. A last row of zeros stands for none.
    roots = np.ones(sample.nobs) if table.weights is None else np.sqrt(table.weights)
    errors, regressors = table.values @ mapping * roots, table.values[:, columns] * roots[:, None]
    lagged, slopes = np.append(errors, 0.0)[np.column_stack(earlier)], np.zeros((len(estimate.params), order))
    slopes[own] = -regressors.T @ lagged
    unexplained = np.eye(table.width)[:, columns] - system.projections[equation].fitted_map(list(columns))
    instrumented = unexplained.any(axis=0)
    past = np.pad(table.values @ unexplained[:, instrumented] * roots[:, None], [(0, 1), (0, 0)])
    slopes[own.start + np.flatnonzero(instrumented)] -= np.column_stack([errors @ past[rows] for rows in earlier])
    variance = _variance(estimate, covariance, equation, errors, lagged, slopes)
    spread = np.sqrt(gram(errors) / sample.nobs) * column_norms(lagged)
    white = whitener(variance, spread)
    if len(white) < order:
        raise NotApplicableError(
            f"The covariance ({covariance.description}) of {plural(order, 'autocorrelation')} has rank {len(white)}. "
            "Test fewer lags."
        )
    notes = [predecessors.note, caveat]
    if gram(_induced(regressors[:, ~instrumented], errors, earlier) / spread) > np.sqrt(order):
        notes.append(
            "So many regressors, such as a dummy for each unit of a short panel, correlate the residuals by "
            "themselves, and the test rejects too often."
        )
        warn(notes[-1])
    null = f"the errors are not serially correlated at {'lag 1' if order == 1 else f'lags 1 to {order}'}"
    statistic = float(gram(white @ (errors @ lagged)))
    return chi2_test("Cumby-Huizinga", null, statistic, order, " ".join(filter(None, notes)))


def _variance(
    estimate: Estimate, covariance: Covariance, equation: int, errors: Array, lagged: Array, slopes: Array
) -> Array:
    """That of ``errors @ lagged``, which moves with the parameters by `slopes`."""
    criterion, params = first_order(estimate), estimate.params
    root = criterion.bread(params).inverse_root(estimate.solution.free)[0]
    inverse, table = root @ (root.T @ slopes), criterion.table

    def corrected(current: Array, effects: RowFunction) -> RowFunction:
        return lambda block: current[block.rows, None] * lagged[block.rows] + effects(block)

    sigma_root = None if covariance.robust else criterion.error_root(params)
    if sigma_root is None:
        return covariance.meat(table, corrected(errors, criterion.influence(params, inverse)))
    layers: list[Any] = [(np.full(len(errors), row[equation]), criterion.with_errors(row)) for row in sigma_root]
    return np.sum([covariance.meat(table, corrected(own, c.influence(params, inverse))) for own, c in layers], axis=0)


def _induced(exogenous: Array, errors: Array, earlier: list[Array]) -> Array:
    """The autocovariances' sums that fitting the `exogenous` regressors takes away, even from independent errors."""
    basis = solve_upper(upper_factor(exogenous), exogenous.T, transpose=True).T
    padded = np.vstack([basis, np.zeros(basis.shape[1])])
    return np.array([np.sum(basis * padded[rows]) for rows in earlier]) * gram(errors) / len(errors)
