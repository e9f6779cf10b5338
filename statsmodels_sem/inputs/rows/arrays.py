"""Arrays, Series and DataFrames as aligned, named columns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import DataError, plural
from ...type_names import Array
from ..frames import floats, is_dask, to_pandas
from .sample import as_table, by_label

Columns = dict[str, Array]

_PREFIXES = {"endog": "y", "exog": "x", "instrument": "z"}


def read_arrays(inputs: Mapping[str, object]) -> tuple[pd.Index, bool, dict[str, Columns]]:
    """The common index, whether any input is labelled, and each input's columns in that order."""
    tables, indexed, named = {}, [], []
    for what, value in inputs.items():
        if is_dask(value) or isinstance(value, str):
            raise DataError(f"{what} must be an array, a Series or a DataFrame. Names and Dask data need from_formula.")
        converted = to_pandas(value)
        tables[what] = as_table(converted, what)
        indexed += [what] * isinstance(value, (pd.Series, pd.DataFrame))
        named += [what] * (isinstance(converted, pd.DataFrame) or getattr(converted, "name", None) is not None)
    first = indexed[0] if indexed else next(iter(tables))
    index = tables[first].index
    for what, table in tables.items():
        if len(table) != len(index) == table.shape[1]:
            raise DataError(f"{what} has the shape {table.shape}, and needs a row for each observation. Transpose it.")
        if len(table) != len(index):
            raise DataError(
                f"{what} has {plural(len(table), 'row')} and {first} has {len(index):,}. They must match: take "
                "them from one DataFrame, and use missing='drop' for rows that are not complete."
            )
        if what in indexed and not table.index.equals(index):
            if len(indexed) < len(tables):
                raise DataError(
                    f"The indexes of {what} and {first} differ, so it is unclear how the inputs without an index "
                    "line up. Take all from one DataFrame."
                )
            tables[what] = by_label(table, index, what)
    columns = {what: named_columns(table, what, what in named) for what, table in tables.items()}
    return index, bool(indexed or named), columns


def named_columns(table: pd.DataFrame, what: str, named: bool) -> Columns:
    """The columns as floats. Without names of their own they get statsmodels': y, const, x1, x2."""
    prefix, count = _PREFIXES.get(what, what), 0
    columns: Columns = {}
    for j, (label, series) in enumerate(table.items()):
        values = floats(series, str(label) if named else f"Column {j} of {what}")
        if named:
            name = str(label)
        elif what != "endog" and "const" not in columns and values[:9].all() and _is_constant(values):
            name = "const"
        else:
            count += 1
            name = prefix if table.shape[1] == 1 and what not in ("exog", "instrument") else f"{prefix}{count}"
        if name in columns:
            raise DataError(f"{what} has two columns named {name!r}. Rename or remove one.")
        columns[name] = values
    return columns


def single(columns: Columns, what: str) -> Array:
    """The one column in `columns`."""
    if len(columns) != 1:
        raise DataError(f"{what} must be one column, not {len(columns)}.")
    return next(iter(columns.values()))


def same(first: Array, second: Array) -> bool:
    """Whether two columns are equal; quick if they differ early."""
    return np.array_equal(first[:16], second[:16]) and np.array_equal(first, second)


def _is_constant(values: Array) -> bool:
    return len(values) > 1 and same(values[1:], values[:-1])
