"""
The parameters as directions, for criteria whose weight moves with them.

To first order the moments at ``params + axes @ t`` are ``[g, G] @ [1, t]``. A criterion that weights them by their own
variance depends on the direction of that vector alone, so it lives on a sphere, on which infinity is an ordinary
place. It is large wherever the moments respond strongly, which leaves few dimensions to search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...inference.covariance import Covariance
from ...numerics.blocks import Block
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import solve_upper, whitener
from ...numerics.optimization.newton import Objective
from ...numerics.optimization.scatter import valley_floors
from ...type_names import Array
from .conditions import Moments

MANY_ROWS = 20_000
"""From here on each value of a criterion is dear, and few starts are tried."""

_SHAPE_ROWS = 1000
_STEP = 1e-3  # In standard errors.
_MOST_DIMENSIONS = 6
_POINTS = 40  # For each dimension, up to three.


@dataclass(frozen=True)
class Sphere:
    """
    The directions around `centre`, in the coordinates that LIML's eigenvectors give them.

    Attributes
    ----------
    statistics : ndarray
        Twice the criterion along each coordinate, increasing, if the variance changed in size alone.
    vectors : ndarray
        For each coordinate its ``[1, t]``, up to scale.
    """

    centre: Array
    axes: Array
    vectors: Array
    statistics: Array

    @classmethod
    def around(cls, moments: Moments, params: Array, free: Array | None) -> Sphere | None:
        """That of the `free` directions at `params`; None without the rows, or where the moments are degenerate."""
        table, basis = moments.table, np.eye(len(params)) if free is None else free
        if not (table.in_memory and basis.size):
            return None
        rows = slice(0, table.nobs, 1 + table.nobs // _SHAPE_ROWS)
        block = Block(table.values[rows], None if table.weights is None else table.weights[rows], rows)
        here, jacobian, share = moments.rows(params)(block), moments.jacobian(params), len(block.values) / table.nobs
        if not np.isfinite(gram(here).sum() + jacobian.sum()):
            return None
        white = whitener(gram(here) / share)
        axes = basis @ solve_upper(upper_factor(white @ jacobian @ basis), np.eye(basis.shape[1]))
        if not np.isfinite(axes).all():
            return None
        slopes = [(moments.rows(params + _STEP * axis)(block) - here) / _STEP for axis in axes.T]
        spread = np.column_stack([(part @ white.T).ravel() for part in (here, *slopes)]) / np.sqrt(share)
        totals = white @ np.column_stack([moments.total(params), jacobian @ axes])
        # The totals bound the spread from below, which keeps it regular where the few rows miss a rare dummy.
        upper = upper_factor(np.vstack([spread, totals / np.sqrt(table.nobs)]))
        if not np.isfinite(inverse := solve_upper(upper, np.eye(len(upper)))).all():
            return None
        _, sizes, right = np.linalg.svd(np.vstack([totals @ inverse, np.zeros(len(upper))]), full_matrices=False)
        return cls(params, axes, right[::-1] @ inverse.T, len(white) * sizes[::-1] ** 2)

    def params(self, points: Array) -> Array:
        """The parameters at one or several `points`, which may leave out the last coordinates."""
        vectors = points @ self.vectors[: points.shape[-1]]
        return self.centre + (vectors[..., 1:] / vectors[..., :1]) @ self.axes.T

    def _origin(self) -> Array:
        """The point of the `centre`."""
        point = np.linalg.solve(self.vectors.T, np.eye(len(self.vectors))[0])
        return point / np.linalg.norm(point)

    def descend(self, objective: Objective, maxiter: int, tol: float) -> tuple[Array, int]:
        """Parameters near the minimum that the `centre` leads to, through infinity if need be; and the iterations."""
        units = 1 / np.sqrt(1 + self.statistics)

        def evaluate(scaled: Array) -> tuple[float, Array]:
            vector = (units * scaled) @ self.vectors
            local = objective.expand(self.params(units * scaled))
            slope = local.gradient @ self.axes / vector[0]
            gradient = units * (self.vectors @ np.append(-slope @ vector[1:] / vector[0], slope))
            return (local.value, gradient) if local.is_finite else (np.inf, np.zeros(len(scaled)))

        options = {"maxiter": maxiter, "gtol": np.sqrt(tol) / 10}
        found = optimize.minimize(
            evaluate, self._origin() / units, jac=True, method="L-BFGS-B", options=options | {"ftol": 0}
        )
        return (self.params(units * found.x) if np.isfinite(found.fun) else self.centre), int(found.nit)

    def starts(self, value: Callable[[Array], float], nobs: int, covariance: Covariance) -> list[Array]:
        """Starts in other valleys of the criterion `value` than the centre's; none if the moments are strong."""
        if nobs >= MANY_ROWS:
            start, is_weak = self.params(np.ones(1)), self.statistics[1] < 30 + 3 * self.statistics[0]
            return [start] if is_weak and value(start) < value(self.centre) else []
        bar = 60 + 20 * self.statistics[0]
        size = int((self.statistics < bar).sum())
        if (covariance.n_groups or np.inf) < bar:
            size = max(size, 3)  # The criterion cannot exceed the number of groups, however strong the moments are.
        if (size := min(size, len(self.statistics), _MOST_DIMENSIONS + 1)) < 2:
            return []
        points, origin = _spread(size, _POINTS * min(size - 1, 3)), self._origin()[:size]
        starts = [self.centre, *self.params(points)]
        points = np.vstack([origin / np.linalg.norm(origin), points])
        floors = valley_floors(np.array([value(start) for start in starts]), 1 - np.abs(points @ points.T))
        return [starts[j] for j in floors if j][: 2 * size]


def weak_starts(
    moments: Moments, value: Callable[[Array], float], params: Array, free: Array | None, covariance: Covariance
) -> list[Array]:
    """Starts in other valleys of the criterion `value`, along the `free` directions in which `moments` are weak."""
    with np.errstate(all="ignore"):
        sphere = Sphere.around(moments, params, free)
        return sphere.starts(value, moments.table.nobs, covariance) if sphere else []


def _spread(size: int, count: int) -> Array:
    """Unit vectors, the first axis first, that cover the sphere up to sign."""
    if size == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([np.eye(size), np.random.default_rng(0).normal(size=(count - size, size))])
    return points / np.linalg.norm(points, axis=1, keepdims=True)
