"""Heckman's model of sample selection."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, Unpack

import numpy as np

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.results import Test
from ..base.summary import Report
from ..errors import DataError, SpecificationError, listing
from ..estimation.diagnostics.information_matrix import Node, line_nodes
from ..estimation.likelihood.indices import Density
from ..estimation.twostep import TwoStepCriterion
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest
from ..inputs.formulas.splitting import plain_parts
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.collinearity import check_regressors
from ..inputs.rows.sample import Sample
from ..numerics import jet, normal
from ..numerics.blocks import Block, RowFunction
from ..numerics.factor import upper_factor
from ..numerics.jet import Jet
from ..numerics.linalg import column_norms, dependencies, null_space, qr, solve_upper
from ..numerics.normal import LOG_2PI
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, ArrayLike, Data, Frame, Params
from .binary import Probit, check_binary
from .model import TwoStepModel
from .results import IndexResults
from .separation import levels_within
from .variables import Matrices, Where

_OPTIONAL = ("selected", ["endog", "exog"])
_GAPS = "exog is missing"
_TRIAL_CORRELATIONS = (0.9, -0.9, 0.0, 0.99, -0.99)


@dataclass(frozen=True)
class SelectionDensity:
    """An outcome that is seen if selected, from its mean, the selection index, sigma and rho."""

    outcome: int
    selected: int

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        mean, index, sigma, rho = indices
        seen, stretch = values[:, self.selected], (1 - rho * rho) ** -0.5
        # A row that is not selected gets an error of zero, and the index with its sign turned.
        error = (values[:, self.outcome] - mean) * seen / sigma
        chance = jet.log_cdf(index * ((stretch + 1) * seen - 1) + error * (rho * stretch))
        return chance + error.chain(-0.5 * error.value**2, -error.value, -1.0) - (jet.log(sigma) + LOG_2PI / 2) * seen

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """Not being selected, and the outcomes if selected."""
        yield {self.selected: 0.0}, 1.0
        for outcome, width in line_nodes(indices[0], indices[2]):
            yield {self.selected: 1.0, self.outcome: outcome}, width


class MillsRegression:
    """
    Heckman's (1979) two steps: a probit, then least squares with its inverse Mills ratio on the selected rows.

    `params` are the outcome's coefficients, the probit's, and the ratio's.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        selection = sample.with_parts(endog=sample.parts["selected"], exog=sample.parts["exog_select"])
        probit = Probit._from_sample(None, selection)
        self._probit, self._select = probit._criterion, probit._maximised()
        self._select_root = self._probit.expand(self._select).inverse_root()[0]
        design, bend, weights = self._second_step(sample.table.whole(), self._select)
        self._check_rank(design, weights)
        size, outcome, roots = design.shape[1] - 1, sample.values("endog")[:, 0], np.sqrt(weights)
        basis, upper = qr(design * roots[:, None])
        self._root = solve_upper(upper, np.eye(size + 1))
        self._slopes = self._root @ (basis.T @ (outcome * roots))
        loading = self._slopes[-1]
        self.sigma = _deviation(outcome - design @ self._slopes, loading, bend, weights)
        own = upper_factor(basis * np.sqrt(self.sigma**2 - loading**2 * bend)[:, None]) @ self._root.T
        spill = loading * self._root @ ((basis.T * roots * bend) @ (sample.values("exog_select") @ self._select_root))
        self._through = np.hstack([spill.T, self._select_root.T])
        """How each standardised error of the probit moves all the estimates."""
        self._order = np.r_[:size, size + 1 : self._through.shape[1], size]
        self.params = np.concatenate([self._slopes, self._select])[self._order]
        self.root = np.vstack([np.pad(own, ((0, 0), (0, len(self._select)))), self._through])[:, self._order]

    def _check_rank(self, design: Array, weights: Array) -> None:
        wider = self.sample.with_columns("ratio", {"the inverse Mills ratio": design[:, -1]})
        chosen = wider.with_table(wider.table.take(np.flatnonzero(weights)))
        part = chosen.parts["exog"] + chosen.parts["ratio"]
        dependent = dependencies(chosen.table.factor[:, part.positions]) if chosen.nobs > len(part) else {}
        if list(dependent) == [len(part) - 1]:
            raise DataError(
                "In the selected rows the inverse Mills ratio is collinear with the regressors, so selection cannot be "
                "told from their effects. Add to the selection a variable that the outcome's equation lacks."
            )
        if dependent:
            exog = self.sample.compressed("exog")
            unseen = null_space(chosen.compressed("exog") / column_norms(exog)) / column_norms(exog)[:, None]
            if levels := levels_within(self.sample, "exog", unseen):
                raise DataError(
                    f"No row with {listing(levels)} is selected, so its effect on the outcome is unknown. Leave out "
                    "those rows, or merge their level with another."
                )
        check_regressors(chosen, part, " in the selected rows")
        if len(part) - 1 in chosen.dependencies([*part.positions[:-1], *chosen.parts["endog"].positions]):
            raise DataError(
                f"The regressors fit {chosen.parts['endog'].names[0]} exactly in the selected rows, so it has no error "
                "to be correlated with selection. Remove one."
            )

    def sigma_at(self, params: Array) -> float:
        """The deviation of the outcome's error that other `params` imply."""
        size = len(self._slopes) - 1
        design, bend, weights = self._second_step(self.sample.table.whole(), params[size:-1])
        residuals = self.sample.values("endog")[:, 0] - design @ np.append(params[:size], params[-1])
        return _deviation(residuals, params[-1], bend, weights)

    def _second_step(self, block: Block, select: Array) -> tuple[Array, Array, Array]:
        """The regressors with the ratio, minus the ratio's slope, and the weights, zero if not selected."""
        parts, values = self.sample.parts, block.values
        _, ratio, slope = normal.log_cdf(values[:, parts["exog_select"].selector] @ select)
        design = np.column_stack([values[:, parts["exog"].selector], ratio])
        return design, -slope, block.weighted(values[:, parts["selected"].positions[0]])

    def effects(self) -> RowFunction:
        """Each row's effect on the estimate."""
        first = self._probit.influence(self._select, self._select_root)
        outcome = self.sample.parts["endog"].positions[0]

        def rows(block: Block) -> Array:
            design, _, weights = self._second_step(block, self._select)
            errors, effects = weights * (block.values[:, outcome] - design @ self._slopes), first(block) @ self._through
            effects[:, : design.shape[1]] += design @ self._root @ self._root.T * errors[:, None]
            return effects[:, self._order]

        return rows


def _deviation(residuals: Array, loading: float, bend: Array, weights: Array) -> float:
    """Heckman's estimate of sigma: selection takes ``loading ** 2 * bend`` from each row's variance."""
    # A correlation beyond one would make some rows' variances negative.
    return float(np.sqrt(max(np.average(residuals**2 + loading**2 * bend, weights=weights), loading**2)))


class HeckmanResults(IndexResults):
    """The results of a selection model."""

    model: Heckman

    def _loglike(self) -> float | None:
        return None if self._is_two_step else super()._loglike()

    def _likelihood_params(self) -> tuple[Array, Array]:
        if not self._is_two_step:
            return super()._likelihood_params()
        criterion: Any = self._estimate.criterion
        sigma = max(self._estimate.details.get("sigma", criterion.source.sigma), abs(self.params[-1])) * (1 + 1e-12)
        change = np.eye(len(self.params) + 1, len(self.params))
        change[-2:, -1] = 0.0, 1 / sigma
        return np.append(self.params[:-1], [sigma, self.params[-1] / sigma]), change

    @property
    def sigma(self) -> float:
        """The deviation of the outcome's error; after two steps, Heckman's estimate from the residuals at `params`."""
        return float(self._likelihood_params()[0][-2])

    @property
    def rho(self) -> float:
        """The correlation of the two errors; after two steps, ``lambda / sigma``."""
        return float(self._likelihood_params()[0][-1])

    def selection_test(self) -> HypothesisTest:
        """
        Test that the two errors are uncorrelated, so that least squares on the selected rows would do.

        Returns
        -------
        HypothesisTest
        """
        null = f"selection is unrelated to the outcome's error ({self.model._names[-1]} = 0)"
        return self._uncorrelated("Selection", null, [len(self.params) - 1])

    def _summary_tests(self) -> list[Test]:
        return [*super()._summary_tests(), self.selection_test]

    def _describe(self) -> Report:
        report, sample = super()._describe(), self.model._sample
        report.facts["Selected"] = f"{np.count_nonzero(sample.values('selected')):,}"
        if self._is_two_step:
            report.facts |= {"Implied sigma": f"{self.sigma:.4g}", "Implied rho": f"{self.rho:.4f}"}
        if set(sample.parts["exog_select"].names) <= set(sample.parts["exog"].names):
            report.notes.append(
                "No variable enters the selection alone, so only the normal distribution identifies the model."
            )
        return report


class Heckman(TwoStepModel[HeckmanResults]):
    """
    Sample selection: ``y = x'b + u`` is seen only if ``z'g + v > 0``, where u and v are jointly normal.

    Parameters
    ----------
    endog, exog : array_like
        The outcome and its regressors. They may be missing in the rows that are not selected.
    selected : array_like, shape (n,)
        1 where the outcome is seen, and otherwise 0.
    exog_select : array_like, shape (n, m)
        The regressors of the selection, whose parameters are named ``select_<term>``.
    weights, missing
        As in `Probit`.

    Notes
    -----
    The last parameters are ``sigma`` and ``rho``; after two steps, ``lambda``, their product. The
    predictions are ``"latent"``, x'b; ``"conditional"``, the mean if selected; and ``"prob"``, the chance of that.
    """

    _title = "Heckman selection model"
    _results_class = HeckmanResults
    _prefixes: ClassVar[dict[str, str]] = {"exog": "", "exog_select": "select_"}
    _scalars: Sequence[str] = ("sigma", "rho")
    _targets = ("latent", "conditional", "prob")
    _lasting_rivals = 2

    def __init__(
        self,
        endog: Data,
        exog: Data,
        selected: Data,
        exog_select: Data,
        *,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        parts = {"endog": endog, "exog": exog, "selected": selected, "exog_select": exog_select}
        if absent := [name for name, part in parts.items() if part is None]:
            raise SpecificationError(f"Heckman needs {listing(absent)}.")
        self._setup(array_sample(parts, weights, missing, only_where=_OPTIONAL))

    @classmethod
    @shared_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        *,
        selection: str | None = None,
        **shared: Unpack[SampleKeywords],
    ) -> Self:
        """
        Build the model from the outcome's formula and that of the `selection`, such as ``"works ~ age + kids"``.

        The other arguments are those of `Probit.from_formula`. A row that is not selected stays
        even if its outcome or the outcome's regressors are missing.
        """
        if selection is None:
            raise SpecificationError("Heckman needs the formula of the selection: selection='works ~ age + kids'.")
        parts = plain_parts(formula)
        parts["selected"], parts["exog_select"] = plain_parts(selection).values()
        return cls._from_sample(formula, formula_sample(data, parts, None, _OPTIONAL, subset=subset, **shared))

    def _check_outcome(self) -> None:
        sample = self._sample
        sample.check_outcome("selected")
        selected = sample.parts["selected"]
        if sample.spans_constant(selected.positions) and np.isclose(sample.table.means[selected.positions[0]], 1):
            raise DataError(
                f"{selected.names[0]} is 1 in every row. Heckman needs the rows that are not selected too: keep them "
                "in the data, although their outcome is missing."
            )
        check_binary(self._sample, "selected")

    @property
    def endog(self) -> Any:
        """The outcome, which is NaN in the rows that are not selected."""
        values = super().endog
        return None if values is None else np.where(self._sample.values("selected")[:, 0] > 0, values, np.nan)

    def _matrices(self, data: Data | None, transform: bool = True) -> Matrices:
        matrices = super()._matrices(data, transform)
        if data is None and _GAPS in self._sample.parts:
            matrices[0] = np.where(self._sample.values(_GAPS) > 0, np.nan, self.exog)
        return matrices

    def _needs(self, which: str) -> tuple[list[str], Array]:
        parts, rows = super()._needs(which)
        if _GAPS not in self._sample.parts:
            return parts, rows
        # The chance of selection is known without the outcome's regressors.
        return (["exog_select"], rows) if which == "prob" else (parts, self._sample.values(_GAPS)[:, 0] == 0)

    def _names_for(self, options: dict[str, Any]) -> list[str]:
        return [*self._coefficient_names(), *(["lambda"] if options["method"] == "twostep" else self._scalars)]

    def _params(self, params: Params, what: str = "params") -> Array:
        """The likelihood's parameters; the model of a two-step fit turns its ``lambda`` into sigma and rho."""
        params = super()._params(params, what)
        if self._names[-1] != "lambda":
            return params
        # A prediction needs only their product, which is as well where the rows are gone.
        sigma = MillsRegression(self._sample).sigma_at(params) if self._sample.table.in_memory else 1.0
        sigma = max(sigma, abs(params[-1])) * (1 + 1e-12)
        return np.append(params[:-1], [sigma, params[-1] / sigma])

    def _density(self) -> Density:
        return SelectionDensity(self._outcome, self._sample.parts["selected"].positions[0])

    def _start(self) -> Array:
        steps = MillsRegression(self._sample)
        return np.append(steps.params[:-1], [steps.sigma, np.clip(steps.params[-1] / steps.sigma, -0.9, 0.9)])

    def _other_starts(self, params: Array) -> Iterator[Array]:
        """At a given rho the likelihood has one maximum (Olsen, 1982), so the starts differ in rho."""
        sample, select = self._sample, params[self._indices.slices[1]]
        _, ratio, slope = normal.log_cdf(sample.values("exog_select") @ select)
        weights = sample.table.whole().weighted(sample.values("selected")[:, 0])
        columns = np.column_stack([sample.values("exog"), ratio, sample.values("endog")])
        upper = upper_factor(columns * np.sqrt(weights / weights.sum())[:, None])
        shift, slopes = solve_upper(upper[:-2, :-2], upper[:-2, -2:]).T
        for rho in (rho for rho in _TRIAL_CORRELATIONS if abs(np.arctanh(rho) - np.arctanh(params[-1])) > 0.3):
            sigma = np.linalg.norm(upper[-2:, -1]) / np.sqrt(1 + rho**2 * np.average(slope, weights=weights))
            yield np.concatenate([slopes - rho * sigma * shift, select, [sigma, rho]])

    def _retreated(self, params: Array) -> Array:
        return np.append(params[:-1], np.clip(params[-1], -0.99, 0.99))

    def _two_steps(self, constraints: Constraints) -> Estimate:
        steps = MillsRegression(self._sample)
        criterion = TwoStepCriterion(self._sample.table, steps.params, steps.root, steps)
        solution = criterion.minimize(steps.params, constraints)
        details = {"sigma": steps.sigma_at(solution.params)} if solution.active.any() else {}
        return Estimate(criterion, solution, details=details)

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        mean, index, sigma, rho = indices
        if which == "conditional":
            return mean + sigma * rho * jet.exp(jet.log_density(index) - jet.log_cdf(index))
        return mean if which == "latent" else jet.exp(jet.log_cdf(index))
