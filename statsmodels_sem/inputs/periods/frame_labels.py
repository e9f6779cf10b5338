"""Which of a frame's index and columns tell the period and the unit of its rows."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from ...type_names import Array
from .dates import are_dates, as_parts, as_times, period_numbers, rises_evenly
from .timeline import PART_NAME, TIME_NAME, Timeline, read_labels, time_rank

# The most months, weeks or days that a quarter or a month holds.
_PARTS_OF_A_PART = (3, 5, 13, 14, *range(21, 32), *range(60, 93))
_PARTS_OF_A_YEAR = (2, 4, 12, 52, 53)
_DAYS_OF_A_YEAR = range(240, 367)


def timeline(index: pd.Index, frame: pd.DataFrame | None = None) -> Timeline | None:
    """
    The periods of the rows with this `index`; None if nothing speaks against their being consecutive.

    Sorting and filtering leave their traces in the rows' old numbers, whether they spoil the order of time or
    restore it. So where the index holds no dates, the columns of `frame` decide if they can.
    """
    if len(index) < 2 or ((even := rises_evenly(index)) and index.dtype.kind not in "iu"):
        return None
    found = None if even else read_labels(index)
    if even and (frame is None or time_rank(index.name, as_times(index[[0, -1]]))):
        return None
    if frame is None or (found is not None and (found.dated or found.units is not None)):
        return _if_broken(found if frame is None or found is None else _with_units(found, frame))
    found, own = _if_broken(found), time_column(frame)
    if own is not None and (found is not None or not _plainly_in_order(own)):
        told = read_labels(own)
        if told is not None and told.dated and not _lacks_parts(told := _with_units(told, frame)):
            return _if_broken(told)
        if told is not None and found is not None and not index.is_monotonic_increasing:
            return None  # Sorted by a year that has several rows.
    return None if found is None or _counts_periods(frame) else found


def _plainly_in_order(column: pd.Index) -> bool:
    """Whether a column of times shows no fault."""
    return rises_evenly(column) or (
        column.inferred_type == "string" and column.is_monotonic_increasing and column.is_unique
    )


def _lacks_parts(found: Timeline) -> bool:
    """Whether `found` are the years or months of one series in order, which repeat for want of their finer parts."""
    if found.units is not None or found.labels.is_unique or not (np.diff(found.numbers) >= 0).all():
        return False
    counts = np.unique(found.numbers, return_counts=True)[1]
    if found.labels.nlevels > 1:
        return counts.max() in _PARTS_OF_A_PART
    return are_years(found.labels) and (
        len(counts) < 3 or counts.max() in _PARTS_OF_A_YEAR or counts.max() in _DAYS_OF_A_YEAR
    )


def _with_units(found: Timeline, frame: pd.DataFrame) -> Timeline:
    """Where dates repeat, `found` with the units that the columns of `frame` show, if they agree on them."""
    if found.units is not None or not found.dated or found.labels.is_unique or np.isnan(found.numbers).any():
        return found
    periods = pd.factorize(found.numbers)[0]
    most, candidates = np.bincount(periods).max(), []
    for name, values in frame.items():
        if PART_NAME.fullmatch(str(name)) or TIME_NAME.fullmatch(str(name)):
            continue
        try:
            # The first rows rule out most columns, and spare them a pass over all.
            if not all(_tell_apart(values.iloc[:count], periods[:count]) for count in (2_000, None)):
                continue
        except TypeError:  # Lists are no labels.
            continue
        units, labels = pd.factorize(values)
        counts_parts = most in _PARTS_OF_A_YEAR and are_years(found.labels) and set(labels) == {*range(1, most + 1)}
        if units.min() == 0 and len(labels) <= min(len(units) / 1.5, 5 * most) and not counts_parts:
            candidates.append(units)
    agree = candidates and all(np.array_equal(units, candidates[0]) for units in candidates)
    return dataclasses.replace(found, units=candidates[0]) if agree else found


def _tell_apart(values: pd.Series, periods: Array) -> bool:
    """Whether no two rows of one period have the same of `values`."""
    return pd.Index(pd.factorize(values)[0] * (periods.max() + 1) + periods).is_unique


def are_years(labels: pd.Index) -> bool:
    """Whether `labels`, which are times, are plain years."""
    times = None if labels.nlevels > 1 else as_times(labels[:100])
    return times is not None and times.dtype == float and bool(((times % 1 == 0) & (times < 2200)).all())


def _if_broken(found: Timeline | None) -> Timeline | None:
    return found if found is not None and found.misplaced().any() else None


def time_column(frame: pd.DataFrame) -> pd.Index | None:
    """The one column of dates in `frame`, or else the one called date or year, with any quarter or month."""
    if not frame.columns.is_unique:
        return None
    named = {str(name).lower(): name for name in frame.columns}
    typed = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)]
    name = typed[0] if len(typed) == 1 else named.get("date", named.get("year"))
    if name is None or as_times(pd.Index(frame[name].iloc[:20])) is None:
        return None
    forms = [["month", "day"], ["month"], ["quarter"]] if name == named.get("year") else [["hour"]]
    for parts in ([named[own] for own in form] for form in forms if named.keys() >= set(form)):
        if all(_is_numbered(frame[part]) for part in parts):
            return pd.MultiIndex.from_frame(frame[[name, *parts]])
    return pd.Index(frame[name])


def _is_numbered(values: pd.Series) -> bool:
    """Whether `values` can count a part of the calendar."""
    if values.dtype.kind in "iuf":
        return bool(values.between(0, 31).all())
    return isinstance(values.iloc[0], str) and as_parts(pd.Index(values.unique())) is not None


def _counts_periods(frame: pd.DataFrame) -> bool:
    """Whether some column goes up by one period in each row."""
    for _, values in frame.items():
        head = as_times(pd.Index(values.iloc[:20]))
        if head is None or not (head.is_monotonic_increasing and head.is_unique):
            continue
        times = as_times(pd.Index(values))
        if times is None or times.hasnans:
            continue
        if times.dtype != float or (are_dates(times) and (times == np.round(times.to_numpy())).all()):
            if (np.diff(period_numbers(times)) == 1).all():
                return True
        elif np.allclose(np.diff(times), times[1] - times[0], rtol=0.02, atol=0):
            return True
    return False
