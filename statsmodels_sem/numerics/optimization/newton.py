"""Newton's method under linear, nonlinear and inequality constraints."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...errors import SpecificationError
from ...type_names import Array
from ..derivatives import numerical_jacobian
from ..linalg import least_squares
from .constraints import Constraints, distinct_rows, eliminate
from .quadratic import InfeasibleError, Quadratic, Step, constrained_step

MAXITER = 200
TOLERANCE = 1e-12
"""The squared distance to the minimum, in standard errors, at which iterations stop."""

_NEGLIGIBLE = 1e-8
_STEPS_AHEAD = 4


class Objective(Protocol):
    """A function to minimise. Outside its domain its value is infinite or NaN."""

    def value(self, params: Array) -> float:
        """Evaluate the function."""

    def expand(self, params: Array) -> Quadratic:
        """Evaluate the function with its gradient and its Hessian, or an approximation of that."""


@dataclass(frozen=True)
class Solution:
    """
    A minimum, and how it was reached.

    `active` marks the constraints that bind, `multipliers` are the rates at which
    tightening each raises the objective, and the columns of `free` span the directions
    in which the parameters can move (None without constraints). The minimum is `definite`
    unless the objective is flat in one of those directions. `value` is the objective there, or NaN
    if it was not needed. After a search from several starts, `contested` tells whether another
    ended elsewhere and nearly as low, and `notes` say what was found; the minimum is the `nearest` if it is
    by design the one that the first start leads to.
    """

    params: Array
    converged: bool = True
    iterations: int = 0
    constraints: Constraints = field(default_factory=Constraints)
    active: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    free: Array | None = None
    definite: bool = True
    value: float = np.nan
    contested: bool = False
    nearest: bool = False
    rival: Array | None = None
    """Where the `nearest` minimum was kept, the lowest minimum below it; if there is one."""
    notes: tuple[str, ...] = ()

    @property
    def n_free(self) -> int:
        """The number of parameters, less the independent constraints that bind."""
        return len(self.params) if self.free is None else self.free.shape[1]


def minimize(
    objective: Objective,
    start: Array,
    constraints: Constraints | None = None,
    maxiter: int = MAXITER,
    tol: float = TOLERANCE,
) -> Solution:
    """
    Minimise `objective` from `start`, at which it must be finite.

    Every iterate satisfies the constraints. A step that does not lower the objective,
    or leaves its domain, is shortened and then damped. Convergence is judged by the
    Newton decrement, which does not depend on the parameters' units.
    """
    constraints = constraints or Constraints()
    with np.errstate(all="ignore"):
        params, local = start, objective.expand(start)
        if constraints:
            params = feasible_start(objective, start, local, constraints)
            local = local if params is start else objective.expand(params)
        converged, iterations = False, 0
        while local.is_finite:
            curved, step = _newton_step(local, params, constraints)
            if step.decrement < tol:
                # A step as small as rounding is not worth a new expansion at the solution.
                last = restore(params + (step.decrement > _NEGLIGIBLE * tol) * step.direction, constraints, local.scale)
                params, converged = (params if last is None else last), True
                break
            if iterations == maxiter:
                break
            moved = _descend(objective, params, curved, step, constraints)
            if moved is None:
                # Rounding in the objective hides a fall this small.
                converged = step.decrement < max(1e5 * tol, 1e-13 * abs(local.value))
                break
            (params, local), iterations = moved, iterations + 1
        if not local.is_finite:
            return Solution(params, False, iterations)
        settled = local
        if converged and constraints:
            # The gradient that is left at the stop would show in the multipliers of ill-scaled parameters.
            settled = Quadratic(local.value, local.gradient + local.hessian @ step.direction, local.hessian)
        found = solution_at(params, settled, constraints, step.active)
        return dataclasses.replace(
            found, converged=converged, iterations=iterations, definite=step.definite, value=local.value
        )


class Differenced:
    """An objective with the Hessian that differences of its exact gradient give, in place of its own."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def value(self, params: Array) -> float:
        return self._objective.value(params)

    def expand(self, params: Array) -> Quadratic:
        local = self._objective.expand(params)
        if not local.is_finite:
            return local
        size = np.sqrt(max(abs(local.value), np.finfo(float).tiny)) / local.scale
        hessian = numerical_jacobian(lambda point: self._objective.expand(point).gradient, params, size)
        return (
            Quadratic(local.value, local.gradient, (hessian + hessian.T) / 2) if np.isfinite(hessian).all() else local
        )


def minimize_in_one_step(objective: Objective, size: int, constraints: Constraints) -> Solution:
    """Minimise an objective that is exactly quadratic, under linear `constraints`."""
    origin = np.zeros(size)
    local = objective.expand(origin)
    step = _step(local, origin, constraints)
    if not constraints:
        return Solution(step.direction, definite=step.definite)
    params = restore(step.direction, constraints, local.scale)
    if params is None:
        raise _contradiction(constraints)
    found = solution_at(params, objective.expand(params), constraints, step.active)
    return dataclasses.replace(found, definite=step.definite)


def restore(params: Array, constraints: Constraints, scale: Array, metric: Array | None = None) -> Array | None:
    """The point near `params` that satisfies the constraints, or None if none is found."""
    if not constraints:
        return params
    inequality = constraints.inequality
    distance = Quadratic(0.0, np.zeros(len(params)), np.diag(scale**2) if metric is None else metric)
    slack, jacobian = constraints.evaluate(params)
    for _ in range(100):
        if not np.isfinite(slack.sum() + jacobian.sum()):
            return None
        size = np.abs(jacobian) @ (np.abs(params) + 1e-3 / scale) + np.abs(constraints.targets) + 1e-300
        if (broken := constraints.violation(slack) / size).max() <= 1e-13:
            return params
        try:
            direction = constrained_step(distance, slack, jacobian, inequality).direction
        except InfeasibleError:
            return None
        # A full step may overshoot, jump a pole or leave the domain.
        for length in 0.5 ** np.arange(40):
            slack, jacobian = constraints.evaluate(params + length * direction)
            if np.linalg.norm(constraints.violation(slack) / size) < np.linalg.norm(broken):
                break
        else:
            return params if broken.max() < 1e-10 else None
        params = params + length * direction
    return None


def _step(
    local: Quadratic, params: Array, constraints: Constraints, tangents: tuple[Array, Array] | None = None
) -> Step:
    try:
        return constrained_step(local, *(tangents or constraints.evaluate(params)), constraints.inequality)
    except InfeasibleError:
        raise _contradiction(constraints) from None


def _contradiction(constraints: Constraints) -> SpecificationError:
    return SpecificationError(
        f"No parameter values were found that satisfy the constraints: {constraints}. They contradict each "
        "other or cannot hold in this model; remove or correct one."
    )


def feasible_start(objective: Objective, start: Array, local: Quadratic, constraints: Constraints) -> Array:
    """The best of some projections of `start`; the one along the Hessian may leave the domain."""
    scale = local.scale
    if constraints.hold_at(start) and (point := restore(start, constraints, scale)) is not None:
        return point
    nudged = start + np.random.default_rng(0).normal(size=len(start)) / scale
    points = [restore(start, constraints, scale, local.hessian), restore(start, constraints, scale)]
    involved = np.flatnonzero((constraints.evaluate(nudged)[1] != 0).any(axis=0))
    for reach in 4.0 ** np.arange(8):
        # The start may lie where a constraint is flat or undefined, so look further and further away.
        if all(point is None for point in points):
            moves = reach * np.isin(np.arange(len(start)), involved) * (nudged - start)
            points = [restore(start + move, constraints, scale) for move in (moves, -moves, abs(moves), -abs(moves))]
    found = [(objective.value(point), point) for point in points if point is not None]
    found = [pair for pair in found if np.isfinite(pair[0])]
    if not found:
        raise _contradiction(constraints)
    return min(found, key=lambda pair: pair[0])[1]


def _newton_step(local: Quadratic, params: Array, constraints: Constraints) -> tuple[Quadratic, Step]:
    """The step, and the quadratic behind it, which includes the curvature of nonlinear constraints."""
    tangents = constraints.evaluate(params)
    step = _step(local, params, constraints, tangents)
    if constraints.is_linear or not step.active.any():
        return local, step
    curved = lagrangian(local, params, constraints, _multipliers(local, tangents[1], step.active))
    return curved, _step(curved, params, constraints, tangents)


def lagrangian(local: Quadratic, params: Array, constraints: Constraints, multipliers: Array) -> Quadratic:
    """`local` with the curvature of the constraints, times their `multipliers`, in its Hessian."""
    involved = np.flatnonzero(constraints.evaluate(params)[1].any(axis=0))

    def pull(values: Array) -> Array:
        point = params.copy()
        point[involved] = values
        return (multipliers @ constraints.evaluate(point)[1])[involved]

    bend = np.zeros((len(params), len(params)))
    bend[np.ix_(involved, involved)] = numerical_jacobian(pull, params[involved], 10 / local.scale[involved])
    if not (np.isfinite(bend).all() and bend.any()):
        return local
    return Quadratic(local.value, local.gradient, local.hessian - (bend + bend.T) / 2)


def _trials(local: Quadratic, params: Array, step: Step, constraints: Constraints) -> Iterator[Array]:
    for length in (1.0, 0.5, 0.25, 0.1):
        yield length * step.direction
    for power in range(-4, 13):
        if (damped := local.damped(10.0**power)).is_finite:
            yield _step(damped, params, constraints).direction


def _descend(
    objective: Objective, params: Array, local: Quadratic, step: Step, constraints: Constraints
) -> tuple[Array, Quadratic] | None:
    """The first trial point that lowers the objective enough, with its expansion."""
    rounding = 1e-14 * abs(local.value)
    for attempt, direction in enumerate(_trials(local, params, step, constraints)):
        point = restore(params + direction, constraints, local.scale)
        if point is None:
            continue
        wanted = local.value + 1e-4 * float(local.gradient @ direction)
        # The full step nearly always succeeds, so its derivatives are computed with its value.
        if attempt and not objective.value(point) < wanted:
            continue
        there = objective.expand(point)
        if there.is_finite and there.value <= wanted + rounding:
            return point, there
        if not attempt and (ahead := _look_ahead(objective, point, there, constraints, wanted)):
            return ahead
    return None


def _look_ahead(
    objective: Objective, params: Array, local: Quadratic, constraints: Constraints, wanted: float
) -> tuple[Array, Quadratic] | None:
    """Go on from a full step that failed: along a curved valley the next ones often regain more than it lost."""
    for _ in range(_STEPS_AHEAD):
        if not local.is_finite or constraints:
            return None
        params = params + _step(local, params, constraints).direction
        previous, local = local.value, objective.expand(params)
        if local.is_finite and local.value < wanted:
            return params, local
        if not local.value < previous:
            return None
    return None


def _multipliers(local: Quadratic, jacobian: Array, active: Array) -> Array:
    rows, scale = np.flatnonzero(active)[distinct_rows(jacobian[active])], local.scale
    multipliers = np.zeros(len(jacobian))
    multipliers[rows] = least_squares((jacobian[rows] / scale).T, local.gradient / scale)
    return multipliers


def solution_at(params: Array, local: Quadratic, constraints: Constraints, active: Array) -> Solution:
    """The solution at `params`, where the objective's expansion is `local` and the `active` constraints bind."""
    if not constraints:
        return Solution(params)
    slack, jacobian = constraints.evaluate(params)
    free = eliminate(slack[active], jacobian[active], local.scale)[1]
    return Solution(params, True, 0, constraints, active, _multipliers(local, jacobian, active), free)
