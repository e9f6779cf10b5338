"""How strongly the instruments move the endogenous regressors."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd
from scipy import special, stats

from ...errors import NotApplicableError, check_choice, plural
from ...inference.hypothesis_test import HypothesisTest, chi2_test, f_test
from ...inference.validity import ignored_covariance, require_groups
from ...numerics.factor import gram
from ...numerics.linalg import least_squares, partial_out, quadratic_form
from ...type_names import Array
from ..linear.first_stage import FirstStage

COLUMNS = [
    "f_stat",
    "pvalue",
    "partial_r2",
    "shea_r2",
    "conditional_f",
    "conditional_pvalue",
    "df",
    "df_denom",
    "covariance",
]
_LEVELS = {"bias": (5, 10, 20, 30), "size": (10, 15, 20, 25)}
_RULE_OF_THUMB = 10.0


@dataclass(frozen=True, repr=False)
class WeakInstrumentTest:
    """
    Statistics of instrument strength, with the critical values that they must exceed.

    Attributes
    ----------
    cragg_donald_f : float
        The least eigenvalue of the first-stage F matrix. It assumes homoskedastic errors.
    kleibergen_paap_f : float
        Its counterpart under the fit's covariance.
    effective_f : float or None
        The statistic of Montiel Olea and Pflueger (2013) under the fit's covariance. It is
        defined for one endogenous regressor, and None for several.
    critical_values : Series
        At the 5% level. Those of Stock and Yogo (2005) are for `cragg_donald_f` under homoskedastic
        errors, and are absent outside their tables. Those of Montiel Olea and Pflueger are for
        `effective_f`, by their simplified, conservative procedure.
    weak : bool
        The `verdict` as a boolean.
    verdict : str
        Which statistic was compared with which threshold.
    """

    cragg_donald_f: float
    kleibergen_paap_f: float
    effective_f: float | None
    critical_values: pd.Series
    weak: bool
    verdict: str

    def __str__(self) -> str:
        undefined = "defined for one endogenous regressor only"
        effective = undefined if self.effective_f is None else f"{self.effective_f:.3f}"
        lines = [
            "Weak instrument test",
            "H0: the instruments are weak",
            f"Cragg-Donald F (assumes homoskedasticity): {self.cragg_donald_f:.3f}",
            f"Kleibergen-Paap F: {self.kleibergen_paap_f:.3f}",
            f"Effective F: {effective}",
            *(f"Critical value, {name}: {value:.2f}" for name, value in self.critical_values.items()),
        ]
        if not any(name.startswith("Stock") for name in self.critical_values.index):
            lines.append("Stock and Yogo's tables do not cover these numbers of regressors and instruments.")
        return "\n  ".join([*lines, self.verdict])

    __repr__ = __str__


def regressor_picks(reduced: FirstStage) -> Array:
    """The combinations of Y that pick the endogenous regressors. Refuses if there is nothing to measure."""
    count = len(reduced.roles.endogenous)
    if not count:
        raise NotApplicableError("No regressor is endogenous, so there is no first stage to test.")
    if len(reduced.roles.excluded) < count:
        raise NotApplicableError(
            "There are fewer excluded instruments than endogenous regressors; only the constraints or other "
            "restrictions identify them."
        )
    return np.eye(count + 1)[:, 1:]


def _statistic(reduced: FirstStage, combination: Array, others: Array | None = None, score: bool = False) -> float:
    """
    The chi-squared statistic that the instruments do not explain ``Y @ combination``; Wald's, or the `score` form.

    With `others`, it leaves out the directions in which they explain those combinations.
    """
    explained, spread = reduced.explained @ combination, reduced.error_variance(combination)
    if not reduced.covariance.robust:
        return float(gram(explained)) / spread if spread else np.inf
    variance = reduced.null_variance(combination) if score else reduced.estimated_variance(combination)
    if others is not None and others.size:
        spare = np.linalg.qr(reduced.explained @ others, mode="complete")[0][:, others.shape[1] :]
        explained, variance = explained @ spare, spare.T @ variance @ spare
    # Against its own diagonal, a variance that is nothing but rounding would pass for a real one.
    statistic, rank = quadratic_form(explained, variance, np.full(len(explained), np.sqrt(spread)))
    if rank < len(explained) or (score and counts_groups(statistic, rank)):
        raise NotApplicableError(
            f"The covariance ({reduced.covariance.description}) of {plural(len(explained), 'first-stage coefficient')} "
            f"has rank {min(rank, len(explained) - 1)}, so the instruments' strength cannot be measured under it. Too "
            "few clusters, or an instrument that varies in one row or cluster, do this."
        )
    return statistic


def counts_groups(statistic: float, df: int) -> bool:
    """Whether a score statistic is just its `df`, as it is if the instruments vary in only that many groups."""
    return abs(statistic - df) < 1e-9 * df


def first_stage_rows(reduced: FirstStage) -> dict[str, list[object]]:
    """Each endogenous regressor's first-stage statistics, in the order of `COLUMNS`."""
    if not reduced.roles.endogenous:
        return {}
    picks, rows = regressor_picks(reduced), {}
    explained, total = reduced.explained @ picks, reduced.total @ picks
    (count, size), df_denom = explained.shape, reduced.covariance.df or reduced.df_resid
    for j, name in enumerate(reduced.sample.names(reduced.roles.endogenous)):
        others = np.arange(size) != j
        statistic = conditional = _statistic(reduced, picks[:, j]) / count
        partial = shea = gram(explained[:, j]) / gram(total[:, j])
        if size > 1:
            # Sanderson and Windmeijer: what the instruments explain once the other regressors have used theirs.
            rest = picks[:, j] - picks[:, others] @ least_squares(explained[:, others], explained[:, j])
            conditional = _statistic(reduced, rest) / (count - size + 1)
            shea = gram(reduced.explained @ rest) / gram(partial_out(total[:, j], total[:, others]))
        pvalues = special.fdtrc([count, count - size + 1], df_denom, [statistic, conditional])
        tests = [statistic, pvalues[0], partial, shea, conditional, pvalues[1]]
        rows[name] = [*tests, count, df_denom, reduced.covariance.description]
    return rows


def first_stage_table(reduced: FirstStage) -> pd.DataFrame:
    """Each endogenous regressor's first-stage statistics, under the fit's covariance."""
    rows = first_stage_rows(reduced)
    return pd.DataFrame(list(rows.values()), list(rows) or None, COLUMNS)


def conditional_f_test(table: Callable[[], pd.DataFrame], names: list[str], j: int) -> HypothesisTest:
    """The test of the first stage of ``names[j]``, given the others', where `table` gives the `first_stage_table`."""
    title, null = f"First-stage F, {names[j]}", f"the excluded instruments do not move {names[j]}"
    if len(names) > 1:
        title, null = f"Conditional F, {names[j]}", f"{null} apart from the other endogenous regressors"
    row = table().iloc[j]
    return f_test(title, null, row["conditional_f"], row["df"] - len(names) + 1, int(row["df_denom"]))


def rank_test(reduced: FirstStage, method: str | None) -> HypothesisTest:
    """The test that the first-stage coefficients lack full rank."""
    robust = reduced.covariance.robust
    default = "kleibergen-paap" if robust else "anderson"
    method = check_choice("method", method or default, ["anderson", "cragg-donald", "kleibergen-paap"])
    squares, vectors = reduced.weakest(regressor_picks(reduced))
    name, df = f"{method.title()} rank test", len(reduced.explained) - len(squares) + 1
    statistic = reduced.nobs * squares[0] / (1 - squares[0] if method == "cragg-donald" else 1)
    if method == "kleibergen-paap" and robust:
        note = require_groups(df, reduced.covariance, reduced.sample.nobs)
        statistic = _statistic(reduced, vectors[:, 0], vectors[:, 1:], score=True)
    else:
        note = ignored_covariance(reduced.covariance, f"The {name}", "method='kleibergen-paap'")
    return chi2_test(name, "the equation is not identified (the rank condition fails)", statistic, df, note)


def weak_instrument_test(reduced: FirstStage, estimator: str) -> WeakInstrumentTest:
    """The strength statistics, and the critical values for the `estimator` ``"2sls"`` or ``"liml"``."""
    picks, covariance = regressor_picks(reduced), reduced.covariance
    (squares, vectors), count, size = reduced.weakest(picks), len(reduced.explained), picks.shape[1]
    robust = cragg_donald = float(reduced.df_resid / count * squares[0] / (1 - squares[0]))
    if covariance.robust:
        robust = _statistic(reduced, vectors[:, 0], vectors[:, 1:]) / count
        if covariance.correction is None and not covariance.leverage_power:
            robust *= reduced.df_resid / reduced.nobs
    critical, effective = _stock_yogo(estimator, size, count), None
    label, value = "Kleibergen-Paap" if covariance.robust else "Cragg-Donald", robust
    if size == 1:
        effective, values = cragg_donald, np.ones(count)
        if covariance.robust:
            values = np.linalg.eigvalsh(reduced.estimated_variance(picks[:, 0]))
            effective = float(gram(reduced.explained[:, 1]) / values.sum())
        critical |= _montiel_olea_pflueger(values.sum(), float(values @ values), values[-1])
        label, value = "effective", effective
    preferred = [name for key in ("Pflueger bias 10%", "bias 10%", "size 10%") for name in critical if key in name]
    threshold = critical[preferred[0]] if preferred else _RULE_OF_THUMB
    verdict = (
        f"The {label} F of {value:.2f} is {'below' if value < threshold else 'above'} {threshold:.2f}, the "
        f"{f'critical value for {preferred[0]}' if preferred else 'rule of thumb'}."
    )
    return WeakInstrumentTest(
        cragg_donald, robust, effective, pd.Series(critical, dtype=float), bool(value < threshold), verdict
    )


@functools.lru_cache(maxsize=64)
def _montiel_olea_pflueger(trace: float, squares: float, largest: float) -> dict[str, float]:
    """The effective F's critical values, from the eigenvalues of the first stage's covariance."""
    noncentrality = 100 / np.array(_LEVELS["bias"])
    df = trace**2 * (1 + 2 * noncentrality) / (squares + 2 * noncentrality * trace * largest)
    values = stats.ncx2.isf(0.05, df, noncentrality * df) / df
    return {f"Montiel Olea-Pflueger bias {level}%": float(v) for level, v in zip(_LEVELS["bias"], values, strict=True)}


@functools.cache
def _stock_yogo_tables() -> dict[tuple[str, int, int], list[float]]:
    lines = (resources.files(__package__) / "stock_yogo.csv").read_text().splitlines()
    rows = [line.split(",") for line in lines if not line.startswith(("#", "table"))]
    return {(row[0], int(row[1]), int(row[2])): [float(value) for value in row[3:]] for row in rows}


def _stock_yogo(estimator: str, endogenous: int, excluded: int) -> dict[str, float]:
    tables = _stock_yogo_tables()
    return {
        f"Stock-Yogo {estimator.upper()} {kind} {level}% (homoskedastic)": value
        for kind, levels in _LEVELS.items()
        for level, value in zip(levels, tables.get((f"{estimator}_{kind}", endogenous, excluded), []), strict=False)
    }
