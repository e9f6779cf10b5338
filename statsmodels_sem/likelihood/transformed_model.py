"""What the regressions of a transformed outcome share: the profile in lambda, and the smeared mean."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..base.model import R
from ..errors import SpecificationError, plural, warn
from ..estimation.likelihood.indices import Density
from ..inputs.rows.sample import Sample
from ..numerics.jet import Jet
from ..numerics.linalg import qr, solve_upper
from ..numerics.normal import LOG_2PI
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction
from ..type_names import Array
from .model import IndexModel
from .transforms import ArcsinhTransform, BoxCoxTransform, TransformedDensity
from .variables import Matrices, Where

_MOST_RESIDUALS = 2500
_BIN_WIDTH = 0.005  # Of standardised residuals: it moves a lognormal mean by a millionth of sigma squared.
_SMEARING_VALUES = 200_000


class TransformedModel(IndexModel[R]):
    """A normal regression of a transformed outcome, whose likelihood includes the transformation's Jacobian."""

    _scalars: Sequence[str] = ("lambda", "sigma")
    _targets = ("median", "mean", "linear")
    _transform: BoxCoxTransform | ArcsinhTransform
    _least_lambda = -np.inf
    _lasting_rivals = 3

    def _setup(self, sample: Sample, *arguments: Any) -> None:
        sample.table.require_rows(type(self).__name__)
        super()._setup(sample, *arguments)

    def _density(self) -> Density:
        return TransformedDensity(self._outcome, self._transform)

    def _residuals(self, params: Array) -> Array:
        return self._transform.forward(self.endog, Jet(params[-2]))[0].value - self.exog @ params[:-2]

    def _given_lambda(self, values: Iterable[float]) -> list[tuple[Array, float]]:
        """The best parameters at each value of lambda, which least squares gives, and their log-likelihood."""
        self._least_squares()
        weights = self._sample.table.whole().weighted(np.ones(self.nobs))
        root, total = np.sqrt(weights), weights.sum()
        (basis, upper), found = qr(self._sample.values("exog") * root[:, None]), []
        for value in values:
            with np.errstate(all="ignore"):
                outcome, log_slope = (part.value for part in self._transform.forward(self.endog, Jet(value)))
                explained = basis.T @ (outcome * root)
                sigma = np.linalg.norm(outcome * root - basis @ explained) / np.sqrt(total)
                loglike = weights @ log_slope - total * ((1 + LOG_2PI) / 2 + np.log(sigma))
            found.append((np.append(solve_upper(upper, explained), [value, sigma]), float(loglike)))
        return found

    def _profile(self, values: Iterable[float], held: Constraints | None = None) -> list[float]:
        """The greatest log-likelihood at each value of lambda; NaN where the constraints `held` rule that value out."""
        points, found = self._given_lambda(values), []
        if not held:
            return [loglike for _, loglike in points]
        for start, _ in points:
            fixed = Constraint("lambda", LinearRestriction(np.eye(len(start))[-2]), start[-2])
            try:
                solution = self._criterion.descend(start, held + Constraints((fixed,)))
                found.append(-self._criterion.value(solution.params))
            except SpecificationError:
                found.append(np.nan)
        return found

    def _peaks(self, values: Array) -> list[Array]:
        """The parameters at those `values` of lambda where the profile is above its neighbours, the highest first."""
        points, heights = zip(*self._given_lambda(values), strict=True)
        padded = np.pad(np.nan_to_num(heights, nan=-np.inf, posinf=-np.inf), 1, constant_values=-np.inf)
        peaks = np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:]))
        return [points[j] for j in peaks[np.argsort(-padded[1 + peaks])]] or [points[0]]

    def _trial_lambdas(self) -> Array:
        """A few values of lambda, for a start."""
        return np.array([-0.5, 0.0, 0.5, 1.0])

    def _all_lambdas(self) -> Array:
        """A grid over which the transformation takes all its shapes."""
        return np.linspace(-4, 4, 25) / np.log(self._sample.values("endog")).std()

    def _start(self) -> Array:
        return self._peaks(self._trial_lambdas())[0]

    def _other_starts(self, params: Array) -> list[Array]:
        values = np.sort(np.append(self._all_lambdas(), params[-2]))
        return [point for point in self._peaks(values) if point[-2] != params[-2]]

    def _predicted(self, params: Array, which: str | None, matrices: Matrices, data: Where, derivatives: bool) -> Jet:
        if which != "mean":
            return self._warned(super()._predicted(params, which, matrices, data, derivatives))
        mean, shape, sigma = self._indices.jets(params, matrices, derivatives)
        errors, shares = self._smearing_errors(params)
        column, total = mean.map(lambda part: np.reshape(part, (-1, 1))), Jet(0.0)
        count = min(len(errors), -(-len(errors) * len(mean.value) // _SMEARING_VALUES))
        for chunk in np.array_split(np.arange(len(errors)), count):
            with np.errstate(all="ignore"):
                outcomes = self._transform.inverse(column + sigma * errors[chunk], shape)
                total = total + outcomes.map(lambda part, own=shares[chunk]: part @ own)  # type: ignore[misc]
        return self._warned(total)

    def _smearing_errors(self, params: Array) -> tuple[Array, Array]:
        """The standardised residuals and their weights; in a large sample, their means within narrow bins."""
        self._sample.table.require_rows("The smeared mean")
        errors, weights = self._residuals(params) / params[-1], self._sample.table.whole().weighted(np.ones(self.nobs))
        if self.nobs > _MOST_RESIDUALS:
            bins = np.unique(np.floor(errors / _BIN_WIDTH), return_inverse=True)[1]
            totals = np.bincount(bins, weights)
            errors, weights = np.bincount(bins, errors * weights) / totals, totals
        return errors, weights / weights.sum()

    @staticmethod
    def _warned(predicted: Jet) -> Jet:
        if count := int(np.isinf(predicted.value).sum()):
            warn(
                f"The prediction is infinite in {plural(count, 'row')}: with a negative lambda the transformation is "
                "bounded above."
            )
        return predicted

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        return indices[0] if which == "linear" else self._transform.inverse(indices[0], indices[1])
