"""Whether the rows are consecutive periods, as far as their labels show, and why not."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...errors import agreeing, listing, warn
from ...type_names import Array
from ..formulas.design import Design
from ..formulas.sources import Reader
from ..periods.dates import are_dates, as_times
from ..periods.frame_labels import are_years, time_column, timeline
from ..periods.timeline import Timeline, are_dated, read_labels, shown
from .sample import Rows

_COUNTER_NAME = re.compile("t|time|period|wave|round|yr", re.IGNORECASE)
_REMEDIES = {
    "reversed": "Sort the rows from the oldest to the newest.",
    "shuffled": "Sort the rows by time.",
    "gap": "Put in a row of missing values for each absent period, as data.reindex does.",
    "repeated": "Keep one row for each period; in a panel, work within each unit.",
    "units": "In a panel, work within each unit.",
}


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
    return _explained(found)


def why_not_neighbours(index: pd.Index, frame: pd.DataFrame | None = None, kept: Array | None = None) -> str | None:
    """As `why_not_consecutive`, where it is enough that the `kept` rows are one series in order, either way round."""
    if index.nlevels == 1 and index.dtype.kind != "O" and index.is_monotonic_increasing and index.is_unique:
        column = None if frame is None or index.dtype.kind == "M" else time_column(frame)
        if column is None or (column.is_monotonic_increasing and column.is_unique):
            return None  # Which spares a long series the search for gaps.
    if (found := timeline(index, frame)) is None:
        return None
    if kept is not None:
        found = found.take(kept)
        if found.units is not None:
            units = pd.factorize(found.units)[0]
            found = dataclasses.replace(found, units=units if units.any() else None)
    diagnosis = found.diagnosis()
    return None if diagnosis is None or diagnosis[0] in ("gap", "reversed") else _explained(found)


def why_not_in_order_within(units: Array, rows: Rows, frame: pd.DataFrame | None) -> str | None:
    """As `why_not_neighbours`, for the rows of each of a sample's `units`."""
    column = None if frame is None or are_dated(rows.index) else time_column(frame)
    labels = rows.index if column is None else column
    if not are_dated(labels):
        return _why_numbers_disagree(units, rows.index, frame, rows.kept)
    if _rise_within(labels if rows.kept is None else labels[rows.kept], units):
        return None
    if (found := read_labels(labels)) is None:
        return None
    order = np.argsort(units, kind="stable")
    found = found.take(order if rows.kept is None else np.flatnonzero(rows.kept)[order])
    steps, within = np.diff(found.numbers), np.diff(units[order]) == 0
    back = within & (steps < 0)
    if not np.intersect1d(units[order][1:][back], units[order][1:][within & (steps > 0)]).size:
        return None
    return f"within a unit the labels are out of order: {found.first_pair(back)}."


def period_counters(frame: pd.DataFrame | None) -> list[pd.Index]:
    """The columns that are named like a counter of periods, and repeat as a panel's does."""
    columns = () if frame is None else frame.items()
    named = (pd.Index(v) for name, v in columns if _COUNTER_NAME.fullmatch(str(name)) and v.dtype.kind in "iuf")
    return [own for own in named if 2 * own.nunique() <= len(own)]


def counted_periods(units: Array, frame: pd.DataFrame | None, kept: Array | None = None) -> Timeline | None:
    """The periods of the `kept` rows by a counter such as t or wave, if that tells apart those of each of `units`."""
    for labels in period_counters(frame):
        if not labels.hasnans and (found := read_labels(labels)) is not None:
            found = found if kept is None else found.take(kept)
            if pd.MultiIndex.from_arrays([units, found.numbers]).is_unique:
                return found
    return None


def _why_numbers_disagree(units: Array, index: pd.Index, frame: pd.DataFrame | None, kept: Array | None) -> str | None:
    """
    Why the `kept` rows of each of `units` seem shuffled, where no dates tell.

    A column that is named like a counter of periods, or else the rows' old numbers, must go up and down within
    units, and no column may run in order there, as the one that the rows were sorted by would.
    """
    columns = dict(frame.select_dtypes("number").items()) if frame is not None else {}
    counters = period_counters(frame)
    labels = counters[0] if counters else index
    if labels.dtype.kind not in "iuf" or _rise_within(labels if kept is None else labels[kept], units):
        return None
    order = np.argsort(units, kind="stable")
    rows, within = order if kept is None else np.flatnonzero(kept)[order], np.diff(units[order]) == 0

    def steps(values: pd.Index | pd.Series) -> Array:
        return np.diff(values.to_numpy(dtype=float, na_value=np.nan)[rows])

    if any((own > 0).all() or (own < 0).all() for own in (steps(v)[within] for v in (labels, *columns.values()))):
        return None
    if not (back := within & (steps(labels) < 0)).any():
        return None
    pair = Timeline(labels[rows], rows).first_pair(back)
    return f"within a unit {labels.name if counters else 'the index'} is out of order: {pair}."


def runs_by_unit(periods: Array) -> bool:
    """Whether these codes of `periods` look like those of a panel that is sorted by unit and then by time."""
    steps = np.diff(periods, prepend=0)
    return bool((steps < 0).sum() <= 2 * (steps == 1).sum() and 10 * (steps == 0).sum() <= len(steps) + 10)


def _rise_within(labels: pd.Index, units: Array) -> bool:
    """A quick proof that `labels` are in order within `units`, for the two usual ways to sort a panel."""
    if labels.nlevels > 1 or labels.dtype.kind not in "iufM":
        return labels.inferred_type != "string" and labels.is_monotonic_increasing
    back, changes = pd.Series(labels[1:] < labels[:-1]).fillna(False).to_numpy(dtype=bool), np.diff(units)
    return bool(not back.any() or ((changes >= 0).all() and changes[back].all()))


def why_not_following(past: pd.DataFrame, future: pd.DataFrame) -> str | None:
    """Why the rows of `future` are not the periods after those of `past`; empty if they are, None if nothing shows."""
    pairs = [(past.index, future.index)]
    if not are_dated(past.index) or not are_dated(future.index):
        columns = [frame.index if are_dated(frame.index) else time_column(frame) for frame in (past, future)]
        pairs.insert(0, (columns[0], columns[1]))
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


def _joined(before: pd.Index, after: pd.Index) -> pd.Index | None:
    """The two sets of labels in one form; None if they cannot be compared, or `after` only counts its rows."""
    if before.nlevels > 1 or after.nlevels > 1:
        kinds = [[level.inferred_type for level in getattr(labels, "levels", ())] for labels in (before, after)]
        return before.append(after).set_names(before.names) if kinds[0] == kinds[1] else None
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


def _explained(found: Timeline) -> str | None:
    """The `Timeline.diagnosis` in words, with its remedy."""
    if (diagnosis := found.diagnosis()) is None:
        return None
    doubt = "" if found.dated else " If the rows are right as they stand, use data.reset_index(drop=True)."
    return f"{diagnosis[1]}. {_REMEDIES[diagnosis[0]]}{doubt}"


def check_consecutive(rows: Rows, frame: pd.DataFrame | None, what: str) -> None:
    """Warn if `what` takes a sample's adjacent `rows` for consecutive periods, and they are not."""
    kept = None if rows.kept is None else rows.kept & np.concatenate([[False], rows.kept[:-1]])
    if reason := why_not_consecutive(rows.index, frame, (1,), kept):
        warn(f"{what} takes the rows for consecutive periods, but {reason}")


def check_neighbours(rows: Rows, frame: pd.DataFrame | None, what: str) -> None:
    """Warn if `what` takes a sample's neighbouring `rows` for neighbours in time, and they are not."""
    if reason := why_not_neighbours(rows.index, frame, rows.kept):
        warn(f"{what} takes neighbouring rows for neighbouring periods, but {reason}")


def check_lags(designs: Iterable[Design], frame: pd.DataFrame, kept: Array | None = None) -> None:
    """Warn if a lag or a difference in `designs` gives one of the `kept` rows of `frame` the wrong period's value."""
    sources = {source: design for design in designs for source in design.sources if source.lags}
    plain = {source.name: source.lags for source in sources if not source.is_grouped}
    if plain and (reason := why_not_consecutive(frame.index, frame, frozenset().union(*plain.values()), kept)):
        example = " Lag within units by x.groupby(unit).shift(), with unit a column or level=0." * ("unit" in reason)
        warn(f"{agreeing(plain, 'takes', 'take')} the rows for consecutive periods, but {reason}{example}")
    for source in (source for source in sources if source.is_grouped):
        if reason := _why_not_consecutive_within(sources[source].groups_of(source, Reader(frame)), frame, kept):
            warn(f"{source.name} takes each unit's rows for consecutive periods, but {reason}")


def _why_not_consecutive_within(units: Array | None, frame: pd.DataFrame, kept: Array | None) -> str | None:
    """As `why_not_consecutive` within `units`, by default the index's. Dates or a counter show gaps."""
    labels = frame.index if are_dated(frame.index) else time_column(frame)
    found = None if labels is None else read_labels(labels)
    if found is None or not found.dated:
        if units is None:
            return None
        if reason := _why_numbers_disagree(units, frame.index, frame, None):
            return f"{reason} {_REMEDIES['shuffled']}"
        if (found := counted_periods(units, frame)) is None:
            return None
    if (units := found.units if units is None else units) is None:
        return None
    order = np.argsort(units, kind="stable")
    steps, within = np.diff(found.numbers[order]), np.diff(units[order]) == 0
    # Groups such as seasons have a longer step of their own, and years repeat where they lack their quarters.
    step = steps[within & (steps > 0)].min(initial=np.inf)
    wrong = (steps < 0) | (steps > step) | ((steps == 0) & (step < np.inf) & (not are_years(found.labels)))
    wrong &= within & (True if kept is None else kept[order][1:])
    if not wrong.any():
        return None
    return f"{found.take(order).first_pair(wrong)}. {_REMEDIES['gap' if (steps[wrong] > 0).all() else 'shuffled']}"
