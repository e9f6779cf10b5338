"""Censored (Tobit) and truncated normal regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar, Unpack

import numpy as np
import pandas as pd

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.model import R
from ..base.summary import Report
from ..errors import DataError, plural, warn
from ..estimation.likelihood.indices import Density
from ..inference.estimate import Estimate
from ..inputs.formulas.splitting import plain_parts
from ..inputs.frames import as_frame, column, floats, to_pandas
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.sample import Sample
from ..numerics import jet
from ..numerics.blocks import Block
from ..numerics.jet import Jet
from ..type_names import Array, ArrayLike, Data, Frame
from .censored_results import TobitResults, TruncatedResults
from .charts import Chart, NaturalChart
from .limits import CensoredDensity, Interval, Limit, Limits, TruncatedDensity, infinite
from .model import IndexModel
from .piles import extreme_pile, near_limit, rounding_pile
from .separation import check_separation
from .variables import RowsOfSample, Where

_FAR_TAIL = 300
"""Sigma over the spread of a truncated outcome is about how many deviations into the tail its limit lies."""

M = TypeVar("M", bound="LimitedModel")


def _column_name(limit: Any, frame: pd.DataFrame | None) -> str | None:
    """The column in which new data hold `limit`. ``np.log(data["cap"])`` has the name of a column that it is not."""
    if isinstance(limit, str):
        return limit
    name = getattr(limit, "name", None)
    if frame is None or name not in frame:
        return name
    own = limit.reindex(frame.index) if limit.index.is_unique else limit
    return name if own.equals(frame[name]) else None


class LimitedModel(IndexModel[R]):
    """A normal outcome that is seen only between limits."""

    _scalars: Sequence[str] = ("sigma",)
    _targets: ClassVar[tuple[str, ...]] = ("censored", "latent", "prob", "truncated")
    _piles: Sequence[str] = ()
    """What to say of outcomes that pile up inside a limit."""
    _pile_remedy = "If they are censored, give {}."

    def __init__(
        self,
        endog: Data,
        exog: Data,
        left: Limit = 0,
        right: Limit = None,
        *,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        sample = array_sample({"endog": endog, "exog": exog}, weights, missing, Limits.varying(left, right))
        self._setup(sample, left, right)

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M],
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        *,
        left: Limit = 0,
        right: Limit = None,
        **shared: Unpack[SampleKeywords],
    ) -> M:
        """
        Build the model from a formula. `left` and `right` are numbers, column names, arrays or None.

        The other arguments are those of `Probit.from_formula`.
        """
        sample = formula_sample(data, cls._formula_parts(formula), Limits.varying(left, right), subset=subset, **shared)
        return cls._from_sample(formula, sample, left, right)

    _formula_parts = staticmethod(plain_parts)

    def _setup(self, sample: Sample, *limits: Limit) -> None:
        self._limits = Limits.of(sample, *limits)
        self._limit_names = [_column_name(limit, sample.frame) for limit in limits]
        super()._setup(sample)

    @property
    def _spread(self) -> float:
        """The outcome's standard deviation."""
        table = self._sample.table
        return float(np.linalg.norm(table.factor[1:, self._outcome]) / np.sqrt(table.total_weight))

    def _check_outcome(self) -> None:
        limits, outcome, table = self._limits, self._outcome, self._sample.table
        spread = self._spread or 1.0

        def tally(block: Block) -> tuple[Array, ...]:
            (left, right), observed = limits.at(block.values), block.values[:, outcome]
            side, known = limits.sides(block.values, outcome)
            tests = side > 0, side < 0, ~np.isclose(observed, known, rtol=2e-7, atol=0), left >= right
            inside = np.where(side == 0, observed, np.nan)
            near = near_limit(inside - left, left, spread), near_limit(right - inside, right, spread)
            return np.array([np.count_nonzero(test) for test in tests]), *near

        counts, *near = table.reduce(tally)
        *self._counts, crossed = counts.tolist()
        if crossed:
            raise DataError(
                f"The left limit is not below the right one in {plural(crossed, 'row')}. Correct the limits."
            )
        if sum(self._counts[:2]) == self.nobs:
            raise DataError(
                f"Every row of {self.endog_names} is censored: {self._counts[0]:,} at or below the left limit and "
                f"{self._counts[1]:,} at or above the right. Check left= and right=; with no value between them use "
                "Probit."
            )
        self._piles = [message for side in (0, 1) if (message := self._pile(side, rounding_pile(near[side])))]

    def _pile(self, side: int, rounded: int) -> str:
        """A warning of the `rounded` rows that miss a limit narrowly, or of a pile that the limit never reaches."""
        word, limit, name = ("left", "right")[side], self._limits.fixed[side], self.endog_names
        if np.isfinite(limit) and not self._counts[side]:
            value, count = extreme_pile(self._sample, self._outcome, 1 - 2 * side)
            if count:
                remedy = self._pile_remedy.format(f"{word}={value!r}")
                return (
                    f"{name} never reaches the {word} limit of {limit!r}, but it piles up at {value!r} in "
                    f"{plural(count, 'row')}, which count as uncensored. {remedy}"
                )
        if not rounded:
            return ""
        return (
            f"{name} misses the {word} limit by no more than rounding in {plural(rounded, 'row')}, which count as "
            f"uncensored. {self._pile_remedy.format('the limit with all its digits, exactly as the outcome holds it')}"
        )

    def _fit(self, constraints: Any = None, **options: Any) -> R:
        for message in self._piles:
            warn(message)
        return super()._fit(constraints, **options)

    def _start(self) -> Array:
        return np.append(*self._least_squares())

    def _limits_at(self, data: Where) -> list[float | Array]:
        """The two limits in the rows of `data`."""
        limits: list[float | Array] = list(self._limits.fixed)
        for side, (position, name) in enumerate(zip(self._limits.columns, self._limit_names, strict=True)):
            if position is None:
                continue
            if data is None or isinstance(data, RowsOfSample):
                values = infinite(self._sample.table.values[:, position])
                limits[side] = values if data is None else data.of(values)
            elif name is not None and isinstance(to_pandas(data), (pd.DataFrame, pd.Series, dict)):
                limits[side] = floats(column(as_frame(data), name), name)
            else:
                raise DataError(
                    "The limits vary by row, so new data need them as a column. Give the limit as a column's name."
                )
        return limits

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        if which == "latent":
            return indices[0]
        limits = self._limits_at(data)
        interval = Interval(indices[0], indices[len(self._indices.parts)], *limits)
        means = {"prob": lambda: jet.exp(interval.log_chance()), "truncated": interval.truncated_mean}
        unknown = np.where(np.isnan(limits[0]) | np.isnan(limits[1]), np.nan, 0.0)
        return means.get(which, interval.censored_mean)() + 0 * indices[0].value + unknown

    def _add_to(self, report: Report) -> None:
        report.facts |= self._limit_facts()
        report.notes += [f"Warning: {message}" for message in self._piles]

    def _limit_facts(self) -> dict[str, str]:
        """The limits and the rows at them."""
        facts, limits = {}, zip(("Left", "Right"), self._limits.fixed, self._limits.columns, self._counts, strict=False)
        for side, fixed, position, count in limits:
            if position is not None or np.isfinite(fixed):
                facts[f"{side} limit"] = "by row" if position is not None else f"{fixed:g}"
                facts[f"{side}-censored"] = f"{count:,}"
        facts["Uncensored"] = f"{self.nobs - sum(self._counts[:2]):,}"
        return facts | ({"Beyond a limit, taken as at it": f"{self._counts[2]:,}"} if self._counts[2] else {})


class Tobit(LimitedModel[TobitResults]):
    """
    Censored normal regression: ``x'b + sigma e`` is recorded at a limit when it lies beyond it.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `Probit`. An outcome at or beyond a limit counts as censored there.
    left, right : float, array_like or None
        The limits, which may vary by row and be infinite there.

    Notes
    -----
    The predictions are ``"censored"``, the mean of the outcome as recorded; ``"latent"``, x'b;
    ``"prob"``, the chance of no censoring; and ``"truncated"``, the mean given no censoring.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> results = sem.Tobit.from_formula("hours ~ educ + kidslt6", sem.datasets.load("mroz")).fit()
    >>> list(results.params.index)
    ['Intercept', 'educ', 'kidslt6', 'sigma']
    """

    _title = "Tobit"
    _results_class = TobitResults

    def _density(self) -> CensoredDensity:
        return CensoredDensity(self._outcome, self._limits)

    def _reviewed(self, estimate: Estimate) -> Estimate:
        solution, sigma = estimate.solution, estimate.params[-1]
        if sigma < 1e-7 * self._least_squares()[1]:
            raise DataError(
                f"The regressors fit the uncensored rows of {self.endog_names} exactly, so sigma runs to zero and the "
                "likelihood has no maximum. Use fewer regressors."
            )
        event = f"that {self.endog_names} is censored"
        check_separation(self._sample, self._criterion.expand(solution.params), solution, sigma**2, event)
        return estimate


class Truncated(LimitedModel[TruncatedResults]):
    """
    Truncated normal regression: a row is in the data only if its outcome lies between the limits.

    The arguments are those of `Tobit`. The predictions are ``"truncated"``, the mean in the sampled
    population; ``"latent"``, x'b; and ``"prob"``, the chance of being sampled.
    """

    _title = "Truncated regression"
    _results_class = TruncatedResults
    _targets = ("truncated", "latent", "prob")
    _pile_remedy = "If they are censored, leave them out or use Tobit, and give {}."

    def _limit_facts(self) -> dict[str, str]:
        return {name: value for name, value in super()._limit_facts().items() if name.endswith(" limit")}

    def _density(self) -> Density:
        return TruncatedDensity(self._outcome, self._limits)

    def _chart(self) -> Chart:
        # Further into the tail the likelihood is the difference of large numbers, and mostly rounding.
        return NaturalChart(self._density(), 10 * _FAR_TAIL * self._spread)

    def _limit(self, params: Array) -> str:
        if not params[-1] > _FAR_TAIL * self._spread:
            return ""
        return (
            f"sigma runs off to infinity: the tail of {self.endog_names} is no thinner than an exponential one, as "
            "that of a truncated normal must be. Check the limits, or model the logarithm."
        )

    def _check_outcome(self) -> None:
        super()._check_outcome()
        if outside := sum(self._counts[:2]):
            raise DataError(
                f"{self.endog_names} is at or beyond a limit in {plural(outside, 'row')}, which a truncated sample "
                "cannot hold. Leave those rows out, or use Tobit if they are censored."
            )
