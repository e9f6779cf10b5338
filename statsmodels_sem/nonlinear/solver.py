"""Solving a nonlinear system for its endogenous variables, in all rows at once."""

from __future__ import annotations

import numpy as np

from ..type_names import Array
from .equations import Equations

_MOST_STEPS = 100
_MOST_HALVINGS = 40
_TOLERANCE = 1e-10


def inverses(matrices: Array) -> Array:
    """The inverse of each of a stack of matrices; NaN for one that is singular or not finite."""
    with np.errstate(all="ignore"):
        regular = np.isfinite(np.linalg.slogdet(np.nan_to_num(matrices))[1]) & np.isfinite(matrices).all(axis=(1, 2))
    found = np.linalg.inv(np.where(regular[:, None, None], matrices, np.eye(matrices.shape[1])))
    found[~regular] = np.nan
    return found


def solve_rows(equations: Equations, params: Array, values: Array, errors: Array, spread: Array) -> Array:
    """
    The rows `values`, with endogenous columns at which the residuals equal `errors`; NaN where none is found.

    Newton's method starts from the columns as given. A step is halved until the next one would
    be shorter, in units of each variable's `spread`; that also keeps it where the equations are defined.
    """
    values, columns = values.copy(order="F"), equations.endogenous
    errors = np.pad(errors, ((0, 0), (0, len(equations.identities))))
    active, solved = np.arange(len(values)), np.zeros(len(values), dtype=bool)

    def newton(rows: Array, inverse: Array, targets: Array) -> Array:
        return np.einsum("nij,nj->ni", inverse, targets - equations.all_residuals(params, rows))

    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            rows = np.asfortranarray(values[active])
            inverse = inverses(equations.jacobians(params, rows))
            step, units = newton(rows, inverse, errors[active]), np.abs(rows[:, columns]) + spread
            size = np.abs(step / units).max(axis=1)
            solved[active[size < _TOLERANCE]] = True
            pending = np.flatnonzero(np.isfinite(size))
            moved = np.zeros(len(active), dtype=bool)
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = rows[pending]
                trial[:, columns] += length * step[pending]
                left = np.abs(newton(trial, inverse[pending], errors[active[pending]]) / units[pending]).max(axis=1)
                better = left < np.maximum(size[pending], _TOLERANCE)
                values[active[pending[better]]], moved[pending[better]] = trial[better], True
                solved[active[pending[better & (left < _TOLERANCE * 1e-2)]]] = True
                if not (pending := pending[~better]).size:
                    break
            if not (active := active[moved & ~solved[active]]).size:
                break
    values[:, columns] = np.where(solved[:, None], values[:, columns], np.nan)
    return values
