"""Whether the rows are consecutive periods, as far as their labels show, and why not."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import agreeing, listing, plural, warn
from ..numerics.arrays import Array
from .dates import are_dates, as_times, period_numbers

if TYPE_CHECKING:
    from .design import Design
    from .sample import Rows

_TIME_NAME = re.compile(r"year|yr|date|time|period|wave|t|quarter|month|week|day", re.IGNORECASE)
_PART_NAME = re.compile(r"quarter|qtr|q|month|mon|m|half|semester|week|day", re.IGNORECASE)
_REMEDIES = {
    "reversed": "Sort the rows from the oldest to the newest.",
    "shuffled": "Sort the rows by time.",
    "gap": "Put in a row of missing values for each absent period, as data.reindex does.",
    "repeated": "Keep one row for each period; in a panel, work within each unit.",
    "units": "In a panel, work within each unit.",
}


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
        """The worst way in which the rows are not consecutive periods: its key in `_REMEDIES`, and in words."""
        steps = np.diff(self.numbers)
        if self.units is not None:
            return "units", f"the index holds {plural(int(self.units.max()) + 1, 'unit')}: " + self.first_pair(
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
    if len(index) < 2 or (getattr(getattr(index, "freq", None), "n", 0) > 0 and isinstance(index, pd.DatetimeIndex)):
        return None
    found = None if isinstance(index, pd.RangeIndex) and index.step > 0 else read_labels(index)
    if frame is None or (found is not None and (found.dated or found.units is not None)):
        return _if_broken(found)
    found, own = _if_broken(found), time_column(frame)
    if own is not None and (found is not None or not own.is_monotonic_increasing):
        told = read_labels(own)
        if told is not None and told.dated and (own.is_unique or (np.diff(told.numbers) < 0).any()):
            return _if_broken(told)
        if told is not None and found is not None and not index.is_monotonic_increasing:
            return None  # Sorted by a year that has several rows.
    return None if found is None or _counts_periods(frame) else found


def _if_broken(found: Timeline | None) -> Timeline | None:
    return found if found is not None and found.misplaced().any() else None


def time_column(frame: pd.DataFrame) -> pd.Index | None:
    """The one column of dates in `frame`, or else the one called date or year, with any quarter or month."""
    if not frame.columns.is_unique:
        return None
    named = {str(name).lower(): name for name in frame.columns}
    typed = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)]
    if len(typed) == 1 or "date" in named:
        return pd.Index(frame[typed[0] if len(typed) == 1 else named["date"]])
    if "year" not in named:
        return None
    part = next((named[name] for name in ("month", "quarter") if name in named), None)
    if part is not None and frame[part].dtype.kind in "iuf":
        return pd.MultiIndex.from_frame(frame[[named["year"], part]])
    return pd.Index(frame[named["year"]])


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
        return _read_levels(labels)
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
    levels = {j: as_times(index.get_level_values(j)) for j in range(index.nlevels)}
    rank, chosen = max((_rank(index.names[j], times), j) for j, times in levels.items())
    times = levels.pop(chosen)
    if times is None:
        return None
    while rank and (part := next((j for j in levels if _is_part(index.names[j], levels[j], times)), None)) is not None:
        times = 100 * times + levels.pop(part)
    found = Timeline(index, period_numbers(times), None, rank > 0)
    if not levels or (rank and times.is_unique):
        return found
    units = np.zeros(len(index), dtype=np.int64)
    for j in levels:
        units = pd.factorize(units * (len(index.levels[j]) + 1) + index.codes[j])[0]
    return dataclasses.replace(found, units=units) if units.any() else found


def _is_part(name: Any, level: pd.Index | None, years: pd.Index) -> bool:
    """Whether `level` counts the quarters or months of `years`, and not units."""
    if level is None or not level.dtype == years.dtype == float:
        return False
    if name is None:
        return years.is_monotonic_increasing and set(level.unique()) in ({*range(1, 5)}, {*range(1, 13)})
    return bool(_PART_NAME.fullmatch(str(name))) and level.max() <= 53


def why_not_consecutive(
    index: pd.Index, frame: pd.DataFrame | None = None, lags: Iterable[int] = (1,), kept: Array | None = None
) -> str | None:
    """
    Why the rows are not consecutive periods, with the remedy; None if they are, or if nothing shows.

    Only a fault that gives one of the `kept` rows a wrong row at one of `lags` counts.
    """
    found = timeline(index, frame)
    if found is None or not any((found.misplaced(lag) & (True if kept is None else kept)).any() for lag in lags):
        return None
    return explained(found)


def why_not_neighbours(index: pd.Index, frame: pd.DataFrame | None = None, kept: Array | None = None) -> str | None:
    """As `why_not_consecutive`, where it is enough that the `kept` rows are one series in order, either way round."""
    found = timeline(index, frame)
    if found is None:
        return None
    if kept is not None:
        found = found.take(kept)
        if found.units is not None:
            units = pd.factorize(found.units)[0]
            found = dataclasses.replace(found, units=units if units.any() else None)
    diagnosis = found.diagnosis()
    return None if diagnosis is None or diagnosis[0] in ("gap", "reversed") else explained(found)


def why_not_in_order_within(units: Array, rows: Rows, frame: pd.DataFrame | None) -> str | None:
    """As `why_not_neighbours`, for the rows of each of a sample's `units`. Only dates count as evidence."""
    column = None if frame is None or _are_dated(rows.index) else time_column(frame)
    labels = rows.index if column is None else column
    if not _are_dated(labels) or (found := read_labels(labels)) is None:
        return None
    order = np.argsort(units, kind="stable")
    found = found.take(order if rows.kept is None else np.flatnonzero(rows.kept)[order])
    steps, within = np.diff(found.numbers), np.diff(units[order]) == 0
    back = within & (steps < 0)
    if not np.intersect1d(units[order][1:][back], units[order][1:][within & (steps > 0)]).size:
        return None
    return f"within a unit the labels are out of order: {found.first_pair(back)}."


def why_not_following(past: pd.DataFrame, future: pd.DataFrame) -> str | None:
    """Why the rows of `future` are not the periods after those of `past`; empty if they are, None if nothing shows."""
    pairs = [(past.index, future.index)]
    if not _are_dated(past.index) or not _are_dated(future.index):
        columns = [frame.index if _are_dated(frame.index) else time_column(frame) for frame in (past, future)]
        pairs.insert(0, tuple(columns))
    for before, after in pairs:
        if before is None or after is None or not before.is_unique or (both := _joined(before, after)) is None:
            continue
        if (found := read_labels(both)) is None:
            continue
        # A future with shorter periods than the past's makes gaps of all the past's steps.
        wrong, alone = found.misplaced(), read_labels(both[: len(before)])
        if alone is not None:
            wrong[: len(before)] &= ~alone.misplaced()
        if not wrong.any():
            return ""
        doubt = "" if found.dated else " If they mean nothing, use reset_index(drop=True)."
        return f"its labels are {listing(map(shown, after), 6)}. Give each period once, in order.{doubt}"
    return why_not_consecutive(future.index, future)


def _are_dated(labels: pd.Index) -> bool:
    """Whether `labels` are surely times."""
    return (found := read_labels(labels[-100:])) is not None and found.dated


def _joined(before: pd.Index, after: pd.Index) -> pd.Index | None:
    """The two sets of labels in one form; None if they cannot be compared, or `after` only counts its rows."""
    if before.nlevels > 1 or after.nlevels > 1:
        return before.append(after).set_names(before.names) if before.nlevels == after.nlevels else None
    first, second = as_times(before), as_times(after)
    if first is None or second is None:
        return None
    if first.dtype == second.dtype == float:
        counts = second[0] in (0, 1) and (np.diff(second) == 1).all() and second[0] != first[-1] + 1
        comparable = not counts and (are_dates(first) or not are_dates(second) or are_dates(first[-1:] + 1))
        return first.append(second).rename(before.name) if comparable else None
    if float in (first.dtype, second.dtype):
        years = [times if times.dtype == float else times.year.astype(float) for times in (first, second)]
        return years[0].append(years[1]) if all(map(are_dates, years)) and years[0].is_unique else None
    period = next((times.freq for times in (first, second) if isinstance(times, pd.PeriodIndex)), None)
    first, second = (
        times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)
        for times in (first, second)
    )
    return first.append(second) if period is None else first.append(second).to_period(period)


def explained(found: Timeline) -> str | None:
    """The `Timeline.diagnosis` in words, with its remedy."""
    if (diagnosis := found.diagnosis()) is None:
        return None
    doubt = "" if found.dated else " If the rows are right as they stand, use data.reset_index(drop=True)."
    return f"{diagnosis[1]}. {_REMEDIES[diagnosis[0]]}{doubt}"


def check_consecutive(rows: Rows, frame: pd.DataFrame | None, what: str) -> None:
    """Warn if `what` takes a sample's adjacent `rows` for consecutive periods, and they are not."""
    kept = rows.kept
    if kept is not None:
        kept = kept & np.concatenate([[False], kept[:-1]])
    if reason := why_not_consecutive(rows.index, frame, (1,), kept):
        warn(f"{what} takes the rows for consecutive periods, but {reason}")


def check_neighbours(rows: Rows, frame: pd.DataFrame | None, what: str) -> None:
    """Warn if `what` takes a sample's neighbouring `rows` for neighbours in time, and they are not."""
    if reason := why_not_neighbours(rows.index, frame, rows.kept):
        warn(f"{what} takes neighbouring rows for neighbouring periods, but {reason}")


def check_lags(designs: Iterable[Design], frame: pd.DataFrame, kept: Array | None = None) -> None:
    """Warn if a lag or a difference in `designs` gives one of the `kept` rows of `frame` the wrong period's value."""
    sources = {source.name: source.lags for design in designs for source in design.sources if source.lags}
    if sources and (reason := why_not_consecutive(frame.index, frame, frozenset().union(*sources.values()), kept)):
        example = " Lag within units by x.groupby(unit).shift(), with unit a column or level=0." * ("unit" in reason)
        warn(f"{agreeing(sources, 'takes', 'take')} the rows for consecutive periods, but {reason}{example}")
