"""The structural VAR."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from ..base.formula_keywords import FrameKeywords, shared_keywords
from ..base.model import SEMLikelihoodModel
from ..errors import (
    DataError,
    IdentificationError,
    SpecificationError,
    check_choice,
    check_count,
    listing,
    plural,
    quietly,
)
from ..estimation.twostep import TwoStepCriterion
from ..inference.covariance import Covariance
from ..inference.estimate import Criterion, Estimate
from ..inference.starts import best_of
from ..inputs.expressions.hypotheses import as_constraints
from ..inputs.formulas.design import Design
from ..inputs.formulas.sources import Reader, caller_scope
from ..inputs.formulas.terms import parse_terms
from ..inputs.frames import as_frame, to_pandas
from ..inputs.rows.builders import array_sample
from ..inputs.rows.collinearity import check_regressors
from ..inputs.rows.consecutive import check_consecutive
from ..inputs.rows.new_data import new_rows
from ..inputs.rows.sample import Rows, Sample
from ..numerics.linalg import column_norms, null_space
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, Solution, restore, solution_at
from ..type_names import Array, Data, Frame, Hypothesis, Params, Settings
from .criterion import LongRunError, ReducedVAR, StructureCriterion
from .pattern import Pattern, PatternMatrix
from .results import StructuralVARResults
from .starts import Starts

_TRENDS = {"n": [], "c": ["const"], "ct": ["const", "trend"], "ctt": ["const", "trend", "trend**2"]}
MOST_LAGS = 1_000


@dataclass(frozen=True, repr=False)
class PatternIdentification:
    """
    The local identification of a structural VAR.

    Attributes
    ----------
    identified : bool
    parameters : Series of bool
        Whether each free entry is identified.
    lacking : int
        How many more restrictions are needed.
    surplus : int
        How many restrictions the data can test.
    """

    identified: bool
    parameters: pd.Series
    lacking: int
    surplus: int

    def __str__(self) -> str:
        if self.identified:
            return f"The structural VAR is identified, with {plural(self.surplus, 'over-identifying restriction')}."
        return (
            f"The structural VAR is not identified: the errors' covariance does not determine "
            f"{listing(self.parameters.index[~self.parameters])}. It needs {plural(self.lacking, 'more restriction')} "
            "on those entries of A or B, or on long_run."
        )

    __repr__ = __str__


class StructuralVAR(SEMLikelihoodModel[StructuralVARResults]):
    """
    A vector autoregression whose errors u come from structural shocks e by ``A u = B e``.

    Parameters
    ----------
    endog : DataFrame or array_like, shape (n, K)
        The variables, in consecutive periods. An index that shows otherwise gives a warning.
    lags : int
        The order of the VAR, up to 1,000.
    A, B : array_like, shape (K, K), optional
        Known entries, with ``nan`` for each free one. With neither the model is recursive: A is the
        identity and B lower triangular, or unrestricted if there is `long_run`. With A alone, B is diagonal.
    long_run : array_like, shape (K, K), optional
        Known entries of the cumulative effects of the shocks, with ``nan`` for the rest.
    trend : {"c", "n", "ct", "ctt"}
        A constant; nothing; with a linear trend; with a quadratic one too.
    missing : {"raise", "drop"}
        What to do with a period that lacks a value or a lag.

    Notes
    -----
    The shocks have unit variance. Each is signed so that its own impact is positive, or under
    long-run restrictions its own long-run effect.
    """

    _title = "Structural vector autoregression"
    _results_class = StructuralVARResults

    def __init__(
        self,
        endog: Data,
        lags: int,
        A: PatternMatrix = None,
        B: PatternMatrix = None,
        long_run: PatternMatrix = None,
        trend: str = "c",
        *,
        missing: str = "raise",
    ) -> None:
        self._order, self._trend = check_count("lags", lags, 1), check_choice("trend", trend, _TRENDS)
        if self._order > MOST_LAGS:
            raise SpecificationError(f"lags is {self._order:,}, and the limit is {MOST_LAGS:,}. Use fewer.")
        series = array_sample({"endog": endog}, missing=missing)
        self._sample = self._lagged(series)
        check_consecutive(series.rows, None, "The VAR")
        check_regressors(self._sample, self._sample.parts["exog"], " of the VAR")
        self._pattern = Pattern(self._sample.parts["endog"].names, A, B, long_run)
        self._names = self._pattern.param_names

    @classmethod
    @shared_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        lags: int,
        A: PatternMatrix = None,
        B: PatternMatrix = None,
        long_run: PatternMatrix = None,
        trend: str = "c",
        **shared: Unpack[FrameKeywords],
    ) -> Self:
        """
        Build the model from the terms in `formula`, such as ``"I(np.log(gdp).diff()) + unemp"``.

        The other arguments are those of `StructuralVAR`.
        """
        frame = as_frame(data)
        design = Design(parse_terms(formula, intercept=False), frame, caller_scope()).settled_on(Reader(frame))
        series = pd.DataFrame(design.matrix(frame), frame.index, design.names)
        with quietly():  # The frame's other columns tell more of the order of its rows than the index alone.
            model = cls(series, lags, A, B, long_run, trend, **shared)
        check_consecutive(Rows(frame.index, series.notna().to_numpy().all(axis=1)), frame, "The VAR")
        model.formula = formula
        model._sample = replace(model._sample, frame=frame, other_columns=tuple(design.variables))
        return model

    def _lagged(self, sample: Sample) -> Sample:
        """The sample with the deterministic terms and the lags as ``exog``."""
        index = sample.rows.index
        if isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex)) and not index.is_monotonic_increasing:
            raise DataError("The dates of endog are not in increasing order. Sort them with sort_index().")
        names, size = sample.parts["endog"].names, len(sample.parts["endog"])
        regressors = len(_TRENDS[self._trend]) + self._order * size
        if sample.nobs - self._order < regressors + size:
            raise DataError(
                f"A VAR of {plural(size, 'variable')} and {plural(self._order, 'lag')} needs "
                f"{self._order + regressors + size} rows, and there are {sample.nobs}. Use fewer lags."
            )
        lagged = sample.with_lags(self._order, "for the lags")
        periods = np.flatnonzero(np.asarray(lagged.rows.kept)) + 1.0
        lagged = lagged.with_columns("trend", {name: periods**power for power, name in enumerate(_TRENDS[self._trend])})
        lags = lagged.part_at(range(size, size * (self._order + 1)))
        lags.names[:] = [f"L{lag}.{name}" for lag in range(1, self._order + 1) for name in names]
        return lagged.with_parts(exog=lagged.parts["trend"] + lags)

    def _reduced(self, small_sample: bool) -> ReducedVAR:
        return ReducedVAR(self._sample, self._order, small_sample)

    @functools.cached_property
    def _criterion(self) -> Criterion:
        return StructureCriterion(self._pattern, self._reduced(False))

    def _outcome_names(self) -> list[str]:
        return self._pattern.names

    def predict(self, params: Params | None = None, exog: Data | None = None, transform: bool = True) -> Array:
        """
        The one-step predictions of the reduced form, which do not depend on `params`.

        `exog` holds the deterministic terms and the lags; by default the sample's. To forecast, use the results'
        ``var``.
        """
        names, exog = self._sample.parts["exog"].names, to_pandas(exog)
        if isinstance(exog, pd.DataFrame) and self._sample.labelled and set(names) - set(exog.columns):
            raise DataError(
                f"predict takes the VAR's regressors, in the columns {listing(names)}. To forecast from the variables "
                "themselves, use results.var.forecast(values, steps)."
            )
        return new_rows(self._sample, "exog", exog, transform) @ self._reduced(False).coefficients

    def identification(self, constraints: Hypothesis | None = None) -> PatternIdentification:
        """
        Tell whether the restrictions identify the shocks, by the rank of their Jacobian at seeded random points.

        Parameters
        ----------
        constraints : str, list of str, tuple or callable, optional
            Further restrictions on the free entries, as in `fit_constrained`.

        Returns
        -------
        PatternIdentification
        """
        pattern, reduced = self._pattern, self._reduced(False)
        given = Constraints() if constraints is None else as_constraints(constraints, self._names)
        total = StructureCriterion(pattern, reduced).total
        known = pattern.long_run_constraints(total) + given.subset(np.flatnonzero(~given.inequality))
        found = []
        closed = None if given else pattern.closed_form(reduced.products, total)
        points = itertools.islice(pattern.scattered(reduced.products), 1, 6)
        for start in points if closed is None else [pattern.near(closed)]:
            point = restore(start, known, 1 / np.maximum(np.abs(start), 1e-3 * np.abs(start).max()))
            if point is None or any(map(_is_singular, pattern.matrices(point))):
                continue
            moves, jacobian = pattern.moves(point), known.evaluate(point)[1]
            scale = column_norms(moves.reshape(len(point), -1).T)
            effects = (moves + moves.transpose(0, 2, 1)).reshape(len(point), -1).T / scale
            jacobian = jacobian / scale / column_norms((jacobian / scale).T)[:, None]
            found.append((null_space(np.vstack([effects, jacobian])), null_space(jacobian).shape[1]))
        if not found:
            raise SpecificationError(
                "The restrictions contradict each other, or make the impact matrix singular. Free an entry."
            )
        loose, free = min(found, key=lambda pair: pair[0].shape[1])
        size, parameters = len(pattern.names), pd.Series(np.abs(loose).max(axis=1, initial=0) < 1e-7, self._names)
        lacking = loose.shape[1]
        return PatternIdentification(not loose.size, parameters, lacking, size * (size + 1) // 2 - free + lacking)

    def fit(
        self,
        small_sample: bool = False,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        start_params: Params | None = None,
        maxiter: int = MAXITER,
    ) -> StructuralVARResults:
        """
        Fit the VAR by least squares, and the structure by maximum likelihood.

        Parameters
        ----------
        small_sample : bool
            Divide the residuals' cross-products by n-k, as statsmodels' ``VAR`` does, not by n.
        cov_type, cov_kwds, use_t, start_params, maxiter
            As in `FIML.fit`. ``"nonrobust"`` assumes normal shocks, and ``"HC0"`` does not. Unless the model
            is recursive and unconstrained, the default is the best of 25 starting points.

        Returns
        -------
        StructuralVARResults
        """
        options = {"small_sample": small_sample, "start_params": start_params, "maxiter": maxiter}
        return self._fit(None, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _fit(self, constraints: Any = None, **options: Any) -> StructuralVARResults:
        if not (report := self.identification(constraints)).identified:
            raise IdentificationError(str(report))
        return super()._fit(constraints, **options)

    def _covariance(self, cov_type: str, cov_kwds: Settings | None, options: dict[str, Any]) -> Covariance:
        covariance = super()._covariance(cov_type, cov_kwds, options)
        if self._pattern.restricted.size and covariance.kind in ("opg", "hessian"):
            raise SpecificationError(
                f"cov_type={covariance.kind!r} has no meaning under long-run restrictions, which take two steps."
            )
        return covariance

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        pattern, reduced, start = self._pattern, self._reduced(options["small_sample"]), options["start_params"]
        criterion = StructureCriterion(pattern, reduced)
        total = criterion.total
        long_run = pattern.long_run_constraints(total)
        imposed, maxiter = long_run + constraints, check_count("maxiter", options["maxiter"])
        starts = Starts(criterion.fit, total, constraints, maxiter)
        given = None if start is None else starts.prepared(self._params(start, "start_params"))

        def search(points: Iterable[Array]) -> tuple[Solution, tuple[str, ...]]:
            normalise = functools.partial(pattern.normalised, total=total)
            found, said = best_of(criterion, points, imposed, maxiter, normalise, given=given, names=self._names)
            return _signed(criterion, found, imposed, maxiter), said

        solution, notes = search(starts)
        if not criterion.is_signed(solution.params) and pattern.closed_form(reduced.products, total) is not None:
            # A recursive model's shocks can change sign only by a leap, and that would evade the constraints.
            solution, notes = search(itertools.islice(starts, 1))
        solution, notes = _judged(criterion, solution, notes)
        details: dict[str, Any] = {"likelihood": criterion}
        if not long_run:
            return Estimate(criterion, solution, notes=notes, details=details)
        active = solution.active[len(long_run) :]
        error = LongRunError(criterion, solution.params, constraints.subset(np.flatnonzero(active)))
        two_step = TwoStepCriterion(reduced.table, solution.params, error.root(), error)
        own = solution_at(solution.params, two_step.expand(solution.params), constraints, active)
        multipliers = solution.multipliers[len(long_run) :]
        solution = replace(solution, constraints=constraints, active=active, multipliers=multipliers, free=own.free)
        return Estimate(two_step, solution, notes=notes, details=details | {"error": error})


def _is_singular(matrix: Array) -> bool:
    return np.linalg.svd(matrix / column_norms(matrix.T)[:, None])[1][-1] < 1e-12


def _signed(criterion: StructureCriterion, solution: Solution, imposed: Constraints, maxiter: int) -> Solution:
    """`solution` with each shock's conventional sign, unless that would fit worse under the constraints."""
    signed = criterion.pattern.normalised(solution.params, criterion.total)
    if np.array_equal(signed, solution.params):
        return solution
    again = criterion.minimize(signed, imposed, maxiter if solution.converged else 0)
    if criterion.value(again.params) > criterion.value(solution.params) + 1e-7:
        return solution
    return replace(again, iterations=solution.iterations, converged=solution.converged, contested=solution.contested)


def _judged(
    criterion: StructureCriterion, solution: Solution, notes: tuple[str, ...]
) -> tuple[Solution, tuple[str, ...]]:
    """Mark a stationary point as not converged if it cannot be the maximum of an identified model."""
    pattern, size, params = criterion.pattern, len(criterion.pattern.names), solution.params
    if not solution.converged:
        return solution, notes
    if not solution.definite:
        note = "The likelihood is flat there, as on the way to infinity. Start elsewhere, or change the restrictions."
    elif solution.n_free == size * (size + 1) // 2 and not criterion.reproduces(params):
        note = (
            "No values of the free entries were found that reproduce the errors' covariance, although they are "
            "enough in number. Change the restrictions."
        )
    else:
        turned = [name for j, name in enumerate(pattern.names) if pattern.is_reversed(j, params, criterion.total)]
        note = f"Under the restrictions the shock of {listing(turned)} has the opposite of its conventional sign."
        return solution, (*notes, note) if turned else notes
    return replace(solution, converged=False), (note,)
