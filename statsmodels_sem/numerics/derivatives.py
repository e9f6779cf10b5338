"""Numerical derivatives, for functions that a user supplies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..type_names import Array
from .factor import upper_factor
from .linalg import column_norms, dependencies, solve_upper

NUMERICAL_ACCURACY = 1e-8
"""The relative accuracy to expect of a numerical derivative."""

ILL_CONDITIONED = 2e3
"""The condition number of scaled columns past which their products and differences lose too many digits."""

_INSEPARABLE = 1e-9
_RELATIVE_STEP = 6e-6  # The cube root of the machine's precision.


def numerical_jacobian(function: Callable[[Array], Array], point: Array, scale: Array | None = None) -> Array:
    """
    Differentiate by central differences, adding a last axis with one entry for each coordinate.

    The step is relative to the coordinate's size or to `scale`, whichever is larger.
    Without a `scale` it widens until the function moves by more than its rounding
    error. Where one side of the point is outside the function's domain, the other serves.
    """
    point = np.asarray(point, dtype=float)
    centre = np.asarray(function(point), dtype=float)
    sizes = np.abs(point) if scale is None else np.maximum(np.abs(point), scale)
    jacobian = np.empty((len(point), *centre.shape))
    for j, size in enumerate(sizes):
        step = _RELATIVE_STEP * (size or 1e-6)
        jacobian[j] = _slope(function, point, centre, j, step)
        while scale is None and step < _RELATIVE_STEP and _is_rounding(jacobian[j] * step, centre):
            step = min(100 * step, _RELATIVE_STEP)
            jacobian[j] = _slope(function, point, centre, j, step)
    return np.moveaxis(jacobian, 0, -1)


def condition(matrix: Array) -> float:
    """The condition number of `matrix` with its columns scaled to unit length; infinite if that is not finite."""
    return float(np.linalg.cond(matrix / column_norms(matrix))) if np.isfinite(matrix).all() else np.inf


def separating_coordinates(function: Callable[[Array], Array], point: Array, scale: Array) -> Array | None:
    """
    R such that the coordinates ``R @ point`` move `function` in unrelated ways; None if the given ones will do.

    Where coordinates nearly cancel, as the coefficients of a year and of its square do, what tells them
    apart is lost in the error of each one's numerical derivative. Pass R to `jacobian_along`.
    """
    # Coordinates that cancel are far larger than their `scale`, so the first steps go by that alone.
    slopes, size = jacobian_along(function, point, np.diag(1e-2 / scale)), np.linalg.norm(function(point))
    for last in (False, True):
        upper = upper_factor(slopes.reshape(-1, len(point)))
        number = condition(upper)
        if not (ILL_CONDITIONED < number < np.inf and size) or dependencies(upper, tolerance=_INSEPARABLE):
            return None
        # The function's rounding grows with the cancellation, and the best step with the cube root of that.
        upper /= size * np.cbrt(number)
        slopes = slopes if last else jacobian_along(function, point, upper)
    return upper


def jacobian_along(function: Callable[[Array], Array], point: Array, coordinates: Array) -> Array:
    """As `numerical_jacobian`, from steps along the axes of `separating_coordinates`."""
    axes, origin = solve_upper(coordinates, np.eye(len(point))), np.zeros(len(point))
    return numerical_jacobian(lambda step: function(point + axes @ step), origin, origin + 1) @ coordinates


def typical_scale(function: Callable[[Array], Array], point: Array) -> Array:
    """
    How far each coordinate must move to change an array-valued `function` by its own size.

    A sum of the function's rows may be near zero, which hides that. The result is at most
    1 or the coordinate's size, and serves as the `scale` of `numerical_jacobian`.
    """
    centre = np.asarray(function(point), dtype=float)
    size = np.linalg.norm(centre)

    def slope(j: int) -> float:
        """A rough one, from one side, with a step that widens until the function moves by more than its rounding."""
        step = _RELATIVE_STEP * (abs(point[j]) or 1e-6)
        while True:
            changes = (
                np.linalg.norm(function(point + s * (np.arange(len(point)) == j)) - centre) for s in (step, -step)
            )
            change = float(next(filter(np.isfinite, changes), np.nan))
            if step >= _RELATIVE_STEP or change > 1e-12 * size:
                return change / step
            step = min(1000 * step, _RELATIVE_STEP)

    with np.errstate(all="ignore"):
        scale = np.fmin(size / np.array([slope(j) for j in range(len(point))]), np.maximum(np.abs(point), 1))
    return np.where(scale > 0, scale, 1.0)


def _is_rounding(change: Array, values: Array) -> bool:
    return not np.abs(change).max() > 1e-7 * np.abs(values).max()


def _slope(function: Callable[[Array], Array], point: Array, centre: Array, j: int, step: float) -> Array:
    above, below = point.copy(), point.copy()
    above[j] += step
    below[j] -= step
    with np.errstate(all="ignore"):
        high, low = np.asarray(function(above), dtype=float), np.asarray(function(below), dtype=float)
        if not np.isfinite(high).all():
            above, high = point, centre
        elif not np.isfinite(low).all():
            below, low = point, centre
        return (high - low) / (above[j] - below[j])
