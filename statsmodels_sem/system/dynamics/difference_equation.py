"""A complete system as a difference equation in its endogenous variables."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, SpecificationError, listing, warn
from ...inputs.formulas.column_types import stacked
from ...inputs.formulas.row_dependence import may_pool
from ...inputs.formulas.terms import check_lag, lag_of, term_name, uses
from ...inputs.frames import as_frame, to_pandas
from ...inputs.periods.timeline import shown
from ...inputs.rows.consecutive import check_lags, why_not_consecutive, why_not_following
from ...inputs.rows.new_data import new_rows, warn_if_pooled, warn_of_pooling
from ...inputs.rows.sample import Sample
from ...numerics.recursion import impulse_path
from ...type_names import Array
from ..forms import solved
from ..structure import Structure

_LAG_NAME = re.compile(r"lag\((.+?)(?:, *(\d+))?\)")


class Dynamics:
    """
    ``y[t] = F[1] y[t-1] + ... + D x[t] + inv(B) u[t]``, where x are the predetermined columns that are not lags of y.

    Attributes
    ----------
    used : list of str
        The predetermined columns that an equation or an identity holds.
    origin : dict
        For each of them, the column that it lags and by how much; itself and 0 if none.
    feedback : dict
        For those that lag an endogenous variable, that variable's position and the lag.
    """

    def __init__(self, structure: Structure, sample: Sample, purpose: str) -> None:
        structure.check_complete(purpose)
        self.structure, self.sample, self.purpose = structure, sample, purpose
        held = {name for e in structure.equations for name in e.regressors}
        held |= {name for identity in structure.identities for name in identity.coefficients}
        self.used = [name for name in structure.predetermined if name in held]
        self._terms = {
            name: (design, term)
            for design in sample.designs.values()
            for term, names in design.term_columns.items()
            for name in names
        }
        self.origin = {name: self._origin(name) for name in self.used}
        self.feedback = {
            name: (structure.endogenous.index(source), lag)
            for name, (source, lag) in self.origin.items()
            if source in structure.endogenous
        }
        self.order = max((lag for _, lag in self.feedback.values()), default=0)

    def _origin(self, name: str) -> tuple[str, int]:
        if name in self._terms:
            design, term = self._terms[name]
            return lag_of(term) if len(design.term_columns[term]) == 1 else (name, 0)
        match = _LAG_NAME.fullmatch(name)
        return (match[1], check_lag(match[2] or "1", name)) if match else (name, 0)

    def check_linear(self) -> None:
        """Refuse a term that feeds the past back other than as the lag of an endogenous variable."""
        if not self._terms:
            return
        variables = {name for column in self.structure.endogenous for name, _ in uses(self._terms[column][1])}
        for column in (column for column in self.used if column not in self.feedback):
            if any(name in variables and lag for name, lag in uses(self._terms[column][1])):
                raise SpecificationError(
                    f"{self.purpose} needs the past to enter only as plain lags of "
                    f"{listing(self.structure.endogenous)}, and {column} is not one. A function of the past must be "
                    "the lag of a left side, as lag(np.log(y)) is of np.log(y); write a difference as two lags and "
                    "constrain them."
                )

    def entangled(self, columns: list[str]) -> list[str]:
        """The terms of `columns` that share a variable with another one that is not merely their lag."""
        made_from: dict[str, set[str]] = {}
        for term in (self._terms[column][1] for column in columns if self._terms):
            source, lag = lag_of(term)
            made_from.setdefault(source if lag >= 0 else term_name(term), set()).update(name for name, _ in uses(term))
        sources = [source for design in self.sample.designs.values() for source in design.sources]
        variables = {name for source in sources for name in source.variables}
        counts = Counter(name for names in made_from.values() for name in names & variables)
        return [term for term, names in made_from.items() if any(counts[name] > 1 for name in names)]

    def matrices(self, slopes: Array) -> tuple[Array, Array, Array]:
        """The stack of the matrices F; the coefficients of the `used` columns; and the response to the errors."""
        reduced, responses = solved(self.structure, slopes, self.purpose)
        reduced = reduced[:, [self.structure.predetermined.index(name) for name in self.used]]
        lags = np.zeros((self.order, len(reduced), len(reduced)))
        for name, (variable, lag) in self.feedback.items():
            lags[lag - 1, :, variable] += reduced[:, self.used.index(name)]
        return lags, reduced, responses

    def read(self, data: pd.DataFrame | Array, names: list[str], wanted: Array | None = None) -> Array:
        """The predetermined columns `names` in the rows of `data`, with NaN where they are missing or not `wanted`."""
        if self._terms:
            frame = as_frame(data)
            found: dict[str, Array] = {}
            for design, term in {self._terms[name] for name in names}:
                found.update(zip(design.term_columns[term], design.matrix(frame, [term], wanted).T, strict=True))
            return np.array([found[name] for name in names]).reshape(len(names), len(frame)).T
        if isinstance(to_pandas(data), pd.DataFrame) and self.sample.labelled and names:
            part = self.sample.part_at([self.sample.columns.index(name) for name in names])
            return new_rows(self.sample.with_parts(wanted=part), "wanted", data)
        rows = new_rows(self.sample, "exog", data) if names else np.zeros((len(data), 0))
        return rows[:, [self.structure.predetermined.index(name) for name in names]]

    def path(self, slopes: Array, rows: Array, errors: Array | None = None) -> Array:
        """Solve `rows` of the `used` columns in turn, with each solution in place of later lags."""
        lags, reduced, responses = self.matrices(slopes)
        rows = rows.copy()
        for name, (_, lag) in self.feedback.items():
            rows[lag:, self.used.index(name)] = 0.0
        return impulse_path(lags, rows @ reduced.T + (0.0 if errors is None else errors @ responses.T))

    def check_given(self, rows: Array, labels: pd.Index | range) -> None:
        """Refuse `rows` that lack a value that `path` would not supply itself."""
        for j, name in enumerate(self.used):
            if (absent := np.isnan(rows[: self.feedback[name][1] if name in self.feedback else None, j])).any():
                raise DataError(
                    f"{self.purpose} needs {name} in every row, and it is missing in row "
                    f"{labels[int(np.argmax(absent))]}. Supply it, or end the data before that row."
                )

    def solve(self, slopes: Array, data: pd.DataFrame | Array, dynamic: bool, own: bool = False) -> tuple[Array, int]:
        """The solution from the first row of `data`, maybe the model's `own`, that has all its lags, and that row."""
        try:
            rows = self.read(data, self.used)
        except DataError:
            if not own:
                raise
            # A row outside the sample may hold a level of its own, or the logarithm of zero.
            rows = self.read(data, self.used, self.sample.rows.kept)
        complete = ~np.isnan(rows).any(axis=1)
        if not complete.any():
            lacking = [name for name, column in zip(self.used, rows.T, strict=True) if np.isnan(column).all()]
            raise DataError(
                f"No row has all the predetermined variables and their lags; {listing(lacking or self.used)} is "
                "missing."
            )
        first = int(np.argmax(complete))
        if dynamic or not own:
            self._warn_of_breaks(data, dynamic, own, np.arange(len(rows)) >= first)
        if not dynamic:
            return rows[first:] @ self.matrices(slopes)[1].T, first
        self.check_linear()
        self.check_given(rows[first:], (data.index if isinstance(data, pd.DataFrame) else range(len(rows)))[first:])
        return self.path(slopes, rows[first:]), first

    def _warn_of_breaks(self, data: Any, dynamic: bool, own: bool, solved_rows: Array) -> None:
        """Warn if what `solve` takes from other rows is not what the fit took."""
        if self._terms:
            frame, designs = as_frame(data), dict.fromkeys(self._terms[name][0] for name in self.used)
            check_lags(designs, frame, solved_rows)
            for design in () if frame.index.equals(self.sample.rows.index) else designs:
                warn_if_pooled(design, self.sample)
        elif dynamic and self.order and (own or isinstance(data, pd.DataFrame)):
            index = self.sample.rows.labels if own else data.index
            if reason := why_not_consecutive(index, None if own else data, kept=solved_rows):
                warn(f"A dynamic solution takes the rows for consecutive periods, but {reason}")

    def future(self, exog: pd.DataFrame | Array, error_order: int = 0) -> Array:
        """The `used` columns in the periods of `exog`, which follow the sample; NaN where the path supplies them."""
        self.check_linear()
        self.sample.table.require_rows("A forecast")
        kept = self.sample.rows.kept
        end = len(self.sample.rows.index) if kept is None else int(np.flatnonzero(kept)[-1]) + 1
        rows = self._future_from_terms(exog, end) if self._terms else self._future_from_columns(exog, end)
        self.check_given(rows, getattr(exog, "index", range(len(rows))))
        lags = [lag for design in self.sample.designs.values() for source in design.sources for lag in source.lags]
        if reach := max(self.order, error_order, *map(abs, lags)):
            self._warn_of_the_start(exog, end, reach)
        return rows

    def _future_from_terms(self, exog: pd.DataFrame, end: int) -> Array:
        """The terms in `exog`, set below the data's first `end` rows, which supply its first lags."""
        frame, used = self.sample.frame, {name: uses(self._terms[name][1]) for name in self.used}
        terms = [self._terms[name] for name in self.used]
        sources = [source for design, term in terms for source in design.sources_of([term])]
        needed = sorted({name for source in sources for name in source.variables})
        given = [use for name, own in used.items() if name not in self.feedback for use in own]
        current = {name for name, lag in given if lag < len(exog) and name in needed}
        if absent := sorted(current - set(exog.columns)):
            raise DataError(f"The forecast needs future values of {listing(absent)}. Add them to exog as columns.")
        counted = set(needed).intersection(exog.columns) - {name for own in used.values() for name, _ in own}
        whole = stacked(frame[needed].iloc[:end], exog[sorted(current | counted)])
        # A user's function sees the sample's rows, as in the fit, and the other rows only supply lags.
        fitted = np.ones(end, dtype=bool) if self.sample.rows.kept is None else self.sample.rows.kept[:end]
        rows = self.read(whole, self.used, np.append(fitted, np.ones(len(exog), dtype=bool)))
        self._warn_if_changed(rows[:end], fitted)
        return rows[end:]

    def _warn_if_changed(self, past: Array, fitted: Array) -> None:
        """Warn of a term, such as a rank, whose values in the `fitted` rows of the `past` change with the future."""
        values, columns = self.sample.table.values, self.sample.columns
        changed = [
            name
            for name, column in zip(self.used, past.T, strict=True)
            if may_pool(self._terms[name][0]) and not np.allclose(column[fitted], values[:, columns.index(name)])
        ]
        if changed:
            warn_of_pooling(changed)

    def _future_from_columns(self, exog: pd.DataFrame | Array, end: int) -> Array:
        """The columns of `exog`, with the sample's last outcomes as the first lags."""
        sample, given = self.sample, [name for name in self.used if name not in self.feedback]
        if sample.nobs < self.order or not (sample.rows.kept is None or sample.rows.kept[end - self.order : end].all()):
            raise DataError(f"A forecast needs the last {self.order} rows of the sample to be consecutive.")
        rows, history = np.full((len(exog), len(self.used)), np.nan), sample.values("endog")
        rows[:, [self.used.index(name) for name in given]] = self.read(exog, given)
        for name, (variable, lag) in self.feedback.items():
            rows[:lag, self.used.index(name)] = history[len(history) - lag :, variable][: len(rows)]
        return rows

    def _warn_of_the_start(self, exog: pd.DataFrame | Array, end: int, reach: int) -> None:
        """Warn where the `reach` rows before the forecast, or its own, may not be the periods that the user means."""
        index, frame = self.sample.rows.index, self.sample.frame
        start = f"The forecast starts after row {shown(index[end - 1])}"
        past = pd.DataFrame(index=index[:end]) if frame is None else frame.iloc[:end]
        reason = why_not_following(past, exog) if isinstance(exog, pd.DataFrame) else None
        if reason:
            warn(
                f"{start} and takes exog for the periods that follow, but {reason} To go through the sample, use solve."
            )
        elif reason is None and end < len(index):
            warn(f"{start}, since the data's later rows are not in the sample.")
        elif reason := why_not_consecutive(past.index, past, kept=np.arange(end) >= end - max(reach - 1, 1)):
            warn(f"{start} and takes the rows before for consecutive periods, but {reason}")
