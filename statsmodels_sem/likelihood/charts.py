"""Other parameters for a likelihood, in which the curved ridges that slow Newton's method are nearly straight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..estimation.likelihood.indices import Density
from ..numerics import jet
from ..numerics.jet import Jet
from ..type_names import Array


class Chart(Protocol):
    """A model's `Density` in as many other parameters, with the way there and back."""

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        """Each row's log-likelihood."""

    def forward(self, params: Array) -> Array:
        """The chart's parameters, from the model's."""

    def back(self, params: Array) -> Array:
        """The model's parameters, from the chart's."""


@dataclass(frozen=True)
class NaturalChart:
    """A normal `density` in the coefficients over the variance, and the log of the deviation, up to `ceiling`."""

    density: Density
    ceiling: float

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        sigma = jet.exp(indices[1])
        return self.density([indices[0] * sigma**2, sigma], values) + (0.0 if sigma.value < self.ceiling else np.nan)

    def forward(self, params: Array) -> Array:
        return np.append(params[:-1] / params[-1] ** 2, np.log(params[-1]))

    def back(self, params: Array) -> Array:
        return np.append(params[:-1] * np.exp(2 * params[-1]), np.exp(params[-1]))


@dataclass(frozen=True)
class ControlChart:
    """
    A joint density in the parameters of the outcome's model given the first stages' errors.

    The errors' loadings take the place of the outcome's correlations, and the deviation that they
    leave takes that of sigma. If the outcome is `binary` that one is 1, which scales the first `size` coefficients.
    """

    marginal: Density
    conditional: Density
    endogenous: list[int]
    size: int
    binary: bool

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        count = len(self.endogenous)
        first = 1 + count + (not self.binary)
        errors = [values[:, j] - mean for j, mean in zip(self.endogenous, indices[1:], strict=False)]
        mean = sum((loading * error for loading, error in zip(indices[first:], errors, strict=False)), indices[0])
        unrelated = [*indices[:first], *[Jet(0.0)] * count, *indices[first + count :]]
        return self.marginal(unrelated, values) + self.conditional([mean, *indices[1 + count : first]], values)

    def _first_stages(self, params: Array) -> tuple[slice, Array]:
        """Where the loadings or correlations are among `params`, and the covariance of the first stages' errors."""
        count = len(self.endogenous)
        end = len(params) - count * (count + 1) // 2
        correlations, deviations = np.eye(count), params[end : end + count]
        correlations[np.triu_indices(count, 1)] = params[end + count :]
        return slice(end - count, end), (correlations + np.triu(correlations, 1).T) * np.outer(deviations, deviations)

    def _with(self, params: Array, own: slice, values: Array, ratio: float) -> Array:
        """`params` with other `values` at `own`, and the outcome's deviation times `ratio`."""
        params = params.copy()
        params[own] = values
        if self.binary:
            params[: self.size] /= ratio
        else:
            params[own.start - 1] *= ratio
        return params

    def forward(self, params: Array) -> Array:
        own, covariance = self._first_stages(params)
        moves = params[own] * np.sqrt(np.diag(covariance))
        slopes = np.linalg.solve(covariance, moves)
        ratio = np.sqrt(1 - slopes @ moves)
        return self._with(params, own, slopes * (1 / ratio if self.binary else params[own.start - 1]), ratio)

    def back(self, params: Array) -> Array:
        own, covariance = self._first_stages(params)
        loadings = params[own] / (1.0 if self.binary else params[own.start - 1])
        ratio = np.sqrt(1 + loadings @ covariance @ loadings)
        return self._with(params, own, covariance @ loadings / (ratio * np.sqrt(np.diag(covariance))), ratio)
