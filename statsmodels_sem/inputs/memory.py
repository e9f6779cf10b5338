"""Refusing a design that cannot fit in memory, before it is built."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from ..errors import DataError, plural

_BYTES_PER_VALUE = 12  # The table's eight, and the dummies on their way into it.
_SQUARES = 9  # The fewest matrices with a row and a column for each parameter that a fit holds at once.
_ALWAYS_FITS = 2**28
_UNKNOWN_MEMORY = 2**37
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_fits(rows: int, columns: int, cause: Callable[[], str]) -> None:
    """Refuse a model of this size if it needs more memory than there is. `cause` words what makes it so wide."""
    needed = _BYTES_PER_VALUE * rows * columns + 8 * _SQUARES * columns**2
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        size = plural(columns, "column") + (f" of {plural(rows, 'row')}" if rows else "")
        remedy = " Dask data need only one partition in memory at a time." * (rows > 100 * columns)
        raise DataError(
            f"The model is too large: {size} need about {needed / 1e9:,.0f} GB of memory, and there are "
            f"{limit / 1e9:,.0f} GB. {cause()}{remedy}"
        )


def memory_limit() -> int:
    """The bytes that this process may hold: the least of the machine's, its container's and its own limit."""
    limits = []
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        import resource  # Windows has neither.

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN_MEMORY)
