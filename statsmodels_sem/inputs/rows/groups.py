"""Cluster, panel and time labels, as integer codes in the rows of a sample."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...saving.row_removal import HoldsRows
from ...saving.state import HasCaches, replaced
from ...type_names import Array
from ..frames import check_exact_labels, check_single_values, decoded
from .partitioned import LabelCodes, PartitionedTable
from .sample import Sample

_YEAR_FIRST = re.compile(r"(1[5-9]|2[01])\d\d(\D{0,2}\d{1,2})*Z?")


@dataclass(frozen=True)
class Grouping(HoldsRows, HasCaches):
    """A partition of the rows: `codes` run from 0 to ``count - 1`` in the order of the labels."""

    name: str
    codes: Any
    count: int

    @functools.cached_property
    def sizes(self) -> tuple[Array, Array]:
        """The distinct numbers of rows in a group, and how many groups have each."""
        if self.codes is None:
            raise DataError("This needs the groups, which remove_data() took out. Fit the model again.")
        sizes, counts = np.unique(np.bincount(self.codes), return_counts=True)
        return sizes, counts

    def without_data(self) -> Grouping:
        return replaced(self, codes=None, sizes=self.sizes) if self.codes is not None else self

    def crossed(self, other: Grouping) -> Grouping:
        """The groups of rows that share both labels."""
        return encode(f"{self.name} and {other.name}", self.codes * other.count + other.codes)

    def resampled(self, rows: Array, copies: Array) -> Grouping:
        """The grouping of redrawn `rows`, in which each copy of a group is a group of its own."""
        return encode(self.name, self.codes[rows] + self.count * copies)


@dataclass(frozen=True)
class PartitionedGrouping(Grouping):
    """A grouping of a partitioned `table`, whose `codes` are worked out in each partition."""

    table: Any = None

    @classmethod
    def of(cls, table: PartitionedTable, columns: list[Any], what: str) -> PartitionedGrouping:
        """The groups of rows that share the labels in all of `columns`."""
        if not all(isinstance(name, str) for name in columns):
            raise DataError(f"With Dask data, give {what} as the name of a column.")
        codes = LabelCodes.find(table, columns)
        return cls(" and ".join(columns), codes, len(codes.labels), table)

    def without_data(self) -> Grouping:
        return Grouping(self.name, None, self.count)

    def crossed(self, other: Grouping) -> Grouping:
        return self.of(self.table, [self.name, other.name], "groups")


def groupings(sample: Sample, labels: Any, what: str) -> list[Grouping]:
    """Read one or several sets of labels: column names, arrays, or the columns of a matrix."""
    several = isinstance(labels, (list, tuple)) and 0 < len(labels) < min(sample.nobs, 6)
    several = several and (len(labels) <= 2 or all(isinstance(item, str) for item in labels))
    if isinstance(sample.table, PartitionedTable):
        return [PartitionedGrouping.of(sample.table, [item], what) for item in (labels if several else [labels])]
    found = []
    for item in labels if several else [labels]:
        for label, values in sample.labels(item, what).items():
            name, values = label if isinstance(label, str) else what, decoded(values)
            check_single_values(values, name)
            check_exact_labels(values, name, must_vary=True)
            if what == "time":
                _check_chronological(values)
            found.append(encode(name, values))
    return found


def _check_chronological(periods: pd.Series) -> None:
    """Refuse text whose alphabetical order may not be that of time. Labels such as 2020-03 and wave01 pass."""
    texts = [] if getattr(periods.dtype, "ordered", False) else [p for p in periods.unique() if isinstance(p, str)]
    numbered = len({re.sub(r"\d{1,4}$", "", text) for text in texts}) <= 1
    if len(set(map(len, texts))) > 1 or not (numbered or all(map(_YEAR_FIRST.fullmatch, texts))):
        raise DataError(
            f"time is text, such as {texts[0]!r}, which does not tell the periods' order. Convert it with "
            "pd.to_datetime or pd.to_numeric, or make it an ordered Categorical."
        )


def encode(name: str, labels: Any) -> Grouping:
    """Number the distinct labels in sorted order."""
    codes, distinct = pd.factorize(labels, sort=True)
    if isinstance(distinct.dtype, pd.CategoricalDtype) and not distinct.dtype.ordered:
        # Such categories often stand in the order of their first rows, which is not that of time.
        codes = pd.factorize(np.asarray(distinct), sort=True)[0][codes]
    return Grouping(name, codes.astype(np.int64, copy=False), len(distinct))
