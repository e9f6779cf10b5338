"""The results of censored and truncated regressions, with the Tobit's generalised residuals."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from ..estimation.likelihood.indices import Density
from ..inference.conditional import HERMITE, GeneralizedResiduals, Terms
from ..numerics import jet, normal
from ..numerics.jet import Jet
from ..numerics.linalg import independent_columns
from ..type_names import Array
from .limits import CensoredDensity, Interval, censored_density
from .results import IndexResults
from .score_tests import CheckableResults

_CENSORING = 4
"""The position, after those of `HERMITE`, of the residual of being uncensored."""


@dataclass(frozen=True)
class TiltedDensity:
    """
    A censored density with one further index for each of `kinds`, whose score is that generalised residual.

    For the first four the standardised error e becomes ``e + index * e ** kind``. The last
    samples the uncensored rows more or less often.
    """

    base: CensoredDensity
    kinds: list[int]

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        limits, (mean, *tilts, sigma) = self.base.limits, indices
        side, known = limits.sides(values, self.base.outcome)
        if self.kinds == [_CENSORING]:
            chance = jet.exp(Interval(mean, sigma, *limits.at(values)).log_chance())
            tilted = self.base([mean, sigma], values) + tilts[0] * (side == 0)
            return tilted - jet.log(1 + chance * (jet.exp(tilts[0]) - 1))
        error = (known - mean) / sigma
        powers = [Jet(1.0), error, error * error, error * error * error]
        terms = list(zip(self.kinds, tilts, strict=True))
        bent = sum((tilt * powers[kind] for kind, tilt in terms), error)
        slope = sum((tilt * powers[kind - 1] * kind for kind, tilt in terms if kind), Jet(1.0))
        return censored_density(bent, side, jet.log(slope) - jet.log(sigma))


class TobitResults(CheckableResults):
    """The results of a censored regression."""

    @property
    def _censored(self) -> CensoredDensity:
        return cast(CensoredDensity, self.model._density())

    @property
    def resid_generalized(self) -> pd.Series:
        """The expected latent error, given what is observed. It is the plain residual in an uncensored row."""
        scores = super().resid_generalized
        return None if scores is None else scores * self.params[-1] ** 2

    def _generalized_residuals(self) -> GeneralizedResiduals:
        model, sigma, ones = self.model, self.params[-1], np.ones(self.nobs)
        mean, values = model.exog @ self.params[:-1], model._sample.table.values
        low, high = ((limit - mean) / sigma for limit in self._censored.limits.at(values))
        inside = np.exp(normal.log_interval(low, high))
        uncensored = np.outer(1 - inside, np.eye(5)[0])[:, None]
        polynomials = np.concatenate([np.broadcast_to(HERMITE, (self.nobs, 4, 5)), uncensored], axis=1)
        moments = normal.interval_moments(low, high, 8)[:, np.add.outer(np.arange(5), np.arange(5))]
        covariance = inside[:, None, None] * polynomials @ moments @ polynomials.transpose(0, 2, 1)
        residuals = np.einsum("iab,ib->ia", polynomials, np.vander((model.endog - mean) / sigma, 5, increasing=True))
        side = self._censored.limits.sides(values, model._outcome)[0]
        for sign, ends in ((1, (-np.inf * ones, low)), (-1, (high, np.inf * ones))):
            expected = np.column_stack([normal.interval_moments(ends[0], ends[1], 4) @ HERMITE.T, -inside])
            chance = special.ndtr(low if sign > 0 else -high)
            covariance += chance[:, None, None] * expected[:, :, None] * expected[:, None, :]
            residuals[side == sign] = expected[side == sign]
        return self._with_scores(GeneralizedResiduals(residuals, covariance, [], self._regressors()[1], (1, ones)))

    def _with_scores(self, residuals: GeneralizedResiduals) -> GeneralizedResiduals:
        """`residuals` with the scores in the directions that the constraints leave free."""
        free, ones = self._free, np.ones((self.nobs, 1))
        if not self._held or len(independent_columns(free[:-1])) < free.shape[1]:
            return dataclasses.replace(residuals, scores=[(0, residuals.regressors), (1, ones)])
        if not free[-1].any():
            return dataclasses.replace(residuals, scores=[(0, residuals.regressors)])
        # A constraint ties sigma to the coefficients, so one score mixes the two residuals, and becomes a further one.
        j, count = int(np.flatnonzero(free[-1])[0]), residuals.values.shape[1]
        plain = np.delete(free[:-1] - np.outer(free[:-1, j], free[-1] / free[-1, j]), j, axis=1)
        mixing = np.tile(np.eye(count + 1, count), (self.nobs, 1, 1))
        mixing[:, -1, 0], mixing[:, -1, 1] = self.model.exog @ free[:-1, j] / free[-1, j], 1.0
        values = np.einsum("iab,ib->ia", mixing, residuals.values)
        covariance = mixing @ residuals.covariance @ mixing.transpose(0, 2, 1)
        scores = [(0, self.model.exog @ plain), (count, ones)]
        return dataclasses.replace(residuals, values=values, covariance=covariance, scores=scores)

    def _departure(self, kind: str, variables: Array, residuals: GeneralizedResiduals) -> Terms:
        ones = np.ones((self.nobs, 1))
        if kind == "heteroskedasticity":
            return [(1, variables)]
        return [(2, ones), (3, ones)] if kind == "normality" else [(_CENSORING, ones)]

    def _widened_density(self, kinds: list[int]) -> Density:
        return TiltedDensity(self._censored, kinds)

    def _simulate(self, rng: np.random.Generator) -> Array:
        latent = self.model.exog @ self.params[:-1] + self.params[-1] * rng.standard_normal(self.nobs)
        return np.clip(latent, *self._censored.limits.at(self.model._sample.table.values))


class TruncatedResults(IndexResults):
    """The results of a truncated regression."""
