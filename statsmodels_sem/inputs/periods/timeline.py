"""The period and the unit of each row, as far as a set of labels shows them."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import plural
from ...type_names import Array
from .dates import are_dates, as_parts, as_times, period_numbers

TIME_NAME = re.compile(r"year|yr|date|time|period|wave|t|quarter|month|week|day", re.IGNORECASE)
PART_NAME = re.compile(r"quarter|qtr|q|month|mon|mo|mth|m|half|semester|season|week|day", re.IGNORECASE)
_HOUR_NAME = re.compile(r"hour|hr", re.IGNORECASE)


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
        units = None if self.units is None else self.units[rows]
        return Timeline(self.labels[rows], self.numbers[rows], units, self.dated)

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
            units = plural(int(self.units.max()) + 1, "unit")
            return "units", f"the data hold {units}: {self.first_pair(np.diff(self.units) != 0)}"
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


def shown(label: object) -> str:
    """A row's label for a message."""
    if isinstance(label, tuple):
        return f"({', '.join(map(shown, label))})"
    return str(label).removesuffix(" 00:00:00")


def read_labels(labels: pd.Index) -> Timeline | None:
    """The periods and units that `labels` show, whether in order or not; None if they show neither."""
    if isinstance(labels, pd.MultiIndex):
        return _read_levels(labels) if len(labels) else None
    if (times := as_times(labels)) is not None:
        return Timeline(labels, period_numbers(times), None, time_rank(labels.name, times) > 0)
    codes, names = pd.factorize(labels)
    if 1 < len(names) <= len(labels) / 2 and (np.diff(codes) >= 0).all():
        return Timeline(labels, np.arange(len(labels), dtype=float), codes, False)
    return None


def time_rank(name: object, times: pd.Index | None) -> int:
    """How surely a level called `name` is the time; more than 0 if it is no mere numbering."""
    if times is None:
        return -1
    return 4 * (times.dtype != float) + 2 * bool(TIME_NAME.fullmatch(str(name))) + are_dates(times)


def _read_levels(index: pd.MultiIndex) -> Timeline | None:
    levels = {j: _level_times(index, j) for j in range(index.nlevels) if np.ptp(index.codes[j])}
    if not levels:
        return Timeline(index, np.zeros(len(index)), None, False)
    rank, chosen = max((time_rank(index.names[j], times), j) for j, times in levels.items())
    times = levels.pop(chosen)
    if times is None:
        return None
    times = _with_parts(times, index, levels) if rank else times
    found = Timeline(index, period_numbers(times), None, rank > 0)
    if rank and times.is_unique:
        # Beside a date, its year or a number for each row is no unit.
        several = [j for j in levels if not pd.Index(index.codes[j]).is_unique]
        levels = {j: levels[j] for j in several if time_rank(index.names[j], levels[j]) <= 0}
    units = np.zeros(len(index), dtype=np.int64)
    for j in levels:
        units = pd.factorize(units * (len(index.levels[j]) + 1) + index.codes[j])[0]
    return dataclasses.replace(found, units=units) if units.any() else found


def _with_parts(times: pd.Index, index: pd.MultiIndex, levels: dict[int, pd.Index | None]) -> pd.Index:
    """`times` refined by the `levels` that are their quarters, months, days or hours, which are taken out."""
    parts: dict[int, pd.Index] = {}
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


def _is_part(name: object, level: pd.Index | None, years: pd.Index) -> bool:
    """Whether `level` counts the quarters or months of `years`, and not units."""
    if level is None or not level.dtype == years.dtype == float:
        return False
    if name is None:
        return years.is_monotonic_increasing and set(level.unique()) in ({*range(1, 5)}, {*range(1, 13)})
    return bool(PART_NAME.fullmatch(str(name))) and level.max() <= 53


def are_dated(labels: pd.Index) -> bool:
    """Whether `labels` are surely times."""
    return (found := read_labels(labels[-100:])) is not None and found.dated
