"""Whether the rows that a user's function gives can be differentiated numerically."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..type_names import Array

_HALVINGS = 24
_HEAD = 100
_MOST_ROWS = 5000
_LEAST_JUMP = 1e-2  # As a share of the column's typical value.
_WILD = 1e4  # Values so many times larger than at the estimate are out of its reach.
_STEPS = 5e-9, 2e-6, 1e-3  # Single precision cannot show the first, and beside large terms not the second either.


def _direction(size: int) -> Array:
    """A move in every coordinate, in shares that do not cancel in a sum or a difference."""
    return np.random.default_rng(0).uniform(0.5, 1.0, size) * (-1.0) ** np.arange(size)


def _jumping_column(function: Callable[[Array], Array], point: Array, middle: Array, scale: Array) -> int | None:
    """
    A column of `function` that jumps in some row near `point`, where it is `middle`; None if none is found.

    `scale` is the `typical_scale`. The sharpest bend is followed by bisection, and only a jump survives that.
    """
    sizes = np.sqrt(np.einsum("ij,ij->j", middle, middle) / len(middle))
    step = 3 / np.sqrt(len(middle)) * np.maximum(scale, np.abs(point) / 10) * _direction(len(point))
    low, high, found = function(point - step), function(point + step), []
    # The values of an exact fit are mere rounding, and so are their jumps.
    sizes[~(sizes > 1e-10 * np.median(np.abs(high[:_HEAD] - low[:_HEAD]), axis=0))] = np.inf
    for _ in range(_HALVINGS):
        bends, step = np.abs(low + high - 2 * middle) / sizes, step / 2
        row, column = divmod(int(bends.argmax()), len(sizes))
        if not bends[row, column] < _WILD:
            low, high = function(point - step), function(point + step)
            continue
        if bends[row, column] < _LEAST_JUMP:
            return None
        found.append(bends[row, column])
        if abs(middle[row, column] - low[row, column]) > abs(high[row, column] - middle[row, column]):
            point, high = point - step, middle
        else:
            point, low = point + step, middle
        middle = function(point)
    return column if len(found) > 4 and found[-1] > found[-5] / 2 else None


def _is_coarse(function: Callable[[Array], Array], point: Array, centre: Array, scale: Array) -> bool:
    """Whether rounding spoils the slopes of `function` in many rows, as single precision does."""
    move = np.maximum(scale, np.abs(point)) * _direction(len(point))
    slopes = ((function(point + step * move) - centre) / step for step in _STEPS)
    fine, usual = next(slopes), next(slopes)
    spoiled = np.abs(fine - usual) > np.abs(usual) / 10
    if not fine.any(axis=0).all():
        spoiled |= (fine == 0) & (np.abs(next(slopes)) > 0)
    return bool((spoiled.mean(axis=0) > 0.2).any())


def roughness(function: Callable[[Array], Array], point: Array, scale: Array, names: list[str]) -> str:
    """Why numerical derivatives of `function`, whose columns have these `names`, are not valid; empty if they are."""

    def some_rows(params: Array) -> Array:
        rows = function(params)
        return np.array(rows[:: 1 + len(rows) // _MOST_ROWS], order="F")

    with np.errstate(all="ignore"):
        centre = some_rows(point)
        if (column := _jumping_column(some_rows, point, centre, scale)) is not None:
            return (
                f"{names[column]} jumps when the parameters change, as an indicator of them does. The estimate may "
                "not be the minimum, and the standard errors and tests are not valid. Smooth the step: for y <= c "
                "write norm.cdf((c - y) / h), with a small h."
            )
        if _is_coarse(some_rows, point, centre, scale):
            return (
                "The function's values are rounded too coarsely for a numerical derivative, as in float32, so the "
                "standard errors and tests are not valid. Compute in float64: convert its data with astype(float)."
            )
    return ""
