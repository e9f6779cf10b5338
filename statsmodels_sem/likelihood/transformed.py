"""Regression of a transformed outcome, with the transformation estimated."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from ..base.results import Test
from ..errors import DataError, check_level, plural, warn
from ..estimation.likelihood import Density
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.restrictions import wald_statistic
from ..inputs.sample import Sample
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints
from ..numerics.copies import replaced
from ..numerics.jet import Jet
from ..numerics.linalg import qr, solve_upper
from ..plotting import axes_grid
from .model import IndexModel
from .null import constant_coefficients
from .rescaling import Rescaling
from .results import IndexResults
from .transforms import ArcsinhTransform, BoxCoxTransform, TransformedDensity

_MOST_RESIDUALS = 2500
_BIN_WIDTH = 0.005  # Of standardised residuals: it moves a lognormal mean by a millionth of sigma squared.
_SMEARING_VALUES = 200_000


class TransformedResults(IndexResults):
    """The results of a regression whose outcome is transformed."""

    @property
    def fittedvalues(self) -> Array | None:
        """x'b, on the transformed scale. `predict` gives the outcome's own."""
        return self._own_prediction("linear")

    @property
    def resid(self) -> Array | None:
        """The transformed outcome less x'b."""
        return None if self.model.endog is None else self.model._residuals(self.params)

    def profile_loglike(self, values: Any = None) -> pd.Series:
        """
        The log-likelihood at fixed values of lambda, maximised over the other parameters without constraints.

        Parameters
        ----------
        values : array_like, optional
            By default 61 values within four standard errors of the estimate.

        Returns
        -------
        Series
        """
        if values is None:
            values = self.params[-2] + (self.bse[-2] or 0.25 * abs(self.params[-2]) or 0.25) * np.linspace(-4, 4, 61)
            values = values[values >= self.model._least_lambda]
        values = pd.Index(np.atleast_1d(values), dtype=float, name="lambda")
        return pd.Series(self.model._profile(values), values)

    def plot_profile(self, values: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot `profile_loglike` on `ax`, with the level of the ``1 - alpha`` interval; return the figure."""
        figure, ((ax,),) = axes_grid(ax)
        ax.plot(self.profile_loglike(values))
        ax.axvline(self.params[-2], color="black", linestyle=":", linewidth=1, label="estimate")
        level = self.llf - special.chdtri(1, check_level(alpha)) / 2
        ax.axhline(level, color="grey", linestyle="--", linewidth=1, label=f"{100 * (1 - alpha):g}% level")
        ax.set(xlabel="lambda", ylabel="log-likelihood", title="Profile likelihood")
        ax.legend()
        return figure


class TransformedModel(IndexModel):
    """A normal regression of a transformed outcome, whose likelihood includes the transformation's Jacobian."""

    _results_class: ClassVar[Any] = TransformedResults
    _scalars: Sequence[str] = ("lambda", "sigma")
    _targets = ("median", "mean", "linear")
    _transform: BoxCoxTransform | ArcsinhTransform
    _least_lambda = -np.inf

    def _setup(self, sample: Sample, *arguments: Any) -> None:
        sample.table.require_rows(type(self).__name__)
        super()._setup(sample, *arguments)

    def _density(self) -> Density:
        return TransformedDensity(self._outcome, self._transform)

    def _residuals(self, params: Array) -> Array:
        return self._transform.forward(self.endog, Jet(params[-2]))[0].value - self.exog @ params[:-2]

    def _given_lambda(self, values: Any) -> list[Array]:
        """The best parameters at each value of lambda, which least squares gives."""
        self._least_squares()
        root = np.sqrt(self._sample.table.whole().weighted(np.ones(self.nobs)))
        (basis, upper), found = qr(self._sample.values("exog") * root[:, None]), []
        for value in values:
            outcome = self._transform.forward(self.endog, Jet(value))[0].value * root
            explained = basis.T @ outcome
            found.append(
                np.append(
                    solve_upper(upper, explained),
                    [value, np.linalg.norm(outcome - basis @ explained) / np.linalg.norm(root)],
                )
            )
        return found

    def _profile(self, values: Any) -> list[float]:
        return [-self._criterion.value(params) for params in self._given_lambda(values)]

    def _trial_lambdas(self) -> Array:
        return np.array([-0.5, 0.0, 0.5, 1.0])

    def _start(self) -> Array:
        return min(
            self._given_lambda(self._trial_lambdas()),
            key=lambda start: np.nan_to_num(self._criterion.value(start), nan=np.inf),
        )

    def _predicted(
        self, params: Array, which: str | None, matrices: Sequence[Array | None], data: Any, derivatives: bool
    ) -> Jet:
        if which != "mean":
            return self._warned(super()._predicted(params, which, matrices, data, derivatives))
        mean, shape, sigma = self._indices.jets(params, matrices, derivatives)
        errors, shares = self._smearing_errors(params)
        column, total = mean.map(lambda part: np.reshape(part, (-1, 1))), Jet(0.0)
        for chunk in np.array_split(
            np.arange(len(errors)), min(len(errors), -(-len(errors) * len(mean.value) // _SMEARING_VALUES))
        ):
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
            errors, weights = (
                np.bincount(bins, errors * weights) / np.bincount(bins, weights),
                np.bincount(bins, weights),
            )
        return errors, weights / weights.sum()

    @staticmethod
    def _warned(predicted: Jet) -> Jet:
        if count := int(np.isinf(predicted.value).sum()):
            warn(
                f"The prediction is infinite in {plural(count, 'row')}: with a negative lambda the transformation is "
                "bounded above."
            )
        return predicted

    def _target(self, which: str, indices: Sequence[Jet], data: Any) -> Jet:
        return indices[0] if which == "linear" else self._transform.inverse(indices[0], indices[1])


class BoxCoxResults(TransformedResults):
    """The results of a Box-Cox regression."""

    def _power_test(self, value: int, meaning: str) -> HypothesisTest:
        hypothesis, null = self._hypothesis(f"lambda = {value}"), f"lambda = {value}: {meaning}"
        statistic, df = wald_statistic(hypothesis, self.params, self._factored)
        if self._covariance.robust:
            return chi2_test(f"lambda = {value} (Wald)", null, statistic, df)
        return chi2_test(f"lambda = {value} (likelihood ratio)", null, self.lr_test(hypothesis).statistic, df)

    def _summary_tests(self) -> list[Test]:
        meanings = {0: "the logarithm fits", 1: "the outcome needs no transformation"}
        return super()._summary_tests() + [functools.partial(self._power_test, *pair) for pair in meanings.items()]


class BoxCox(TransformedModel):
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
        # Without a constant to absorb the shift, a change of units is a change of model.
        log_unit = float(np.average(np.log(self.endog), weights=self._sample.table.weights)) * self.k_constant
        constant = constant_coefficients(self._sample)
        return replaced(self, _transform=BoxCoxTransform(np.exp(log_unit))), Rescaling(log_unit, constant)

    def _profile(self, values: Any) -> list[float]:
        return TransformedModel._profile(self._in_working_units()[0], values)

    def _greatest_loglike(self, constraints: Constraints, fallback: Array) -> float:
        working, rescaling = self._in_working_units()
        return TransformedModel._greatest_loglike(working, constraints.composed(rescaling), rescaling.undo(fallback))

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        working, rescaling = self._in_working_units()
        if options["start_params"] is not None:
            options["start_params"] = rescaling.undo(self._params(options["start_params"], "start_params"))
        estimate = TransformedModel._estimate(working, constraints.composed(rescaling), covariance, **options)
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


class Arcsinh(TransformedModel):
    """
    Inverse hyperbolic sine regression: ``arcsinh(lambda y) / lambda = x'b + sigma e``, for an outcome of either sign.

    The arguments are those of `Probit`, and the predictions those of `BoxCox`. Lambda is positive;
    near zero the outcome is not transformed, and a large one gives the logarithm.
    """

    _title = "Inverse hyperbolic sine regression"
    _transform = ArcsinhTransform()
    _least_lambda = 0.0

    def _trial_lambdas(self) -> Array:
        return 10 ** np.linspace(-1.5, 1.5, 7) / np.median(np.abs(self.endog[self.endog != 0]))

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        estimate = super()._estimate(constraints, covariance, **options)
        if estimate.params[-2] < 0:
            # The likelihood is the same at either sign of lambda.
            start = estimate.params * np.where(np.arange(len(estimate.params)) == len(estimate.params) - 2, -1, 1)
            estimate = super()._estimate(constraints, covariance, **{**options, "start_params": start})
        sizes = abs(estimate.params[-2]) * np.abs(self.endog)
        if sizes.max() < 1e-4:
            note = "lambda is at its bound of zero, where nothing is transformed and its standard error is not valid."
        elif (zeros := int(np.sum(sizes == 0))) and sizes[sizes > 0].min() > 20:
            note = (
                f"{self.endog_names} is exactly zero in {plural(zeros, 'row')}, so the likelihood rises without bound "
                "in lambda. Fix lambda with fit_constrained, or model the zeros with Tobit."
            )
        elif sizes.min() > 20:
            note = "lambda runs to infinity, where the transformation is the logarithm. Use the logarithm, or BoxCox."
        else:
            return estimate
        return dataclasses.replace(estimate, notes=(note,))
