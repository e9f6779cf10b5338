"""Confidence sets that invert a test, and so may be empty, disjoint or unbounded."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from ..plotting import Figure, GivenAxes, axes_grid, label
from ..type_names import Array

_GRID_POINTS = 200


@dataclass(frozen=True, repr=False)
class ConfidenceSet:
    """
    The values of one parameter that a test does not reject. Use ``value in the_set``.

    Attributes
    ----------
    intervals : list of (low, high)
        In increasing order. There may be none, and an end may be infinite.
    name, method : str
        The parameter and the test.
    alpha : float
        One less the coverage.
    """

    intervals: list[tuple[float, float]]
    name: str
    method: str
    alpha: float
    _pvalue: Callable[[float], float] = field(compare=False)
    _estimate: tuple[float, float] = field(compare=False)

    @property
    def is_empty(self) -> bool:
        """Whether every value is rejected, which is evidence against the model."""
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        """Whether no end is infinite."""
        return bool(np.isfinite(self.intervals).all())

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        pieces = [
            f"{'[' if np.isfinite(low) else '('}{low:.5g}, {high:.5g}{']' if np.isfinite(high) else ')'}"
            for low, high in self.intervals
        ]
        return f"{100 * (1 - self.alpha):g}% {self.method} set for {self.name}: {' or '.join(pieces) or 'empty'}"

    __repr__ = __str__

    def plot(self, ax: GivenAxes = None) -> Figure:
        """
        Plot the test's p-value against the parameter, with the set shaded.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
        """
        figure, ((ax,),) = axes_grid(ax)
        estimate, error = self._estimate
        marks = np.append(np.ravel(self.intervals), [estimate - 3 * error, estimate + 3 * error])
        marks = marks[np.isfinite(marks)]
        low, high = marks.min() - 0.2 * np.ptp(marks), marks.max() + 0.2 * np.ptp(marks)
        values = np.union1d(np.linspace(low, high, 300), marks)
        ax.plot(values, [self._pvalue(value) for value in values], label="p-value")
        for i, (start, end) in enumerate(self.intervals):
            legend = f"{100 * (1 - self.alpha):g}% set" if i == 0 else None
            ax.axvspan(max(start, low), min(end, high), alpha=0.15, linewidth=0, label=legend)
        ax.axhline(self.alpha, color="grey", linestyle="--", linewidth=1)
        ax.axvline(estimate, color="black", linestyle=":", linewidth=1, label="estimate")
        label(ax, f"{self.method} test", self.name, "p-value")
        ax.set(xlim=(low, high), ylim=(0, 1.02))
        ax.legend()
        return figure


def extremes(function: Callable[[float], float], grid: Array, values: Array) -> list[float]:
    """Each local minimum and maximum that `function` shows by its `values` on `grid`, refined."""
    steps = np.sign(np.diff(values))
    found = []
    for i in np.flatnonzero(steps[:-1] * steps[1:] < 0):
        sign = steps[i + 1]
        bounds, options = (grid[i], grid[i + 2]), {"xatol": 1e-12}
        found.append(optimize.minimize_scalar(lambda t, s=sign: s * function(t), bounds=bounds, options=options).x)
    return found


def angle_grid() -> Array:
    """Angles whose tangents cover the line, from minus to plus infinity."""
    return np.linspace(-np.pi / 2, np.pi / 2, _GRID_POINTS + 1)


def accepted(margin: Callable[[float], float], grid: Array, seeds: Sequence[float] = ()) -> list[tuple[float, float]]:
    """
    The intervals on which `margin` is not negative; an end is infinite if they reach the end of `grid`.

    The grid, the `seeds` and the margin's local extremes only bracket the ends, which root finding locates.
    """
    points = np.union1d(grid, seeds)
    known = {point: margin(point) for point in points}
    known |= {point: margin(point) for point in extremes(margin, points, np.array(list(known.values())))}
    return bracketed(margin, known)


def bracketed(margin: Callable[[float], float], known: Mapping[float, float]) -> list[tuple[float, float]]:
    """As `accepted`, given the margin's `known` values at points between which it changes its sign at most once."""
    points = np.array(sorted(known))
    inside = np.array([known[point] >= 0 for point in points])
    ends = [optimize.brentq(margin, *points[i : i + 2], xtol=1e-15) for i in np.flatnonzero(inside[1:] != inside[:-1])]
    ends = [-np.inf] * int(inside[0]) + ends + [np.inf] * int(inside[-1])
    return list(zip(ends[::2], ends[1::2], strict=True))


def from_angles(intervals: Sequence[tuple[float, float]], centre: float, scale: float) -> list[tuple[float, float]]:
    """Map intervals of angles to ``centre + scale * tan(angle)``."""

    def value(angle: float) -> float:
        return float(centre + scale * np.tan(angle)) if np.isfinite(angle) else angle

    return [(value(low), value(high)) for low, high in intervals]
