"""Rough descents from many starts at once, for a function that is evaluated at all of them in one call."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array

_LONGEST_STEP = 0.5


def descend_together(
    function: Callable[[Array], tuple[Array, Array]],
    points: Array,
    is_done: Callable[[Array, Array, Array], Array],
    maxiter: int,
) -> tuple[Array, Array, Array]:
    """
    Take BFGS steps from each row of `points`, whose coordinates and curvature are of order one.

    Small problems spend their time in calls and not in arithmetic, so a dozen starts cost about as much as one.
    `function` gives the values and the gradients, and `is_done` tells from the points and those two which rows
    need no more steps. Returns the last points, their values, and which were done.
    """
    values, slopes = function(points)
    inverses, lengths = np.tile(np.eye(points.shape[1]), (len(points), 1, 1)), np.ones(len(points))
    for _ in range(maxiter):
        if (is_done(points, values, slopes) | (lengths < 1e-6)).all():
            break
        steps = (inverses @ slopes[:, :, None])[:, :, 0]
        lengths = np.minimum(lengths, _LONGEST_STEP / np.sqrt((steps * steps).sum(axis=1)))
        steps *= -lengths[:, None]
        try:
            found, turned = function(points + steps)
        except np.linalg.LinAlgError:
            break
        change, lower = turned - slopes, found < values
        curvature = (steps * change).sum(axis=1)
        convex = (curvature > 0) & (found < values + 0.1)
        change = np.where(convex[:, None], change / curvature[:, None], 0.0)
        pulled = (inverses @ change[:, :, None])[:, :, 0]
        weight = (change * pulled).sum(axis=1) + np.where(convex, 1 / curvature, 0.0)
        half = steps[:, :, None] * (steps * (weight / 2)[:, None] - pulled)[:, None, :]
        inverses += half + half.transpose(0, 2, 1)
        lengths = np.where(lower, np.where(convex, 1.0, 4 * lengths), np.where(convex, 1.0, 0.25) * lengths)
        points[lower] += steps[lower]
        values[lower], slopes[lower] = found[lower], turned[lower]
    return points, values, is_done(points, values, slopes)
