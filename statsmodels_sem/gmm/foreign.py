"""statsmodels' own fitted models, seen as our specification tests need them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.model import SEMLikelihoodModel
from ..base.results import SEMResults
from ..errors import SpecificationError, warn
from ..estimation.linear.equations import LinearEquation, LinearSystem
from ..estimation.moments.gls import fit_unweighted
from ..inference.conditional import GeneralizedResiduals, binary_residuals, normal_residuals
from ..inference.covariance import LINEAR_TYPES, Covariance, resolve_covariance
from ..inference.estimate import Criterion, Estimate
from ..inputs.rows.builders import array_sample
from ..inputs.rows.collinearity import check_regressors
from ..inputs.rows.sample import Sample
from ..numerics.blocks import RowFunction
from ..numerics.factor import gram
from ..numerics.optimization.newton import Solution, solution_at
from ..numerics.optimization.quadratic import Quadratic
from ..numerics.table import Table
from ..type_names import Array

_SUPPORTED = ("OLS", "WLS", "Logit", "Probit", "Poisson", "GLM")
_SETTINGS = {
    "cluster": ["groups"],
    "hac": ["maxlags"],
    "hac-panel": ["groups", "time", "maxlags"],
    "hac-groupsum": ["time", "maxlags"],
}


@dataclass(frozen=True)
class Fit:
    """A fit of ours or of statsmodels'. `residuals` is None unless its rows' conditional moments are known."""

    results: Any
    sample: Sample
    names: list[str]
    estimate: Estimate
    covariance: Covariance
    is_likelihood: bool

    def residuals(self) -> GeneralizedResiduals | None:
        """The generalised residuals with their conditional covariance, if the model has them."""
        if isinstance(self.results, SEMResults):
            return getattr(self.results, "_generalized_residuals", lambda: None)()
        return _foreign_residuals(self.results, self.sample)


def as_fit(results: Any, what: str = "results") -> Fit:
    """Read fitted results of this package, or of statsmodels' OLS, WLS, Logit, Probit, Poisson or GLM."""
    results = getattr(results, "_results", results)
    if isinstance(results, SEMResults):
        results.model._sample.table.require_rows("This test")
        estimate = results._estimate
        if estimate.change is not None and isinstance(results.model, SEMLikelihoodModel):
            criterion, found = results.model._criterion, estimate.solution
            solution = solution_at(results.params, criterion.expand(results.params), found.constraints, found.active)
            estimate = Estimate(criterion, solution)
        likelihood = estimate.criterion.has_full_scores
        return Fit(results, results.model._sample, results.model._names, estimate, results._covariance, likelihood)
    model: Any = getattr(results, "model", None)
    kind = type(model).__name__
    if kind not in _SUPPORTED or getattr(model, "endog", None) is None:
        raise SpecificationError(
            f"{what} must be what fit() returned, with its data, for a model of this package or for statsmodels' "
            f"{', '.join(_SUPPORTED)}. It is a {type(results).__name__}."
        )
    sample, params = _sample_of(model), np.asarray(results.params)
    settings = {key: results.cov_kwds.get(key) for key in _SETTINGS.get(results.cov_type.lower(), [])}
    if settings.get("groups") is not None:
        settings["groups"] = np.asarray(settings["groups"])
    if getattr(smoother := results.cov_kwds.get("weights_func"), "__name__", "") != "weights_bartlett" and smoother:
        warn("The test weights the lags by Bartlett's kernel, and not by the fit's own, which need not be positive.")
    covariance = resolve_covariance(results.cov_type, settings, sample, LINEAR_TYPES, kind)
    if kind in ("OLS", "WLS"):
        check_regressors(sample, sample.parts["exog"])
        equation = LinearEquation(model.endog_names, sample.parts["endog"].positions[0], sample.parts["exog"].positions)
        estimate = fit_unweighted(LinearSystem(sample, [equation]), None, False)
    else:
        estimate = Estimate(_ForeignCriterion(model, sample.table), Solution(params))
    local = estimate.criterion.expand(params)
    if not local.is_finite or gram(local.reduce().target) > 1e-4 * getattr(results, "scale", 1.0) ** (kind == "GLM"):
        raise SpecificationError(
            f"{what} is not at the optimum of its model: it is constrained or regularised, or did not converge. Fit it "
            "without restrictions, or use this package's fit_constrained."
        )
    return Fit(results, sample, list(model.exog_names), estimate, covariance, True)


def _sample_of(model: Any) -> Sample:
    index = model.data.row_labels
    endog, exog = np.asarray(model.endog, dtype=float), pd.DataFrame(model.exog, index, model.exog_names)
    weights = np.broadcast_to(model.weights, len(endog)) if type(model).__name__ == "WLS" else None
    if (np.asarray(getattr(model, "freq_weights", 1)) != 1).any():
        raise SpecificationError("These tests do not support freq_weights. Repeat the rows, and fit again.")
    sample = array_sample({"endog": pd.Series(endog, index, name=str(model.endog_names)), "exog": exog}, weights)
    if sample.nobs != len(endog):
        raise SpecificationError("These tests do not support rows of weight zero. Leave them out, and fit again.")
    return dataclasses.replace(sample.with_mean_weight_one(), labelled=index is not None)


class _ForeignCriterion(Criterion):
    def __init__(self, model: Any, table: Table) -> None:
        self.model, self.table = model, table
        # A GLM's dispersion scales the scores and the Hessian alike, so any fixed value serves.
        self._keywords = {"scale": 1.0} if type(model).__name__ == "GLM" else {}

    def expand(self, params: Array) -> Quadratic:
        model, keywords = self.model, self._keywords
        return Quadratic(0.0, -model.score(params, **keywords), -model.hessian(params, **keywords))

    def scores(self, params: Array) -> RowFunction:
        scores = self.model.score_obs(params, **self._keywords)
        return lambda block: scores[block.rows]


def _foreign_residuals(results: Any, sample: Sample) -> GeneralizedResiduals:
    model, exog = results.model, sample.values("exog")
    kind, outcome = type(model).__name__, sample.values("endog")[:, 0]
    if kind in ("OLS", "WLS"):
        root = np.sqrt(sample.table.whole().weighted(np.ones(sample.nobs)))
        errors = root * np.asarray(results.resid)
        return normal_residuals(errors / np.sqrt(np.mean(errors**2)), exog, root)
    if kind in ("Logit", "Probit"):
        index = exog @ results.params + np.asarray(getattr(model, "offset", 0.0))
        return binary_residuals(outcome, index, exog, exog, kind.lower())
    mean = np.asarray(results.predict())
    family = type(getattr(model, "family", model)).__name__
    link = type(model.family.link).__name__.lower() if kind == "GLM" else "log"
    weights = np.asarray(getattr(model, "var_weights", 1.0) * getattr(model, "n_trials", 1.0))
    if family == "Binomial" and link in ("logit", "probit") and (weights == 1).all() and np.isin(outcome, (0, 1)).all():
        return binary_residuals(outcome, (special.logit if link == "logit" else special.ndtri)(mean), exog, exog, link)
    if (family, link) == ("Poisson", "log") and (weights == 1).all() and results.scale == 1:
        values = np.column_stack([outcome - mean, (outcome - mean) ** 2 - mean])
        covariance, ones = np.array([[mean, mean], [mean, mean + 2 * mean**2]]).T, np.ones(len(mean))
        return GeneralizedResiduals(values, covariance, [(0, exog)], exog, curvature=(1, ones), response=ones)
    slope, variance = 1 / model.family.link.deriv(mean), results.scale * model.family.variance(mean) / weights
    values, covariance = ((outcome - mean) * slope / variance)[:, None], (slope**2 / variance)[:, None, None]
    return GeneralizedResiduals(values, covariance, [(0, exog)], exog, response=variance / slope)
