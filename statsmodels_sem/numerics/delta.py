"""The delta method for a function with many values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import CollinearityWarning, plural, warn
from ..type_names import Array
from .factored import Factored

_STEP = 1e-5


def delta_errors(function: Callable[[Array], Array], point: Array, covariance: Factored) -> Array:
    """
    The standard error of each entry of a smooth `function` of an estimate.

    It steps a small share of a standard deviation along each of the covariance's axes, so
    it needs no scale, respects any constraints, and never holds the whole Jacobian. Under
    two-way clusters some axes have a negative variance, and these count too.
    """
    values, vectors = np.linalg.eigh(covariance.inner)
    gained, lost = np.zeros((2, *np.shape(function(point))))
    for value, axis in zip(values, (covariance.outer @ vectors * np.sqrt(np.abs(values))).T, strict=True):
        if axis.any():
            total = gained if value > 0 else lost
            total += ((function(point + _STEP * axis) - function(point - _STEP * axis)) / (2 * _STEP)) ** 2
    negative = lost > gained
    if count := int((negative & (lost > 1e-12 * gained.max(initial=0))).sum()):
        warn(
            f"The covariance gives {plural(count, 'value')} a negative variance, so for those its negative "
            "eigenvalues were set to zero. Few clusters do this; consider clustering one way.",
            CollinearityWarning,
        )
    return np.sqrt(np.where(negative, gained, gained - lost))
