"""A warning for the tests that divide by n and not by n - k, where the regressors use up many of the rows."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ..errors import warn
from .covariance import Covariance
from .estimate import Estimate
from .hypothesis_test import HypothesisTest

Method = TypeVar("Method", bound=Callable[..., HypothesisTest])

_MANY = 10
_MOST_SHARE = 0.2  # With this share of the rows, a 5% test on one degree of freedom rejects 8% of true models.


def crowding_note(estimate: Estimate, covariance: Covariance) -> str:
    """What to say of such a test after this `estimate`; nothing if the regressors are few."""
    rows = max(estimate.criterion.table.total_weight, estimate.criterion.table.nobs)
    count = round(float(np.max(estimate.solution.n_free if estimate.lost is None else estimate.lost)))
    # A dummy for each cluster takes nothing from the clusters' sums.
    if covariance.kind == "cluster" or not max(_MANY, _MOST_SHARE * rows) < count < rows:
        return ""
    return (
        f"The test does not allow for {count:,} parameters in {rows:,.0f} rows, so its statistic is about "
        f"{rows / (rows - count):.2f} times too large. With a dummy for each unit, cluster by unit."
    )


def with_crowding(test: HypothesisTest, estimate: Estimate, covariance: Covariance) -> HypothesisTest:
    """`test` with its `crowding_note` and a warning, unless it is in a form that divides by n - k."""
    note = crowding_note(estimate, covariance)
    if note in test.note or test.distribution == "F" or test.name == "Basmann":
        return test
    warn(note)
    return dataclasses.replace(test, note=f"{test.note} {note}".strip())


def warns_if_crowded(method: Method) -> Method:
    """Apply `with_crowding` to the test that a `method` of results returns."""

    @functools.wraps(method)
    def checked(results: Any, *arguments: Any, **keywords: Any) -> HypothesisTest:
        return with_crowding(method(results, *arguments, **keywords), results._estimate, results._covariance)

    return cast(Method, checked)
