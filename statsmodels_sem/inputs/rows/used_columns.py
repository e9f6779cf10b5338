"""Leaving out of saved results the columns of the user's frame that the fit does not use."""

from __future__ import annotations

import dataclasses
from typing import TypeVar

import pandas as pd

from ...saving.row_removal import HoldsRows, with_holders
from ..frames import LEFT_OUT
from ..periods.frame_labels import timeline
from .consecutive import period_counters
from .groups import Grouping
from .sample import Sample

T = TypeVar("T")


def with_used_columns(results: T) -> T:
    """A copy of `results` whose frame has only the columns of its terms, weights, limits and groups."""
    holders: list[HoldsRows] = []
    with_holders(results, holders.append)
    samples = [holder for holder in holders if isinstance(holder, Sample) and holder.frame is not None]
    used = {holder.name for holder in holders if isinstance(holder, Grouping)}
    for sample in samples:
        used.update(sample.other_columns, *(design.variables for design in sample.designs.values()))
    frames = {id(sample.frame): sample.frame for sample in samples}
    narrow = {key: _narrowed(frame, used) for key, frame in frames.items()}
    changed = {id(sample): dataclasses.replace(sample, frame=narrow[id(sample.frame)]) for sample in samples}
    return with_holders(results, lambda holder: changed.get(id(holder), holder))


def _narrowed(frame: pd.DataFrame, used: set[str]) -> pd.DataFrame:
    narrow = frame.loc[:, [name in used for name in frame.columns]].copy(deep=False)
    narrow.attrs = {LEFT_OUT: frame.attrs.get(LEFT_OUT, False) or _dating(narrow) != _dating(frame)}
    return narrow


def _dating(frame: pd.DataFrame) -> tuple[bool, bool, int]:
    """Whether dates, and units, overrule the order of the rows; and how many columns count periods."""
    line = timeline(frame.index, frame)
    return line is not None and line.dated, line is not None and line.units is not None, len(period_counters(frame))
