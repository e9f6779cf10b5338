"""When a test cannot be trusted: too few groups for it, or a form that ignores the fit's covariance."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..errors import DataError, NotApplicableError, plural, warn
from .covariance import Covariance
from .kernels import lag_weights


def _sums(covariance: Covariance | None, nobs: int) -> tuple[int, str]:
    """How many sums the covariance is made of, and what they are."""
    if covariance and covariance.n_groups and covariance.kind != "hac-panel":
        return covariance.n_groups, "group" if covariance.kind == "cluster" else "period"
    return nobs, "row"


def too_few_groups(count: int, covariance: Covariance | None, nobs: int) -> str | None:
    """
    Why `covariance` cannot weight `count` moments, if it rests on no more sums than that; otherwise None.

    With fewer sums the moments' variance S is singular. With as many it can be inverted, but
    ``g' inv(S) g`` is then the number of sums, whatever the data and the parameters.
    """
    sums, noun = _sums(covariance, nobs)
    if sums > count or (covariance and not covariance.robust):
        return None
    return f"{plural(sums, noun)} cannot weight {plural(count, 'moment')}"


def _ceiling(covariance: Covariance, nobs: int) -> float:
    """``g' inv(S) g`` for a grossly false model, all of whose T sums are alike: T^2 / 1'K1, with the kernel's K."""
    sums = _sums(covariance, nobs)[0]
    if not (covariance.maxlags or covariance.kernel == "qs"):
        return sums
    lengths, counts = covariance.groups[0].sizes if covariance.kind == "hac-panel" else ([sums], [1])
    weights = lag_weights(covariance.kernel, covariance.maxlags, int(max(lengths)))
    lags = np.arange(1, len(weights) + 1)
    distinct = zip(lengths, counts, strict=True)
    return float(sums**2 / (sums + 2 * sum(count * weights @ np.maximum(own - lags, 0) for own, count in distinct)))


def require_groups(count: int, covariance: Covariance, nobs: int, df: int | None = None) -> str:
    """
    Refuse a score-type test that weights `count` moments with `too_few_groups`; otherwise give its note.

    The statistic is at most the number of groups, and less under a kernel. Where that is below the
    critical value on `df` degrees of freedom, by default `count`, the note and a warning say so.
    """
    if shortage := too_few_groups(count, covariance, nobs):
        raise NotApplicableError(
            f"The test does not apply: {shortage}, and with too few its statistic says nothing about the model. Test "
            "fewer moments or restrictions at a time, or use more and smaller groups."
        )
    sums, noun = _sums(covariance, nobs)
    if not covariance.robust or len(covariance.groups) == 3:
        return ""
    if special.chdtrc(df or count, most := _ceiling(covariance, nobs)) < 0.05:
        return ""
    note = f"With {plural(sums, noun)} the statistic cannot exceed {sums}, so the test never rejects at the 5% level."
    if most < sums:
        note = (
            f"With {plural(sums, noun)} and {plural(covariance.maxlags, 'lag')} even a grossly false model gives about "
            f"{most:.1f}, so the test has no power at the 5% level. Use fewer lags, or test fewer restrictions."
        )
    warn(note)
    return note


@contextlib.contextmanager
def or_not_applicable(preface: str) -> Iterator[None]:
    """Where the data served the fit, a `DataError` only means that a test does not apply."""
    try:
        yield
    except DataError as error:
        raise NotApplicableError(f"{preface} {error}") from None


def ignored_covariance(covariance: Covariance, name: str, instead: str) -> str:
    """
    The note of the test `name`, which assumes homoskedastic, independent rows; empty if `covariance` does too.

    Otherwise it also warns, and names the call to use `instead`.
    """
    if not covariance.robust:
        return ""
    warn(
        f"{name} assumes homoskedastic, independent errors, and ignores the fit's covariance "
        f"({covariance.description}), so its p-value may be far off. Use {instead}."
    )
    return "It assumes homoskedastic, independent errors."


def outer_product_caveat() -> str:
    """Warn of the outer-product form of a test, and give its note."""
    note = "The outer-product form can reject a true model most of the time, unless the sample is very large."
    warn(f"{note} Leave out method='opg' for a test that holds its size.")
    return note
