"""A normal variable between limits: its censored and truncated densities, and its means."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..errors import SpecificationError
from ..estimation.diagnostics.information_matrix import Node, line_nodes
from ..inputs.rows.sample import UNBOUNDED, Sample
from ..numerics import jet, normal
from ..numerics.jet import Jet
from ..type_names import Array, Column

Limit: TypeAlias = float | Column | None
"""A limit as the user gives it."""


@dataclass(frozen=True)
class Limits:
    """The left and right limits: each a number, infinite if absent, or else the table's column at `columns`."""

    fixed: tuple[float, float]
    columns: tuple[int | None, int | None]

    @staticmethod
    def varying(left: Limit, right: Limit) -> dict[str, Limit]:
        """The limits that are not numbers, for the sample to hold."""
        limits = {"left": left, "right": right}
        return {side: limit for side, limit in limits.items() if not isinstance(limit, numbers.Real | None)}

    @classmethod
    def of(cls, sample: Sample, left: object, right: object) -> Limits:
        """The user's limits, of which `sample` holds those that vary."""
        low, high = (float(x) if isinstance(x, numbers.Real) else end for x, end in ((left, -np.inf), (right, np.inf)))
        if not low < high:
            raise SpecificationError(
                f"The left limit ({left}) must lie below the right one ({right}). Use None for no limit; the left "
                "one is 0 unless you give it."
            )
        first, second = (part.positions[0] if part else None for part in map(sample.parts.get, ("left", "right")))
        return cls((low, high), (first, second))

    def at(self, values: Array) -> tuple[float | Array, float | Array]:
        """The two limits in the rows of the table's `values`."""
        pairs = zip(self.fixed, self.columns, strict=True)
        left, right = (fixed if j is None else infinite(values[:, j]) for fixed, j in pairs)
        return left, right

    def sides(self, values: Array, outcome: int) -> tuple[Array, Array]:
        """Each row's side (1 if censored on the left, -1 on the right, else 0), and its value or its limit."""
        (left, right), observed = self.at(values), values[:, outcome]
        with np.errstate(over="ignore"):
            # An outcome that was stored in single precision is at a limit if it equals that limit's rounding.
            low, high = (np.asarray(limit, dtype=np.float32) for limit in (left, right))
        side = ((observed <= left) | (observed == low)) * 1.0 - ((observed >= right) | (observed == high))
        return side, np.clip(observed, left, right)


def infinite(limits: Array) -> Array:
    """A table's column of `limits`, with infinity where it has the stand-in."""
    return np.where(np.abs(limits) < UNBOUNDED, limits, np.copysign(np.inf, limits))


def censored_density(standardised: Jet, side: Array, log_slope: Jet) -> Jet:
    """The log-likelihood of a censored row, from its standardised value and the log of that's slope in the outcome."""
    x, censored = standardised.value, np.flatnonzero(side)
    value, slope, bend = normal.log_density(x), -x, np.full(len(x), -1.0)
    value[censored], tail, bend[censored] = normal.log_cdf(side[censored] * x[censored])
    slope[censored] = side[censored] * tail
    return standardised.chain(value, slope, bend) + jet.where(side == 0, log_slope, 0.0)


@dataclass(frozen=True)
class CensoredDensity:
    """A censored normal outcome, from its mean and deviation."""

    outcome: int
    limits: Limits

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        (side, known), (mean, sigma) = self.limits.sides(values, self.outcome), indices
        return censored_density((known - mean) / sigma, side, -jet.log(sigma))

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """Outcomes between the limits, and the limits."""
        yield from TruncatedDensity(self.outcome, self.limits).nodes(indices, values)
        for limit in self.limits.at(values):
            if (finite := np.isfinite(limit)).any():
                yield {self.outcome: np.where(finite, limit, indices[0])}, finite


@dataclass(frozen=True)
class TruncatedDensity:
    """A truncated normal outcome, from its mean and deviation."""

    outcome: int
    limits: Limits

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        mean, sigma = indices
        inside = Interval(mean, sigma, *self.limits.at(values)).log_chance()
        return jet.log_density((values[:, self.outcome] - mean) / sigma) - jet.log(sigma) - inside

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """Outcomes between the limits."""
        mean, sigma = indices
        return (({self.outcome: outcome}, width) for outcome, width in line_nodes(mean, sigma, *self.limits.at(values)))


class Interval:
    """A normal variable's chance of lying between two limits, which may be infinite, and its means."""

    def __init__(self, mean: Jet, sigma: Jet, left: float | Array, right: float | Array) -> None:
        self.mean, self.sigma = mean, sigma
        self._finite = [np.isfinite(limit) for limit in (left, right)]
        self._limits = [np.where(finite, limit, 0.0) for finite, limit in zip(self._finite, (left, right), strict=True)]
        self._ends = [(limit - mean) / sigma for limit in self._limits]

    def log_chance(self) -> Jet:
        """The log chance of lying between the limits."""
        (low, high), (has_low, has_high) = self._ends, self._finite
        # Work in whichever tail is nearer, so that a small chance is not the difference of two near one.
        flip = has_low & (~has_high | (low.value + high.value > 0))
        outer = jet.where(has_low | has_high, jet.log_cdf(jet.where(flip, -low, high)), 0.0)
        if not np.any(has_low & has_high):
            return outer
        inner = jet.log_cdf(jet.where(flip, -high, low))
        return outer + jet.where(has_low & has_high, jet.log(1 - jet.exp(inner - outer)), 0.0)

    def truncated_mean(self) -> Jet:
        """The mean between the limits."""
        chance, ends = self.log_chance(), zip(self._finite, self._ends, strict=True)
        low, high = (jet.where(finite, jet.exp(jet.log_density(end) - chance), 0.0) for finite, end in ends)
        return self.mean + self.sigma * (low - high)

    def censored_mean(self) -> Jet:
        """The mean when values beyond a limit are recorded at it."""
        (low, high), (left, right) = self._ends, self._limits
        below, above = jet.exp(jet.log_cdf(low)), jet.exp(jet.log_cdf(-high))
        return jet.exp(self.log_chance()) * self.truncated_mean() + below * left + above * right
