"""The kinds of pandas: frames, indexes, every storage of a column, and dates."""

from __future__ import annotations

import datetime
import importlib.util
from typing import Any

import numpy as np
import pandas as pd

from ..errors import SEMError
from ..type_names import Array
from .kind import Kind, attributes

_MASKED = {"b": pd.arrays.BooleanArray, "i": pd.arrays.IntegerArray, "u": pd.arrays.IntegerArray}
_MASKED |= {"f": pd.arrays.FloatingArray}


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    # With its dtype, or pandas would infer another for objects.
    return pd.Series(values, index, values.dtype, name, copy=True)


def _split_frame(frame: pd.DataFrame) -> dict[str, Any]:
    values = [_values(column) for _, column in frame.items()]
    return {"values": values, "index": frame.index, "columns": frame.columns, "attrs": frame.attrs}


def _build_frame(values: list[Any], index: pd.Index, columns: pd.Index, attrs: dict[Any, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, values))), pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _split_index(index: pd.Index) -> dict[str, Any]:
    step = index.freq if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return {"values": _values(index), "name": index.name, "step": step}


def _build_index(values: Any, name: Any, step: Any) -> pd.Index:
    index = pd.Index(values, values.dtype, copy=True, name=name, tupleize_cols=False)
    return index if step is None else type(index)(index, freq=step)


def _split_text(array: Any) -> dict[str, Any]:
    codes, labels = array.factorize()
    return {
        "codes": codes.astype(np.min_scalar_type(-len(labels) - 1)),
        "labels": labels.tolist(),
        "nullable": array.dtype.na_value is pd.NA,
        "arrow": array.dtype.storage != "python",
    }


def _build_text(codes: Array, labels: list[str], nullable: bool, arrow: bool) -> Any:
    values = np.array([*labels, np.nan], dtype=object)[codes]
    storage = "pyarrow" if arrow and importlib.util.find_spec("pyarrow") else "python"
    try:
        return pd.array(values, pd.StringDtype(storage, **{} if nullable else {"na_value": np.nan}))
    except TypeError:  # Before 2.3, pandas holds such text as objects.
        return values


def _split_masked(array: Any) -> dict[str, Any]:
    dtype = array.dtype.numpy_dtype
    return {"values": array.to_numpy(dtype, na_value=dtype.type(0)), "missing": np.array(array.isna())}


def _split_arrow(array: Any) -> dict[str, Any]:
    """A column of any Arrow type, in Arrow's own stable format."""
    import pyarrow as pa

    table, sink = pa.table({"values": array.__arrow_array__()}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"stream": sink.getvalue().to_pybytes()}


def _build_arrow(stream: bytes) -> Any:
    if not importlib.util.find_spec("pyarrow"):
        raise SEMError("These results hold a frame with Arrow columns. Install pyarrow to load them.")
    import pyarrow as pa

    return pd.arrays.ArrowExtensionArray(pa.ipc.open_stream(stream).read_all()["values"])


def _zone(zone: Any) -> Any:
    """A time zone by its name or its fixed offset, since pandas has changed the library that it takes zones from."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    return zone if zone is None or (offset := zone.utcoffset(None)) is None else offset.total_seconds()


def _in_zone(utc: Any, zone: Any) -> Any:
    zone = datetime.timezone(datetime.timedelta(seconds=zone)) if isinstance(zone, float) else zone
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


def _split_offset(offset: Any) -> dict[str, Any] | None:
    """A frequency by its class, since pandas has changed the letters that stand for them."""
    if getattr(pd.offsets, name := type(offset).__name__, None) is not type(offset):
        return None
    settings = {key: value for key, value in offset.kwds.items() if key != "calendar"}
    return {"name": name, "settings": settings | {"n": offset.n, "normalize": offset.normalize}}


KINDS = (
    Kind("frame", pd.DataFrame, _split_frame, _build_frame),
    Kind("series", pd.Series, lambda one: {"values": _values(one), "index": one.index, "name": one.name}, _series),
    Kind("row numbers", pd.RangeIndex, attributes("start", "stop", "step", "name"), pd.RangeIndex),
    Kind(
        "index levels",
        pd.MultiIndex,
        lambda index: {name: list(getattr(index, name)) for name in ("levels", "codes", "names")},
        pd.MultiIndex,
    ),
    Kind("index", pd.Index, _split_index, _build_index),
    Kind(
        "categories",
        pd.Categorical,
        attributes("codes", "categories", "ordered"),
        lambda codes, categories, ordered: pd.Categorical.from_codes(codes.copy(), categories, ordered),
    ),
    Kind("text", (pd.arrays.StringArray, pd.arrays.ArrowStringArray), _split_text, _build_text),
    Kind("arrow", pd.arrays.ArrowExtensionArray, _split_arrow, _build_arrow),
    Kind(
        "nullable",
        tuple(_MASKED.values()),
        _split_masked,
        lambda values, missing: _MASKED[values.dtype.kind](values, missing, copy=True),
    ),
    Kind(
        "sparse",
        pd.arrays.SparseArray,
        lambda array: {"data": array.to_dense(), "fill_value": array.fill_value},
        pd.arrays.SparseArray,
    ),
    Kind(
        "intervals", pd.arrays.IntervalArray, attributes("left", "right", "closed"), pd.arrays.IntervalArray.from_arrays
    ),
    Kind("interval", pd.Interval, attributes("left", "right", "closed"), pd.Interval),
    Kind(
        "times",
        pd.arrays.DatetimeArray,
        lambda array: {"utc": array.asi8.view(f"M8[{array.unit}]"), "zone": _zone(array.tz)},
        lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    ),
    Kind(
        "time",
        pd.Timestamp,
        lambda time: {"utc": time.asm8, "zone": _zone(time.tz)},
        lambda utc, zone: _in_zone(pd.Timestamp(utc), zone),
    ),
    Kind("duration", pd.Timedelta, lambda duration: {"value": duration.asm8}, pd.Timedelta),
    Kind(
        "periods",
        pd.arrays.PeriodArray,
        lambda array: {"ordinals": array.asi8, "step": array.freq},
        lambda ordinals, step: pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(step), copy=True),
    ),
    Kind("period", pd.Period, attributes("ordinal", "freq"), pd.Period),
    Kind("step", pd.offsets.BaseOffset, _split_offset, lambda name, settings: getattr(pd.offsets, name)(**settings)),
    Kind(
        "column type",
        pd.api.extensions.ExtensionDtype,
        lambda dtype: {"empty": pd.array([], dtype)},
        lambda empty: empty.dtype,
    ),
    Kind("no value", type(pd.NA), lambda value: {}, lambda: pd.NA),
    Kind("no time", type(pd.NaT), lambda value: {}, lambda: pd.NaT),
)
