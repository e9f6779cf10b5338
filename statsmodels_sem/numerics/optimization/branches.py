"""Starts on each branch of nonlinear constraints, found on a criterion's quadratic model and so without its rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...errors import SEMError
from ...type_names import Array
from ..linalg import column_norms
from .constraints import Constraints, eliminate
from .newton import Solution, lagrangian, minimize
from .quadratic import Quadratic

_MOST_DESCENTS = 8
_MOST_AXES = 8
_SCATTERED = 12
_CLOSE = 3.0  # A minimum whose chi-squared is higher by less than the square of this is worth reporting.
_STRAIGHT = 0.4  # A constraint that leaves its tangent by less, over the radius of a ball, has one minimum in it.


class _Nearest:
    """
    The feasible points nearest to `centre`, in the metric whose inverse is ``root @ root.T``.

    It works in the few orthonormal coordinates z that move the parameters which the constraints involve.
    """

    def __init__(self, centre: Array, root: Array, scale: Array, constraints: Constraints) -> None:
        self.centre, self.involved = centre, constraints.involved(centre) & root.any(axis=1)
        spread = column_norms(root[self.involved].T)
        left, lengths, right = np.linalg.svd(root[self.involved] / spread[:, None], full_matrices=False)
        kept = lengths > 1e-12 * lengths.max(initial=0)
        self._moves, self._inverse = root @ right[kept].T, (left[:, kept] / lengths[kept]).T / spread
        # Coordinates that are zero where the parameters are have the parameters' own rounding.
        self.home = self._inverse @ centre[self.involved]
        self._base = centre - self._moves @ self.home
        self.constraints = constraints.composed(lambda z: (self.params(z), self._moves))
        # A parameter that the data leave free has a standard error that says nothing of its size.
        alone = 1 / scale[self.involved]
        self._sizes = np.abs(centre[self.involved]) + np.where(spread < 1e3 * alone, spread, alone)
        self._rng = np.random.default_rng(0)

    def params(self, z: Array) -> Array:
        return self._base + self._moves @ z

    def value(self, z: Array) -> float:
        return float((z - self.home) @ (z - self.home)) / 2

    def expand(self, z: Array) -> Quadratic:
        return Quadratic(self.value(z), z - self.home, np.eye(len(z)))

    def radius(self, z: Array) -> float:
        return float(np.linalg.norm(z - self.home))

    def projected(self, z: Array) -> Array | None:
        """A feasible point near `z`, roughly, by shortest steps onto the constraints that it breaks."""
        constraints, equality = self.constraints, ~self.constraints.inequality
        slack, jacobian = constraints.evaluate(z)
        for _ in range(30):
            if not np.isfinite(slack.sum() + jacobian.sum()):
                return None
            lengths, rows = column_norms(jacobian.T), equality | (slack < 0)
            if (broken := np.linalg.norm(constraints.violation(slack) / lengths)) <= 1e-7 * np.linalg.norm(z):
                return z
            step = np.linalg.lstsq((jacobian / lengths[:, None])[rows], -(slack / lengths)[rows], rcond=1e-12)[0]
            for length in 0.25 ** np.arange(6):
                slack, jacobian = constraints.evaluate(z + length * step)
                if np.linalg.norm(constraints.violation(slack) / lengths) < broken:
                    break
            else:
                return None
            z = z + length * step
        return None

    def descended(self, z: Array | None) -> Solution | None:
        """The local minimum that the feasible `z` leads to."""
        try:
            return None if z is None else minimize(self, z, self.constraints, 30, 1e-5)
        except (SEMError, np.linalg.LinAlgError):
            return None

    def sphere(self, radius: float) -> Array:
        """Points at `radius` from the centre: along some axes and in seeded directions, both ways."""
        size = len(self.home)
        directions = np.vstack([np.eye(size)[:_MOST_AXES], self._rng.normal(size=(min(size - 1, 4) * 2, size))])
        directions /= column_norms(directions.T)[:, None]
        return self.home + radius * np.vstack([directions, -directions])

    def rescaled(self) -> Iterator[Array]:
        """The centre with signs and sizes changed, since zero and poles are what part most branches."""
        values, count = self.centre[self.involved], int(self.involved.sum())
        signs = np.vstack([-np.ones(count), 1 - 2 * np.eye(count)[:_MOST_AXES]])
        scattered = self._sizes * self._rng.standard_cauchy((_SCATTERED, count))
        for point in (*(signs * values), self._sizes, -self._sizes, *scattered):
            yield self._inverse @ point

    def is_straight(self, found: Solution, points: Array, radius: float) -> bool:
        """Whether the constraints that bind at `found` stay near their tangents at `points`."""
        slack, jacobian = self.constraints.evaluate(found.params)
        allowed = _STRAIGHT * radius * column_norms(jacobian.T)
        bends = (self.constraints.evaluate(z)[0] - slack - jacobian @ (z - found.params) for z in points)
        return all((np.abs(bend) <= allowed)[found.active].all() for bend in bends)

    def is_alone(self, found: Solution, points: Array) -> bool:
        """
        Whether the Lagrangian proves that no other minimum is close to `found` in value.

        No feasible point is below it. So if it is quadratic at `points`, and convex, any rival is near `found`.
        """
        z, multipliers = found.params, found.multipliers
        hessian = lagrangian(self.expand(z), z, self.constraints, multipliers).hessian
        if not (least := np.linalg.eigvalsh(hessian)[0]) > 0:
            return False
        rises = [
            self.value(point) - multipliers @ self.constraints.evaluate(point)[0] - found.value for point in points
        ]
        if not np.allclose(rises, np.sum((points - z) @ hessian * (points - z), axis=1) / 2, rtol=1e-3, atol=0):
            return False
        radius = _CLOSE / np.sqrt(least)
        return self.is_straight(found, self.sphere(radius) + z - self.home, radius)

    def agree(self, one: Solution, other: Solution) -> bool:
        """Whether two minima are one, both in standard errors and in the parameters' own sizes."""
        first, second = (self.params(found.params)[self.involved] for found in (one, other))
        near = np.abs(first - second) <= 0.02 * (np.abs(first) + self._sizes)
        return bool(near.all() and np.linalg.norm(one.params - other.params) < 0.05)

    def leads_to(self, z: Array, found: Solution) -> bool:
        """Whether the feasible `z` is on the slope of the minimum `found`: in line with it, and falling towards it."""
        way = found.params - z
        midway, radius = (z + way / 2)[None], float(np.linalg.norm(way)) / 6
        if self.value(z) < found.value - 1e-6 or not self.is_straight(found, midway, radius):
            return False
        normals = self.constraints.evaluate(z)[1][found.active].T
        slope = z - self.home - normals @ np.linalg.lstsq(normals, z - self.home, rcond=None)[0]
        return bool(slope @ way <= 1e-6)


def branch_starts(
    centre: Array, local: Quadratic, constraints: Constraints, unit: float = 1.0, slack: float = 0.0
) -> list[Array]:
    """
    The local minima under `constraints` of a criterion's quadratic model that may be the least, the best first.

    Parameters
    ----------
    centre, local
        The criterion's minimum under the linear equalities alone, and its expansion there.
    slack : float
        By how many standard errors a minimum may be further away than the nearest, and yet be the criterion's
        least: zero if the model is exact, and infinite if `centre` is no minimum.
    """
    plain = constraints.linear_equalities()
    root, definite = local.inverse_root(eliminate(*plain.evaluate(centre), local.scale)[1] if plain else None)
    with np.errstate(all="ignore"):
        model = _Nearest(centre, root * np.sqrt(unit), local.scale / np.sqrt(unit), constraints.without(plain))
        if not len(model.home):
            return []
        slack = slack if definite else np.inf

        def reach(found: Solution) -> float:
            radius = model.radius(found.params)
            return 2 * radius + slack if slack else float(np.hypot(radius, _CLOSE))

        minima, seeds = [], list(model.rescaled())
        if first := model.descended(model.projected(model.home)):
            minima.append(first)
            radius = reach(first) if np.isfinite(slack) else 2 * model.radius(first.params) + 3
            around = model.sphere(radius)
            if first.converged and (
                (np.isfinite(slack) and model.is_straight(first, around, radius))
                or (not slack and model.is_alone(first, around))
            ):
                return [model.params(first.params)]
            seeds += [*around, *model.sphere(radius / 3)]
        feasible, descents = sorted((z for z in map(model.projected, seeds) if z is not None), key=model.value), 0
        for z in feasible:
            if descents == _MOST_DESCENTS or any(model.radius(z) > 2 * reach(known) + 1 for known in minima):
                break
            # Along a direction that the data leave free, distances in standard errors say nothing.
            if not (definite and any(model.leads_to(z, known) for known in minima)):
                descents, found = descents + 1, model.descended(z)
                if found and not any(model.agree(found, known) for known in minima):
                    minima.append(found)
        minima.sort(key=lambda found: found.value)
        return [model.params(found.params) for found in minima if model.radius(found.params) <= reach(minima[0]) + 1e-3]
