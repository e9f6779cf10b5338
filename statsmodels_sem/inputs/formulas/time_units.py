"""The unit in which a formula counts time, where it takes dates or durations as numbers."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from ...errors import DataError

_COUNTING = re.compile(r"\b(astype|to_numeric|int64|float64)\(|\.(asi8|view|value)\b|\bdtype=")


def may_count_time(term: str) -> bool:
    """
    Whether `term` may take dates or durations as numbers.

    ``date.astype(int)`` counts anything from seconds to nanoseconds, by the source of the data and pandas' release.
    """
    return bool(_COUNTING.search(term))


def time_units(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """The units of the columns of time among `names`."""
    return {name: unit for name in names if (unit := _unit(frame.get(name)))}


def in_units(frame: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    """`frame` with its columns of time in these `units`."""
    for name, unit in units.items():
        if _unit(frame.get(name)) not in (None, unit):
            try:
                frame = frame.assign(**{name: frame[name].dt.as_unit(unit)})
            except (ValueError, AttributeError) as error:
                raise DataError(
                    f"The fit counted {name} in the unit {unit!r}, and the new values cannot take it ({error}). Make "
                    "the count a column of the data, and fit again."
                ) from None
    return frame


def _unit(column: object) -> str | None:
    if not isinstance(column, pd.Series) or column.dtype.kind not in "mM":
        return None
    return getattr(getattr(column.dtype, "pyarrow_dtype", column.array), "unit", None)
