"""Marginal effects by variable, with delta-method standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..base.summary import critical_value, estimates_panel, ratios
from ..base.tables import Header, SEMSummary
from ..errors import NotApplicableError, check_choice, check_flag
from ..inputs.expressions.hypotheses import NamedParams
from ..numerics.factored import Factored
from ..plotting import Figure, GivenAxes, axes_grid, label, label_rows
from ..type_names import Array
from .model import IndexModel
from .variables import Matrices, RowsOfSample, Variables

_PLACES = {"overall": "averaged over the sample", "mean": "at the means", "median": "at the medians", "zero": "at zero"}


class MarginalEffects:
    """
    The effect of each variable on a prediction.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series or ndarray
        The effects and their standard errors and tests. A Series takes names or positions.
    margeff_cov : ndarray
        The covariance of the effects.
    """

    margeff: pd.Series
    margeff_se: pd.Series
    tvalues: pd.Series
    pvalues: pd.Series

    def __init__(
        self,
        names: list[str],
        effects: Array,
        covariance: Array,
        df: float | None,
        facts: dict[str, str],
        labelled: bool,
    ) -> None:
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        self._names, self._effects, self._errors, self._df, self._facts = names, effects, errors, df, facts
        self.margeff_cov = covariance
        values = [NamedParams(v, names) if labelled else v for v in (effects, errors, *ratios(effects, errors, df))]
        self.margeff, self.margeff_se, self.tvalues, self.pvalues = values

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper end of each effect's interval, at the level ``1 - alpha``."""
        return self._effects[:, None] + np.outer(critical_value(alpha, self._df) * self._errors, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects with their tests and intervals at the level ``1 - alpha``, under statsmodels' headings."""
        values = np.column_stack([self._effects, self._errors, self.tvalues, self.pvalues, self.conf_int(alpha)])
        headings = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        return pd.DataFrame(values, self._names, headings)

    def summary(self, alpha: float = 0.05) -> SEMSummary:
        """A table of the effects, with intervals at the level ``1 - alpha``."""
        panel = estimates_panel("", self._names, self._effects, self._errors, self._df, alpha, "dy/dx")
        return SEMSummary([Header(list(self._facts.items()), title="Marginal effects"), panel])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def plot(self, alpha: float = 0.05, ax: GivenAxes = None) -> Figure:
        """Plot each effect with its interval at the level ``1 - alpha``, on `ax`; return the figure."""
        figure, ((ax,),) = axes_grid(ax)
        places = np.arange(len(self._names))[::-1]
        ax.errorbar(self._effects, places, xerr=self.conf_int(alpha)[:, 1] - self._effects, fmt="o", capsize=3)
        ax.axvline(0, color="black", linewidth=0.8)
        label_rows(ax, places, self._names)
        label(ax, f"Marginal effects, {self._facts['Taken']}", f"effect on {self._facts['Prediction']}")
        return figure


def marginal_effects(
    model: IndexModel, params: Array, covariance: Factored, df: float | None, at: str, dummy: bool, which: str
) -> MarginalEffects:
    """The effects on the prediction `which` at `params`; see ``get_margeff``."""
    model._sample.table.require_rows("Marginal effects")
    parts, indices = list(model._prefixes), model._indices
    needed, rows = model._needs(which)
    variables = Variables(model._sample, parts, unused=len(indices.parts) - len(parts), needed=needed, rows=rows)
    shares, single = variables.weights / variables.weights.sum(), check_choice("value of at", at, _PLACES) != "overall"
    average, data = np.ones(1) if single else shares, RowsOfSample(variables.rows, shares, at)

    def gathered(matrices: Matrices) -> Matrices:
        return [None if matrix is None else (shares @ matrix)[None] for matrix in matrices] if single else matrices

    def gradient(first: dict[int, Any], matrices: Matrices) -> Array:
        return average @ indices.gradients(first, matrices, len(average))

    here = gathered(variables.matrices(variables.placed(at)))
    local = model._predicted(params, which, here, data, True)
    names, effects, gradients, discrete = [], [], [], []
    for name, before, after, width in variables.changes(at, check_flag("dummy", dummy)):
        names.append(name)
        if width is None:
            ends = [(model._predicted(params, which, m, data, True), m) for m in (gathered(before), gathered(after))]
            effects.append(average @ (ends[1][0].value - ends[0][0].value))
            gradients.append(gradient(ends[1][0].first, ends[1][1]) - gradient(ends[0][0].first, ends[0][1]))
            discrete.append(name)
            continue
        slopes = gathered([None if a is None else (b - a) / width[:, None] for a, b in zip(before, after, strict=True)])
        speeds = {a: slope @ params[indices.slices[a]] for a, slope in enumerate(slopes) if slope is not None}
        effects.append(average @ sum(local.first.get(a, 0.0) * speed for a, speed in speeds.items()))
        bends = {
            b: sum(local.second.get((min(a, b), max(a, b)), 0.0) * speed for a, speed in speeds.items())
            for b in local.first
        }
        firsts = {a: local.first[a] for a in speeds if a in local.first}
        gradients.append(gradient(bends, here) + gradient(firsts, slopes))
    if not names:
        raise NotApplicableError("The model has no variable that varies, so it has no marginal effects.")
    target = "probability" if model._is_chance(which) else which
    facts = {"Prediction": f"{model.endog_names} ({target})", "Taken": _PLACES[at]}
    facts |= {} if variables.rows.all() else {"Rows": f"the {variables.rows.sum():,} that have every variable"}
    facts |= {"Discrete changes": ", ".join(discrete)} if discrete else {}
    matrix = covariance.times(np.array(gradients)).matrix
    return MarginalEffects(names, np.array(effects), matrix, df, facts, model._sample.labelled)
