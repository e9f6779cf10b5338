"""Data frames of any kind, and their columns as clean numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..errors import DataError, SpecificationError, listing, unknown, warn
from ..type_names import Array

LEFT_OUT = "columns left out in saving"
"""In the ``attrs`` of a frame that has lost some: whether any of them told the rows' periods or units."""

_LOOKS_NUMERIC = re.compile(r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%$€£)]?\s*")
_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def is_dask(data: object) -> bool:
    """Whether `data` is a Dask collection, without importing Dask."""
    return hasattr(data, "__dask_graph__")


def empty_like(data: Any) -> pd.DataFrame:
    """A frame without rows that has the columns and types of a Dask DataFrame."""
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in data.dtypes.items()})


def to_pandas(data: Any) -> Any:
    """Convert a polars or Arrow frame or column to pandas; return anything else as it is."""
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        return data
    try:
        converted = data.to_pandas()
    except (TypeError, ValueError):
        if not hasattr(data, "replace_schema_metadata"):
            raise
        # Arrow cannot read back the note that it made of a pandas column of dictionaries.
        converted = data.to_pandas(ignore_metadata=True)
    except ImportError:
        # Without pyarrow, polars still converts column by column.
        if hasattr(data, "columns"):
            converted = pd.DataFrame({name: data[name].to_numpy() for name in data.columns})
        else:
            converted = pd.Series(data.to_numpy(), name=data.name)
    if isinstance(converted, pd.Series):
        return _with_exact_integers(converted, data)
    if isinstance(converted, pd.DataFrame) and hasattr(data, "schema") and converted.columns.is_unique:
        for name in converted.columns[converted.dtypes == np.float64].intersection(column_names(data)):
            if (exact := _with_exact_integers(values := converted[name], data[name])) is not values:
                converted[name] = exact
    return converted


def _with_exact_integers(converted: pd.Series, original: Any) -> pd.Series:
    """Undo the conversion to floats of a polars or Arrow column of integers with gaps, if it has rounded any."""
    kind = str(getattr(original, "dtype", None) or getattr(original, "type", None)).lower()
    if converted.dtype != np.float64 or kind not in ("int64", "uint64") or not converted.abs().max() >= 2**53:
        return converted
    values = original.to_list() if hasattr(original, "to_list") else original.to_pylist()
    return pd.Series(pd.array(values, "Int64" if kind == "int64" else "UInt64"), converted.index, name=converted.name)


def decoded(series: pd.Series) -> pd.Series:
    """A column in which an Arrow dictionary has become a Categorical, as pandas handles only those well."""
    kind: Any = getattr(series.dtype, "pyarrow_dtype", None)
    if not hasattr(kind, "index_type"):
        return series
    chunks = series.array.__arrow_array__()
    if kind.ordered:
        return chunks.to_pandas().set_axis(series.index).rename(series.name)
    values = pd.Series(pd.arrays.ArrowExtensionArray(chunks.cast(kind.value_type)))
    codes, labels = pd.factorize(values, sort=True)
    return pd.Series(pd.Categorical.from_codes(codes, labels.tolist()), series.index, name=series.name)


def check_exact_labels(labels: pd.Series, name: str, must_vary: bool = False) -> None:
    """Warn of labels that are floats too large to tell neighbouring integers apart, or refuse them if one is left."""
    if labels.dtype.kind != "f" or labels.empty:
        return
    limit, low, high = 2 ** (np.finfo(f"f{labels.dtype.itemsize}").nmant + 1), labels.min(), labels.max()
    if limit <= max(high, -low) < np.inf:
        message = (
            f"{name} holds labels as floats of {limit:,} or more, which are rounded, so that different labels may have "
            "become one. Read them as integers or as text, and keep them out of arrays of floats."
        )
        if must_vary and low == high:
            raise DataError(message)
        warn(message)


def as_frame(data: object, what: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas DataFrame that shares its memory. A Series or a mapping of numbers is one row."""
    if is_dask(data):
        raise DataError(f"{what} must be in memory here. Call .compute() on the Dask data, or use map_partitions.")
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        one_row = isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame([data] if one_row else data)
        except ValueError as error:
            raise DataError(f"The columns of {what} do not form a table: {error}.") from None
    raise DataError(
        f"{what} must be a DataFrame (pandas, polars or Arrow) or a mapping of named columns, "
        f"not {type(data).__name__}."
    )


def _why_absent(frame: pd.DataFrame, name: str) -> str:
    """The cause and the remedy, if the column `name` is in the data, but was misread or is written another way."""
    if name in frame.index.names:
        return "it is in the index. Use data.reset_index()."
    if LEFT_OUT in frame.attrs:
        return f"save(columns='model') kept only {listing(frame.columns)}. Pass its values, or save all columns."
    for label in map(str, frame.columns):
        if label.strip() == name:
            return f"the data have {label!r}, with spaces. Use data.rename(columns=str.strip)."
        for separator in ";\t|":
            if separator in label and name in (part.strip() for part in label.split(separator)):
                return f"the data have one column named {label[:60]!r}. Read the file again with sep={separator!r}."
    if (stata := re.fullmatch(r"(i|c|l|d)(\d*)\.(\w+)", str(name), re.IGNORECASE)) and stata[3] in frame.columns:
        ours = {"i": "C({})", "c": "{}", "l": f"lag({{}}, {stata[2] or 1})", "d": "I({}.diff())"}[stata[1].lower()]
        return f"a formula has no prefixes as in Stata. Write {ours.format(stata[3])}."
    if "." in str(name) and (head := str(name).partition(".")[0]) in frame.columns:
        return f"if it is an attribute of {head}, write I({name})."
    if name in map(str, frame.head(5).to_numpy(dtype=object).ravel()):
        return "it stands in a row of the data. Read the file again with skiprows=, to pass the lines above the header."
    return ""


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column `name`, or an error with the nearest name."""
    if name not in frame.columns:
        if cause := _why_absent(frame, name):
            raise SpecificationError(f"Unknown column {name!r}: {cause}")
        raise unknown("column", name, frame.columns)
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"The data have {found.shape[1]} columns named {name!r}. Rename or remove all but one.")
    return decoded(found)


def is_numeric(series: pd.Series) -> bool:
    """Whether a column holds real numbers or booleans, in whatever storage."""
    dtype = series.dtype
    if types.is_object_dtype(dtype):
        return types.infer_dtype(series, skipna=True) in _NUMERIC_OBJECTS
    return types.is_bool_dtype(dtype) or (types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype))


def is_single(series: pd.Series) -> bool:
    """Whether a column is stored in single precision."""
    return series.dtype.kind == "f" and getattr(series.dtype, "itemsize", 8) == 4


def floats(series: pd.Series, name: str) -> Array:
    """A column as float64 with NaN for missing values; without a copy where it is that already."""
    if series.dtype == np.float64:
        return series.to_numpy()
    series = decoded(series)
    if isinstance(series.dtype, pd.CategoricalDtype) and is_numeric(series.cat.categories.to_series()):
        series = series.astype(object)
    if not is_numeric(series):
        check_categories(series, name)
        raise DataError(
            f"{name} is not numeric: its first value is {series.dropna().iloc[0]!r}. Convert it to numbers. "
            "Categories can be regressors or instruments in from_formula, inside C()."
        )
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return series.to_numpy(dtype=float)
    return series.to_numpy(dtype=float, na_value=np.nan)


@np.errstate(all="ignore")
def as_decimals(values: Array) -> Array:
    """`values` as the short decimals that they stand for, if all were singles: 3.3 in place of 3.2999999523."""
    if not np.array_equal(values.astype(np.float32), values, equal_nan=True):
        return values
    found, exponents = values, np.floor(np.log10(np.abs(values)))
    for digits in (7, 6):
        scale = 10.0 ** np.clip(digits - 1 - exponents, 0, 22)  # The powers that are exact.
        rounded = np.round(values * scale) / scale
        found = np.where(rounded.astype(np.float32) == values, rounded, found)
    return found


def check_single_values(series: pd.Series, name: str) -> None:
    """Refuse a column whose cells are lists or the like."""
    for value in series.head(100) if series.dtype == object else ():
        if not types.is_hashable(value):
            raise DataError(f"{name} holds a {type(value).__name__} in a cell. Give one number or label in each row.")


def check_categories(series: pd.Series, name: str) -> None:
    """Refuse a column that is not numeric, unless it plainly holds categories."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return
    if not (types.is_object_dtype(series.dtype) or types.is_string_dtype(series.dtype)):
        raise DataError(
            f"{name} has the type {series.dtype}, which is not a real number. Convert it, or write C({name}) "
            "if its values are categories."
        )
    check_single_values(series, name)
    values = pd.unique(series.dropna().head(100_000))[:1000]
    if 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(str(value))) for value in values) < max(len(values), 1):
        return
    unreadable = series[pd.to_numeric(series.astype(object), errors="coerce").isna() & series.notna()]
    bad = unreadable if len(unreadable) else series.dropna()
    raise DataError(
        f"{name} looks numeric but was read as text: row {bad.index[0]} holds {bad.iloc[0]!r}. Read the file "
        f"again with the right decimal=, thousands= or na_values=, convert the column with pandas.to_numeric, "
        f"or write C({name}) if its values are categories."
    )


def column_names(data: Any) -> list[Any]:
    """The names of the columns of any kind of frame, without converting it."""
    if hasattr(data, "collect_schema"):
        return list(data.collect_schema())
    for attribute in ("column_names", "columns"):
        if hasattr(type(data), attribute):
            return list(getattr(data, attribute))
    return list(as_frame(data).columns)
