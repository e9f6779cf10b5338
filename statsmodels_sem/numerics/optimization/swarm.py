"""Rough descents from many starts at once, for a function that is evaluated at all of them in one call."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...type_names import Array

_LONGEST_STEP = 0.5
_CHECK_EVERY = 5


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("si,si->s", left, right)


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
    for iteration in range(maxiter):
        if iteration % _CHECK_EVERY == _CHECK_EVERY - 1 and (is_done(points, values, slopes) | (lengths < 1e-6)).all():
            break
        steps = np.einsum("sij,sj->si", inverses, slopes)
        lengths = np.minimum(lengths, _LONGEST_STEP / np.sqrt(_dots(steps, steps)))
        steps *= -lengths[:, None]
        try:
            found, turned = function(moved := points + steps)
        except np.linalg.LinAlgError:
            break
        change, lower = turned - slopes, found < values
        curvature = _dots(steps, change)
        convex = (curvature > 0) & (found < values + 0.1)
        rate, change = np.where(convex, 1 / curvature, 0.0), np.where(convex[:, None], change, 0.0)
        pulled = np.einsum("sij,sj->si", inverses, change)
        other = (steps * ((_dots(change, pulled) * rate + 1) / 2)[:, None] - pulled) * rate[:, None]
        half = steps[:, :, None] @ other[:, None, :]
        inverses += half + half.transpose(0, 2, 1)
        # Without curvature to learn from, a step that fell was too short and any other too long.
        lengths = np.where(convex, np.where(lower, 1.0, lengths), lengths * np.where(lower, 4.0, 0.25))
        points, slopes = np.where(lower[:, None], moved, points), np.where(lower[:, None], turned, slopes)
        values = np.fmin(found, values)
    return points, values, is_done(points, values, slopes)
