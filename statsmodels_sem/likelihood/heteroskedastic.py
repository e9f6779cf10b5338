"""Models whose error's log deviation is linear in some variables."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar, Unpack

import numpy as np

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.model import R
from ..errors import SpecificationError, listing
from ..estimation.diagnostics.information_matrix import Node, line_nodes
from ..estimation.likelihood.indices import Density
from ..inputs.formulas.splitting import plain_parts
from ..inputs.formulas.terms import INTERCEPT, parse_terms
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.sample import Sample
from ..numerics import jet
from ..numerics.factor import upper_factor
from ..numerics.jet import Jet
from ..numerics.linalg import column_norms, independent_columns, least_squares, qr, solve_upper
from ..type_names import Array, ArrayLike, Data, Frame
from .constant import constant_coefficients
from .model import IndexModel
from .results import IndexResults
from .variables import Where

_MOST_DIRECTIONS = 3
_TILT = 1.2  # The standard deviation of the log scale over the rows, at the other starts.
_RUN_OFF = 8.0  # And where the fit has run off: typical rows' deviations then differ by a factor of thousands.

M = TypeVar("M", bound="ScaledModel")


class ScaledModel(IndexModel[R]):
    """A model with a second design, for the log of its error's standard deviation."""

    _prefixes: ClassVar[dict[str, str]] = {"exog": "", "exog_scale": "scale_"}
    _scale_has_constant: ClassVar[bool] = True
    _lasting_rivals = 1

    def __init__(
        self, endog: Data, exog: Data, exog_scale: Data, *, weights: ArrayLike | None = None, missing: str = "raise"
    ) -> None:
        self._setup(array_sample({"endog": endog, "exog": exog, "exog_scale": exog_scale}, weights, missing))

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M],
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        *,
        scale: str | None = None,
        **shared: Unpack[SampleKeywords],
    ) -> M:
        """
        Build the model from a formula, with the terms of the log deviation in `scale`, such as ``"z1 + z2"``.

        The other arguments are those of `Probit.from_formula`.
        """
        if not isinstance(scale, str):
            raise SpecificationError(f"{cls.__name__} needs the variables of the error's deviation: scale='z1 + z2'.")
        parts = {**plain_parts(formula), "exog_scale": parse_terms(scale.lstrip("~ "))}
        sample = formula_sample(data, parts, subset=subset, **shared)
        if not cls._scale_has_constant:
            # The intercept has served to code the factors, and now goes.
            kept = sample.part_at([j for j in sample.parts["exog_scale"].positions if sample.columns[j] != INTERCEPT])
            sample = dataclasses.replace(sample, parts={**sample.parts, "exog_scale": kept})
        return cls._from_sample(formula, sample)

    def _setup(self, sample: Sample, *arguments: Any) -> None:
        if "exog_scale" not in sample.parts:
            raise SpecificationError(f"{type(self).__name__} needs exog_scale, the variables of the error's deviation.")
        if not (self._scale_has_constant or sample.parts["exog_scale"].positions):
            raise SpecificationError("The scale needs a variable other than a constant. Without one, use Probit.")
        super()._setup(sample)
        if not self._scale_has_constant and sample.spans_constant(sample.parts["exog_scale"].positions):
            raise SpecificationError(
                "exog_scale includes or adds up to a constant, and a binary outcome does not reveal the error's "
                "overall scale. Remove the constant, or one of a full set of dummies."
            )

    def _other_starts(self, params: Array) -> Iterator[Array]:
        """Another maximum trusts other rows, so tilt the scale the opposite way, and then across."""
        columns = self._sample.compressed("exog_scale") / np.sqrt(self._sample.table.total_weight)
        if not (varying := independent_columns(columns[1:], column_norms(columns))):
            return
        upper, picks = upper_factor(columns[1:, varying]), np.eye(columns.shape[1])[:, varying]
        own = upper @ least_squares(columns[1:, varying], columns[1:] @ params[-len(picks) :])
        others = np.random.default_rng(0).normal(size=(len(varying), _MOST_DIRECTIONS - 1))
        directions = qr(np.column_stack([own, others]))[0]
        directions *= 1 if own @ directions[:, 0] < 0 else -1
        for tilt in (picks @ solve_upper(upper, _TILT * directions)).T:
            yield self._given_scale(params, tilt)
            yield self._given_scale(params, -tilt)

    def _limit(self, params: Array) -> str:
        part, root = self._sample.parts["exog_scale"], np.sqrt(self._sample.table.total_weight)
        effects = self._sample.compressed("exog_scale")[1:] * np.nan_to_num(params[-len(part) :]) / root
        if np.linalg.norm(effects.sum(axis=1)) < _RUN_OFF:
            return ""
        sizes = np.linalg.norm(effects, axis=0)
        return (
            f"The effect of {listing(np.compress(sizes > 0.1 * sizes.max(), part.names))} on the scale runs off to "
            "infinity, where some rows are fitted exactly and the others ignored. Use fewer scale variables."
        )

    def _given_scale(self, params: Array, scale: Array) -> Array:
        """A start near `params` whose log deviation varies as the coefficients `scale` make it."""
        raise SpecificationError(f"{type(self).__name__} is not a model by itself.")


@dataclass(frozen=True)
class HetNormalDensity:
    """A normal outcome, from its mean and its log deviation."""

    outcome: int

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        return jet.log_density((values[:, self.outcome] - indices[0]) * jet.exp(-indices[1])) - indices[1]

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """Outcomes that cover each row's distribution."""
        return (({self.outcome: outcome}, width) for outcome, width in line_nodes(indices[0], np.exp(indices[1])))


class HetNormal(ScaledModel[IndexResults]):
    """
    Normal regression with multiplicative heteroskedasticity: the standard deviation is ``exp(z'g)``.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `Probit`, with a continuous outcome.
    exog_scale : array_like, shape (n, m)
        The variables z, with a constant. Their parameters are named ``scale_<term>``.

    Notes
    -----
    The predictions are ``"mean"`` and ``"scale"``, the standard deviation.
    """

    _title = "Heteroskedastic normal regression"
    _results_class = IndexResults
    _targets = ("mean", "scale")
    _is_bounded = False  # A few rows with a scale of their own can be fitted exactly.

    def _density(self) -> Density:
        return HetNormalDensity(self._outcome)

    def _start(self) -> Array:
        (slopes, deviation), scale = self._least_squares(), self._sample.compressed("exog_scale")
        level = np.eye(len(scale))[0] * np.sqrt(self._sample.table.total_weight) * np.log(deviation)
        return np.concatenate([slopes, least_squares(scale, level)])

    def _given_scale(self, params: Array, scale: Array) -> Array:
        sample = self._sample
        if not sample.table.in_memory:
            return params
        logs, weights = sample.values("exog_scale") @ scale, sample.table.whole().weighted(np.ones(self.nobs))
        centre = np.average(logs, weights=weights)
        root = np.sqrt(weights) * np.exp(-np.clip(logs - centre, -10, 10))
        upper = upper_factor(np.column_stack([self.exog, self.endog]) * root[:, None])
        level = np.log(abs(upper[-1, -1]) / np.sqrt(weights.sum())) - centre
        slopes = solve_upper(upper[:-1, :-1], upper[:-1, -1])
        return np.concatenate([slopes, scale + level * constant_coefficients(sample, "exog_scale")])

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        return indices[0] if which == "mean" else jet.exp(indices[1])
