"""Linear difference equations."""

from __future__ import annotations

import numpy as np

from ..errors import SpecificationError, check_count
from ..type_names import Array

MOST_STEPS = 10_000


def check_steps(name: str, value: object, least: int = 0) -> int:
    """Return a horizon as an int, or refuse it if it is no whole number from `least` to `MOST_STEPS`."""
    if (steps := check_count(name, value, least)) > MOST_STEPS:
        raise SpecificationError(f"{name} is {steps:,}, and the limit is {MOST_STEPS:,} periods. Ask for fewer.")
    return steps


def impulse_path(lags: Array, impulses: Array) -> Array:
    """
    The path of ``y[t] = lags[0] @ y[t-1] + lags[1] @ y[t-2] + ... + impulses[t]``, from rest.

    Each period holds a matrix, or a stack of matrices that matches a stack in each of `lags`.
    """
    path = impulses.copy()
    used = [(lag, matrix) for lag, matrix in enumerate(lags[: len(path)], start=1) if matrix.any()]
    for t in range(len(path) if used else 0):
        for lag, matrix in used:
            if lag > t:
                break
            path[t] += matrix @ path[t - lag]
    return path


def shock_path(lags: Array, impact: Array, periods: int) -> Array:
    """The `impulse_path` over `periods` of the single impulse `impact`."""
    impulses = np.zeros((periods, *impact.shape))
    impulses[0] = impact
    return impulse_path(lags, impulses)


def roots(lags: Array) -> Array:
    """The eigenvalues of the companion matrix that are not zero, the largest first. Stability needs all below one."""
    if not lags.size:
        return np.zeros(0, dtype=complex)
    order, size, _ = lags.shape
    companion = np.vstack([np.hstack(list(lags)), np.eye((order - 1) * size, order * size)])
    values = np.linalg.eigvals(companion).astype(complex)
    return values[np.argsort(-np.abs(values), kind="stable")][: np.count_nonzero(np.abs(values) > 1e-9)]


def is_stable(lags: Array) -> bool:
    """Whether the effect of an impulse dies out."""
    return bool((np.abs(roots(lags)) < 1 - 1e-9).all())
