"""The base of every model."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..errors import DataError, SEMError, SpecificationError, check_flag, listing, plural, quietly, unknown, warn
from ..inference.covariance import LIKELIHOOD_TYPES, LINEAR_TYPES, Covariance, resolve_covariance
from ..inference.estimate import Criterion, Estimate
from ..inputs.expressions.hypotheses import as_constraints
from ..inputs.formulas.terms import term_name
from ..inputs.rows.sample import Sample
from ..numerics.optimization.constraints import Constraints
from ..saving.state import HasCaches, replaced
from ..type_names import Array, Hypothesis, Names, Params, Settings
from .data import SampleData
from .inherited import LikelihoodModel, Model
from .keywords import CheckedKeywords, check_keywords
from .wrapper import wrapped

R = TypeVar("R", covariant=True)
"""The class of a model's results."""
M = TypeVar("M", bound="SEMModel")
"""The class on which ``from_formula`` is called. Editors built on jedi take ``Self`` for the class that defines it."""


class SEMModel(CheckedKeywords, HasCaches, Model, Generic[R]):
    """
    A statsmodels model over a `Sample`, whose ``fit`` gives results of the class `R`.

    A subclass builds its sample and calls `_setup`, from its constructor and through
    `_from_sample`. Its ``fit`` hands every argument to `_fit`, which calls `_estimate`.
    Whatever it derives from the rows is a ``functools.cached_property``, which is dropped
    when the sample is replaced.
    """

    _title: str
    _results_class: type[R]
    _cov_types: ClassVar[tuple[str, ...]] = LINEAR_TYPES
    _sample: Sample
    _names: list[str]
    formula: Names | Mapping[str, str] | None = None

    def _setup(self, sample: Sample, *arguments: Any, **keywords: Any) -> None:
        """Check the sample and keep it, with the parameters' names."""
        self._sample, self._names = sample, list(sample.parts["exog"].names)

    @classmethod
    def _from_sample(
        cls, formula: Names | Mapping[str, str] | None, sample: Sample, *arguments: Any, **keywords: Any
    ) -> Self:
        model = cls.__new__(cls)
        model.formula = formula
        model._setup(sample, *arguments, **keywords)
        return model

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        """Compute the estimate. `options` are the arguments of ``fit`` that do not concern the covariance."""
        raise SpecificationError(f"{type(self).__name__} is a view of a fitted model, and cannot be fitted itself.")

    def _names_for(self, options: dict[str, Any]) -> list[str]:
        """The names of the parameters that a fit with these `options` reports."""
        return self._names

    def _fit(
        self, constraints: Any = None, *, cov_type: str, cov_kwds: Settings | None, use_t: bool | None, **options: Any
    ) -> R:
        covariance = self._covariance(cov_type, cov_kwds, options)
        names = self._names_for(options)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise SpecificationError(f"Two parameters would be named {listing(repeated)}. Rename a column or equation.")
        small_sample = check_flag("small_sample", options.get("small_sample", False))
        use_t = small_sample if use_t is None else check_flag("use_t", use_t)
        constraints = Constraints() if constraints is None else as_constraints(constraints, names)
        estimate = self._settled_estimate(constraints, covariance, **options)
        if caveat := self._caveat(estimate):
            estimate = dataclasses.replace(estimate, notes=(*estimate.notes, caveat))
            if estimate.solution.converged:
                warn(caveat)
        if not estimate.solution.converged:
            warn(
                f"{type(self).__name__} did not converge after {plural(estimate.solution.iterations, 'iteration')}. "
                f"{' '.join(estimate.notes) or 'Raise maxiter, start elsewhere, or check the specification.'}",
                ConvergenceWarning,
            )
        # Results read their names from the model, so other names need a model of their own.
        model = self if names == self._names else replaced(self, _names=names)
        build: Callable[..., R] = self._results_class
        return wrapped(build(model, estimate, covariance, use_t, options))

    def _caveat(self, estimate: Estimate) -> str:
        """Why the `estimate` of a fit is not to be trusted, if it is not. Replications are not asked."""
        return ""

    def _settled_estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        """The estimate of a fit or of a replication, on which a bound that does not bind has no effect."""
        estimate = self._estimate(constraints, covariance, **options)
        return self._without_idle_bounds(estimate, covariance, options) or estimate

    def _without_idle_bounds(
        self, estimate: Estimate, covariance: Covariance, options: dict[str, Any]
    ) -> Estimate | None:
        """If a first step was on a bound: the fit without the inequalities, provided that it satisfies them."""
        constraints, first = estimate.solution.constraints, estimate.first_step
        bounds = np.flatnonzero(constraints.inequality)
        tight = (Constraints((dataclasses.replace(constraints.items[j], sign=0),)) for j in bounds)
        if first is None or not any(bound.hold_at(first) for bound in tight):
            return None
        try:
            with quietly():
                free = self._estimate(constraints.without(constraints.subset(bounds)), covariance, **options)
        except SEMError:
            return None
        solution = free.solution
        if not (solution.converged and solution.definite and constraints.hold_at(free.params)):
            return None
        active, multipliers = np.zeros(len(constraints), dtype=bool), np.zeros(len(constraints))
        active[~constraints.inequality], multipliers[~constraints.inequality] = solution.active, solution.multipliers
        solution = dataclasses.replace(solution, constraints=constraints, active=active, multipliers=multipliers)
        return dataclasses.replace(free, solution=solution)

    def _covariance(self, cov_type: str, cov_kwds: Settings | None, options: dict[str, Any]) -> Covariance:
        """Check the covariance that is asked for, of a fit with these `options`."""
        return resolve_covariance(cov_type, cov_kwds, self._sample, self._cov_types, type(self).__name__)

    def fit_constrained(self, constraints: Hypothesis, **fit_kwds: Any) -> R:
        """
        Fit the model subject to constraints.

        Parameters
        ----------
        constraints : str, list of str, tuple or callable
            Linear or nonlinear equalities and inequalities in the parameters' names, such as
            ``"a = b, c >= 0"``; a pair ``(R, q)``; or a function of the parameters that must be zero.
        **fit_kwds
            The arguments of `fit`, and on every model ``start_params``. Under nonlinear constraints, a start that
            satisfies them picks its branch.

        Returns
        -------
        results
            As from `fit`. ``params`` keeps its full length, the covariance is singular in the
            directions that the constraints fix, and ``constraints`` tells which of them bind.
        """
        defaults = {name: p.default for name, p in inspect.signature(self._own_fit()).parameters.items()}
        del defaults["self"]
        start = None if "start_params" in defaults else fit_kwds.pop("start_params", None)
        check_keywords(fit_kwds, list(defaults), f"{type(self).__name__}.fit")
        if constraints is None:
            raise SpecificationError("Give the constraints, such as 'a = b', or call fit().")
        if start is None:
            return self._fit(constraints, **defaults | fit_kwds)
        start = self._params(start, "start_params")
        started = dataclasses.replace(as_constraints(constraints, self._names), start=start)
        return self._fit(started, **defaults | fit_kwds)

    @classmethod
    def _own_fit(cls) -> Callable[..., R]:
        """The package's ``fit`` for this class, which a user's subclass may have wrapped."""
        return next(c for c in cls.__mro__ if c.__module__.startswith("statsmodels_sem.")).fit  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        # Copies and pickles leave out what was derived from the rows.
        state, cached = super().__getstate__(), functools.cached_property
        return {name: value for name, value in state.items() if not isinstance(getattr(type(self), name, None), cached)}

    def _with_sample(self, sample: Sample) -> Self:
        """The same model over another sample."""
        return replaced(self, _sample=sample)

    def _params(self, params: Any, what: str = "params") -> Array:
        """A user's parameter vector as an array in the model's order."""
        if isinstance(params, dict) or (isinstance(params, pd.Series) and params.index.inferred_type == "string"):
            for name in set(params.keys()) - set(self._names):
                raise unknown("parameter", name, self._names)
            params = [params[name] for name in self._names if name in params]
        try:
            vector = np.ravel(np.array(params, dtype=float))
        except (TypeError, ValueError):
            vector = np.zeros(0)
        if len(vector) != len(self._names) or not np.isfinite(vector).all():
            raise DataError(
                f"{what} must be {len(self._names)} finite numbers, one for each of {listing(self._names)}."
            )
        return vector

    def _terms(self) -> dict[str, list[int]]:
        """The positions of each term's parameters."""
        design = self._sample.designs.get("exog")
        columns = {} if design is None else design.term_columns
        return self._grouped({term_name(term): names for term, names in columns.items()})

    def _grouped(self, terms: dict[str, list[str]]) -> dict[str, list[int]]:
        """Group the parameters by `terms`, which list their names; any other is a term by itself."""
        term_of = {name: term for term, names in terms.items() for name in names}
        groups: dict[str, list[int]] = {}
        for j, name in enumerate(self._names):
            groups.setdefault(term_of.get(name, name), []).append(j)
        return groups

    def _contrasts(self, name: str) -> tuple[list[Any], Array] | None:
        """The levels and the coding of the categorical term `name`; None if it is not one."""
        design = self._sample.designs.get("exog")
        terms = [] if design is None else [term for term in design.terms if term_name(term) == name]
        return design.contrasts(terms[0]) if design and terms else None

    def _outcome_names(self) -> list[str] | None:
        """The columns of two-dimensional residuals and predictions."""
        return None

    def _part(self, name: str) -> Array | None:
        sample = self._sample
        return None if name not in sample.parts or not sample.table.in_memory else sample.values(name)

    @property
    def data(self) -> SampleData:
        """The names of the variables and the rows."""
        return SampleData(self)

    @property
    def endog(self) -> Any:
        """The outcome in the sample; a matrix if there are several."""
        values = self._part("endog")
        return values[:, 0] if values is not None and values.shape[1] == 1 else values

    @property
    def exog(self) -> Any:
        """The regressors in the sample."""
        return self._part("exog")

    @property
    def weights(self) -> Array | None:
        """The weights in the sample, or None."""
        table = self._sample.table
        weights = table.weights if table.in_memory else None
        return None if weights is None else weights * self._sample.weight_scale

    @property
    def nobs(self) -> int:
        """The number of rows in the sample."""
        return self._sample.nobs

    @property
    def k_constant(self) -> int:
        """1 if the regressors include or add up to a constant, and otherwise 0."""
        part = self._sample.parts.get("exog")
        return int(part is not None and self._sample.spans_constant(part.positions))


class SEMLikelihoodModel(SEMModel[R], LikelihoodModel):
    """A model whose `_criterion` is minus its log-likelihood, and has ``loglikeobs(params)``."""

    _cov_types = LIKELIHOOD_TYPES

    @property
    def _criterion(self) -> Criterion:
        raise SpecificationError(f"{type(self).__name__} has no likelihood.")

    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`."""
        return -self._criterion.value(self._params(params))

    def loglikeobs(self, params: Params) -> Array:
        """Each row's share of the log-likelihood at `params`, times its weight."""
        criterion: Any = self._criterion
        return self._sample.table.collect(criterion.loglikeobs(self._params(params)))

    def score(self, params: Params) -> Array:
        """The gradient of the log-likelihood at `params`."""
        return -self._criterion.expand(self._params(params)).gradient

    def score_obs(self, params: Params) -> Array:
        """Each row's share of the `score` at `params`, with a column for each parameter."""
        return self._sample.table.collect(self._criterion.scores(self._params(params)))

    def hessian(self, params: Params) -> Array:
        """The second derivatives of the log-likelihood at `params`."""
        return -self._criterion.bread(self._params(params)).hessian

    def information(self, params: Params) -> Array:
        """The information matrix at `params`, whose inverse is the ``"nonrobust"`` covariance."""
        return self._criterion.information(self._params(params)).hessian
