"""Parameter values at random, among those that satisfy equality constraints."""

from __future__ import annotations

import numpy as np

from ...errors import SpecificationError
from ...numerics.exact_arithmetic import Arithmetic, Perturbed
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import restore
from ...type_names import Array
from ..structure import Structure


def draw(arithmetic: Arithmetic, structure: Structure, constraints: Constraints) -> tuple[Array, Array]:
    """Random parameters that satisfy the `constraints`, and their Jacobian there."""
    params = arithmetic.random(size := len(structure.param_names))
    if isinstance(arithmetic, Perturbed):
        # Floating point loses a term that is 1e-10 of another, so the draws should be in the model's own units.
        units = _units_of_identities(structure)
        if not constraints.is_linear:
            return _draw_on_curved(arithmetic, constraints, units)
        params *= units
    slack, jacobian = map(arithmetic.of, constraints.evaluate(np.zeros(size)))
    if constraints:
        reduced, pivots = arithmetic.echelon(np.column_stack([jacobian, slack]))
        if size in pivots:
            raise _contradiction(constraints)
        params[pivots] = 0
        params[pivots] = arithmetic.less(0, arithmetic.product(reduced[: len(pivots)], np.append(params, 1)))
    return params, jacobian


def _draw_on_curved(arithmetic: Perturbed, constraints: Constraints, given: Array) -> tuple[Array, Array]:
    size = len(given)
    units = given * _natural_units(constraints, given * np.abs(arithmetic.random(size).real))
    starts = (
        (reach * sign(arithmetic.random(size).real), reach)
        for reach in (units, np.ones(size), 10 * units, units / 10, np.full(size, 1e3))
        for sign in (np.positive, np.abs, lambda draw: -np.abs(draw), np.positive)
    )
    with np.errstate(all="ignore"):
        points = (restore(start, constraints, 1 / reach) for start, reach in starts)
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
    regular = np.isfinite(jacobian).all(axis=1, keepdims=True) & jacobian.any(axis=1, keepdims=True)
    return params, np.where(regular, jacobian, raw)


def _is_usable(point: Array | None, constraints: Constraints) -> bool:
    """Whether there is a `point`, and no constraint holds there only because it underflows."""
    return point is not None and bool((np.abs(constraints.evaluate(point)[1]).max(axis=1) > 1e-100).all())


def _units_of_identities(structure: Structure) -> Array:
    """The parameters' units, if the variables' units give the terms of each identity like sizes."""
    variables, count = structure.variables, len(structure.equations)
    form = np.abs(structure.coefficients(np.zeros(len(structure.owner))))
    held = form[count:] != 0
    rows, columns = np.nonzero(held)
    centred = np.eye(len(variables))[columns] - (held / held.sum(axis=1)[:, None])[rows]
    digits = np.log10(np.where(held, form[count:], 1.0))
    excess = digits[held] - (digits.sum(axis=1) / held.sum(axis=1))[rows]
    powers = np.linalg.lstsq(centred, -excess, rcond=None)[0] if rows.size else np.zeros(len(variables))
    outcomes = powers[[variables[equation.outcome] for equation in structure.equations]]
    lags = np.tile(np.subtract.outer(outcomes, outcomes).ravel(), structure.ar_order)
    return 10.0 ** np.append(outcomes[structure.owner] - powers[structure.regressors], lags)


def _natural_units(constraints: Constraints, point: Array) -> Array:
    """Units, times which `point` gives the terms of each constraint like sizes, so that none is lost beside another."""

    def imbalance(powers: Array) -> Array:
        """The digits by which each term of each constraint exceeds their mean, in the units ``10**powers``."""
        params = point * 10.0**powers
        terms = np.abs(np.column_stack([constraints.evaluate(params)[1] * params, constraints.targets]))
        held = terms != 0
        digits = np.log10(np.where(held, terms, 1.0))
        return held * (digits - (digits.sum(axis=1) / held.sum(axis=1))[:, None])

    with np.errstate(all="ignore"):
        powers, involved = np.zeros(len(point)), constraints.evaluate(point)[1].any(axis=0)
        if not involved.any() or np.abs(imbalance(powers)).max() < 1:
            return np.ones(len(point))
        while not np.isfinite(imbalance(powers)).all() and powers.min() > -20:
            powers -= 2.0 * involved  # An exponential overflows.
        # A product of powers makes the digits linear in the units' logarithms, so few Gauss-Newton steps are needed.
        for _ in range(3):
            here, steps = imbalance(powers).ravel(), np.eye(len(point))[involved]
            slopes = np.column_stack([(here - imbalance(powers - 0.1 * step).ravel()) / 0.1 for step in steps])
            if not np.isfinite(slopes).all():
                break
            powers[involved] = np.linalg.lstsq(slopes, slopes @ powers[involved] - here, rcond=1e-3)[0]
    return 10.0 ** np.clip(powers, -30, 30)


def _contradiction(constraints: Constraints) -> SpecificationError:
    return SpecificationError(f"The constraints {constraints} contradict each other. Remove or correct one.")
