"""The columns of a part in rows that are not in the sample, for prediction."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import DataError, listing, plural, warn
from ...type_names import Array
from ..formulas.design import Design
from ..formulas.row_dependence import may_pool, pooled_columns
from ..formulas.terms import uses
from ..frames import as_frame, column, floats, is_dask, to_pandas
from .consecutive import check_lags
from .sample import Sample


def new_rows(sample: Sample, part: str, data: object, transform: bool = True) -> Array:
    """
    The matrix of `part` for `data`, or in the sample if `data` is None.

    A frame goes through the part's formula, or is matched by column name; a bare array
    must hold the part's columns in order. Rows that are not complete hold NaN.
    """
    if data is None:
        return sample.values(part)
    data, names = as_frame(data) if is_dask(data) else to_pandas(data), sample.parts[part].names
    if isinstance(data, pd.Series) and len(names) == 1 and data.name == names[0]:
        data = data.to_frame()
    if isinstance(data, (pd.DataFrame, pd.Series, dict)):
        frame = as_frame(data)
        if transform and part in sample.designs:
            design = sample.designs[part]
            if 0 < len(frame) <= (most := max((lag for term in design.terms for _, lag in uses(term)), default=0)):
                raise DataError(
                    f"The formula looks {plural(most, 'row')} back, and the new data have {len(frame)}. Put the rows "
                    "that come before at their top."
                )
            warn_if_pooled(design, sample)
            check_lags([design], frame)
            return design.matrix(frame)[:, [design.names.index(name) for name in names]]
        if sample.labelled:
            frame.columns = frame.columns.map(str)
            return np.column_stack([floats(column(frame, name), name) for name in names])
    try:
        matrix = np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise DataError("The new data must be a DataFrame or a numeric array.") from None
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 and len(names) == 1 else np.atleast_2d(matrix)
    if matrix.ndim > 2 or matrix.shape[1] != len(names):
        raise DataError(f"The new data have the shape {matrix.shape}; they need the columns {listing(names)}.")
    return matrix


def find_pooled(design: Design, sample: Sample) -> list[str]:
    """The columns of `design` that would mean something else in other rows than those of `sample`. It keeps them."""
    if design.pooled is None and sample.frame is not None:
        design.pooled = pooled_columns(design, sample.frame) if may_pool(design) else []
    return design.pooled or []


def warn_if_pooled(design: Design, sample: Sample) -> None:
    """Warn of the columns that `find_pooled` gives."""
    if pooled := find_pooled(design, sample):
        warn_of_pooling(pooled)


def warn_of_pooling(columns: list[str]) -> None:
    """Say that `columns` changed their meaning."""
    warn(
        f"{listing(columns)} depends on all the rows, and is computed anew from the new data. To keep its meaning, "
        "make it a column of the data."
    )


def new_index(sample: Sample, data: object, count: int) -> pd.Index | None:
    """The labels for `count` predictions at `data`; None if they should be a bare array."""
    data = data[0] if isinstance(data, tuple) else data
    if data is None:
        return sample.rows.labels if sample.labelled else None
    if isinstance(data, pd.DataFrame) or (isinstance(data, pd.Series) and len(data) == count):
        return data.index
    if isinstance(data, pd.Series):
        return pd.Index([data.name])
    return pd.RangeIndex(count) if isinstance(data, dict) or hasattr(data, "to_pandas") else None
