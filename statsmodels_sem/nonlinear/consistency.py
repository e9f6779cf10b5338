"""Equations that an estimator can fit, but not consistently."""

from __future__ import annotations

import numpy as np

from ..errors import IdentificationError, listing
from ..inputs.formulas.terms import uses
from ..inputs.rows.sample import Sample
from ..numerics.linalg import column_norms
from ..type_names import Array
from .equations import Equations, few_rows, nearby

_COLLAPSED = 1e-9
_MOST_LAGS = 24
_LEADING_ROWS = 2000
_LEAST_ROWS = 12  # So many rows fall in the same order by chance once in 240 million times.
_ROUNDING = 1e-5  # Of data that were kept in single precision, or printed.


def least_squares_caveat(equations: Equations, sample: Sample, params: Array, free: Array | None) -> str:
    """
    Why least squares is inconsistent, if the `free` directions change how an endogenous variable enters.

    The errors' derivatives in the parameters then hold that variable, and so are correlated with the errors.
    """
    move = nearby(params) - params
    if free is not None:
        move = free @ np.linalg.lstsq(free / move[:, None], np.cos(np.arange(len(move))), rcond=None)[0]
    differs = equations.outcome_effects(params, params + move, few_rows(sample.table.values))[1]
    if not differs.any():
        return ""
    names = np.asarray(sample.parts["endog"].names)
    places = [
        f"{listing(names[row])} in {name}" for name, row in zip(equations.names, differs, strict=True) if row.any()
    ]
    return (
        f"Least squares is inconsistent where a parameter acts on an endogenous variable, as on {'; '.join(places)}: "
        "it can lower the squares by shrinking that variable, or by its correlation with the error. Use NonlinearFIML "
        "(BoxCox for a transformed outcome), or Nonlinear3SLS with instruments."
    )


def check_not_collapsed(equations: Equations, values: Array, params: Array, sizes: Array) -> None:
    """Refuse `params` at which an equation holds whatever its endogenous variables are. `sizes` are its terms'."""
    values = few_rows(values)
    swapped = values.copy(order="F")
    swapped[:, equations.endogenous] = np.roll(values[:, equations.endogenous], len(values) // 2, axis=0)
    if (collapsed := np.abs(equations.residuals(params, swapped)).max(axis=0) < _COLLAPSED * sizes).any():
        raise IdentificationError(
            f"The fit has made {listing(np.asarray(equations.names)[collapsed])} hold whatever the data: a parameter "
            "on the outcome can shrink the residuals to zero, and this criterion rewards that. Use NonlinearFIML, "
            "which allows for the shrinking; or give start_params near the truth, or bounds in fit_constrained."
        )


def lagged_outcomes(sample: Sample, columns: list[int], positions: Array) -> list[str]:
    """
    The endogenous variables whose past is in `columns`, by their terms or by their values.

    `positions` number the periods of the sample's rows. By its values a column may be a monotone function
    of one lag, or a linear combination of several or of their logarithms, such as a lagged growth rate.
    """
    endog = sample.parts["endog"]
    terms = [term for part in ("exog", "instrument") for term in getattr(sample.designs.get(part), "terms", ())]
    named = {name for term in terms for name, _ in uses(term)}
    values, positions = sample.table.values[:_LEADING_ROWS], positions[:_LEADING_ROWS] - positions[0]
    given, found = values[:, columns], []
    for name, j in zip(endog.names, endog.positions, strict=True):
        most = min(_MOST_LAGS, len(values) // 4)
        series = np.full(positions[-1] + 1 + most, np.nan)
        series[positions + most] = values[:, j]
        lags = series[positions[:, None] + most - np.arange(1, most + 1)]
        forms = [lags, np.log(lags)] if values[:, j].min() > 0 else [lags]
        if name in named or any(_is_monotone(x, given) for x in lags.T) or any(_is_spanned(x, given) for x in forms):
            found.append(name)
    return found


def _is_monotone(lag: Array, columns: Array) -> bool:
    """Whether one of `columns` rises and falls with `lag`, and not merely because both only ever rise."""
    known = np.isfinite(lag)
    lag, columns = lag[known], columns[known]
    order = np.argsort(lag, kind="stable")
    if len(lag) < _LEAST_ROWS or (np.diff(lag) >= 0).all() or (np.diff(lag) <= 0).all():
        return False
    steps, apart = np.diff(columns[order], axis=0), np.diff(lag[order])[:, None] > 0
    ordered = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return bool((ordered & ((steps != 0) == apart).all(axis=0)).any())


def _is_spanned(lags: Array, columns: Array) -> bool:
    """Whether one of `columns` varies, and is a linear function of the first few `lags`, or of all."""
    for count in {min(2, lags.shape[1]), lags.shape[1]}:
        known = np.isfinite(lags[:, :count]).all(axis=1)
        if count and known.sum() >= count + _LEAST_ROWS // 2:
            past, given = (part - part.mean(axis=0) for part in (lags[known, :count], columns[known]))
            left = given - past @ np.linalg.lstsq(past, given, rcond=None)[0]
            if (np.ptp(given, axis=0) > 0)[np.linalg.norm(left, axis=0) < _ROUNDING * column_norms(given)].any():
                return True
    return False
