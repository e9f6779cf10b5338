"""What all estimators of a nonlinear system share."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ..base.formula_keywords import SystemKeywords, shared_keywords
from ..base.model import M, R
from ..base.multivariate import EquationsModel, Formulas
from ..errors import DataError, IdentificationError, SpecificationError, check_count, listing, plural
from ..estimation.linear.instruments import check_not_instruments, in_span, independent_instruments
from ..estimation.moments.plan import Plan
from ..inference.covariance import SANDWICH_TYPES
from ..inference.estimate import Estimate
from ..inputs.formulas.terms import term_name
from ..inputs.frames import as_frame, column_names, to_pandas
from ..inputs.matching import matched
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.collinearity import hidden_by_rounding
from ..inputs.rows.consecutive import check_lags
from ..inputs.rows.new_data import new_rows
from ..inputs.rows.sample import Sample
from ..numerics.linalg import column_norms
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, ArrayLike, Data, Frame, Names, Params, Settings
from .criteria import InstrumentMoments, root_weights
from .equations import Equations, FunctionEquations, nudged
from .reading import TypedSystem
from .steps import Steps

DEFAULT_STARTS = (1.0, 0.1, 0.001)
_THRESHOLD_STARTS = 15
_LEAST_MOVED_ROWS = 5
_START_ROWS = 5000
_SINGLE_PRECISION = 1e-6


class NonlinearModel(EquationsModel[R]):
    """A system of nonlinear equations. `Nonlinear3SLS` documents the arguments."""

    _cov_types: ClassVar[tuple[str, ...]] = ("nonrobust", *SANDWICH_TYPES)
    _needs_moments: ClassVar[bool] = True
    """Whether the `Steps` of a fit project on instruments. FIML has instruments, but only for its start."""

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        residuals: Callable[..., ArrayLike] | None = None,
        param_names: Iterable[str] | None = None,
        start_params: Params | None = None,
        *,
        instrument: Data | None = None,
        equation_names: Iterable[str] | None = None,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        if not callable(residuals) or start_params is None:
            raise SpecificationError(
                "The array form needs a function residuals(params, endog, exog), and start_params."
            )
        sample = array_sample({"endog": endog, "exog": exog, "instrument": instrument}, weights, missing)
        sample = sample.with_columns("constant", {"Intercept": np.ones(sample.nobs)})
        if isinstance(start_params, (Mapping, pd.Series)):
            default = list(start_params.keys())
        else:
            default = [f"p{j}" for j in range(np.size(start_params))]
        self._names = [str(name) for name in (default if param_names is None else param_names)]
        start = self._params(start_params, "start_params")
        parts, values = sample.parts, sample.table.values
        equations = FunctionEquations(residuals, parts["endog"], parts.get("exog"), values, start, equation_names)
        self._setup(sample, equations, self._names, start, [])
        members = equations.membership(start, values) | equations.membership(nudged(start), values)
        if (idle := ~members.any(axis=0)).any():
            raise SpecificationError(
                f"The parameter {listing(np.asarray(self._names)[idle])} does not move the residuals. Remove it."
            )

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M],
        formula: Formulas,
        data: Frame,
        endogenous: Names | None = (),
        identities: Names | None = (),
        instruments: Names | None = None,
        start_params: Params | None = None,
        **shared: Unpack[SystemKeywords],
    ) -> M:
        """
        Build the system from typed equations.

        Parameters
        ----------
        formula : dict, list of str or str
            Each equation as ``"left = right"``, whose residual is left less right. A name that is no column
            of `data` is a parameter, shared by the equations that use it. ``lag(x)`` and ``lag(x, 2)`` shift
            by rows. The text is parsed, never run.
        data : DataFrame
            Of pandas, polars or Arrow.
        endogenous : list of str
            The endogenous columns, besides any that is alone on a left side.
        identities : list of str
            Equations without an error or a parameter. They are checked against the data.
        instruments : str, optional
            Formula terms to use beside a constant and the exogenous columns of the equations.
        start_params : dict or array_like, optional
            Where to start. The parameters that it leaves out all start at 1, 0.1 or 0.001, whichever fits
            best, or else at 0; those of them that enter linearly are first solved for.
        """
        typed = TypedSystem.parse(formula, identities, endogenous, column_names(data))
        sample = formula_sample(data, typed.parts(instruments), **shared)
        sample.table.require_rows("A nonlinear system")
        equations = typed.bind(sample, instruments, endogenous)
        start = _partial_start(start_params, typed.params)
        return cls._from_sample(formula, sample, equations, typed.params, start, typed.texts)

    def _setup(self, sample: Sample, equations: Equations, names: list[str], start: Array, texts: list[str]) -> None:
        self._keep(sample)
        self._equations, self._names, self._given_start, self._texts = equations, names, start, texts
        if hidden_by_rounding(sample, sample.part_at(range(sample.table.width))):
            equations.accuracy = _SINGLE_PRECISION  # The Jacobian has no more digits than the data.
        if sample.nobs * len(equations.names) <= len(names) or sample.nobs <= len(equations.names):
            raise DataError(
                f"The sample has {plural(sample.nobs, 'row')} for {plural(len(names), 'parameter')}. It needs more."
            )

    def _fit(self, constraints: Any = None, **options: Any) -> R:
        try:
            if constraints is None:
                self._check_normalised()
            return super()._fit(constraints, **options)
        except IdentificationError as error:
            columns = [] if self._sample.frame is None else list(map(str, self._sample.frame.columns))
            near = [(name, get_close_matches(name, columns, 1, 0.75)) for name in self._names if len(name) > 2]
            hints = [f" {name} was read as a parameter: is it the column {found[0]}?" for name, found in near if found]
            raise IdentificationError(str(error) + "".join(hints)) from None

    def _caveat(self, estimate: Estimate) -> str:
        return self._equations.roughness(estimate.params, self._sample.table.values)

    def _check_normalised(self) -> None:
        """Refuse an equation whose residual is proportional to its parameters, so that all zero would fit exactly."""
        point, values = np.linspace(0.3, 0.7, len(self._names)), self._sample.table.head()
        none, once, twice = (self._equations.residuals(factor * point, values) for factor in (0, 1, 2))
        # A term in large units can round away the one without a coefficient, which then shows only at zero.
        proportional = np.isclose(twice, 2 * once, rtol=1e-12, atol=0) & np.isfinite(once) & ~(np.abs(none) > 0)
        if (scaling := proportional.all(axis=0)).any():
            raise IdentificationError(
                f"Every term of {listing(np.asarray(self._equations.names)[scaling])} has a coefficient, so it holds "
                "with all of them zero. Set one to 1."
            )

    def _outcome_names(self) -> list[str]:
        return self._equations.names

    def _columns(self, part: str) -> list[int]:
        return self._sample.parts[part].positions if part in self._sample.parts else []

    @functools.cached_property
    def _listed_instruments(self) -> list[int]:
        """
        A constant, the exogenous columns and the further instruments.

        Further instruments that span the exogenous columns are the whole list, in the user's order.
        """
        sample, table = self._sample, self._sample.table
        added, exog, further = map(self._columns, ("constant", "exog", "instrument"))
        if further and len(in_span(sample, exog, further)) == len(exog):
            return further if sample.spans_constant(further) else added + further
        constant = [j for j in further if not table.varies[j] and table.means[j]]
        first = [] if added and exog and sample.spans_constant(exog) else added or constant[:1]
        return list(dict.fromkeys([*first, *exog, *(j for j in further if not (added and j in constant))]))

    @functools.cached_property
    def _instruments(self) -> list[int]:
        """The listed instruments, less any that is redundant."""
        sample, listed = self._sample, self._listed_instruments
        automatic = [j for j in listed if sample.columns[j] == "Intercept" or j in self._columns("exog")]
        further = [j for j in listed if j not in automatic]
        usable = independent_instruments(sample, sample.independent(automatic), further)
        check_not_instruments(sample, self._equations.endogenous, usable)
        return [j for j in listed if j in usable]

    def _instrument_moments(self, constraints: Constraints) -> InstrumentMoments:
        """The instruments times the residuals. Refuses too few of them."""
        members, count = self._members(), len(self._instruments)
        own = zip(self._equations.names, (members & (members.sum(axis=0) == 1)).sum(axis=1), strict=True)
        short = [f"{name} has {n} parameters of its own" for name, n in own if n > count and not constraints]
        if short or count * len(members) + int((~constraints.inequality).sum()) < len(self._names):
            raise IdentificationError(
                "There are too few instruments: "
                f"{listing(short or [f'the system has {len(self._names)} parameters'])}, and each equation has {count} "
                f"({listing(self._sample.names(self._instruments))}). Add some with instruments=; squares and products "
                f"of exogenous variables will do. The parameters are: {listing(self._names, 30)}."
            )
        return InstrumentMoments(self._equations, self._sample, self._instruments, self._listed_instruments)

    def _steps(self, moments: InstrumentMoments | None, maxiter: int) -> Steps:
        table, maxiter = self._sample.table, check_count("maxiter", maxiter)
        return Steps(self._equations, table, self._members(), moments, False, maxiter, Plan(self._names))

    def _begin(self, constraints: Constraints, options: Settings, small_sample: bool = False) -> tuple[Steps, Array]:
        """
        The steps of a fit with these `options`, and their start.

        A start that is given to ``fit`` is the only one. One that is given to the model chooses among several minima.
        """
        given = options["start_params"]
        start, chosen = self._start(given), not np.isnan(self._given_start).all()
        plan = Plan(self._names, given is None or not constraints.hold_at(start), chosen, warns=True)
        steps = self._steps(self._instrument_moments(constraints) if self._needs_moments else None, options["maxiter"])
        if steps.moments:
            steps.moments.is_normalised = self._equations.is_normalised(start, self._sample.table)
            steps.moments.is_polynomial = len(self._equations.linear) == len(start)
        return dataclasses.replace(steps, small_sample=small_sample, plan=plan), start

    def _check_complete(self, purpose: str) -> None:
        equations, endogenous = self._equations, self._sample.parts["endog"].names
        if (count := len(equations.names) + len(equations.identities)) != len(endogenous):
            raise IdentificationError(
                f"{purpose} needs a complete system, with one equation or identity for each endogenous variable. There "
                f"are {count} ({listing([*equations.names, *equations.identities])}) for {listing(endogenous)}. Check "
                "endogenous=."
            )

    def _spread(self) -> Array:
        """The standard deviation of each endogenous variable."""
        return column_norms(self._sample.compressed("endog")[1:]) / np.sqrt(self._sample.table.total_weight)

    def _members(self) -> Array:
        """Which parameters each equation holds."""
        point = np.nan_to_num(self._given_start, nan=DEFAULT_STARTS[1])
        return self._equations.membership(nudged(point), self._sample.table.head())

    def _start(self, start_params: Params | None) -> Array:
        """The starting point: the values that were given, here or to the model, and the best default for the rest."""
        given = _partial_start(start_params, self._names)
        given = np.where(np.isnan(given), self._given_start, given)
        open_ended, values = np.isnan(given), self._sample.table.values
        # The defaults are compared on some rows; the one that is taken must be finite in all.
        rows = slice(None, None, max(1, len(values) // _START_ROWS))
        defaults = DEFAULT_STARTS[: 3 if open_ended.any() else 1]
        trials = [self._solved_linear(np.nan_to_num(given, nan=value), open_ended, rows) for value in defaults]
        trials += [self._solved_linear(trial, open_ended, rows) for trial in self._threshold_starts(given, rows)]
        ranked = sorted(trials, key=lambda trial: self._misfit(trial, rows)) if open_ended.any() else trials
        for trial in ranked:
            if np.isfinite(self._misfit(trial)):
                return trial
        if not np.isfinite(self._misfit(zeros := np.nan_to_num(given))):
            self._refuse_start(trials[0])
        return solved if np.isfinite(self._misfit(solved := self._solved_linear(zeros, open_ended, rows))) else zeros

    def _threshold_starts(self, given: Array, rows: slice) -> Iterator[Array]:
        """Starts that put each open kink or centre among its variable's values, with widths in that one's units."""
        values = self._sample.table.values[rows]
        with np.errstate(all="ignore"):
            found = self._equations.thresholds(values)
            found = {j: own for j, own in found.items() if np.isnan(given[j]) and 0 < own.std() < np.inf}
        if not found:
            return
        width = np.mean([own.std() for own in found.values()]) / 3
        has_width = any(j not in found and j not in self._equations.linear for j in np.flatnonzero(np.isnan(given)))
        for default in (width, 1 / width, width**2, width**-2) if has_width else (1.0,):
            for share in (np.arange(_THRESHOLD_STARTS) + 0.5) / _THRESHOLD_STARTS:
                trial = np.nan_to_num(given, nan=default)
                for i, (j, own) in enumerate(found.items()):
                    trial[j] = np.quantile(own, (share + i / len(found)) % 1)
                with np.errstate(all="ignore"):
                    slopes = np.abs(self._equations.gradients(trial, values)[:, :, list(found)]).max(axis=1)
                # A curve so steep that it is a step can fit well, but no descent gets away from it.
                if ((slopes > 1e-3 * slopes.max(axis=0)).sum(axis=0) >= _LEAST_MOVED_ROWS).all():
                    yield trial

    def _misfit(self, params: Array, rows: slice = slice(None)) -> float:
        values = self._sample.table.values[rows]
        with np.errstate(all="ignore"):
            total = np.sum(self._equations.residuals(params, values) ** 2)
            finite = all(np.isfinite(entry).all() for _, entry in self._equations.derivatives(params, values, 1))
        return float(total) if finite and np.isfinite(total) else np.inf

    def _solved_linear(self, params: Array, open_ended: Array, rows: slice) -> Array:
        """`params`, with least squares in `rows` for those among `open_ended` that enter linearly."""
        chosen, table = [j for j in self._equations.linear if open_ended[j]], self._sample.table
        if not chosen or not np.isfinite(before := self._misfit(params, rows)):
            return params
        values, roots = table.values[rows], root_weights(table)[rows]
        design = (self._equations.gradients(params, values)[:, :, chosen] * roots[:, :, None]).reshape(-1, len(chosen))
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        solved = params.copy()
        residuals = (self._equations.residuals(params, values) * roots).ravel()
        solved[chosen] -= np.linalg.lstsq(design / norms, residuals, rcond=1e-10)[0] / norms
        # In an implicit equation least squares can reach zero by making every term vanish.
        return solved if 1e-20 * before < self._misfit(solved, rows) < np.inf else params

    def _refuse_start(self, params: Array) -> None:
        values = self._sample.table.values
        bad: Any = ~np.isfinite(self._equations.residuals(params, values) ** 2)
        what = "residuals" if bad.any() else "derivatives"
        bad = bad if bad.any() else ~np.isfinite(self._equations.gradients(params, values)).all(axis=2)
        rows = self._sample.rows.labels[bad.any(axis=1)]
        start = listing(f"{n} = {v:g}" for n, v in zip(self._names, params, strict=True))
        raise DataError(
            f"The {what} of {listing(np.asarray(self._equations.names)[bad.any(axis=0)])} are not finite at the start "
            f"({start}) in {plural(len(rows), 'row')}: {listing(rows, 5)}. Give other start_params, or look for a "
            "logarithm or power of a value that is not positive."
        )

    def _rows_at(self, data: Any, needed: set[str]) -> Array:
        """Rows like the table's, from a frame, a pair (endog, exog) or exog; only the `needed` must be there."""
        sample = self._sample
        if data is None:
            return sample.table.values
        is_frame = isinstance(to_pandas(data), (pd.DataFrame, pd.Series, dict))
        endog, exog = data if isinstance(data, tuple) else (as_frame(data),) * 2 if is_frame else (None, data)
        if is_frame:
            check_lags(sample.designs.values(), exog)
        rows = np.full((len(exog if exog is not None else endog), sample.table.width), np.nan, order="F")
        for part, given in (("endog", endog), ("exog", exog)):
            for j, name in enumerate(sample.parts[part].names if part in sample.parts and given is not None else []):
                position = sample.parts[part].positions[j]
                if is_frame and name not in needed and name not in given.columns:
                    continue
                if part in sample.designs and is_frame:
                    term = next(term for term in sample.designs[part].terms if term_name(term) == name)
                    rows[:, position] = sample.designs[part].matrix(given, [term])[:, 0]
                elif is_frame and sample.labelled:
                    alone = sample.with_parts(wanted=sample.part_at([position]))
                    rows[:, position] = new_rows(alone, "wanted", given)[:, 0]
                else:
                    rows[:, position] = new_rows(sample, part, given)[:, j]
        return rows

    def predict(self, params: Params, exog: Data | None = None, transform: bool = True) -> Array:
        """Each equation's right side at `params`, in the rows of the DataFrame `exog`; by default in the sample."""
        equations = self._equations
        return equations.right_sides(self._params(params), self._rows_at(exog, equations.right_columns()))


def _partial_start(start: Params | None, names: list[str]) -> Array:
    """A user's start as a vector, with NaN for each parameter that it leaves out."""
    if start is None:
        return np.full(len(names), np.nan)
    return matched(start, names, "start_params", "parameter", "vector", fill=np.nan, allow_nan=True)
