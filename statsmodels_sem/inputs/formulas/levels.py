"""Matching values to the levels of a factor."""

import datetime
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


def not_among(values: Iterable[object], levels: Iterable[object]) -> list[object]:
    """The `values` that equal none of the `levels`."""
    known = set(levels)
    return [value for value in values if value not in known]


def as_levels(values: pd.Series, levels: Sequence[object]) -> pd.Series:
    """
    `values` as categories, each the one of the `levels` that it equals.

    pandas matches by type as well: it finds no 1 among False and True, nor a bin of dates in another time zone.
    """
    codes, present = values.factorize()
    position = {level: j for j, level in enumerate(levels)}
    matched = np.array([*(position[value] for value in present), -1])[codes]
    return pd.Series(pd.Categorical.from_codes(matched, levels), values.index)


def _date_type(value: object) -> tuple[bool, bool]:
    return isinstance(value, datetime.datetime), getattr(value, "tzinfo", None) is None


def unseen_remedy(unseen: list[object], known: Sequence[object]) -> str:
    """What to do about values that are `unseen` among the `known` levels."""
    if isinstance(unseen[0], str) != isinstance(known[0], str):
        return "Those are text and these are not, or the reverse: give the column the type that it had in the fit."
    if isinstance(unseen[0], float | np.floating) and np.isclose(unseen[0], np.asarray(known, float), 1e-6, 0).any():
        return "They differ only in precision: give the column the type that it had in the fit, such as float32."
    if isinstance(unseen[0], datetime.date) and _date_type(unseen[0]) != _date_type(known[0]):
        return "Only one side has a time of day or a zone: give the column the type that it had in the fit."
    if isinstance(unseen[0], pd.Interval):
        return "Give pd.cut the edges of its bins, so that they do not depend on the rows."
    return "Leave those rows out."
