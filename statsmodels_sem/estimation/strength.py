"""How strongly the instruments move the endogenous regressors."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd
from scipy import special, stats

from ..errors import NotApplicableError, check_choice
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.validity import ignored_covariance, require_groups
from ..numerics.arrays import Array
from ..numerics.factor import gram
from ..numerics.linalg import least_squares, partial_out, quadratic_form
from .first_stage import ReducedForm, variance_of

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
        effective = (
            "defined for one endogenous regressor only" if self.effective_f is None else f"{self.effective_f:.3f}"
        )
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


def _regressors(reduced: ReducedForm) -> Array:
    """The combinations of Y that pick the endogenous regressors. Refuses if there is nothing to measure."""
    count = len(reduced.variables) - 1
    if not count:
        raise NotApplicableError("No regressor is endogenous, so there is no first stage to test.")
    if len(reduced.explained) < count:
        raise NotApplicableError(
            "There are fewer excluded instruments than endogenous regressors; only the constraints identify them."
        )
    return np.eye(count + 1)[:, 1:]


def _wald(reduced: ReducedForm, variance: Array, combination: Array, directions: Array | None = None) -> float:
    """The statistic that the instruments, within `directions`, do not explain ``Y @ combination``."""
    directions = np.eye(len(reduced.explained)) if directions is None else directions
    explained = directions.T @ reduced.explained @ combination
    statistic, rank = quadratic_form(explained, directions.T @ variance_of(variance, combination) @ directions)
    if rank < len(explained):
        raise NotApplicableError(
            f"The covariance ({reduced.covariance.description}) of {len(explained)} first-stage coefficients has rank "
            f"{rank}, so their strength cannot be measured. Too few clusters, or a dummy for one row or cluster, do "
            "this."
        )
    return statistic


def first_stage_table(reduced: ReducedForm) -> pd.DataFrame:
    """Each endogenous regressor's first-stage statistics, under the fit's covariance."""
    if len(reduced.variables) == 1:
        return pd.DataFrame(columns=COLUMNS)
    picks, rows = _regressors(reduced), []
    explained, total = reduced.explained @ picks, reduced.total @ picks
    (count, size), df_denom = explained.shape, reduced.covariance.df or reduced.df_resid
    for j in range(size):
        others = np.arange(size) != j
        statistic = _wald(reduced, reduced.wald_variance, picks[:, j]) / count
        # Sanderson and Windmeijer: what the instruments explain once the other regressors have used theirs.
        rest = picks[:, j] - picks[:, others] @ least_squares(explained[:, others], explained[:, j])
        conditional = _wald(reduced, reduced.wald_variance, rest) / (count - size + 1)
        shea = gram(partial_out(explained[:, j], explained[:, others])) / gram(
            partial_out(total[:, j], total[:, others])
        )
        rows.append(
            [statistic, special.fdtrc(count, df_denom, statistic), gram(explained[:, j]) / gram(total[:, j]), shea]
        )
        rows[-1] += [
            conditional,
            special.fdtrc(count - size + 1, df_denom, conditional),
            count,
            df_denom,
            reduced.covariance.description,
        ]
    return pd.DataFrame(rows, reduced.sample.names(reduced.roles.endogenous), COLUMNS)


def _weakest_direction(reduced: ReducedForm) -> tuple[float, Array, Array]:
    """The least squared canonical correlation, its combination of Y, and the instruments that the others leave."""
    squares, vectors = reduced.weakest(_regressors(reduced))
    spare = np.linalg.qr(reduced.explained @ vectors[:, 1:], mode="complete")[0][:, vectors.shape[1] - 1 :]
    return float(squares[0]), vectors[:, 0], spare


def rank_test(reduced: ReducedForm, method: str | None) -> HypothesisTest:
    """The test that the first-stage coefficients lack full rank."""
    robust, nobs = reduced.covariance.robust, reduced.nobs
    method = check_choice(
        "method",
        method or ("kleibergen-paap" if robust else "anderson"),
        ["anderson", "cragg-donald", "kleibergen-paap"],
    )
    square, combination, spare = _weakest_direction(reduced)
    name = f"{method.title()} rank test"
    statistic = nobs * square / (1 - square if method == "cragg-donald" else 1)
    if method == "kleibergen-paap" and robust:
        note = require_groups(spare.shape[1], reduced.covariance, reduced.sample.nobs)
        statistic = _wald(reduced, reduced.score_variance, combination, spare)
    else:
        note = ignored_covariance(reduced.covariance, f"The {name}", "method='kleibergen-paap'")
    return chi2_test(name, "the equation is not identified (the rank condition fails)", statistic, spare.shape[1], note)


def weak_instrument_test(reduced: ReducedForm, estimator: str) -> WeakInstrumentTest:
    """The strength statistics, and the critical values for the `estimator` ``"2sls"`` or ``"liml"``."""
    square, combination, spare = _weakest_direction(reduced)
    (count, size), covariance = reduced.explained[:, 1:].shape, reduced.covariance
    cragg_donald = reduced.df_resid / count * square / (1 - square)
    robust = _wald(reduced, reduced.wald_variance, combination, spare) / count
    if covariance.robust and covariance.correction is None and not covariance.leverage_power:
        robust *= reduced.df_resid / reduced.nobs
    critical = _stock_yogo(estimator, size, count)
    effective = None
    if size == 1:
        variance = reduced.wald_variance[1, :, 1, :]
        effective = float(gram(reduced.explained[:, 1]) / np.trace(variance))
        critical |= {
            f"Montiel Olea-Pflueger bias {level}%": _effective_critical_value(variance, level / 100)
            for level in _LEVELS["bias"]
        }
    preferred = [name for key in ("Pflueger bias 10%", "bias 10%", "size 10%") for name in critical if key in name]
    threshold = critical[preferred[0]] if preferred else _RULE_OF_THUMB
    label, value = (
        ("effective", effective)
        if effective is not None
        else ("Kleibergen-Paap" if covariance.robust else "Cragg-Donald", robust)
    )
    verdict = (
        f"The {label} F of {value:.2f} is {'below' if value < threshold else 'above'} {threshold:.2f}, the "
        f"{f'critical value for {preferred[0]}' if preferred else 'rule of thumb'}."
    )
    return WeakInstrumentTest(
        cragg_donald, robust, effective, pd.Series(critical, dtype=float), bool(value < threshold), verdict
    )


def _effective_critical_value(variance: Array, bias: float) -> float:
    values, noncentrality = np.linalg.eigvalsh(variance), 1 / bias
    df = values.sum() ** 2 * (1 + 2 * noncentrality) / (values @ values + 2 * noncentrality * values.sum() * values[-1])
    return float(stats.ncx2.isf(0.05, df, noncentrality * df) / df)


@functools.cache
def _stock_yogo_tables() -> dict[tuple[str, int, int], list[float]]:
    lines = (resources.files(__package__) / "stock_yogo.csv").read_text().splitlines()
    rows = [line.split(",") for line in lines if not line.startswith(("#", "table"))]
    return {(row[0], int(row[1]), int(row[2])): [float(value) for value in row[3:]] for row in rows}


def _stock_yogo(estimator: str, endogenous: int, excluded: int) -> dict[str, float]:
    return {
        f"Stock-Yogo {estimator.upper()} {kind} {level}% (homoskedastic)": value
        for kind, levels in _LEVELS.items()
        for level, value in zip(
            levels, _stock_yogo_tables().get((f"{estimator}_{kind}", endogenous, excluded), []), strict=False
        )
    }
