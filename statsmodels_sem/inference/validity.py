"""When a test cannot be trusted under a covariance: too few groups for it, or a form that ignores it."""

from __future__ import annotations

from ..errors import NotApplicableError, plural, warn
from .covariance import Covariance


def independent_sums(covariance: Covariance) -> int | None:
    """How many clusters or periods the `covariance` is made of, which bounds its rank; None if the rows do."""
    return None if covariance.kind == "hac-panel" else covariance.n_groups


def too_few_groups(covariance: Covariance, count: int) -> bool:
    """
    Whether `covariance` has no more groups than there are moments, `count`.

    The groups' sums then span everything, so a sum's quadratic form in the inverse of its own
    uncentred variance is the number of groups, whatever the data and the parameters.
    """
    groups = independent_sums(covariance)
    return groups is not None and groups <= count


def require_groups(covariance: Covariance, count: int, remedy: str = "") -> None:
    """Refuse a score-type test of `count` moments that has `too_few_groups`."""
    if too_few_groups(covariance, count):
        groups = plural(covariance.n_groups or 0, "cluster" if covariance.kind == "cluster" else "period")
        raise NotApplicableError(
            f"{groups} are too few to test {plural(count, 'moment')}: the statistic would not depend on the data. "
            f"{remedy or 'Test fewer, or use more groups.'}"
        )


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
