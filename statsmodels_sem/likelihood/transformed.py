"""Regression of a transformed outcome, with the transformation estimated."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ..errors import DataError, plural, warn
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..numerics.optimization.constraints import Constraints
from ..saving.state import replaced
from ..type_names import Array
from .constant import constant_coefficients
from .rescaling import Rescaling
from .transformed_model import TransformedModel
from .transformed_results import ArcsinhResults, BoxCoxResults
from .transforms import ArcsinhTransform, BoxCoxTransform

_LOGARITHMIC = 20  # Where lambda |y| exceeds this, the inverse hyperbolic sine is the logarithm to three digits.


class BoxCox(TransformedModel[BoxCoxResults]):
    """
    Box-Cox regression: ``(y ** lambda - 1) / lambda = x'b + sigma e``, for a positive outcome.

    The arguments are those of `Probit`. The standard errors allow for lambda's being estimated.

    The predictions are ``"median"`` and ``"mean"`` of the outcome itself, and ``"linear"``, x'b. The mean
    is Duan's (1983) smearing estimate; its standard error takes the standardised residuals as given.
    """

    _title = "Box-Cox regression"
    _results_class = BoxCoxResults
    _transform = BoxCoxTransform()

    def _check_outcome(self) -> None:
        if count := int(np.count_nonzero(self.endog <= 0)):
            raise DataError(
                f"{self.endog_names} is zero or negative in {plural(count, 'row')}, and Box-Cox needs a positive "
                "outcome. Use Arcsinh, which takes either sign, or Tobit if many values are zero."
            )

    def _in_working_units(self) -> tuple[Self, Rescaling]:
        """The model of the outcome over its geometric mean, and the way back."""
        self._sample.table.require_rows("Fitting again")
        # Without a constant to absorb the shift, a change of units is a change of model.
        log_unit = float(np.average(np.log(self.endog), weights=self._sample.table.weights)) * self.k_constant
        constant = constant_coefficients(self._sample)
        return replaced(self, _transform=BoxCoxTransform(np.exp(log_unit))), Rescaling(log_unit, constant)

    def _profile(self, values: Iterable[float], held: Constraints | None = None) -> list[float]:
        working, rescaling = self._in_working_units()
        return TransformedModel._profile(working, values, held and rescaling.working(held))

    def _greatest_loglike(self, constraints: Constraints, fallback: Array) -> float:
        working, rescaling = self._in_working_units()
        return TransformedModel._greatest_loglike(working, rescaling.working(constraints), rescaling.undo(fallback))

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        working, rescaling = self._in_working_units()
        if options["start_params"] is not None:
            options["start_params"] = rescaling.undo(self._params(options["start_params"], "start_params"))
        estimate = TransformedModel._estimate(working, rescaling.working(constraints), covariance, **options)
        notes = (*estimate.notes, *self._check_units(estimate.solution.params[-2], rescaling.log_factor))
        solution = dataclasses.replace(estimate.solution, constraints=constraints)
        return dataclasses.replace(estimate, solution=solution, change=rescaling, notes=notes)

    def _check_units(self, power: float, log_unit: float) -> list[str]:
        """Refuse units in which floating point cannot hold the coefficients; warn where it blurs the predictions."""
        name, digits = self.endog_names, power * log_unit / np.log(10)
        cause = f"At lambda = {power:.4g}, {name} ** lambda is near 10 ** {digits:.0f}"
        remedy = f"Divide {name} by its typical size, {np.exp(log_unit):.4g}, which does not change lambda."
        if abs(digits) > 100:
            raise DataError(
                f"{cause}, too extreme for the coefficients and their variances. {remedy} An outcome that varies "
                "little beside its level says little about lambda."
            )
        if digits > -10:
            return []
        warn(note := f"{cause} and is lost beside 1, so predictions and residuals are inaccurate. {remedy}")
        return [note]


class Arcsinh(TransformedModel[ArcsinhResults]):
    """
    Inverse hyperbolic sine regression: ``arcsinh(lambda y) / lambda = x'b + sigma e``, for an outcome of either sign.

    The arguments are those of `Probit`, and the predictions those of `BoxCox`. Lambda is positive;
    near zero the outcome is not transformed, and a large one gives the logarithm.
    """

    _title = "Inverse hyperbolic sine regression"
    _results_class = ArcsinhResults
    _transform = ArcsinhTransform()
    _least_lambda = 0.0

    @property
    def _sizes(self) -> Array:
        """The sizes of the outcomes that are not zero."""
        outcome = self._sample.values("endog")
        return np.abs(outcome[outcome != 0])

    def _trial_lambdas(self) -> Array:
        return 10 ** np.linspace(-1.5, 1.5, 7) / np.median(self._sizes)

    def _all_lambdas(self) -> Array:
        return np.geomspace(0.1 / self._sizes.max(), 2 * _LOGARITHMIC / self._sizes.min(), 30)

    def _peaks(self, values: Array) -> list[Array]:
        peaks = super()._peaks(values)
        if self.endog.all():
            return peaks
        # With an outcome of zero the likelihood rises without bound in the end, so only a maximum before that counts.
        return [point for point in peaks if point[-2] < values[-1]] or peaks

    def _normalised(self, params: Array) -> Array:
        return np.concatenate([params[:-2], np.abs(params[-2:])])

    def _limit(self, params: Array) -> str:
        if not abs(params[-2]) * self._sizes.min() > _LOGARITHMIC:
            return ""
        if zeros := self.nobs - len(self._sizes):
            return (
                f"{self.endog_names} is exactly zero in {plural(zeros, 'row')}, so the likelihood rises without bound "
                "in lambda. Fix lambda with fit_constrained, or model the zeros with Tobit."
            )
        if np.diff(self._profile([params[-2], 2 * params[-2]]))[0] < -1e-9 * self._sample.table.total_weight:
            return ""
        return "lambda runs to infinity, where the transformation is the logarithm. Use the logarithm, or BoxCox."

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        estimate = super()._estimate(constraints, covariance, **options)
        if estimate.params[-2] < 0:
            start = self._normalised(estimate.params)
            estimate = super()._estimate(constraints, covariance, **{**options, "start_params": start})
        free = estimate.solution.free
        if abs(estimate.params[-2]) * self._sizes.max() >= 1e-4 or not (free is None or free[-2].any()):
            return estimate
        note = "lambda is at its bound of zero, where nothing is transformed and its standard error is not valid."
        return dataclasses.replace(estimate, notes=(*estimate.notes, note))
