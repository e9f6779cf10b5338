"""Seeded points around a minimum, at the distances over which a function of the parameters changes its shape."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .derivatives import typical_scale
from .linalg import column_norms

Function = Callable[[Array], Array]

_POINTS = 48
_MOST_STARTS = 6
_PROBE = 1e-2
_STRAIGHT = 1e-6


def scattered(function: Function, value: Callable[[Array], float], point: Array) -> list[Array]:
    """
    Starts in other valleys of `value` than that of `point`, along the coordinates in which `function` is not linear.

    The linear ones are fitted, to make the function's squares least. There are none if all are linear.
    """
    with np.errstate(all="ignore"):
        sizes = np.maximum(np.abs(point), typical_scale(function, point))
        linear, radii = _curvature(function, point, sizes)
        if not (curved := np.setdiff1d(np.arange(len(point)), linear)).size:
            return []
        rng, points = np.random.default_rng(0), np.tile(point, (_POINTS, 1))
        for number, moved in enumerate(points[1:]):
            chosen = rng.permutation(curved)[: rng.integers(1, min(len(curved), 3) + 1)]
            if number % 2:
                moved[chosen] += 2 * radii[chosen] * rng.standard_cauchy(len(chosen))
            else:
                moved[chosen] *= rng.choice([-1, 1, 1], len(chosen)) * rng.lognormal(0, 1.5, len(chosen))
            moved[:] = _fitted(function, moved.copy(), linear, sizes)
        points = points[np.isfinite(points).all(axis=1)]
        places = np.arcsinh((points - point) / radii)[:, curved]
        floors = valley_floors(
            np.array([value(moved) for moved in points]), np.linalg.norm(places[:, None] - places, axis=2)
        )
    return [points[j] for j in floors if j][:_MOST_STARTS]


def valley_floors(values: Array, distances: Array) -> list[int]:
    """
    The points whose `values` are finite and below those of their neighbours, the lowest first.

    Two points are neighbours unless a third is nearer to both, so on a line they are those next to each other.
    """
    values = np.where(np.isfinite(values), values, np.inf)
    floors = []
    for j in np.argsort(values, kind="stable")[: np.isfinite(values).sum()]:
        neighbours = np.maximum(distances[j], distances).min(axis=1) >= distances[j]
        neighbours[j] = False
        if (values[neighbours] > values[j]).all():
            floors.append(int(j))
    return floors


def _curvature(function: Function, point: Array, sizes: Array) -> tuple[list[int], Array]:
    """Coordinates in which `function` is jointly linear, and how far each must move to double its own slope."""
    centre, steps, linear, radii = function(point), np.diag(_PROBE * sizes), list[int](), sizes.copy()

    def bend(step: Array) -> float:
        above, below = function(point + step), function(point - step)
        return float(2 * np.linalg.norm(above + below - 2 * centre) / np.linalg.norm(above - below))

    for j, step in enumerate(steps):
        if (own := bend(step)) > _STRAIGHT:
            radii[j] = step[j] / own
        elif own <= _STRAIGHT and (not linear or bend(step + steps[linear].sum(axis=0)) <= _STRAIGHT):
            linear.append(j)
    return linear, radii


def _fitted(function: Function, point: Array, linear: list[int], sizes: Array) -> Array:
    if not linear:
        return point
    # From zero, so that terms which the move has blown up do not drown the rest in their rounding.
    point[linear] = 0.0
    level = function(point).ravel()
    design = np.column_stack([function(point + step).ravel() - level for step in np.diag(sizes)[linear]])
    if not np.isfinite(design.sum() + (norms := column_norms(design)).sum()):
        return point + np.nan
    point[linear] = -np.linalg.lstsq(design / norms, level, rcond=1e-10)[0] / norms * sizes[linear]
    return point
