"""Which row of a sample lies a given number of periods before each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import warn
from ..inputs.frames import LEFT_OUT
from ..inputs.periods.frame_labels import timeline
from ..inputs.rows.consecutive import check_consecutive, counted_periods, runs_by_unit, why_not_in_order_within
from ..inputs.rows.sample import Sample
from ..type_names import Array
from .covariance import Covariance

_REMEDY = "Index the data by unit and time."


@dataclass(frozen=True)
class Predecessors:
    """Each row's unit and period, as whole numbers, and a `note` on what the units are."""

    units: Array
    periods: Array
    note: str = ""

    @classmethod
    def of(cls, sample: Sample, covariance: Covariance, what: str) -> Predecessors:
        """
        Read them from dates in the data, else from the groups of `covariance`, else from the order of the rows.

        It warns, as `what`, if it has to trust an order that the labels contradict.
        """
        rows, groups, kind = sample.rows, covariance.groups, covariance.kind
        kept = np.arange(sample.nobs) if rows.kept is None else np.flatnonzero(rows.kept)
        if kind == "cluster":
            # Of two groupings, the units are those whose rows stand together.
            several = [grouping for grouping in groups[:2] if grouping.count < sample.nobs] or groups
            groups = (min(several, key=lambda g: (np.count_nonzero(np.diff(g.codes)) / g.count, g.name)),)
        grouped = kind in ("cluster", "hac-panel") and groups[0].count < sample.nobs
        units = groups[0].codes if grouped else np.zeros(sample.nobs, np.int64)
        note = f"Lags are taken within the groups of {groups[0].name}." if grouped else ""
        if kind == "hac-panel" and len(groups) == 2:
            return cls(units, groups[1].codes, note)
        if sample.frame is not None and sample.frame.attrs.get(LEFT_OUT):
            warn(
                f"{what} goes by the order of the rows, since save(columns='model') left out a column that tells the "
                "periods or the units. Save all columns, or index the data by unit and time."
            )
        line = timeline(rows.index, sample.frame)
        if line is not None and line.dated and np.isfinite(periods := line.numbers[kept]).all():
            note = note or "The rows are taken in the order of their dates." * bool((np.diff(periods) < 0).any())
            found = cls(units, periods.round().astype(np.int64), note)
            if line.units is not None:
                found = cls(line.units[kept], found.periods, "Lags are taken within the units that the data show.")
            if found._keys(0).is_unique:
                return found
            if grouped:
                warn(f"{what} takes the groups of {groups[0].name} for units, but dates repeat within them. {_REMEDY}")
        if kind == "hac-groupsum":
            if not runs_by_unit(groups[0].codes):
                warn(f"{what} needs the rows sorted by unit and then by time, and they seem not to be. {_REMEDY}")
            starts = np.diff(groups[0].codes, prepend=groups[0].count) <= 0
            return cls(np.cumsum(starts), groups[0].codes, "A new unit starts wherever time does not advance.")
        if np.count_nonzero(np.diff(units)) > units.max():
            # The groups take turns, so nothing tells whose a dropped row was.
            places = pd.Series(units).groupby(units).cumcount().to_numpy()
        else:
            places = kept
        if grouped and (counted := counted_periods(units, sample.frame, kept)):
            periods = counted.numbers.round().astype(np.int64)
            if pd.Series(periods - places).groupby(units).nunique().max() > 1:
                note += f" {counted.labels.name} gives the periods."
            return cls(units, periods, note)
        if not grouped:
            check_consecutive(rows, sample.frame, what)
        elif reason := why_not_in_order_within(units, rows, sample.frame):
            warn(f"{what} takes the rows of each group for consecutive periods, but {reason} Sort the rows by time.")
        return cls(units, places, note)

    def _keys(self, lag: int) -> pd.Index:
        periods = self.periods - self.periods.min()
        return pd.Index(self.units * (periods.max() + lag + 1) + periods)

    def at(self, lag: int) -> Array:
        """For each row, the position of its unit's row `lag` periods before; -1 if the sample has none."""
        keys = self._keys(lag).to_numpy()
        order = np.argsort(keys, kind="stable")
        found = order[np.searchsorted(keys, keys - lag, sorter=order)]
        return np.where(keys[found] == keys - lag, found, -1)
