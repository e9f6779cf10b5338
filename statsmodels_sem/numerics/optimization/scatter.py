"""Seeded points around a minimum, at the distances over which a function of the parameters changes its shape."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ...errors import SEMError
from ...type_names import Array
from ..derivatives import typical_scale
from ..linalg import column_norms
from .newton import Objective, minimize

Function = Callable[[Array], Array]

_MOST_STARTS = 6
_FEW_STEPS = 5
_ROUGH = 1e-3
_NEAR = 3.0
_PROBE = 1e-2
_STRAIGHT = 1e-6


def scattered(
    function: Function, value: Callable[[Array], float], point: Array, levels: int = 20, slopes: Function | None = None
) -> list[Array]:
    """
    Starts in other valleys of `value` than that of `point`, along the coordinates in which `function` is not linear.

    The linear ones are fitted, to make the function's squares least. There are none if all are linear.
    Three times `levels` points are tried. `slopes` is the function's derivative, if that is cheaper than differences.
    """
    with np.errstate(all="ignore"):
        sizes = np.maximum(np.abs(point), typical_scale(function, point))
        linear, radii = _curvature(function, point, sizes)
        if not (curved := np.setdiff1d(np.arange(len(point)), linear)).size:
            return []
        points = np.tile(point, (1 + 3 * levels, 1))
        points[1:, curved] = _drawn(point[curved], radii[curved], levels)
        points[1:] = [_fitted(function, slopes, moved, linear, sizes) for moved in points[1:].copy()]
        points = points[np.isfinite(points).all(axis=1)]
        places = np.arcsinh((points - point) / np.minimum(radii, sizes))[:, curved]
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        floors = valley_floors(np.array([value(moved) for moved in points]), distances)
    return [points[j] for j in floors if j][:_MOST_STARTS]


def _drawn(point: Array, radii: Array, count: int) -> Array:
    """Points that differ from `point` in up to three coordinates: by a step, by a factor, or by a new value."""
    rng = np.random.default_rng(0)
    levels = rng.permuted(np.tile(np.arange(count), (len(point), 1)), axis=1).T
    shares, signs = (levels + 0.5) / count, np.where(levels % 2, 1, -1)
    steps = point + 2 * radii * np.tan(np.pi * (shares - 0.5))
    multiples = point * signs * 30 ** (2 * shares - 1)
    # A coordinate that has run toward zero or infinity tells no size, and exponents are of order one.
    fresh = signs * 12 ** (2 * shares - 1)
    ranks = rng.permuted(np.tile(np.arange(len(point)), (3 * count, 1)), axis=1)
    return np.where(ranks <= rng.integers(3, size=(3 * count, 1)), np.vstack([steps, multiples, fresh]), point)


def promising(objective: Objective, starts: list[Array], home: Array, unit: float = 1.0) -> list[Array]:
    """Where a few steps lead from each of `starts`, if they close most of the gap to the minimum at `home`."""
    least, found = objective.value(home) if starts else 0.0, []
    for start in starts:
        with np.errstate(all="ignore"), contextlib.suppress(SEMError, np.linalg.LinAlgError):
            gap, end = objective.value(start) - least, minimize(objective, start, None, _FEW_STEPS, _ROUGH * unit)
            if objective.value(end.params) - least < max(gap / 4, _NEAR * unit):
                found.append(end.params)
    return found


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


def _fitted(function: Function, slopes: Function | None, point: Array, linear: list[int], sizes: Array) -> Array:
    if not linear:
        return point
    # From zero, so that terms which the move has blown up do not drown the rest in their rounding.
    point[linear] = 0.0
    level = function(point).ravel()
    if slopes is None:
        design = np.column_stack([function(point + step).ravel() - level for step in np.diag(sizes)[linear]])
    else:
        design = slopes(point)[..., linear].reshape(len(level), -1) * sizes[linear]
    if not np.isfinite(design.sum() + (norms := column_norms(design)).sum()):
        return point + np.nan
    point[linear] = -np.linalg.lstsq(design / norms, level, rcond=1e-10)[0] / norms * sizes[linear]
    return point
