"""One pass over the partitions of a Dask DataFrame."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

from .progress import progress

_FAN_IN = 8


def map_and_merge(data: Any, function: Callable[[Any], Any], merge: Callable[[Any, Any], Any]) -> Any:
    """
    Apply `function` to each partition and `merge` the results that are not None, in a tree.

    The tree's shape is fixed, so neither the scheduler nor a lost worker changes a digit.
    """
    import dask

    leaves = level = [dask.delayed(function)(part) for part in data.to_delayed()]
    while len(level) > 1:
        groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
        level = [dask.delayed(functools.partial(_merged, merge))(*group) for group in groups]
    with progress("Pass over the partitions", len(leaves)) as bar:
        if (client := _client()) is None:
            return _compute_locally(level[0], {leaf.key for leaf in leaves}, bar)
        result, *futures = client.compute([level[0], *leaves])
        for _ in sys.modules["distributed"].as_completed(futures):
            bar.update()
        return result.result()


def first_result(data: Any, function: Callable[[Any], Any]) -> Any:
    """The first result of `function` over the partitions that is not None; later partitions are not computed."""
    import dask

    results = (dask.delayed(function)(part).compute() for part in data.to_delayed())
    return next(result for result in results if result is not None)


def _merged(merge: Callable[[Any, Any], Any], *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return functools.reduce(merge, present) if present else None


def _client() -> Any:
    """The distributed client in use, if there is one."""
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError, AttributeError):  # The last while another thread is still importing it.
        return None


def _compute_locally(task: Any, counted: set[object], bar: Any) -> Any:
    from dask.callbacks import Callback

    # As a context manager a callback would be shared with the computations of other threads.
    advance = (None, None, None, lambda key, *_: bar.update(key in counted), None)
    return task.compute(optimize_graph=False, callbacks=[*Callback.active, advance])
