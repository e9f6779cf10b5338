"""Reading labels as periods: dates, years, codes such as 200103 or "1970Q1", and plain numbers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...type_names import Array

_DAY = 86_400.0
_LONGEST_CLOSURE = 11 * _DAY  # Markets close for up to ten days, as at the Chinese new year.
_ENOUGH = 5_000  # So many dates show the period, and whether weekends and nights are left out.
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_YEAR_AND_PART = (rf"{_YEAR}[-/:._ ]?[QMHW]?(?P<part>\d\d?)", rf"[QMH](?P<part>\d\d?)[-/:._ ]?{_YEAR}")
_DATE_FORMATS = {
    r"\d{4}-\d\d-\d\d.*": "ISO8601",
    r"\d{4}/\d\d?/\d\d?": "%Y/%m/%d",
    r"\d\d?[a-z]{3}\d{4}": "%d%b%Y",
    r"[a-z]{3} \d{4}": "%b %Y",
    r"[a-z]{3}-\d{4}": "%b-%Y",
}
_MONTHS = "january february march april may june july august september october november december"
_PARTS = {f"{letter}{number}": number for letter in "qh" for number in range(1, 5)} | {
    text: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for text in (name, name[:3], f"{number}", f"{number:02}", f"m{number}", f"m{number:02}")
}


def as_times(labels: pd.Index) -> pd.Index | None:
    """The `labels` as dates, periods or floats, in which ``1970Q3`` is 197003; None if they are none of these."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, (pd.DatetimeIndex, pd.PeriodIndex)):
        return labels
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.Index(labels.total_seconds())
    if labels.dtype.kind in "iuf":
        values = labels.to_numpy(dtype=float, na_value=np.nan)
        return pd.Index(np.where(np.isinf(values), np.nan, values))
    first = next(iter(labels[:100].dropna()), None)
    try:
        if isinstance(first, str):
            return _read_text(labels, first.strip()) if pd.api.types.infer_dtype(labels) == "string" else None
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(labels)
        if hasattr(first, "toordinal"):
            return pd.DatetimeIndex(labels.to_numpy(dtype=object))
        return pd.Index(labels.to_numpy(dtype=float)) if type(first) in (int, float) else None
    except (TypeError, ValueError):
        return None


def _read_text(labels: pd.Index, first: str) -> pd.Index | None:
    """Only forms with one reading are tried, which 03/04/2020 is not."""
    if re.fullmatch(rf"{_YEAR}(\d{{4}})?", first):
        return pd.Index(labels.to_numpy(dtype=object).astype(float))
    for pattern in _YEAR_AND_PART:
        if re.fullmatch(pattern, first, re.IGNORECASE):
            found = labels.astype(object).str.extract(rf"^\s*{pattern}\s*$", flags=re.IGNORECASE).astype(float)
            years, parts = found["year"].to_numpy(), found["part"].to_numpy()
            is_fiscal = (parts == (years + 1) % 100).all()  # As in 1998/99.
            return pd.Index(years if is_fiscal else 100 * years + parts)
    for pattern, form in _DATE_FORMATS.items():
        if re.fullmatch(pattern, first, re.IGNORECASE):
            return pd.DatetimeIndex(pd.to_datetime(labels, format=form, utc=True))
    return None


def as_parts(labels: pd.Index) -> pd.Index | None:
    """The numbers of quarters or months that are written as ``"Q1"``, ``"M01"``, ``"01"`` or ``"Jan"``; else None."""
    if len(labels) > 12 or not all(isinstance(label, str) for label in labels):
        return None
    numbers = [_PARTS.get(label.strip().lower()) for label in labels]
    return None if None in numbers else pd.Index(numbers, dtype=float)


def rises_evenly(labels: pd.Index) -> bool:
    """A quick proof that `labels` are consecutive periods, for the kinds that are most common."""
    if isinstance(labels, pd.RangeIndex):
        return labels.step > 0
    if isinstance(labels, pd.DatetimeIndex) and labels.freq is not None:
        return labels.freq.n > 0
    is_whole = isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "i"
    if not (is_whole or isinstance(labels, (pd.DatetimeIndex, pd.PeriodIndex))):
        return False
    steps = np.diff(labels.to_numpy() if is_whole else labels.asi8)
    return bool(not steps.size or 0 < steps.min() == steps.max())


def are_dates(times: pd.Index) -> bool:
    """Whether `times`, from `as_times`, are dates or years by their looks, and so no mere numbers of rows."""
    if times.dtype != float:
        return True
    values = times.dropna().to_numpy()
    return bool(len(values)) and (_are_years(values) or _decoded(values) is not None)


def _are_years(values: Array) -> bool:
    return bool(values.min() >= 1500 and values.max() < 2200)


def _decoded(values: Array) -> tuple[Array, Array] | None:
    """The years and their parts in codes such as 19703, 197003, 19700331, 1970.3 or 1970.03."""
    for shift, size, last in ((1, 10, 4), (1, 100, 53), (1, 10_000, 1231), (10, 10, 4), (100, 100, 12)):
        if _are_years(np.array([values.min(), values.max()]) * shift // size):
            codes = np.round(values * shift)
            years, parts = np.divmod(codes, size)
            if np.abs(codes - values * shift).max() < 0.02 and parts.min() >= 1 and parts.max() <= last:
                return years, parts
    return None


def period_numbers(times: pd.Index) -> Array:
    """
    Number `times`, from `as_times`, so that consecutive periods differ by one and those around a gap by more.

    The period's length is the one that the labels themselves show, so years may go in steps of five.
    """
    in_order = times.is_monotonic_increasing and times.is_unique
    codes, distinct = (slice(len(times)), times) if in_order else pd.factorize(times, sort=True)
    steps = _steps(distinct) if len(distinct) > 2 else np.ones(max(len(distinct) - 1, 0))
    return np.concatenate([[0.0], np.cumsum(steps), [np.nan]])[codes]


def _steps(times: pd.Index) -> Array:
    """The number of periods from each of the sorted and distinct `times` to the next."""
    if isinstance(times, pd.PeriodIndex):
        if times.freqstr[-1] not in "DhH" and not times.freqstr.endswith(("min", "T", "s")):
            return _exact_steps(times.asi8)
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return _date_steps(times)
    values = times.to_numpy()
    if (decoded := _decoded(values)) is None:
        return _exact_steps(values) if (values == np.round(values)).all() else _rough_steps(np.diff(values))
    years, parts = decoded
    if parts.max() <= 12:
        return _exact_steps(years * next(count for count in (2, 4, 12) if parts.max() <= count) + parts)
    if parts.min() > 100:
        fields = {"year": years, "month": parts // 100, "day": parts % 100}
        dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce"))
        return _exact_steps(values) if dates.hasnans else _date_steps(dates)
    return _rough_steps(np.diff(52 * years + parts).clip(min=1))  # Weeks, of which some years have 53.


def _exact_steps(values: Array) -> Array:
    steps = np.diff(values)
    return np.ceil(steps / steps.min())


def _rough_steps(steps: Array) -> Array:
    """`steps` in periods whose lengths vary a little; all one if they show no period at all."""
    counts = steps / np.quantile(steps, 0.25, method="lower")
    whole = np.maximum(np.round(counts), 1)
    # Events such as a committee's meetings follow each other however far apart they are.
    is_regular = np.mean(np.abs(counts - whole) <= 0.15 + 0.1 * whole) >= 0.85
    return np.where(is_regular & (counts > 1.6), whole, 1.0)


def _date_steps(dates: pd.DatetimeIndex) -> Array:
    steps = np.diff(dates.asi8) * (np.timedelta64(1, dates.unit) / np.timedelta64(1, "s"))
    some = slice(None) if len(steps) < _ENOUGH else np.random.default_rng(0).integers(len(steps), size=_ENOUGH)
    period = np.quantile(steps[some], 0.25, method="lower")
    if period < 1.5 * _DAY and steps.max() > 1.6 * period:
        weekdays = np.bincount(dates[some].day_of_week, minlength=7)
        closes = 2 * weekdays.min() < weekdays.max() or dates[some].hour.nunique() < min(24, _DAY // period)
        if closes and steps.max() <= _LONGEST_CLOSURE:
            return np.ones(len(steps))
        if closes:
            return np.where(steps > _LONGEST_CLOSURE, np.ceil(steps / steps[steps <= _LONGEST_CLOSURE].mean()), 1)
    return _rough_steps(steps)
