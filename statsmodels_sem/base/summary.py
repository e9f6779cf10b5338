"""What a summary says, apart from how it is laid out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from ..errors import check_level
from ..inference.hypothesis_test import HypothesisTest
from ..type_names import Array
from .tables import Panel, number


@dataclass
class Section:
    """One table of parameters: their `positions`, and their `names` there if not the full ones."""

    title: str
    positions: Sequence[int]
    names: Sequence[str] | None = None


@dataclass
class Report:
    """
    The content of a summary. It holds no data, so it outlives ``remove_data``.

    Attributes
    ----------
    facts : dict
        The header's labels and values.
    warnings : list of tuple
        Messages with their categories; each is both printed and issued.
    is_old : bool
        Whether an earlier release made it, some of whose figures may have been corrected since.
    """

    title: str
    facts: dict[str, str]
    sections: list[Section]
    tests: list[HypothesisTest] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[str, type[Warning]]] = field(default_factory=list)
    is_old: bool = False

    def figures(self) -> dict[str, str]:
        """The facts and the tests' statistics, as they are printed."""
        return self.facts | {test.name: number(test.statistic) for test in self.tests}


def critical_value(alpha: float, df: Array | float | None) -> Array | float:
    """The two-sided critical value of t, or of the normal if `df` is None."""
    return stats.norm.isf(check_level(alpha) / 2) if df is None else stats.t.isf(check_level(alpha) / 2, df)


def intervals(
    estimates: Array, errors: Array, df: Array | float | None, alpha: float, correlations: Array | bool = False
) -> Array:
    """
    The lower and upper end of each estimate's Wald interval.

    For those marked as `correlations` it is taken on Fisher's scale, atanh, and so stays inside (-1, 1).
    """
    reach = np.outer(critical_value(alpha, df) * errors, [-1.0, 1.0])
    ends, bounded = estimates[:, None] + reach, correlations & (np.abs(estimates) < 1) & (errors > 0)
    rho, inside = estimates[bounded, None], np.nextafter(1.0, 0.0)
    ends[bounded] = np.tanh(np.arctanh(rho) + reach[bounded] / (1 - rho**2)).clip(-inside, inside)
    return ends


def ratios(estimates: Array, errors: Array, df: Array | float | None) -> tuple[Array, Array]:
    """Estimates over their standard errors, with two-sided p-values; NaN where the error is zero."""
    values = np.divide(estimates, errors, out=np.full(len(errors), np.nan), where=errors > 0)
    return values, 2 * (stats.norm.sf(np.abs(values)) if df is None else stats.t.sf(np.abs(values), df))


def estimates_panel(
    title: str,
    names: Sequence[str],
    estimates: Array,
    errors: Array,
    df: Array | float | None,
    alpha: float,
    heading: str = "coef",
    *,
    correlations: Array | bool = False,
    statistics: Array | None = None,
) -> Panel:
    """The table of estimates, standard errors, tests and intervals. The `statistics` by default test zero."""
    values, pvalues = ratios(estimates if statistics is None else statistics * errors, errors, df)
    ends = intervals(estimates, errors, df, alpha, correlations)
    rows = [
        [name, number(b), number(sd), f"{t:.3f}" if abs(t) < 1e6 else f"{t:.3g}", f"{p:.3f}", *map(number, both)]
        if sd != 0
        else [name, number(b), "(fixed)", "", "", "", ""]
        for name, b, sd, t, p, both in zip(names, estimates, errors, values, pvalues, ends, strict=True)
    ]
    letter = "z" if df is None else "t"
    headers = ["", heading, "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Panel(rows, headers, title)


def tests_panel(tests: Sequence[HypothesisTest]) -> Panel:
    """The table of tests, each with its null in words."""
    rows = []
    for test in tests:
        words = f"H0: {test.null}. {test.note}".strip()
        rows.append([test.name, number(test.statistic), test.reference, f"{test.pvalue:.4f}", words])
    return Panel(rows, ["Test", "statistic", "distribution", "p-value", "null hypothesis"], remarks=True)
