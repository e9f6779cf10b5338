"""The part of every result that needs only the parameters and their covariance."""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..errors import SEMError, SpecificationError, check_choice, listing, plural, quietly, warn
from ..inference.covariance import Covariance
from ..inputs.expressions.hypotheses import as_constraints
from ..inputs.rows.new_data import find_pooled, new_index
from ..inputs.rows.used_columns import with_used_columns
from ..numerics.blocks import RowFunction
from ..numerics.factored import Factored
from ..numerics.linalg import least_squares
from ..numerics.optimization.constraints import Constraints
from ..numerics.table import RemovedTable
from ..saving.files import File, read_pickle, write_pickle
from ..saving.row_removal import without_rows
from ..saving.state import HasCaches
from ..type_names import Array, Data
from .data import labelled
from .inherited import LikelihoodModelResults
from .model import SEMModel
from .summary import Report, Section, estimates_panel, intervals, ratios, tests_panel
from .tables import Header, Panel, SEMSummary, SEMSummary2
from .wald import WaldTests
from .wrapper import SEMResultsWrapper


class _SeesThroughWrapper(type):
    """Makes what ``fit`` returns an instance of the results class that it names."""

    def __instancecheck__(cls, instance: object) -> bool:
        return super().__instancecheck__(instance._results if isinstance(instance, SEMResultsWrapper) else instance)


class ParameterResults(WaldTests, HasCaches, LikelihoodModelResults, metaclass=_SeesThroughWrapper):
    """Parameters with a covariance: standard errors, intervals, Wald tests and the summary."""

    model: SEMModel
    # The types are those that users get through the wrapper from labelled data. Inside, these are arrays.
    params: pd.Series

    def __init__(
        self, model: SEMModel, params: Array, cov_params: Factored, covariance: Covariance, df_resid: int, use_t: bool
    ) -> None:
        self.model, self.params, self._factored = model, params, cov_params
        self.cov_params_default = cov_params.matrix
        self._covariance, self._use_t = covariance, use_t
        self.nobs, self.df_resid = model.nobs, df_resid
        self.df_resid_inference = covariance.df or df_resid
        self.cov_type = covariance.kind

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The settings of the covariance, with its ``"description"``."""
        covariance = self._covariance
        kernel = {"maxlags": covariance.maxlags, "kernel": covariance.kernel}
        return {"description": covariance.description, **(kernel if "hac" in covariance.kind.lower() else {})}

    @property
    def scale(self) -> float:
        """The factor between `normalized_cov_params` and the covariance."""
        return 1.0

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the parameters over `scale`."""
        return self.cov_params_default / (self.scale or 1.0)

    @property
    def k_constant(self) -> int:
        """1 if the model has a constant, and otherwise 0."""
        return self.model.k_constant

    def _no_slopes(self) -> Constraints:
        """The constraints that the outcome's index is constant."""
        exog = self.model._sample.compressed("exog")
        rows = np.eye(exog.shape[1], len(self.params))
        if self.model.k_constant:
            constant = least_squares(exog, np.eye(len(exog))[0] * np.linalg.norm(exog[0]))
            pivot = int(np.argmax(np.abs(constant * exog[0])))
            constant = np.where(
                np.abs(constant * exog[0]) > 1e-9 * abs(constant[pivot] * exog[0, pivot]), constant, 0.0
            )
            rows = np.delete(rows - np.outer(constant / constant[pivot], rows[pivot]), pivot, axis=0)
        return as_constraints(rows, self.model._names) if len(rows) else Constraints()

    @property
    def llf(self) -> float:
        """The log-likelihood, which only likelihood models have."""
        raise AttributeError(f"{type(self.model).__name__} is not a likelihood estimator, so it has no llf.")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the parameters."""
        return np.sqrt(np.maximum(np.diag(self.cov_params_default), 0))

    @property
    def tvalues(self) -> pd.Series:
        """The parameters over their standard errors; NaN for one that a constraint fixes."""
        return ratios(self.params, self.bse, None)[0]

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the `tvalues`."""
        return ratios(self.params, self.bse, self._t_df())[1]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence interval of each parameter at the level ``1 - alpha``: its lower and upper end."""
        return intervals(self.params, self.bse, self._t_df(), alpha, self._is_correlation())

    def _parameter_df(self) -> Array:
        """The degrees of freedom of each parameter's t ratio."""
        return np.full(len(self.params), self.df_resid_inference)

    def _t_df(self) -> Array | None:
        return self._parameter_df() if self.use_t else None

    def predict(self, exog: Data | None = None, transform: bool = True) -> pd.Series:
        """
        Predict the outcome.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            The rows to predict; by default the sample. A row that is not complete gives NaN.
        transform : bool
            Put a DataFrame through the model's formula, if it has one.

        Returns
        -------
        Series, DataFrame or ndarray
            In a system, each equation's right side at the given values.
        """
        return self._label(self.model.predict(self.params, exog, transform), exog)

    def _label(self, values: Array, data: Data | None) -> pd.Series | pd.DataFrame:
        """Label predictions at `data`, or in the sample if that is None."""
        return labelled(values, new_index(self.model._sample, data, len(values)), self.model._outcome_names())

    def _in_sample(self, rows: RowFunction) -> Array | None:
        """The `rows` for the whole sample; None, as in statsmodels, once the data are removed."""
        table = self.model._sample.table
        return None if isinstance(table, RemovedTable) else table.collect(rows)

    def _describe(self) -> Report:
        """The content of the summary. Families add to it."""
        sample = self.model._sample
        facts = {"Dep. variable": str(self.model.endog_names), "Observations": f"{self.nobs:,}"}
        if sample.rows.dropped:
            facts["Rows dropped"] = ", ".join(f"{count:,} {why}" for why, count in sample.rows.dropped.items())
        facts["Residual df"] = f"{self.df_resid:,}"
        facts["Covariance"] = self._covariance.description
        if sample.table.is_weighted:
            facts["Weighted"] = "yes"
        return Report(self.model._title, facts, [Section("", range(len(self.params)))])

    @functools.cached_property
    def _report(self) -> Report:
        return self._describe()

    def _warn_of_corrections(self) -> None:
        """Warn where a summary that an earlier release saved contradicts the methods of this one."""
        saved, now = self._report.figures(), {}
        with quietly(), contextlib.suppress(SEMError):
            now = self._describe().figures()
        if changed := [f"{name} = {figure}" for name, figure in now.items() if saved.get(name, figure) != figure]:
            warn(f"The summary is as an earlier release saved it. Corrected since: {listing(changed)}.")

    def _settle(self) -> None:
        """Compute what must survive the loss of the data, or of a user's function."""
        self._report  # noqa: B018

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> SEMSummary:
        """
        Summarise the fit.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the parameters and the table.
        alpha : float
            One less the coverage of the intervals.

        Returns
        -------
        Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        report, df = self._report, self._t_df()
        if report.is_old:
            self._warn_of_corrections()
        if xname is not None and len(xname) != len(self.params):
            raise SpecificationError(f"xname needs {plural(len(self.params), 'name')}, one for each parameter.")
        facts = report.facts | ({"Dep. variable": yname} if yname else {})
        tables: list[Panel] = [Header(list(facts.items()), title=title or report.title)]
        for section in report.sections:
            chosen = list(section.positions)
            names = (
                section.names
                if section.names and xname is None
                else np.take(self.model._names if xname is None else list(xname), chosen)
            )
            estimates = self.params[chosen], self.bse[chosen], None if df is None else df[chosen]
            bounded = self._is_correlation()[chosen]
            tables.append(
                estimates_panel(section.title, list(map(str, names)), *estimates, alpha, correlations=bounded)
            )
        tables += [tests_panel(report.tests)] if report.tests else []
        for message, category in report.warnings:
            warn(message, category)
        return SEMSummary(tables, [*(f"Warning: {message}" for message, _ in report.warnings), *report.notes])

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """The `summary` in statsmodels' second style, whose tables are DataFrames; `float_format` formats them."""
        report, summary = self._report, SEMSummary2(self.summary(yname, xname, title, alpha))
        summary.add_dict(
            {f"{key}:": value for key, value in (report.facts | ({"Dep. variable": yname} if yname else {})).items()}
        )
        summary.add_df(
            summary2.summary_params(self, xname=xname, alpha=alpha, use_t=self.use_t), float_format=float_format
        )
        summary.add_title(title or report.title)
        for note in [*(message for message, _ in report.warnings), *report.notes]:
            summary.add_text(note)
        return summary

    def save(self, fname: File, remove_data: bool = False, *, columns: str = "all") -> None:
        """
        Write the results to a file, which `load` and ``statsmodels.api.load`` read. These results stay as they are.

        Parameters
        ----------
        fname : str, path or file
            If saving fails, an earlier file of that name stays whole.
        remove_data : bool
            Keep no row of the data. The loaded results then give the summary, Wald tests and predictions.
        columns : {"all", "model"}
            Keep all columns of the frame, so that the loaded results can cluster or test by any; or only those of
            the fit's terms, weights, limits and groups.
        """
        check_choice("value of columns", columns, ["all", "model"])
        results = copy.copy(self)
        results._settle()
        if remove_data:
            results.remove_data()
        elif columns == "model":
            results = with_used_columns(results)
        write_pickle(SEMResultsWrapper(results), fname)

    @classmethod
    def load(cls, fname: File) -> Self:
        """Read the results that `save` wrote to `fname`. It is a pickle, so load only a file that you trust."""
        return read_pickle(fname)

    def remove_data(self) -> None:
        """Drop everything as long as the data from these results. The model that was fitted keeps its own."""
        self._settle()
        for design in self.model._sample.designs.values():
            find_pooled(design, self.model._sample)
        self.__dict__ = without_rows(vars(self).copy())

    def __repr__(self) -> str:
        return (
            f"<{type(self.model).__name__} results: {plural(len(self.params), 'parameter')}, "
            f"{plural(self.nobs, 'observation')}, {self.cov_type} covariance; see summary()>"
        )
