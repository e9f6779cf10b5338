"""A few rows of a large table, on which starts are tried."""

from __future__ import annotations

import numpy as np

from ..numerics.table import Table

_THIN_FROM = 10_000
_THINNED_ROWS = (1_000, 5_000)


def thinned_table(table: Table) -> Table | None:
    """A seeded hundredth or so of the rows, in their order, to try starts on; None if the table is small or remote."""
    if table.nobs < _THIN_FROM or not table.in_memory:
        return None
    count = int(np.clip(table.nobs // 100, *_THINNED_ROWS))
    return table.take(np.sort(np.random.default_rng(0).choice(table.nobs, count, replace=False)))
