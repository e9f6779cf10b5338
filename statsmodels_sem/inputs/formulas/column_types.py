"""
The types that columns had in the fit, and new data brought to them.

What an expression means depends on the type: ``~b`` on flags, ``edu > "low"`` on ordered categories, and
``date.astype(int)`` on a unit that may be anything from seconds to nanoseconds.
"""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import DataError, listing, warn
from ..frames import as_decimals, column, floats, is_numeric, is_single
from .levels import as_levels, not_among

ColumnType: TypeAlias = str | pd.CategoricalDtype
"""
One of flags, integers, floats and text; a unit of time; or categories in their order.

Under a step the last digit counts, so floats are then singles or decimals.
"""

_NUMBERS = ("flags", "integers", "floats")
_COUNTING = re.compile(r"\b(astype|to_numeric|int64|float64)\(|\.(asi8|view|value)\b|\bdtype=")
_DASK_PLACEHOLDER = "__UNKNOWN_CATEGORIES__"


def column_type(series: pd.Series, expressions: str, has_step: bool = False) -> ColumnType | None:
    """The type of a column, as far as these `expressions` in it, of which one may have a step, can depend on that."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if _DASK_PLACEHOLDER in dtype.categories:
            return None
        return dtype if dtype.ordered or ".cat." in expressions else kind_of(dtype.categories.to_series())
    if dtype.kind in "mM":
        # Other dates stay as they are given: a unit bounds their range, and pd.cut of pandas 2.1 takes only one.
        return _unit(series) if _COUNTING.search(expressions) else None
    if (kind := kind_of(series)) == "floats" and has_step:
        return "singles" if is_single(series) else "decimals"
    return kind


def conformed(frame: pd.DataFrame, fitted: Mapping[str, ColumnType]) -> pd.DataFrame:
    """`frame` with its columns in the `fitted` types, where their values allow that."""
    for name in (name for name in fitted if name in frame.columns):
        if (converted := _converted(column(frame, name), fitted[name], name)) is not None:
            frame = frame.copy(deep=False)
            frame[name] = converted.array
    return frame


def stacked(past: pd.DataFrame, future: pd.DataFrame) -> pd.DataFrame:
    """The rows of `future` below those of `past`. pandas would join flags with numbers as objects of neither type."""
    found = {name: _unit(past[name]) or column_type(past[name], "", not is_single(past[name])) for name in future}
    future = conformed(future, {name: own for name, own in found.items() if own is not None})
    # pandas 3 cannot join categories that are held as objects with the same ones held as text.
    coded = future.select_dtypes("category").columns.intersection(past.select_dtypes("category").columns)
    unlike = [name for name in coded if future[name].cat.categories.dtype != past[name].cat.categories.dtype]
    future = future.astype(dict.fromkeys(unlike, object))
    shares = [name for name in future if kind_of(past[name]) == "flags" and kind_of(future[name]) in _NUMBERS[1:]]
    return pd.concat([past.assign(**{name: floats(past[name], name) for name in shares}), future])


def restored(doubles: pd.Series, kind: str) -> pd.Series:
    """The flags or integers that were widened to these `doubles`, if they still are such. "exact" gives Python's."""
    if kind == "exact":
        return restored(doubles, "integers").astype(object)
    return doubles if (found := _as_numbers(doubles, kind)) is None else found


def kind_of(series: pd.Series) -> str | None:
    """Whether a column holds flags, integers, floats or text; None for anything else."""
    inferred = types.infer_dtype(series, skipna=True)
    if inferred == "empty" or not (inferred == "string" or is_numeric(series)):
        return None
    return {"string": "text", "boolean": "flags", "integer": "integers"}.get(inferred, "floats")


def _unit(series: pd.Series) -> str | None:
    holder = getattr(series.dtype, "pyarrow_dtype", series.array)
    return getattr(holder, "unit", None) if series.dtype.kind in "mM" else None


def _converted(series: pd.Series, fitted: ColumnType, name: str) -> pd.Series | None:
    """`series` in the `fitted` type; None if it is to stay as it is."""
    if isinstance(fitted, pd.CategoricalDtype):
        return _as_categories(series, fitted, name)
    if fitted not in (*_NUMBERS, "singles", "decimals", "text"):
        return None if _unit(series) == fitted or series.isna().all() else _in_unit(series, fitted, name)
    if fitted in ("singles", "decimals") and is_single(series):
        return None if fitted == "singles" else pd.Series(as_decimals(floats(series, name)))
    fitted = "floats" if fitted == "decimals" else fitted
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    kind = kind_of(series.cat.categories.to_series() if is_categorical else series)
    if kind and (kind == "text") != (fitted == "text"):
        if series.notna().any():
            warn(
                f"{name} held {fitted} in the fit, and holds {kind} here. No text equals a number, so the terms made "
                "from it may have changed their meaning. Give it the type that it had in the fit."
            )
        return None
    if kind is None:
        return None
    if kind == fitted and not (is_categorical and kind == "flags"):
        return series.astype(object) if is_categorical and series.cat.ordered else None
    return _as_numbers(series, fitted)


def _as_numbers(series: pd.Series, fitted: str) -> pd.Series | None:
    """Numbers in the `fitted` type; None for such as the share 0.4 in place of a flag."""
    values = pd.Series(floats(series, ""), series.index)
    if fitted in ("floats", "singles"):
        return values if fitted == "floats" else values.astype(np.float32)
    known = values.dropna()
    if not (known.isin([0, 1]) if fitted == "flags" else (known == np.round(known)) & (known.abs() < 2.0**53)).all():
        return None
    plain, nullable = ("bool", "boolean") if fitted == "flags" else ("int64", "Int64")
    return values.astype(plain if len(known) == len(values) else nullable)


def _as_categories(series: pd.Series, fitted: pd.CategoricalDtype, name: str) -> pd.Series | None:
    levels = list(fitted.categories)
    if unseen := not_among(series.dropna().unique(), levels):
        warn(
            f"{name} holds {listing(unseen)}, not among its categories in the fit: {listing(levels)}. A term that "
            "depends on their order may have changed its meaning. Leave those rows out."
        )
        return None
    coded = as_levels(series, levels)
    return coded.cat.as_ordered() if fitted.ordered else coded


def _in_unit(series: pd.Series, unit: str, name: str) -> pd.Series | None:
    if _unit(series := series.infer_objects()) is None:
        warn(
            f"{name} held times in the unit {unit!r} in the fit, and has the type {series.dtype} here, so the terms "
            "made from it may have changed their meaning. Convert it, as by pd.to_datetime."
        )
        return None
    try:
        return series.dt.as_unit(unit)
    except (ValueError, AttributeError) as error:
        raise DataError(
            f"The fit counted {name} in the unit {unit!r}, and the new values cannot take it ({error}). Make the count "
            "a column of the data, and fit again."
        ) from None
