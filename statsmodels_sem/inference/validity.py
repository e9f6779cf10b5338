"""When a test cannot be trusted: too few groups for it, or a form that ignores the fit's covariance."""

from __future__ import annotations

from scipy import special

from ..errors import NotApplicableError, plural, warn
from .covariance import Covariance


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


def require_groups(count: int, covariance: Covariance, nobs: int, df: int | None = None) -> str:
    """
    Refuse a score-type test that weights `count` moments with `too_few_groups`; otherwise give its note.

    The statistic is at most the number of groups. Where that is below the critical value on
    `df` degrees of freedom, by default `count`, the note and a warning say so.
    """
    if shortage := too_few_groups(count, covariance, nobs):
        raise NotApplicableError(
            f"The test does not apply: {shortage}, and with too few its statistic says nothing about the model. Test "
            "fewer moments or restrictions at a time, or use more and smaller groups."
        )
    sums, noun = _sums(covariance, nobs)
    if not covariance.robust or len(covariance.groups) == 3 or special.chdtrc(df or count, sums) < 0.05:
        return ""
    note = f"With {plural(sums, noun)} the statistic cannot exceed {sums}, so the test never rejects at the 5% level."
    warn(note)
    return note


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
