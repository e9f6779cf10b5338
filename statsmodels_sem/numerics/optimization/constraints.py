"""Restrictions on a parameter vector, as functions that are zero or non-negative."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from ...type_names import Array
from ..linalg import column_norms, independent_rows


class Restriction(Protocol):
    """A scalar function of the parameters."""

    def __call__(self, params: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""


@dataclass(frozen=True)
class LinearRestriction:
    """The function ``coefficients @ params + constant``."""

    coefficients: Array
    constant: float = 0.0

    def __call__(self, params: Array) -> tuple[float, Array]:
        return float(self.coefficients @ params + self.constant), self.coefficients


@dataclass(frozen=True)
class _Composed:
    function: Restriction
    change: Callable[[Array], tuple[Array, Array]]

    def __call__(self, params: Array) -> tuple[float, Array]:
        point, jacobian = self.change(params)
        value, gradient = self.function(point)
        return value, gradient @ jacobian


@dataclass(frozen=True)
class Constraint:
    """``function(params) == target``, or with a `sign` of 1 or -1, ``>=`` or ``<=``."""

    label: str
    function: Restriction
    target: float = 0.0
    sign: int = 0


@dataclass(frozen=True)
class Constraints:
    """A sequence of constraints, possibly empty. `start` picks a branch for an estimator that takes no start itself."""

    items: tuple[Constraint, ...] = ()
    start: Array | None = dataclasses.field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.items)

    def __add__(self, other: Constraints) -> Constraints:
        return Constraints(self.items + other.items, self.start)

    def __str__(self) -> str:
        return ", ".join(self.labels)

    @property
    def labels(self) -> list[str]:
        """Each constraint as it was written."""
        return [item.label for item in self.items]

    @property
    def inequality(self) -> Array:
        """Which constraints are inequalities."""
        return np.array([item.sign != 0 for item in self.items], dtype=bool)

    @property
    def targets(self) -> Array:
        """The constants on the right sides."""
        return np.array([item.target for item in self.items])

    @property
    def is_linear(self) -> bool:
        """Whether every constraint is linear in the parameters."""
        return len(self.linear_part()) == len(self)

    def linear_part(self) -> Constraints:
        """The constraints that are linear."""
        return Constraints(tuple(item for item in self.items if isinstance(item.function, LinearRestriction)))

    def linear_equalities(self) -> Constraints:
        """The constraints that leave a flat space: linear, and no inequalities."""
        return Constraints(tuple(item for item in self.linear_part().items if not item.sign))

    def without(self, other: Constraints) -> Constraints:
        """The constraints that are not among `other`."""
        return Constraints(tuple(item for item in self.items if not any(item is own for own in other.items)))

    def involved(self, params: Array) -> Array:
        """Which parameters the constraints depend on, near `params` or at ordinary values."""
        ordinary = np.linspace(0.3, 0.7, len(params))
        slopes = np.vstack([self.evaluate(point)[1] for point in (params, np.abs(params) * (1 + ordinary), ordinary)])
        return np.asarray(slopes[np.isfinite(slopes).all(axis=1)].any(axis=0))

    def violation(self, slack: Array) -> Array:
        """How far each constraint is from holding, given its `slack`."""
        return np.abs(np.where(self.inequality, np.minimum(slack, 0.0), slack))

    def hold_at(self, params: Array) -> bool:
        """Whether `params` satisfy the constraints, to six digits."""
        slack, jacobian = self.evaluate(params)
        return bool((self.violation(slack) <= 1e-6 * (np.abs(jacobian) @ np.abs(params) + np.abs(self.targets))).all())

    def picks_branch(self, start: Array) -> bool:
        """Whether `start` lies on one branch of the constraints. Zeros, at which most branches meet, do not."""
        return start is self.start or (
            self.hold_at(start) and bool(start[self.without(self.linear_part()).involved(start)].any())
        )

    def subset(self, positions: Iterable[int]) -> Constraints:
        """The constraints at `positions`."""
        return Constraints(tuple(self.items[i] for i in positions))

    def composed(self, change: Callable[[Array], tuple[Array, Array]]) -> Constraints:
        """The constraints on other coordinates, which `change` takes to the parameters and their Jacobian."""
        return Constraints(tuple(dataclasses.replace(c, function=_Composed(c.function, change)) for c in self.items))

    def leading(self, size: int, total: int) -> Constraints:
        """The constraints on the first `size` of the `total` parameters, which are all that they involve."""
        padded = self.composed(lambda params: (np.pad(params, (0, total - size)), np.eye(total, size)))
        items = list(padded.items)
        for i, item in enumerate(self.items):
            if isinstance(f := item.function, LinearRestriction):
                items[i] = dataclasses.replace(item, function=LinearRestriction(f.coefficients[:size], f.constant))
        return Constraints(tuple(items))

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        """The slack of each constraint, non-negative where an inequality holds, and its Jacobian."""
        slack, jacobian = np.empty(len(self)), np.empty((len(self), len(params)))
        with np.errstate(all="ignore"):
            for i, item in enumerate(self.items):
                value, gradient = item.function(params)
                sign = item.sign or 1
                slack[i], jacobian[i] = sign * (value - item.target), sign * gradient
        return slack, jacobian


def distinct_rows(jacobian: Array) -> list[int]:
    """The constraints that do not depend on earlier ones."""
    return independent_rows(jacobian) if len(jacobian) > 1 else [0] * bool(jacobian.any())


def eliminate(slack: Array, jacobian: Array, scale: Array) -> tuple[Array, Array]:
    """
    Write the solutions d of ``slack + jacobian @ d = 0`` as ``offset + basis @ z``.

    Each independent constraint is solved for one coordinate, so that coordinates that
    no constraint involves stay exact, and one that is fixed has a zero row in `basis`.
    `scale` is how much the criterion responds to each coordinate.
    """
    rows = distinct_rows(jacobian)
    size = len(scale)
    if not rows:
        return np.zeros(size), np.eye(size)
    if len(rows) == 1:
        return _eliminate_one(slack[rows[0]], jacobian[rows[0]], scale)
    scaled = jacobian[rows] / scale
    lengths = column_norms(scaled.T)
    scaled /= lengths[:, None]
    order = linalg.qr(scaled, mode="r", pivoting=True)[1]
    solved, free = order[: len(rows)], np.sort(order[len(rows) :])
    try:
        inverse = np.linalg.inv(scaled[:, solved])
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(scaled[:, solved])
    moves = -inverse @ scaled[:, free]
    moves[np.abs(moves) < 1e-13 * (np.abs(inverse) @ np.abs(scaled[:, free]))] = 0.0
    moves[np.abs(moves) < 1e-15 * np.abs(moves).max(axis=0, initial=0)] = 0.0
    offset, basis = np.zeros(size), np.zeros((size, len(free)))
    offset[solved] = -inverse @ (slack[rows] / lengths) / scale[solved]
    basis[free, np.arange(len(free))] = 1.0
    basis[solved] = moves * scale[free] / scale[solved, None]
    return offset, basis


def _eliminate_one(slack: float, normal: Array, scale: Array) -> tuple[Array, Array]:
    """`eliminate` for one constraint, which needs no factorisation."""
    solved = int(np.abs(normal / scale).argmax())
    offset, basis = np.zeros(len(scale)), np.eye(len(scale))
    offset[solved], basis[solved] = -slack / normal[solved], -normal / normal[solved]
    return offset, basis[:, np.arange(len(scale)) != solved]
