"""The sample: one table of distinct columns, the parts that models read from it, and its labels."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import DataError, SpecificationError, listing, plural, unknown
from ...numerics.linalg import COLLINEAR, dependencies
from ...numerics.table import Table
from ...saving.row_removal import HoldsRows
from ...type_names import Array
from ..formulas.design import Design
from ..frames import column, to_pandas

UNBOUNDED = 1e100
"""Stands for infinity in a table's column of limits, so that the table's factor stays finite."""


@dataclass(frozen=True)
class Part:
    """Named columns of the table that play one role, such as the regressors."""

    names: list[str]
    positions: list[int]

    def __len__(self) -> int:
        return len(self.positions)

    def __add__(self, other: Part) -> Part:
        return Part(self.names + other.names, self.positions + other.positions)

    @property
    def selector(self) -> slice | list[int]:
        """An index for these columns: a slice, which makes no copy, where they are consecutive."""
        first = self.positions[0] if self.positions else 0
        consecutive = self.positions == list(range(first, first + len(self)))
        return slice(first, first + len(self)) if consecutive else self.positions


@dataclass(frozen=True)
class Rows:
    """
    Which of the rows that the user gave are in the sample.

    `index` labels the given rows, `kept` marks those in the sample (None if all are),
    and `dropped` counts the others by reason.
    """

    index: pd.Index
    kept: Array | None = None
    dropped: dict[str, int] = field(default_factory=dict)

    @property
    def labels(self) -> pd.Index:
        """The labels of the rows in the sample."""
        return self.index if self.kept is None else self.index[self.kept]


@dataclass(frozen=True)
class Sample(HoldsRows):
    """
    Everything that a model knows of its data. Nothing else holds an array as long as the data.

    Attributes
    ----------
    table : Table
        The distinct columns in the complete rows, and the weights.
    columns : list of str
        The name of each column of `table`.
    parts : dict
        The columns of each role: ``"endog"``, ``"exog"``, ``"instrument"`` and so on.
    labelled : bool
        Whether the input was labelled, so that the output should be.
    frame : DataFrame or None
        The data given to ``from_formula``.
    designs : dict
        How each part is built from a frame; empty for array input.
    weight_scale : float
        The weights as given are those of `table` times this.
    inverse_variances : bool
        Whether there are weights that are inverse variances, as in least squares, and do not count rows.
    rounding : ndarray or None
        The relative errors of the first columns, if any come from single precision; see `errors`.
    advice : str
        What the user may have meant by the formula, for a message that refuses the model.
    other_columns : tuple of str
        The columns of `frame` that were read other than by `designs`, such as the weights.
    """

    table: Table
    columns: list[str]
    parts: dict[str, Part]
    rows: Rows
    labelled: bool = True
    frame: Any = None
    designs: dict[str, Design] = field(default_factory=dict)
    weight_scale: float = 1.0
    inverse_variances: bool = False
    rounding: Array | None = None
    advice: str = ""
    other_columns: tuple[str, ...] = ()

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.table.nobs

    def values(self, part: str) -> Array:
        """The columns of `part` as a matrix."""
        return self.table.values[:, self.parts[part].selector]

    def compressed(self, part: str) -> Array:
        """The columns of `part` in the triangular factor."""
        return self.table.factor[:, self.parts[part].positions]

    def names(self, positions: Sequence[int]) -> list[str]:
        """The names of the table's columns at `positions`."""
        return [self.columns[j] for j in positions]

    def errors(self, positions: Sequence[int] | None = None) -> Array | None:
        """
        The matrix E for which ``E @ c`` is as long as the error in the combination c of the columns at `positions`.

        By default they are all columns. It is None unless some were rounded to single precision.
        """
        if self.rounding is None:
            return None
        shares = np.pad(self.rounding, [(0, 0), (0, max(self.table.width - self.rounding.shape[1], 0))])
        chosen = list(range(self.table.width) if positions is None else positions)
        errors = shares[:, chosen] * np.linalg.norm(self.table.factor[:, chosen], axis=0)
        return errors if errors.any() else None

    def dependencies(self, positions: Sequence[int], tolerance: float = COLLINEAR) -> dict[int, list[int]]:
        """The `dependencies` among the columns at `positions`, to the precision of the data."""
        return dependencies(self.table.factor[:, list(positions)], None, tolerance, self.errors(positions))

    def independent(self, positions: Sequence[int], tolerance: float = COLLINEAR) -> list[int]:
        """Those of `positions` whose columns do not depend on earlier ones, to the precision of the data."""
        dependent = self.dependencies(positions, tolerance)
        return [position for j, position in enumerate(positions) if j not in dependent]

    def spans_constant(self, positions: Sequence[int]) -> bool:
        """Whether the columns at `positions` include or add up to a constant."""
        factor, errors = self.table.factor, self.errors(positions)
        columns = np.column_stack([factor[:, positions], np.eye(len(factor), 1)])
        return len(positions) in dependencies(
            columns, errors=None if errors is None else np.pad(errors, [(0, 0), (0, 1)])
        )

    def check_outcome(self, part: str = "endog") -> None:
        """Refuse an outcome that is not one numeric column, or that has no regressors."""
        if part not in self.parts or "exog" not in self.parts:
            raise SpecificationError(
                "The model needs both an outcome and regressors. For a constant alone, give a column of ones."
            )
        names = self.parts[part].names
        if len(names) != 1 or (part in self.designs and self.designs[part].dummies()):
            raise DataError(
                f"The outcome must be one numeric column, and it gives {len(names)}: {listing(names)}. Recode text as "
                "numbers, for instance I(y == 'yes'); for several outcomes use a system estimator."
            )

    def align(self, values: Any, what: str) -> pd.DataFrame:
        """
        Match further data to the sample's rows; the result has a fresh index.

        `values` is a column name, pandas data (matched by label) or an array of the given or
        the kept length.
        """
        self.table.require_rows(what)
        rows = self.rows
        if isinstance(values, str):
            if self.frame is None:
                if values not in self.columns:
                    raise unknown(f"column for {what}", values, self.columns)
                return pd.DataFrame({values: self.table.values[:, self.columns.index(values)]})
            values = column(self.frame, values)
        has_index = self.labelled and isinstance(values, (pd.Series, pd.DataFrame))
        found = as_table(to_pandas(values), what)
        if not has_index:
            found = found.set_axis(range(found.shape[1]), axis=1)
        if has_index and not found.index.equals(rows.index):
            found = found if found.index.equals(rows.labels) else by_label(found, rows.labels, what)
        elif len(found) == len(rows.index):
            found = found if rows.kept is None else found[rows.kept]
        elif len(found) != self.nobs:
            lengths = " or ".join(f"{n:,}" for n in dict.fromkeys([len(rows.index), self.nobs]))
            raise DataError(f"{what} has {plural(len(found), 'row')}; it needs {lengths}, as the data have.")
        return found.reset_index(drop=True)

    def labels(self, values: Any, what: str) -> pd.DataFrame:
        """As `align`, for labels of groups, none of which may be missing."""
        table = self.align(values, what)
        for name, absent in table.isna().sum().items():
            if absent:
                raise DataError(
                    f"The label {name if isinstance(name, str) else what} is missing in {plural(absent, 'row')} of the "
                    "sample. Fill it in, or leave those rows out before fitting."
                )
        return table

    def with_table(self, table: Table) -> Sample:
        """The same model over other rows, as for a bootstrap replication."""
        return dataclasses.replace(self, table=table, rows=Rows(pd.RangeIndex(table.nobs)), frame=None)

    def with_parts(self, **parts: Part) -> Sample:
        """The same table with parts added or replaced, which loses their designs."""
        designs = {name: design for name, design in self.designs.items() if name not in parts}
        return dataclasses.replace(self, parts={**self.parts, **parts}, designs=designs)

    def with_columns(self, part: str, columns: Mapping[str, Array]) -> Sample:
        """A copy of the sample with further columns, as `part`."""
        values = np.vstack([self.table.values.T, *columns.values()]).T
        return self._widened(Table(values, self.table.weights), part, list(columns))

    def with_combinations(self, part: str, names: list[str], mapping: Array) -> Sample:
        """A copy of the sample with the further columns ``values @ mapping``, as `part`."""
        return self._widened(self.table.with_combinations(mapping), part, names)

    def _widened(self, table: Table, part: str, names: list[str]) -> Sample:
        added = Part(names, list(range(self.table.width, table.width)))
        return dataclasses.replace(self, table=table, columns=[*self.columns, *names]).with_parts(**{part: added})

    def part_at(self, positions: Sequence[int]) -> Part:
        """The part made of the table's columns at `positions`."""
        return Part(self.names(positions), list(positions))

    def with_lags(self, order: int, reason: str) -> Sample:
        """The rows whose `order` predecessors are all in the sample, with each lag of every column appended."""
        values, rows = self.table.values, self.rows
        kept = np.ones(len(rows.index), dtype=bool) if rows.kept is None else rows.kept.copy()
        positions = np.flatnonzero(kept)
        usable = order + np.flatnonzero(positions[order:] - positions[: max(len(positions) - order, 0)] == order)
        if not usable.size:
            raise DataError(f"No row of the sample has {order} others before it. Use fewer lags.")
        kept[np.delete(positions, usable)] = False
        weights = self.table.weights
        table = Table(
            np.hstack([values[usable - lag] for lag in range(order + 1)]), None if weights is None else weights[usable]
        )
        columns = self.columns + [f"{name} at lag {lag}" for lag in range(1, order + 1) for name in self.columns]
        dropped = {**rows.dropped, reason: self.nobs - len(usable)}
        rounding = self.rounding
        if rounding is not None:
            rounding = np.kron(np.eye(order + 1), np.pad(rounding, [(0, 0), (0, self.table.width - rounding.shape[1])]))
        rows = Rows(rows.index, kept, dropped)
        return dataclasses.replace(self, table=table, columns=columns, rows=rows, rounding=rounding)

    def with_mean_weight_one(self) -> Sample:
        """Rescale the weights, as least squares may: no result then depends on their unit."""
        if not self.table.is_weighted:
            return self
        scale = self.weight_scale * self.table.total_weight / self.nobs
        return dataclasses.replace(
            self,
            table=self.table.with_weights_times(self.nobs / self.table.total_weight),
            weight_scale=scale,
            inverse_variances=True,
        )

    def without_data(self) -> Sample:
        rows = Rows(pd.RangeIndex(0), None, self.rows.dropped)
        return dataclasses.replace(self, table=self.table.without_data(), rows=rows, frame=None)


def as_table(values: Any, what: str) -> pd.DataFrame:
    """A vector or a matrix of any type as a DataFrame, without a copy where possible."""
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, pd.Series):
        return values.to_frame()
    if sparse.issparse(values):
        raise DataError(f"{what} is a sparse matrix. Convert it with .toarray().")
    try:
        if np.ndim(values) in (1, 2):
            return pd.DataFrame(values, copy=False)
    except ValueError:
        pass
    raise DataError(f"{what} must be a vector or a matrix with one row for each observation.")


def by_label(table: pd.DataFrame, labels: pd.Index, what: str) -> pd.DataFrame:
    """Put the rows of `table` in the order of `labels`."""
    # An index builds its hash table on first use, which is not safe from several threads at once.
    index, labels = table.index.copy(deep=True), labels.copy(deep=True)
    if not (index.is_unique and labels.is_unique):
        raise DataError(
            f"The index of {what} differs from that of the data, and has repeated labels, so the rows cannot be "
            "matched. Take all from one DataFrame, or reset the indexes."
        )
    positions = index.get_indexer(labels)
    if (positions < 0).any():
        raise DataError(
            f"The index of {what} lacks {plural(int((positions < 0).sum()), 'label')} of the data, the first being "
            f"{labels[positions < 0][0]}. Take all from one DataFrame, or pass an array to match by position."
        )
    return table.iloc[positions]
