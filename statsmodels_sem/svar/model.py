"""The structural VAR."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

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
from ..estimation.starts import best_of
from ..estimation.twostep import TwoStepCriterion
from ..inference.covariance import Covariance
from ..inference.estimate import Criterion, Estimate
from ..inputs.builders import array_sample
from ..inputs.design import Design
from ..inputs.frames import as_frame, to_pandas
from ..inputs.hypotheses import as_constraints
from ..inputs.newdata import new_rows
from ..inputs.periods import check_consecutive
from ..inputs.sample import Rows, Sample
from ..inputs.sources import Reader, caller_scope
from ..inputs.terms import parse_terms
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints
from ..numerics.linalg import column_norms, null_space
from ..numerics.newton import MAXITER, restore, solution_at
from .criterion import LongRunError, ReducedVAR, StructureCriterion
from .pattern import Pattern
from .results import StructuralVARResults

_TRENDS = {"n": [], "c": ["const"], "ct": ["const", "trend"], "ctt": ["const", "trend", "trend**2"]}
MOST_LAGS = 1_000
_STARTS = 12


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


class StructuralVAR(SEMLikelihoodModel):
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
        endog: Any,
        lags: int,
        A: Any = None,
        B: Any = None,
        long_run: Any = None,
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
        self._sample.check_regressors(self._sample.parts["exog"], " of the VAR")
        self._pattern = Pattern(self._sample.parts["endog"].names, A, B, long_run)
        self._names = self._pattern.param_names

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        lags: int,
        A: Any = None,
        B: Any = None,
        long_run: Any = None,
        trend: str = "c",
        *,
        missing: str = "drop",
    ) -> Self:
        """
        Build the model from the terms in `formula`, such as ``"I(np.log(gdp).diff()) + unemp"``.

        The other arguments are those of `StructuralVAR`.
        """
        frame = as_frame(data)
        design = Design(parse_terms(formula, intercept=False), frame, caller_scope()).settled_on(Reader(frame))
        series = pd.DataFrame(design.matrix(frame), frame.index, design.names)
        with quietly():  # The frame's other columns tell more of the order of its rows than the index alone.
            model = cls(series, lags, A, B, long_run, trend, missing=missing)
        check_consecutive(Rows(frame.index, series.notna().all(axis=1).to_numpy()), frame, "The VAR")
        model.formula, model._sample = formula, dataclasses.replace(model._sample, frame=frame)
        return model

    def _lagged(self, sample: Sample) -> Sample:
        """The sample with the deterministic terms and the lags as ``exog``."""
        if (
            isinstance(sample.rows.index, (pd.DatetimeIndex, pd.PeriodIndex))
            and not sample.rows.index.is_monotonic_increasing
        ):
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

    def _total(self, reduced: ReducedVAR) -> Array:
        return reduced.total() if self._pattern.restricted.size else np.eye(len(reduced.products))

    def predict(self, params: Any = None, exog: Any = None, transform: bool = True) -> Array:
        """
        The one-step predictions of the reduced form, which do not depend on `params`.

        `exog` holds the deterministic terms and the lags; by default the sample's. To forecast, use the results'
        ``var``.
        """
        return new_rows(self._sample, "exog", to_pandas(exog), transform) @ self._reduced(False).coefficients

    def identification(self, constraints: Any = None) -> PatternIdentification:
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
        total = self._total(reduced)
        known = pattern.long_run_constraints(total) + given.subset(np.flatnonzero(~given.inequality))
        found = []
        for start in list(pattern.starts(reduced.products, total, 6))[-5:]:
            point = restore(start, known, 1 / np.maximum(np.abs(start), 1e-3 * np.abs(start).max()))
            if (
                point is None
                or min(np.linalg.svd(m / column_norms(m.T)[:, None])[1][-1] for m in pattern.matrices(point)) < 1e-12
            ):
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
        return PatternIdentification(
            not loose.size, parameters, loose.shape[1], size * (size + 1) // 2 - free + loose.shape[1]
        )

    def fit(
        self,
        small_sample: bool = False,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
    ) -> Any:
        """
        Fit the VAR by least squares, and the structure by maximum likelihood.

        Parameters
        ----------
        small_sample : bool
            Divide the residuals' cross-products by n-k, as statsmodels' ``VAR`` does, not by n.
        cov_type, cov_kwds, use_t, start_params, maxiter
            As in `FIML.fit`. ``"nonrobust"`` assumes normal shocks, and ``"HC0"`` does not. Unless the model
            is recursive, the default is several starting points.

        Returns
        -------
        StructuralVARResults
        """
        options = {"small_sample": small_sample, "start_params": start_params, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _fit(self, constraints: Any = None, **options: Any) -> Any:
        if not (report := self.identification(constraints)).identified:
            raise IdentificationError(str(report))
        return super()._fit(constraints, **options)

    def _covariance(self, cov_type: Any, cov_kwds: Any, options: dict[str, Any]) -> Covariance:
        covariance = super()._covariance(cov_type, cov_kwds, options)
        if self._pattern.restricted.size and covariance.kind in ("opg", "hessian"):
            raise SpecificationError(
                f"cov_type={covariance.kind!r} has no meaning under long-run restrictions, which take two steps."
            )
        return covariance

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        pattern, reduced, start = self._pattern, self._reduced(options["small_sample"]), options["start_params"]
        criterion, total = StructureCriterion(pattern, reduced), self._total(reduced)
        long_run = pattern.long_run_constraints(total)
        imposed, maxiter = long_run + constraints, check_count("maxiter", options["maxiter"])
        starts = (
            pattern.starts(reduced.products, total, _STARTS) if start is None else [self._params(start, "start_params")]
        )
        solution, notes = best_of(criterion, starts, imposed, maxiter, lambda params: pattern.normalised(params, total))
        signed = pattern.normalised(solution.params, total)
        if not np.array_equal(signed, solution.params):
            # A user's constraint may depend on the signs, so the signed point is only a new start.
            again = criterion.minimize(signed, imposed, maxiter)
            if criterion.value(again.params) <= criterion.value(solution.params) + 1e-7:
                solution = dataclasses.replace(again, iterations=solution.iterations)
        details: dict[str, Any] = {"likelihood": criterion}
        size = len(pattern.names)
        misfit = np.linalg.solve(pattern.impact(solution.params), np.linalg.cholesky(reduced.products))
        if solution.n_free == size * (size + 1) // 2 and not np.allclose(misfit @ misfit.T, np.eye(size), atol=1e-4):
            note = "No values of the free entries reproduce the errors' covariance, although they are enough in number."
            solution, notes = dataclasses.replace(solution, converged=False), (f"{note} Change the restrictions.",)
        if not long_run:
            return Estimate(criterion, solution, notes=notes, details=details)
        active = solution.active[len(long_run) :]
        error = LongRunError(criterion, solution.params, constraints.subset(np.flatnonzero(active)))
        two_step = TwoStepCriterion(reduced.table, solution.params, error.root(), error)
        own = solution_at(solution.params, two_step.expand(solution.params), constraints, active)
        multipliers = solution.multipliers[len(long_run) :]
        solution = dataclasses.replace(
            solution, constraints=constraints, active=active, multipliers=multipliers, free=own.free
        )
        return Estimate(two_step, solution, notes=notes, details=details | {"error": error})
