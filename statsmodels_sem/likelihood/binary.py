"""Probit, logit and heteroskedastic probit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ..base.summary import Report
from ..errors import DataError, IdentificationError, listing, plural
from ..estimation.diagnostics.information_matrix import Node
from ..inference.conditional import GeneralizedResiduals, Terms, binary_residuals
from ..inference.estimate import Estimate
from ..inputs.rows.sample import Sample
from ..numerics import jet
from ..numerics.blocks import Block
from ..numerics.jet import Jet
from ..numerics.linalg import column_norms, dependencies
from ..numerics.optimization.newton import Solution
from ..numerics.table import Table
from ..type_names import Array
from .heteroskedastic import ScaledModel
from .model import IndexModel
from .null import null_embedding
from .score_tests import CheckableResults
from .separation import SeparationError, check_separation, lone_separators
from .variables import Where


def log_chance(index: Jet, link: str) -> Jet:
    """The log of the chance of a one."""
    if link == "probit":
        return jet.log_cdf(index)
    x, tail = index.value, np.exp(-np.abs(index.value))
    slope = np.where(x > 0, tail, 1.0) / (1 + tail)
    return index.chain(np.minimum(x, 0) - np.log1p(tail), slope, -tail / (1 + tail) ** 2)


@dataclass(frozen=True)
class BinaryDensity:
    """A binary outcome. If `scaled`, the second index is the log deviation; any further ones add to the index."""

    outcome: int
    link: str
    scaled: bool = False

    def index(self, indices: Sequence[Jet]) -> Jet:
        """The standardised index."""
        return sum(indices[1 + self.scaled :], indices[0] * jet.exp(-indices[1]) if self.scaled else indices[0])

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        return log_chance(self.index(indices) * (2 * values[:, self.outcome] - 1), self.link)

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """The two outcomes."""
        return (({self.outcome: value}, 1.0) for value in (0.0, 1.0))


def outer_values(table: Table, position: int) -> Array:
    """The three least and the three greatest distinct values of a column."""

    def ends(values: Array) -> Array:
        distinct = np.unique(values)
        return np.union1d(distinct[:3], distinct[-3:])

    return table.reduce(lambda block: ends(block.values[:, position]), lambda a, b: ends(np.append(a, b)))


def _recoding(sample: Sample, name: str, position: int, others: int) -> str:
    """What a column holds, in `others` rows, that is not 0 or 1, and a way to make it binary."""
    values = outer_values(sample.table, position)
    texts = [np.format_float_positional(value, trim="-") for value in values]
    is_column = sample.frame is not None and name in sample.frame.columns
    code = f"`{name}`" if is_column and not name.isidentifier() else name
    recoded = "I({})" if sample.designs else "{}"
    if len(values) == 1:
        return f"it is {texts[0]} in every row, so nothing can explain it."
    if len(values) == 2:
        return (
            f"it takes the values {texts[0]} and {texts[1]}. Say which is the event, for instance as "
            f"{recoded.format(f'{code} == {texts[1]}')}."
        )
    odd = values[(values != 0) & (values != 1)]
    found = f"it has other values in {plural(others, 'row')}, such as {odd[0]:g}."
    if values[0] >= 0 and values[-1] <= 1:
        return f"{found} For shares of a count, give each group a row of 1 and a row of 0, with the counts as weights."
    mean = sample.table.means[position]
    threshold = 0.0 if values[0] <= 0 < values[-1] else float(f"{mean:.3g}")
    threshold = threshold if values[0] <= threshold < values[-1] else mean
    advice = f"Recode it, for instance as {recoded.format(f'{code} > {threshold:.15g}')}."
    if len(odd) == 1:
        return f"{found} If that is a code for no answer, make it NaN. Otherwise {advice[0].lower()}{advice[1:]}"
    return f"{found} {advice}"


def check_binary(sample: Sample, part: str) -> None:
    """Refuse a column that is not 0 or 1 in every row, or that never changes."""
    name, position = sample.parts[part].names[0], sample.parts[part].positions[0]

    def tally(block: Block) -> tuple[int, int]:
        values = block.values[:, position]
        return int(np.count_nonzero((values != 0) & (values != 1))), int(np.count_nonzero(values))

    others, ones = sample.table.reduce(tally)
    if others:
        raise DataError(f"{name} must be binary, 0 or 1, and {_recoding(sample, name, position, others)}")
    if ones in (0, sample.nobs):
        raise DataError(
            f"{name} is {min(ones, 1)} in every row, so nothing can explain it. A binary model needs both values."
        )


class BinaryResults(CheckableResults):
    """The results of a binary model."""

    model: BinaryModel

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear index, as in statsmodels' discrete models; `predict` gives the probabilities."""
        return self._own_prediction("linear")

    @property
    def llnull(self) -> float:
        """The log-likelihood of a constant probability."""
        table = self.model._sample.table
        share = table.means[self.model._outcome]
        return -table.total_weight * float(special.entr([share, 1 - share]).sum())

    def _slopes_df(self) -> int:
        model, held = self.model, self._held
        if not model.k_constant:
            return 0
        if held:
            quantile = special.ndtri if model._link == "probit" else special.logit
            level = quantile(model._sample.table.means[model._outcome])
            if not held.hold_at(level * null_embedding(model)[:, 0]):
                return 0
        return self._estimate.solution.n_free - 1

    def _index(self) -> tuple[Array, Array]:
        """The standardised index in each row, and its derivative in the parameters."""
        model, matrices = self.model, self.model._matrices(None)
        index = model._density().index(model._indices.jets(self.params, matrices))
        return index.value, model._indices.gradients(index.first, matrices, self.nobs)

    def _generalized_residuals(self) -> GeneralizedResiduals:
        index, gradient = self._index()
        model, gradient = self.model, gradient @ self._free if self._held else gradient
        residuals = binary_residuals(model.endog, index, gradient, self._regressors()[1], model._link)
        if not model._density().scaled:
            return residuals
        loading = np.exp(-model._indices.jets(self.params, model._matrices(None), False)[1].value)
        return dataclasses.replace(residuals, loading=loading)

    def _departure(self, kind: str, variables: Array, residuals: GeneralizedResiduals) -> Terms:
        index = self._index()[0][:, None]
        if kind == "sampling":
            return [(0, np.asarray(residuals.response)[:, None])]
        return [(0, index * variables if kind == "heteroskedasticity" else index ** np.array([2, 3]))]

    def _simulate(self, rng: np.random.Generator) -> Array:
        return (rng.random(self.nobs) < self.model.predict(self.params)) * 1.0


class BinaryModel(IndexModel[BinaryResults]):
    """A model of the chance that the outcome is one."""

    _results_class = BinaryResults
    _targets: ClassVar[tuple[str, ...]] = ("mean", "prob", "linear")
    _link: ClassVar[str] = "probit"

    def _check_outcome(self) -> None:
        check_binary(self._sample, "endog")

    def _density(self) -> BinaryDensity:
        return BinaryDensity(self._outcome, self._link, "exog_scale" in self._prefixes)

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        if which == "scale":
            return jet.exp(indices[1])
        return indices[0] if which == "linear" else jet.exp(log_chance(self._density().index(indices), self._link))

    def _add_to(self, report: Report) -> None:
        report.facts["Share of ones"] = f"{self._sample.table.means[self._outcome]:.4f}"

    def _reviewed(self, estimate: Estimate) -> Estimate:
        event, solution = f"whether {self.endog_names} is 1", estimate.solution
        try:
            check_separation(self._sample, self._criterion.expand(solution.params), solution, 1.0, event)
        except SeparationError as error:
            if error.complete and (lone := lone_separators(self._sample, self._outcome)):
                raise SeparationError(lone[0], event, True) from None
            raise
        return estimate


class Probit(BinaryModel):
    """
    The probit model, ``P(y = 1) = Phi(x'b)``.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The outcome, 0 or 1.
    exog : array_like, shape (n, k)
        The regressors. No constant is added.
    weights : array_like, shape (n,), optional
        They multiply each row's log-likelihood, and are not rescaled.
    missing : {"raise", "drop"}
        What to do with a row that holds a missing value.

    Notes
    -----
    The predictions are ``"mean"`` (or ``"prob"``), the probability, and ``"linear"``, the index.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> results = sem.Probit.from_formula("inlf ~ educ + kidslt6", sem.datasets.load("mroz")).fit()
    >>> list(results.get_margeff().margeff.index)
    ['educ', 'kidslt6']
    """

    _title = "Probit"


class Logit(BinaryModel):
    """The logit model, ``P(y = 1) = 1 / (1 + exp(-x'b))``. The arguments and predictions are those of `Probit`."""

    _title = "Logit"
    _link = "logit"


class HetProbit(ScaledModel[BinaryResults], BinaryModel):
    """
    Heteroskedastic probit, ``P(y = 1) = Phi(x'b / exp(z'g))``.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `Probit`.
    exog_scale : array_like, shape (n, m)
        The variables z, without a constant. Their parameters are named ``scale_<term>``.

    Notes
    -----
    The predictions are those of `Probit`, and ``"scale"``, the error's standard deviation.
    """

    _title = "Heteroskedastic probit"
    _targets = ("mean", "prob", "linear", "scale")
    _scale_has_constant = False

    def _start(self) -> Array:
        sample, part = self._sample, self._sample.parts["exog_scale"]
        if self._far_from_zero():
            # Every coefficient scales with exp(mean(z)'g), so a variable such as a year makes a narrow, curved ridge.
            means = sample.table.means[part.positions]
            centred = dict(zip(part.names, (sample.values("exog_scale") - means).T, strict=True))
            params = HetProbit._from_sample(None, sample.with_columns("exog_scale", centred))._maximised()
            slopes, scale = np.split(params, [-len(part)])
            if abs(means @ scale) < 100:
                return np.concatenate([slopes * np.exp(means @ scale), scale])
        return np.concatenate([Probit._from_sample(None, sample)._maximised(), np.zeros(len(part))])

    def _far_from_zero(self) -> list[str]:
        """The scale variables whose mean is over ten deviations from zero."""
        columns, names = self._sample.compressed("exog_scale"), self._sample.parts["exog_scale"].names
        return [names[j] for j in np.flatnonzero(np.abs(columns[0]) > 10 * column_norms(columns[1:]))]

    def _reviewed(self, estimate: Estimate) -> Estimate:
        # The base's look for separation is left out: the probit that gives the start has made it.
        solution = estimate.solution
        if solution.converged and (lost := self._lost_scales(solution)):
            note = (
                f"The effect of {listing(lost)} on the scale runs off to infinity: the rows that it singles out are "
                "fitted with certainty, or at even odds. Remove it from the scale."
            )
            return Estimate(estimate.criterion, dataclasses.replace(solution, converged=False), notes=(note,))
        if solution.converged or not (far := self._far_from_zero()):
            return estimate
        note = f"Centre {listing(far)}: far from zero, a scale variable takes the coefficients beyond floating point."
        return dataclasses.replace(estimate, notes=(*estimate.notes, note))

    def _lost_scales(self, solution: Solution) -> list[str]:
        """The scale variables on which the likelihood has ceased to depend. Refuses any on which it never did."""
        columns, own = self._sample.compressed("exog_scale")[1:], self._indices.slices[1]
        root = self._criterion.expand(solution.params).inverse_root(solution.free)[0]
        # Each is about one over the information that a row has on the variable's effect.
        variances = np.sum(root[own] ** 2, axis=1) * column_norms(columns) ** 2
        if variances.max() < 1e3:
            return []
        free = np.eye(len(root)) if solution.free is None else solution.free
        scores = self._criterion.outer_product(solution.params).design @ free  # type: ignore[attr-defined]
        for j, others in dependencies(scores, tolerance=1e-10).items():
            if others:
                names = np.compress(free[:, [*others, j]].any(axis=1), self._names)
                raise IdentificationError(
                    f"The data cannot tell {listing(names)} apart: where the index is the same in all rows of a group, "
                    "another scale is just another index. Remove the group from the scale, or add a regressor that "
                    "varies within it."
                )
        return np.compress(variances > 1e9, self._sample.parts["exog_scale"].names).tolist()

    def _given_scale(self, params: Array, scale: Array) -> Array:
        slopes, before = np.split(params, [-len(scale)])
        means = self._sample.table.means[self._sample.parts["exog_scale"].positions]
        return np.concatenate([slopes * np.exp(np.clip(means @ (scale - before), -200, 200)), scale])
