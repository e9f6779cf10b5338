"""The period and the unit of each row, as far as the index or a column of dates shows them."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import plural
from ..numerics.arrays import Array
from .dates import are_dates, as_parts, as_times, period_numbers, rises_evenly

_TIME_NAME = re.compile(r"year|yr|date|time|period|wave|t|quarter|month|week|day", re.IGNORECASE)
_PART_NAME = re.compile(r"quarter|qtr|q|month|mon|m|half|semester|season|week|day", re.IGNORECASE)
_HOUR_NAME = re.compile(r"hour|hr", re.IGNORECASE)
# The most months, weeks or days that a quarter or a month holds.
_PARTS_OF_A_PART = (3, 5, 13, 14, *range(21, 32), *range(60, 93))
_PARTS_OF_A_YEAR = (2, 4, 12, 52, 53)
_DAYS_OF_A_YEAR = range(240, 367)


@dataclass(frozen=True)
class Timeline:
    """
    The period of each row.

    Attributes
    ----------
    labels : Index
        What the periods were read from.
    numbers : ndarray
        Consecutive periods differ by one; NaN where the label is missing.
    units : ndarray or None
        A code for each row's unit, if there are several.
    dated : bool
        Whether the labels are surely times, and not the numbers that the rows once had.
    """

    labels: pd.Index
    numbers: Array
    units: Array | None = None
    dated: bool = True

    def take(self, rows: Array) -> Timeline:
        """The same for some of the rows."""
        return Timeline(
            self.labels[rows], self.numbers[rows], None if self.units is None else self.units[rows], self.dated
        )

    def misplaced(self, lag: int = 1) -> Array:
        """The rows for which the row `lag` places above is not the same unit's, `lag` periods earlier."""
        wrong, distance = np.zeros(len(self.numbers), dtype=bool), abs(lag)
        if 0 < distance < len(wrong):
            pairs = np.abs(self.numbers[distance:] - self.numbers[:-distance] - distance) > 0
            if self.units is not None:
                pairs |= self.units[distance:] != self.units[:-distance]
            wrong[slice(distance, None) if lag > 0 else slice(lag)] = pairs
        return wrong

    def diagnosis(self) -> tuple[str, str] | None:
        """The worst way in which the rows are not consecutive periods: in one word, and in several."""
        steps = np.diff(self.numbers)
        if self.units is not None:
            return "units", f"the data hold {plural(int(self.units.max()) + 1, 'unit')}: " + self.first_pair(
                np.diff(self.units) != 0
            )
        known = self.numbers[~np.isnan(self.numbers)]
        if len(pd.unique(known)) < len(known):
            return "repeated", f"the labels repeat, as those of several units do: {self.first_pair(steps <= 0)}"
        if (steps < 0).any():
            kind, words = ("shuffled", "are out of order") if (steps > 0).any() else ("reversed", "run backwards")
            return kind, f"the labels {words}: {self.first_pair(steps < 0)}"
        if gaps := int((steps > 1).sum()):
            return "gap", f"the labels have {plural(gaps, 'gap')}: {self.first_pair(steps > 1)}"
        return None

    def first_pair(self, breaks: Array) -> str:
        """The labels around the first of `breaks`, which mark the steps from row to row."""
        first = int(np.argmax(breaks))
        return " follows ".join(shown(self.labels[row]) for row in (first + 1, first))


def shown(label: Any) -> str:
    """A row's label for a message."""
    if isinstance(label, tuple):
        return f"({', '.join(map(shown, label))})"
    return str(label).removesuffix(" 00:00:00")


def timeline(index: pd.Index, frame: pd.DataFrame | None = None) -> Timeline | None:
    """
    The periods of the rows with this `index`; None if nothing speaks against their being consecutive.

    Sorting and filtering leave their traces in the rows' old numbers, whether they spoil the order of time or
    restore it. So where the index holds no dates, the columns of `frame` decide if they can.
    """
    if len(index) < 2 or ((even := rises_evenly(index)) and index.dtype.kind not in "iu"):
        return None
    found = None if even else read_labels(index)
    if even and (frame is None or _rank(index.name, as_times(index[[0, -1]]))):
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
        if _PART_NAME.fullmatch(str(name)) or _TIME_NAME.fullmatch(str(name)):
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


def read_labels(labels: pd.Index) -> Timeline | None:
    """The periods and units that `labels` show, whether in order or not; None if they show neither."""
    if isinstance(labels, pd.MultiIndex):
        return _read_levels(labels) if len(labels) else None
    if (times := as_times(labels)) is not None:
        return Timeline(labels, period_numbers(times), None, _rank(labels.name, times) > 0)
    codes, names = pd.factorize(labels)
    if 1 < len(names) <= len(labels) / 2 and (np.diff(codes) >= 0).all():
        return Timeline(labels, np.arange(len(labels), dtype=float), codes, False)
    return None


def _rank(name: Any, times: pd.Index | None) -> int:
    """How surely a level called `name` is the time; more than 0 if it is no mere numbering."""
    if times is None:
        return -1
    return 4 * (times.dtype != float) + 2 * bool(_TIME_NAME.fullmatch(str(name))) + are_dates(times)


def _read_levels(index: pd.MultiIndex) -> Timeline | None:
    levels = {j: _level_times(index, j) for j in range(index.nlevels) if np.ptp(index.codes[j])}
    if not levels:
        return Timeline(index, np.zeros(len(index)), None, False)
    rank, chosen = max((_rank(index.names[j], times), j) for j, times in levels.items())
    times = levels.pop(chosen)
    if times is None:
        return None
    times = _with_parts(times, index, levels) if rank else times
    found = Timeline(index, period_numbers(times), None, rank > 0)
    if rank and times.is_unique:
        # Beside a date, its year or a number for each row is no unit.
        several = [j for j in levels if not pd.Index(index.codes[j]).is_unique]
        levels = {j: levels[j] for j in several if _rank(index.names[j], levels[j]) <= 0}
    units = np.zeros(len(index), dtype=np.int64)
    for j in levels:
        units = pd.factorize(units * (len(index.levels[j]) + 1) + index.codes[j])[0]
    return dataclasses.replace(found, units=units) if units.any() else found


def _with_parts(times: pd.Index, index: pd.MultiIndex, levels: dict[int, pd.Index | None]) -> pd.Index:
    """`times` refined by the `levels` that are their quarters, months, days or hours, which are taken out."""
    parts: dict[int, Any] = {}
    for j, level in list(levels.items()):
        name, written = index.names[j], as_parts(index.levels[j])
        level = level if written is None else written.take(index.codes[j], fill_value=np.nan)
        if _is_part(name, level, times):
            parts[j] = level
        elif isinstance(times, pd.DatetimeIndex) and _HOUR_NAME.fullmatch(str(name)) and level is not None:
            times = times + pd.to_timedelta(levels.pop(j), unit="h") if level.dtype == float else times
    for j, part in sorted(parts.items(), key=lambda item: item[1].max()):
        del levels[j]
        # A month gives its quarter.
        if not any(other.max() > part.max() and _determines(other, part) for other in parts.values()):
            times = 100 * times + _from_new_year(part, times)
    return times


def _determines(fine: pd.Index, coarse: pd.Index) -> bool:
    return pd.MultiIndex.from_arrays([fine, coarse]).nunique() == fine.nunique()


def _from_new_year(part: pd.Index, years: pd.Index) -> pd.Index:
    """Months or quarters counted from the one at which `years` go up, as a fiscal year's do in July."""
    size, values = part.max(), part.to_numpy()
    turns = np.diff(years) == 1
    firsts = values[1:][turns]
    if size not in (4, 12) or not turns.any() or np.ptp(firsts) or (np.diff(values)[turns] % size != 1).any():
        return part
    return (part - firsts[0]) % size + 1


def _level_times(index: pd.MultiIndex, level: int) -> pd.Index | None:
    times = as_times(index.levels[level])
    return None if times is None else times.take(index.codes[level], fill_value=np.nan)


def _is_part(name: Any, level: pd.Index | None, years: pd.Index) -> bool:
    """Whether `level` counts the quarters or months of `years`, and not units."""
    if level is None or not level.dtype == years.dtype == float:
        return False
    if name is None:
        return years.is_monotonic_increasing and set(level.unique()) in ({*range(1, 5)}, {*range(1, 13)})
    return bool(_PART_NAME.fullmatch(str(name))) and level.max() <= 53


def are_dated(labels: pd.Index) -> bool:
    """Whether `labels` are surely times."""
    return (found := read_labels(labels[-100:])) is not None and found.dated
