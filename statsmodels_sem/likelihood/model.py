"""What the likelihood models of one outcome share."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.model import M, R
from ..base.summary import Report
from ..errors import DataError, SEMError, SpecificationError, check_choice, check_count, listing
from ..estimation.likelihood.indices import OPTIMISERS, pilot_start, scipy_search
from ..inference.covariance import Covariance
from ..inference.estimate import Criterion, Estimate
from ..inference.starts import best_of
from ..inputs.formulas.splitting import plain_parts
from ..inputs.formulas.terms import term_name
from ..inputs.frames import to_pandas
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.collinearity import check_regressors
from ..inputs.rows.new_data import new_rows
from ..inputs.rows.sample import Sample
from ..numerics.jet import Jet
from ..numerics.linalg import least_squares
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, Solution
from ..saving.state import replaced
from ..type_names import Array, ArrayLike, Data, Frame, Params, Settings
from .criterion import DensityModel
from .separation import SeparationError
from .variables import Matrices, Where

DEFAULTS: dict[str, Any] = {"start_params": None, "method": "newton", "maxiter": MAXITER}


class IndexModel(DensityModel[R]):
    """
    A likelihood in a few linear indices and some scalar parameters.

    A subclass gives its `_density`, a `_start`, and the `_target` of each prediction.
    """

    _targets: ClassVar[tuple[str, ...]]
    """What can be predicted, the default first."""
    _is_bounded: ClassVar[bool] = True
    """If not, the likelihood is infinite at degenerate points, and a finite maximum is preferred to the way there."""

    def __init__(self, endog: Data, exog: Data, *, weights: ArrayLike | None = None, missing: str = "raise") -> None:
        self._setup(array_sample({"endog": endog, "exog": exog}, weights, missing))

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M], formula: str, data: Frame, subset: ArrayLike | None = None, **shared: Unpack[SampleKeywords]
    ) -> M:
        """
        Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + C(region)"``.
        data : DataFrame
            Of pandas, polars or Arrow; for `Probit`, `Logit` and `Tobit` also of Dask.
        """
        return cls._from_sample(formula, formula_sample(data, plain_parts(formula), subset=subset, **shared))

    def _setup(self, sample: Sample, *arguments: Any) -> None:
        sample.check_outcome()
        self._sample = sample
        for part in self._prefixes:
            check_regressors(sample, sample.parts[part], "" if part == "exog" else f" in {part}")
        self._names = [*self._coefficient_names(), *self._scalars]
        if sample.nobs <= len(self._names):
            raise DataError(
                f"The sample has {sample.nobs} rows for {len(self._names)} parameters. It needs more rows than that."
            )
        self._check_outcome()

    def _coefficient_names(self) -> list[str]:
        return [prefix + name for part, prefix in self._prefixes.items() for name in self._sample.parts[part].names]

    def _correlations(self) -> list[int]:
        """The positions of the correlations among the parameters."""
        first = len(self._coefficient_names())
        return [j for j in range(first, len(self._names)) if self._names[j].startswith("rho")]

    def _check_outcome(self) -> None:
        """Refuse an outcome that the model cannot have produced."""

    @property
    def _outcome(self) -> int:
        """The outcome's position in the table."""
        return self._sample.parts["endog"].positions[0]

    def _start(self) -> Array:
        """Parameters at which the likelihood is finite, in the units of the data."""
        return np.zeros(len(self._names))

    def _normalised(self, params: Array) -> Array:
        """One of the points that differ from `params` only in a sign that has no meaning."""
        return params

    def _target(self, which: str, indices: Sequence[Jet], data: Where) -> Jet:
        """The prediction `which` from the `indices` of the rows of `data`."""
        return indices[0]

    def _needs(self, which: str) -> tuple[list[str], Array]:
        """The parts that the prediction `which` needs, and which rows of the sample have them."""
        return list(self._prefixes), np.ones(self.nobs, bool)

    def _is_chance(self, which: str) -> bool:
        """Whether the prediction `which` is a probability."""
        return which == "prob" or (which == "mean" and "prob" in self._targets)

    def _least_squares(self) -> tuple[Array, float]:
        """The outcome's OLS coefficients and residual deviation. Refuses an exact fit."""
        exog, outcome = self._sample.compressed("exog"), self._sample.compressed("endog")[:, 0]
        slopes = least_squares(exog, outcome)
        positions, left = self._sample.parts["exog"].positions, np.linalg.norm(outcome - exog @ slopes)
        if len(positions) in self._sample.dependencies([*positions, self._outcome]):
            raise DataError(
                f"The regressors fit {self.endog_names} exactly, so the likelihood has no maximum. Remove one."
            )
        return slopes, float(left / np.sqrt(self._sample.table.total_weight))

    def _first_point(self, start_params: Params | None, constraints: Constraints) -> tuple[Array, int]:
        """Where the search begins, and the iterations that went into it."""
        if start_params is not None:
            return self._params(start_params, "start_params"), 0
        return pilot_start(self._criterion, self._start(), refine=not constraints)

    def fit(
        self,
        start_params: Params | None = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        disp: object = None,
    ) -> R:
        """
        Fit the model by maximum likelihood.

        Parameters
        ----------
        start_params : array_like or dict, optional
            Where to start. The default needs no help, and no rescaling of the data; where the likelihood
            can have several maxima it tries several starts. From `start_params` there is one ascent only.
        method : str
            ``"newton"``, or another of statsmodels' names: ``"bfgs"``, ``"lbfgs"``, ``"nm"``, ``"powell"``,
            ``"cg"``, ``"ncg"``, ``"basinhopping"``, ``"minimize"``. Newton's method finishes what those
            begin, so the precision and the meaning of ``converged`` are the same for all.
        maxiter : int
            The most iterations.
        cov_type : str
            ``"nonrobust"`` or ``"hessian"`` for the observed information, ``"opg"``, ``"HC0"``, ``"HC1"``,
            ``"HAC"``, ``"cluster"``, ``"hac-panel"`` or ``"hac-groupsum"``.
        cov_kwds, use_t
            As in `IV2SLS.fit`.
        disp : optional
            Accepted for statsmodels' sake. Nothing is printed.

        Returns
        -------
        IndexResults
            Or the model's own subclass of it, such as `BinaryResults` or `TobitResults`.
        """
        options = {"start_params": start_params, "method": method, "maxiter": maxiter, "disp": disp}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        method = check_choice("method", options["method"], ["newton", *OPTIMISERS])
        criterion, maxiter, searched = self._criterion, check_count("maxiter", options["maxiter"]), 0
        start, piloted = self._first_point(options["start_params"], constraints)
        if not criterion.expand(start).is_finite:
            raise SpecificationError(
                "The log-likelihood is not finite at start_params. A standard deviation must be positive and a "
                "correlation between -1 and 1; or leave start_params out."
            )
        if method != "newton":
            start, searched = scipy_search(criterion, start, method, maxiter)
        criterion = criterion.under(constraints, start)
        solution, notes = self._search(criterion, start, constraints, maxiter, options["start_params"] is not None)
        solution = dataclasses.replace(solution, iterations=piloted + searched + solution.iterations)
        try:
            return self._reviewed(Estimate(criterion, solution, notes=notes))
        except SeparationError:
            if options["start_params"] is None:
                raise
            # The likelihood is also flat where a poor start fits rows wrongly with certainty.
            return IndexModel._estimate(self, constraints, covariance, **{**options, "start_params": None})

    def _search(
        self, criterion: Criterion, start: Array, constraints: Constraints, maxiter: int = MAXITER, given: bool = False
    ) -> tuple[Solution, tuple[str, ...]]:
        """The best point that `start` and the `_other_starts` lead to; a `given` start is trusted alone."""
        arguments = criterion, [] if given else [start], constraints, maxiter, self._normalised
        search = functools.partial(best_of, *arguments, given=start if given else None, names=self._names)
        solution, notes = search()
        return (solution, notes) if solution.converged or self._is_bounded else search(keep_first=True)

    def _maximised(self) -> Array:
        """The estimate with every default, as a step towards another model's."""
        return IndexModel._estimate(self, Constraints(), Covariance(), **DEFAULTS).params

    def _greatest_loglike(self, constraints: Constraints, fallback: Array) -> float:
        """The highest log-likelihood within reach, at a maximum or not; from `fallback` if there is no `_start`."""
        try:
            start = self._first_point(None, constraints)[0]
        except SEMError:
            start = fallback
        criterion = self._criterion.under(constraints, start)
        return -criterion.value(self._search(criterion, start, constraints)[0].params)

    def _reviewed(self, estimate: Estimate) -> Estimate:
        """The `estimate`, with any failure that only the model can tell. Refuses a point on the way to infinity."""
        return estimate

    def _matrices(self, data: Data | None, transform: bool = True) -> Matrices:
        """Each index's matrix at `data`: a frame or an array for each design; None for a first stage."""
        parts = list(self._prefixes)
        given = list(data) if isinstance(data, tuple) and len(parts) > 1 else [data] * len(parts)
        is_array = data is not None and not isinstance(to_pandas(data), (pd.DataFrame, pd.Series, Mapping, tuple))
        if len(given) != len(parts) or (is_array and len(parts) > 1):
            raise DataError(f"Give a DataFrame with all the variables, or the arrays as a pair: ({listing(parts)}).")
        matrices = (new_rows(self._sample, part, rows, transform) for part, rows in zip(parts, given, strict=True))
        return [*matrices, *[None] * (len(self._indices.parts) - len(parts))]

    def _predicted(self, params: Array, which: str | None, matrices: Matrices, data: Where, derivatives: bool) -> Jet:
        which = check_choice("prediction", which or self._targets[0], self._targets)
        with np.errstate(all="ignore"):
            return self._target(which, self._indices.jets(params, matrices, derivatives), data)

    def predict(
        self, params: Params, exog: Data | None = None, transform: bool = True, which: str | None = None
    ) -> Array:
        """Predict at `params`. The other arguments are those of the results' ``predict``."""
        return self._predicted(self._params(params), which, self._matrices(exog, transform), exog, False).value

    def _add_to(self, report: Report) -> None:
        """Add to a summary what the model knows of its sample."""

    def _terms(self) -> dict[str, list[int]]:
        terms: dict[str, list[str]] = {}
        for part, prefix in self._prefixes.items():
            columns = self._sample.designs[part].term_columns if part in self._sample.designs else {}
            terms |= {prefix + term_name(term): [prefix + name for name in names] for term, names in columns.items()}
        return self._grouped(terms)


class TwoStepModel(IndexModel[R]):
    """A likelihood model with correlated errors, which can also be fitted in two steps."""

    _extreme_correlation: ClassVar[float] = 0.9995

    def _limit(self, params: Array) -> str:
        return " ".join(
            f"The correlation {self._names[j]} ran to {np.sign(params[j]):.0f}, so the likelihood has no "
            "interior maximum. Use method='twostep', or find a stronger excluded variable."
            for j in self._correlations()
            if abs(params[j]) > self._extreme_correlation
        )

    def fit(  # type: ignore[override]
        self,
        method: str = "ml",
        *,
        start_params: Params | None = None,
        maxiter: int = MAXITER,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        disp: object = None,
    ) -> R:
        """
        Fit the model.

        Parameters
        ----------
        method : str
            ``"ml"`` for maximum likelihood, or ``"twostep"``, whose standard errors allow for the first
            step. An optimiser's name, as in `Probit.fit`, means maximum likelihood by that optimiser.
        start_params, maxiter, cov_type, cov_kwds, use_t, disp
            As in `Probit.fit`. After two steps, constraints are imposed by minimum distance.

        Returns
        -------
        HeckmanResults or EndogenousResults
            The first for `Heckman`, and the second for `IVProbit` and `IVTobit`.
        """
        if method == "twostep" and start_params is not None:
            raise SpecificationError("start_params has no meaning for method='twostep'.")
        options = {"start_params": start_params, "method": method, "maxiter": maxiter, "disp": disp}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _covariance(self, cov_type: str, cov_kwds: Settings | None, options: dict[str, Any]) -> Covariance:
        covariance = super()._covariance(cov_type, cov_kwds, options)
        if options["method"] == "twostep" and covariance.kind in ("opg", "hessian"):
            raise SpecificationError(
                f"cov_type={covariance.kind!r} has no meaning for method='twostep'. Use 'nonrobust' or 'HC0'."
            )
        return covariance

    def _two_steps(self, constraints: Constraints) -> Estimate:
        """The two-step estimate, whose criterion is a `TwoStepCriterion`."""
        raise SpecificationError(f"{type(self).__name__} is not a model by itself.")

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        method = check_choice("method", options["method"], ["ml", "twostep", "newton", *OPTIMISERS])
        if method == "twostep":
            return self._two_steps(constraints)
        # The model of a two-step fit has that fit's names.
        own = self if self._names == (names := self._names_for(options)) else replaced(self, _names=names)
        options["method"] = "newton" if method == "ml" else method
        return IndexModel._estimate(own, constraints, covariance, **options)
