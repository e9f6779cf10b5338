"""The result of a test, and a table of several."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import overload

import numpy as np
import pandas as pd
from scipy import special, stats

from ..errors import NotApplicableError, SpecificationError, check_level, quietly
from ..type_names import Array, ArrayLike


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """
    The result of a hypothesis test.

    Attributes
    ----------
    name : str
        The test's name.
    null : str
        The null hypothesis in words.
    statistic, pvalue : float
    distribution : str
        ``"chi2"``, ``"F"``, ``"chi-bar-squared"``, or the name of another.
    df : int
        The degrees of freedom; for F, the numerator's.
    df_denom : float or None
        The denominator's degrees of freedom; None unless the distribution is F.
    note : str
        What the test assumes, or anything else needed to read it.
    weights : tuple of float or None
        For chi-bar-squared, the weight of 0, 1, ... degrees of freedom.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    distribution: str
    df: int
    df_denom: float | None = None
    note: str = ""
    weights: tuple[float, ...] | None = None

    @overload
    def power(self, noncentrality: float, alpha: float = 0.05) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def power(self, noncentrality: ArrayLike, alpha: float = 0.05) -> Array: ...
    def power(self, noncentrality: ArrayLike, alpha: float = 0.05) -> float | Array:
        """
        The probability of rejecting under a local alternative.

        Parameters
        ----------
        noncentrality : float or array_like
            ``d' inv(V) d``, where d is how far the restrictions are from holding and V is the
            covariance of its estimate: what the chi-squared Wald statistic would be at the truth.
        alpha : float
            The level of the test.

        Returns
        -------
        float or ndarray
        """
        alpha, shift = check_level(alpha), np.asarray(noncentrality, dtype=float)
        if not (shift >= 0).all():
            raise SpecificationError(f"noncentrality must be zero or more, not {noncentrality!r}.")
        if self.distribution == "chi2":
            power = stats.ncx2.sf(stats.chi2.isf(alpha, self.df), self.df, shift)
        elif self.distribution == "F":
            critical = stats.f.isf(alpha, self.df, self.df_denom)
            power = stats.ncf.sf(critical, self.df, self.df_denom, np.maximum(shift, 1e-300))  # scipy errs at zero.
        elif self.weights == (0.5, 0.5):
            power = stats.norm.sf(stats.norm.isf(alpha) - np.sqrt(shift))
        else:
            raise NotApplicableError(
                f"The power of a {self.distribution} test depends on more than one noncentrality. Simulate it."
            )
        return float(power) if shift.ndim == 0 else power

    @property
    def reference(self) -> str:
        """The distribution with its degrees of freedom, such as ``F(2, 424)``."""
        return f"{self.distribution}({self.df}{'' if self.df_denom is None else f', {self.df_denom:.0f}'})"

    def __str__(self) -> str:
        figures = f"statistic = {self.statistic:.4f}, p-value = {self.pvalue:.4g}, distribution {self.reference}"
        return "\n  ".join(filter(None, [self.name, f"H0: {self.null}", figures, self.note]))

    __repr__ = __str__


def chi2_test(name: str, null: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    """A test against chi-squared. A statistic that rounding took below zero becomes zero."""
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(name, null, statistic, float(special.chdtrc(df, statistic)), "chi2", int(df), None, note)


def f_test(name: str, null: str, statistic: float, df: int, df_denom: float, note: str = "") -> HypothesisTest:
    """A test against F. A statistic that rounding took below zero becomes zero."""
    statistic = max(float(statistic), 0.0)
    pvalue = float(special.fdtrc(df, df_denom, statistic))
    return HypothesisTest(name, null, statistic, pvalue, "F", int(df), df_denom, note)


def applicable(tests: Iterable[Callable[[], HypothesisTest]]) -> list[HypothesisTest]:
    """Run `tests`, leaving out those that say that they do not apply. Their notes stand in for their warnings."""
    found = []
    for test in tests:
        with quietly(), contextlib.suppress(NotApplicableError):
            found.append(test())
    return found


def table_of(tests: Iterable[HypothesisTest]) -> pd.DataFrame:
    """One row for each test."""
    columns = ["statistic", "pvalue", "distribution", "df", "df_denom", "null", "note"]
    rows = {test.name: test for test in tests}
    table: dict[str, ArrayLike] = {column: [getattr(test, column) for test in rows.values()] for column in columns}
    # Not by astype, in which pandas mutes the UserWarnings of all threads, and a race can leave them muted.
    table |= {column: np.array(table[column], dtype=float) for column in ("statistic", "pvalue", "df_denom")}
    return pd.DataFrame(table, pd.Index(list(rows), name="test"))
