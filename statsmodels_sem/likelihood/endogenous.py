"""Probit and Tobit with continuous endogenous regressors."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.results import Test
from ..base.strength import report_strength
from ..base.summary import Report, Section
from ..errors import DataError, SpecificationError, agreeing
from ..estimation.diagnostics.strength import first_stage_table
from ..estimation.likelihood.indices import IndexCriterion, Indices
from ..estimation.linear.equations import LinearEquation, LinearSystem, check_sigma
from ..estimation.linear.first_stage import FirstStage
from ..estimation.linear.roles import assign_roles, check_identified
from ..estimation.twostep import TwoStepCriterion
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest
from ..inputs.formulas.splitting import iv_parts
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.sample import Sample
from ..numerics import jet
from ..numerics.factor import gram
from ..numerics.jet import Jet
from ..numerics.linalg import column_norms, least_squares, partial_out
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, ArrayLike, Data, Frame, Names, Seed
from .binary import Probit, check_binary, outer_values
from .censored import LimitedModel, Tobit
from .charts import ControlChart
from .joint import JointDensity, StagedScores
from .limits import Limit, Limits
from .model import DEFAULTS, TwoStepModel
from .results import IndexResults
from .score_tests import KINDS, CheckableResults, centred_squares
from .separation import SeparationError
from .variables import Where

_STRONG = 30  # A first-stage F statistic above which the likelihood is close to quadratic.


class EndogenousResults(IndexResults):
    """The results of probit or Tobit with endogenous regressors."""

    model: EndogenousModel

    @functools.cached_property
    def _reduced(self) -> FirstStage:
        return FirstStage(self.model._sample, self.model._roles, self._covariance)

    @property
    def first_stage(self) -> pd.DataFrame:
        """
        The strength of the instruments, with a row for each endogenous regressor, as after `IV2SLS`.

        It comes from the least-squares first stages, follows the fit's weights and covariance, and
        ignores any constraints. The critical values that the summary compares it with are the linear model's.
        """
        return first_stage_table(self._reduced)

    def endogeneity_test(self) -> HypothesisTest:
        """
        Test that the outcome's error is uncorrelated with every first stage's, by the Wald test.

        Returns
        -------
        HypothesisTest
        """
        names, endogenous = self.model._names, self.model._endogenous_names
        correlations = [names.index(f"rho_{name}") for name in endogenous]
        return self._uncorrelated("Endogeneity", f"{agreeing(endogenous)} exogenous", correlations)

    def specification_test(
        self,
        kind: str,
        variables: Names | Data | None = None,
        method: str | None = None,
        reps: int = 0,
        seed: Seed = None,
    ) -> HypothesisTest:
        """
        Test the outcome's distribution given the regressors and the instruments; see the results of `Probit`.

        Under this model that is a plain probit or Tobit in all of them, which is what is tested.
        ``"omitted"`` without `variables` adds the squares of the equation's own regressors.
        ``"simultaneity"`` without `variables` is `endogeneity_test`.
        """
        if kind == "simultaneity" and variables is None:
            return self.endogeneity_test()
        self.model._sample.table.require_rows("A specification test")
        if kind != "omitted" or variables is not None:
            return self._conditional_fit().specification_test(kind, variables, method, reps, seed)
        # The excluded instruments' squares would depend on how the instruments are written.
        squares = centred_squares(self._regressors()[1], self.model.weights)
        test = self._conditional_fit().specification_test(kind, squares, method, reps, seed)
        return dataclasses.replace(test, null=KINDS[kind].format("each regressor's square"))

    def _conditional_fit(self) -> CheckableResults:
        """The outcome's model given the regressors and instruments, less any that constraints take out wholly."""
        sample, indices = self.model._sample, self.model._indices
        positions = [j for part in indices.parts for j in part.positions]
        used = {*np.compress(~self._is_zero[: len(positions)], positions), *self.model._roles.endogenous}
        columns = [j for j in (*sample.parts["exog"].positions, *self.model._roles.excluded) if j in used]
        model = self.model._conditional(sample.with_parts(exog=sample.part_at(columns)))
        estimate = model._estimate(Constraints(), self._covariance, **DEFAULTS)
        return model._results_class(model, estimate, self._covariance, False, DEFAULTS)

    def _summary_tests(self) -> list[Test]:
        return [*super()._summary_tests(), self.endogeneity_test]

    def _diagnostic_tests(self) -> list[Test]:
        others = (functools.partial(self.specification_test, kind) for kind in KINDS if kind != "simultaneity")
        return [*self._summary_tests(), *others]

    def _sections(self) -> list[Section]:
        slices, endogenous = self.model._indices.slices, self.model._endogenous_names
        titles = [self.model.endog_names, *(f"First stage of {name}" for name in endogenous)]
        sections = [Section(title, range(own.start, own.stop)) for title, own in zip(titles, slices, strict=False)]
        return [*sections, Section("Errors", range(slices[len(endogenous)].stop, len(self.params)))]

    def _describe(self) -> Report:
        report, sample, roles = super()._describe(), self.model._sample, self.model._roles
        report.notes += roles.describe(sample)
        report_strength(report, self._reduced)
        report.notes += [
            f"Warning: {name} takes only two values, so its first stage cannot have a normal error and the estimates "
            "are inconsistent. Consider IV2SLS."
            for name in self.model._two_valued
        ]
        return report


class EndogenousModel(TwoStepModel[EndogenousResults]):
    """An outcome whose error is jointly normal with those of its endogenous regressors' linear first stages."""

    _results_class = EndogenousResults
    _outcome_scalars: ClassVar[tuple[str, ...]] = ()
    _extreme_correlation = 0.99999  # Weak instruments put true maxima very near to one.

    def _setup(self, sample: Sample, *arguments: Any) -> None:
        self._roles = roles = assign_roles(sample)
        if not roles.endogenous:
            raise SpecificationError(
                f"No regressor is endogenous. Mark one, as in 'y ~ w + [x ~ z]', or use {type(self).__name__[2:]}."
            )
        equation = LinearEquation("", roles.outcome, sample.parts["exog"].positions, roles.instruments)
        check_identified(sample, roles, LinearSystem(sample, [equation]))
        self._endogenous_names = names = sample.names(roles.endogenous)
        self._two_valued = sample.names([j for j in roles.endogenous if len(outer_values(sample.table, j)) == 2])
        self._scalars = [*self._outcome_scalars, *(f"{kind}_{name}" for kind in ("rho", "sigma") for name in names)]
        self._scalars += [f"rho_{a}_{b}" for a, b in itertools.combinations(names, 2)]
        super()._setup(sample, *arguments)

    def _coefficient_names(self) -> list[str]:
        instruments = self._sample.names(self._roles.instruments)
        first = [f"{name}_{term}" for name in self._endogenous_names for term in instruments]
        return super()._coefficient_names() + first

    @property
    def instrument(self) -> Array | None:
        """The instruments in the sample, the exogenous regressors included."""
        return self._part("instrument")

    @property
    def _indices(self) -> Indices:
        first = [self._sample.part_at(self._roles.instruments)] * len(self._roles.endogenous)
        return Indices([self._sample.parts["exog"], *first], len(self._scalars))

    def _conditional(self, sample: Sample) -> Probit | Tobit:
        """The model of the outcome alone on the regressors of `sample`."""
        raise SpecificationError(f"{type(self).__name__} is not a model by itself.")

    def _density(self) -> JointDensity:
        return JointDensity(self._conditional(self._sample)._density(), self._roles.endogenous)

    def _chart(self) -> ControlChart:
        joint, size = self._density(), len(self._sample.parts["exog"])
        marginal = dataclasses.replace(joint, stages=(1,))
        return ControlChart(marginal, joint.conditional, joint.endogenous, size, not self._outcome_scalars)

    def _first_stages(self, error: Array | None = None) -> Array:
        """
        The first stages' coefficients by least squares; or by maximum likelihood if the outcome were linear.

        `error` is then the combination of the outcome and the endogenous regressors that is its structural error.
        """
        roles, factor = self._roles, self._sample.table.factor
        columns = factor[:, roles.instruments]
        if error is not None:
            known = partial_out(factor[:, [roles.outcome, *roles.endogenous]] @ error, factor[:, roles.controls])
            columns = np.column_stack([columns, known])
        return least_squares(columns, factor[:, roles.endogenous])[: len(roles.instruments)]

    def _start(self) -> Array:
        """The control function; with weak instruments at LIML's first stages, which lie nearer to the maximum."""
        if reduced := self._weak_stage():
            with contextlib.suppress(SeparationError):
                error = reduced.weakest(np.eye(len(reduced.variables)))[1][:, 0]
                return self._control_function(self._first_stages(error))
        return self._control_function(self._first_stages())

    def _weak_stage(self) -> FirstStage | None:
        """The first stage, if there are spare instruments and they are weak. Otherwise there is one maximum."""
        reduced = FirstStage(self._sample, self._roles, Covariance())
        count, regressors = len(self._roles.excluded), np.eye(len(reduced.variables))[:, 1:]
        is_weak = count > regressors.shape[1] and reduced.least_ratio(regressors) * self.nobs < _STRONG * count
        return reduced if is_weak else None

    def _other_starts(self, params: Array) -> Iterator[Array]:
        """With weak instruments, starts at which each regressor's coefficient is large, of either sign."""
        if reduced := self._weak_stage():
            outcome, *regressors = np.diag(1 / column_norms(reduced.total))
            for regressor, sign in itertools.product(regressors, (1, -1)):
                with contextlib.suppress(DataError):
                    yield self._control_function(self._first_stages(outcome + 3 * sign * regressor))

    def _control_function(self, first: Array) -> Array:
        """The estimate of Smith and Blundell (1986) or Rivers and Vuong (1988) at these `first` stages, rescaled."""
        sample, roles, factor = self._sample, self._roles, self._sample.table.factor
        mapping = np.eye(sample.table.width)[:, roles.endogenous]
        mapping[list(roles.instruments)] = -first
        sizes, errors = column_norms(factor[:, roles.endogenous]), sample.errors()
        errors = None if errors is None else errors @ mapping
        check_sigma(factor @ mapping, sizes, self._endogenous_names, sample.nobs, errors=errors)
        names = [f"the first-stage residual of {name}" for name in self._endogenous_names]
        wider = sample.with_combinations("residuals", names, mapping)
        second = self._conditional(wider.with_parts(exog=wider.parts["exog"] + wider.parts["residuals"]))._maximised()
        slopes, loadings, spread = np.split(second, np.cumsum([len(sample.parts["exog"]), len(roles.endogenous)]))
        covariance = gram(factor @ mapping) / sample.table.total_weight
        deviations = np.sqrt(np.diag(covariance))
        correlations = (covariance / np.outer(deviations, deviations))[np.triu_indices(len(deviations), 1)]
        return self._chart().back(np.concatenate([slopes, first.T.ravel(), spread, loadings, deviations, correlations]))

    def _two_steps(self, constraints: Constraints) -> Estimate:
        params, indices = self._control_function(self._first_stages()), self._indices
        table, density, count = self._sample.table, self._density(), len(self._roles.endogenous)
        first, end = np.zeros(len(params), dtype=bool), indices.slices[count].stop
        first[indices.slices[1].start : end] = first[end + len(self._outcome_scalars) + count :] = True
        stages = [IndexCriterion(table, indices, dataclasses.replace(density, stages=(stage,))) for stage in (1, 2)]
        equations = StagedScores(stages, params, first)
        criterion = TwoStepCriterion(table, params, equations.root, equations)
        solution = criterion.minimize(params, constraints)
        if solution.active.any() and not np.isfinite(self._criterion.value(solution.params)):
            raise SpecificationError(
                f"The constraints {solution.constraints} are so far from the two-step estimate that minimum "
                "distance takes a correlation beyond 1, or a deviation below 0. Use method='ml'."
            )
        return Estimate(criterion, solution)


class IVProbit(EndogenousModel):
    """
    Probit with continuous endogenous regressors, each with a linear first stage.

    Parameters
    ----------
    endog, exog, instrument, missing
        As in `IV2SLS`, with a binary outcome.
    weights : array_like, optional
        As in `Probit`.

    Notes
    -----
    The structural error has unit variance, by either method. After the structural coefficients
    come the first stages' as ``<regressor>_<term>``; each first stage's correlation with the outcome's
    error, ``rho_<regressor>``; its deviation, ``sigma_<regressor>``; and their correlations with each other.
    ``llf`` is the joint log-likelihood. The predictions are those of `Probit`, with the regressors
    set from outside: the average structural function.
    """

    _title = "Probit with endogenous regressors"
    _targets = Probit._targets

    def __init__(
        self, endog: Data, exog: Data, instrument: Data, *, weights: ArrayLike | None = None, missing: str = "raise"
    ) -> None:
        self._setup(array_sample({"endog": endog, "exog": exog, "instrument": instrument}, weights, missing))

    @classmethod
    @shared_keywords
    def from_formula(
        cls, formula: str, data: Frame, subset: ArrayLike | None = None, **shared: Unpack[SampleKeywords]
    ) -> Self:
        """Build the model from a formula such as ``"y ~ w + [x ~ z1 + z2]"``; see `Probit.from_formula`."""
        return cls._from_sample(formula, formula_sample(data, iv_parts(formula), subset=subset, **shared))

    def _check_outcome(self) -> None:
        check_binary(self._sample, "endog")

    def _conditional(self, sample: Sample) -> Probit:
        return Probit._from_sample(None, sample)

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        return indices[0] if which == "linear" else jet.exp(jet.log_cdf(indices[0]))


class IVTobit(EndogenousModel, LimitedModel[EndogenousResults]):
    """
    Tobit with continuous endogenous regressors, each with a linear first stage.

    Parameters
    ----------
    endog, exog, instrument, missing
        As in `IV2SLS`.
    left, right, weights
        As in `Tobit`.

    Notes
    -----
    The parameters are those of `IVProbit`, with the structural error's ``sigma`` after the first
    stages' coefficients. The predictions are those of `Tobit`, with the regressors set from outside.
    """

    _title = "Tobit with endogenous regressors"
    _outcome_scalars = ("sigma",)
    _formula_parts = staticmethod(iv_parts)

    def __init__(
        self,
        endog: Data,
        exog: Data,
        instrument: Data,
        left: Limit = 0,
        right: Limit = None,
        *,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        parts = {"endog": endog, "exog": exog, "instrument": instrument}
        self._setup(array_sample(parts, weights, missing, Limits.varying(left, right)), left, right)

    def _conditional(self, sample: Sample) -> Tobit:
        return Tobit._from_sample(None, sample, *self._limits.fixed)
