"""Parameter values at random, among those that satisfy equality constraints."""

from __future__ import annotations

import numpy as np

from ..errors import SpecificationError
from ..numerics.arithmetic import Arithmetic, Perturbed
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints
from ..numerics.newton import restore

_STEPS = (0, -1, 1, -3, 3, -8, 8)
_SWEEPS = 6
_HOPELESS = 1e3  # The spread of a constraint that overflows.


def draw(arithmetic: Arithmetic, constraints: Constraints, size: int) -> tuple[Array, Array]:
    """Random parameters that satisfy the `constraints`, and their Jacobian there."""
    if isinstance(arithmetic, Perturbed) and not constraints.is_linear:
        return _draw_on_curved(arithmetic, constraints, size)
    params, (slack, jacobian) = arithmetic.random(size), map(arithmetic.of, constraints.evaluate(np.zeros(size)))
    if constraints:
        reduced, pivots = arithmetic.echelon(np.column_stack([jacobian, slack]))
        if size in pivots:
            raise _contradiction(constraints)
        params[pivots] = 0
        params[pivots] = arithmetic.less(0, arithmetic.product(reduced[: len(pivots)], np.append(params, 1)))
    return params, jacobian


def _draw_on_curved(arithmetic: Perturbed, constraints: Constraints, size: int) -> tuple[Array, Array]:
    units = _natural_units(constraints, np.abs(arithmetic.random(size).real))
    starts = (
        reach * units * sign(arithmetic.random(size).real)
        for reach in (1.0, 10.0, 0.1)
        for sign in (np.positive, np.abs, lambda draw: -np.abs(draw), np.positive)
    )
    with np.errstate(all="ignore"):
        points = (restore(start, constraints, 1 / units) for start in starts)
        if (found := next((point for point in points if _is_usable(point, constraints)), None)) is None:
            raise _contradiction(constraints)
    raw = constraints.evaluate(found)[1]
    # A parameter that the constraints set to zero is left at rounding level, and must not pass for a small one.
    tiny = np.abs(found) < 1e-9 * units
    for group in (tiny, *(np.arange(size) == j for j in np.flatnonzero(tiny))):
        if constraints.hold_at(trial := np.where(group, 0.0, found)):
            found = trial
    params = arithmetic.of(found)
    jacobian, nearby = (constraints.evaluate(point)[1] for point in (found, found + params.imag))
    jacobian = arithmetic.cleaned(jacobian + 1j * (nearby - jacobian), np.abs(jacobian))
    # A constraint such as a**2 = 0 is flat where it holds, yet fixes what it would fix just beside.
    regular = np.isfinite(jacobian).all(axis=1) & jacobian.any(axis=1)
    return params, np.where(regular[:, None], jacobian, raw)


def _is_usable(point: Array | None, constraints: Constraints) -> bool:
    """Whether there is a `point`, and no constraint holds there only because it underflows."""
    return point is not None and bool((np.abs(constraints.evaluate(point)[1]).max(axis=1) > 1e-100).all())


def _natural_units(constraints: Constraints, point: Array) -> Array:
    """Powers of ten, times which `point` gives the terms of each constraint like sizes, so that none is lost."""

    def spreads(units: Array) -> tuple[Array, Array]:
        """The digits by which each constraint's terms differ, and the parameters that it holds."""
        terms = np.abs(np.column_stack([constraints.evaluate(point * units)[1] * point * units, constraints.targets]))
        held = terms != 0
        digits = np.ma.masked_array(np.log10(np.where(held, terms, 1.0)), ~held)
        spread = np.abs(digits - digits.mean(axis=1)[:, None]).sum(axis=1).filled(np.inf)
        return np.where(np.isfinite(terms).all(axis=1) & (spread < _HOPELESS), spread, _HOPELESS), held[:, :-1]

    units = np.ones(len(point))
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            (spread, held), before = spreads(units), units
            for j in np.flatnonzero(held[spread > 1.5].any(axis=0)):
                trials = [np.where(np.arange(len(units)) == j, units * 10.0**step, units) for step in _STEPS]
                units = min(trials, key=lambda trial: spreads(trial)[0].sum().round(3))
            if (units == before).all():
                break
    return units


def _contradiction(constraints: Constraints) -> SpecificationError:
    return SpecificationError(f"The constraints {constraints} contradict each other. Remove or correct one.")
