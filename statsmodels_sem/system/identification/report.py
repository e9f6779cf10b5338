"""Whether a linear system is identified, and what is missing if it is not."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base.multivariate import Formulas
from ...base.tables import wrap
from ...errors import IdentificationError, check_count, listing
from ...inputs.expressions.hypotheses import as_constraints
from ...inputs.formulas.terms import INTERCEPT, lag_of, term_name
from ...numerics.optimization.constraints import Constraints
from ...type_names import Array, Hypothesis, Names
from ..reading import CovRestrictions, SystemFormula
from ..structure import Structure, at_lag
from .assignment import Use, assign
from .random_jacobian import GenericPoint, best_point

_NUMBERS = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


@dataclass(frozen=True, repr=False)
class Identification:
    """
    The identification of a linear system. Print it to read what is missing.

    Attributes
    ----------
    identified : bool
        Whether every parameter is locally identified, at almost all parameter values.
    table : DataFrame
        By equation: ``status`` (``"under"``, ``"exact"`` or ``"over"``); whether the ``order`` and
        the ``rank`` condition hold; and the counts of ``endogenous`` regressors, ``excluded``
        instruments, and further ``restrictions`` that bear on it. In the order condition a
        restriction serves one equation only.
    parameters : Series of bool
        Whether each parameter is identified, as some can be when their equation is not.
    assignment : dict
        For each equation, the equations whose residuals it needs as instruments.
    remarks : list of str
        What is missing, in words.
    """

    identified: bool
    table: pd.DataFrame
    parameters: pd.Series
    assignment: dict[str, list[str]]
    remarks: list[str]

    def __str__(self) -> str:
        verdict = f"As written, the system is {'' if self.identified else 'not '}identified."
        return "\n".join([verdict, self.table.to_string(index_names=False), *map(wrap, self.remarks)])

    __repr__ = __str__

    def check(self) -> None:
        """Raise `IdentificationError`, with this report, unless the system is identified."""
        if not self.identified:
            failing = self.table[self.table["status"] == "under"].to_string(index_names=False)
            raise IdentificationError("\n".join(["The system is not identified.", *self.remarks, failing]))


def identify(
    formula: Formulas,
    endogenous: Names | None = (),
    identities: Names | None = (),
    instruments: Names | None = None,
    constraints: Hypothesis | None = None,
    cov_restrictions: CovRestrictions = None,
    *,
    ar_order: int = 0,
) -> Identification:
    """
    Tell whether a linear system is identified, without data.

    Parameters
    ----------
    formula, endogenous, identities, instruments, cov_restrictions
        As in `System3SLS.from_formula`. Each term counts as one column.
    constraints : str, list of str, tuple or callable, optional
        Restrictions on the parameters: linear or not, within or across equations.
        Inequalities do not help, and are ignored.
    ar_order : int
        The order of the errors' vector autoregression, as in `FIML.fit`. `constraints` may restrict it.

    Returns
    -------
    Identification

    Notes
    -----
    The verdict is the rank of the Jacobian of the system's moments and restrictions, at
    seeded random parameter values that satisfy the restrictions. The equations that an
    incomplete system leaves out may hold any variable.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> report = sem.identify({"demand": "Q ~ P", "supply": "Q ~ P + F"}, endogenous=["P"])
    >>> report.table["status"].tolist()
    ['exact', 'under']
    """
    parsed = SystemFormula.parse(formula, endogenous, identities, instruments, cov_restrictions)
    structure = parsed.structure(lambda part, term: [term_name(term)])
    structure = dataclasses.replace(structure, ar_order=check_count("ar_order", ar_order))
    lags = {term_name(term): lag_of(term) for terms in parsed.parts().values() for term in terms}
    return analyse(dataclasses.replace(structure, relations=_relations_by_name(structure, lags)), constraints)


def _relations_by_name(structure: Structure, lags: dict[str, tuple[str, int]]) -> tuple[dict[str, float], ...]:
    """What the terms alone tell of the information: which lags are one column, and where an identity ties them."""

    def dated(name: str, lag: int) -> tuple[str, int]:
        return lags[name][0], 0 if name == INTERCEPT else lags[name][1] + lag

    columns: dict[tuple[str, int], str] = {}
    relations = []
    for lag in range(structure.ar_order + 1):
        for name in structure.variables if lag else structure.predetermined:
            if (first := columns.setdefault(dated(name, lag), at_lag(name, lag))) != at_lag(name, lag):
                relations.append({first: 1.0, at_lag(name, lag): -1.0})
    for lag in {lag for _, lag in columns if lag > 0}:
        for terms in (identity.coefficients for identity in structure.identities):
            if all(dated(name, lag) in columns for name in terms):
                relations.append({columns[dated(name, lag)]: weight for name, weight in terms.items()})
    return tuple(relations)


def analyse(structure: Structure, constraints: Hypothesis | Constraints | None = None) -> Identification:
    """The identification of `structure` under `constraints`."""
    if structure.ar_order:
        structure.check_complete("ar_order")
    names = structure.param_names
    point = best_point(structure, Constraints() if constraints is None else as_constraints(constraints, names))
    identified, table = ~point.undetermined.any(axis=1), _table(point)
    assignment: dict[str, list[str]] = {name: [] for name in structure.names}
    for i, j in _residual_instruments(point):
        assignment[table.index[i]].append(table.index[j])
    remarks = [_missing(point, i, table.iloc[i]) for i in np.flatnonzero(~table["rank"]).tolist()]
    served = [name for name in table.index[table["rank"]] if assignment[name]]
    remarks += [f"{name} is instrumented by the residual of {listing(assignment[name])}." for name in served]
    if structure.lacking < 0:
        remarks.append(structure.surplus_advice())
    return Identification(bool(identified.all()), table, pd.Series(identified, names), assignment, remarks)


def _table(point: GenericPoint) -> pd.DataFrame:
    structure, known = point.structure, point.arithmetic.rank(point.space[: len(point.structure.predetermined)])
    rank = np.bincount(point.owner, point.undetermined.any(axis=1)) == 0
    instruments = np.array([known if e.instruments is None else len(e.instruments) for e in structure.equations])
    sizes = np.bincount(structure.owner)
    endogenous = np.array([len(set(e.regressors).difference(structure.instruments(e))) for e in structure.equations])
    excluded = instruments - (sizes - endogenous)
    # Each lagged variable beyond the lagged errors themselves restricts every equation's reduced form once.
    lagged = point.space.shape[1] - known - structure.ar_order * len(rank)
    bearing = np.column_stack([point.restrictions[:, point.owner == i].any(axis=1) for i in range(len(rank))])
    restrictions = bearing.sum(axis=0) + lagged
    if structure.ar_order:
        over = excluded + restrictions > endogenous
    else:
        over = (instruments > sizes - [own.shape[1] for own in point.loose]) | _has_spare_restrictions(point)
    columns = {
        "status": np.select([~rank, over], ["under", "over"], "exact").tolist(),
        "order": rank if rank.all() else rank | _order_holds(point, endogenous - excluded - lagged, bearing),
        "rank": rank,
        "endogenous": endogenous,
        "excluded": excluded,
        "restrictions": restrictions,
    }
    return pd.DataFrame(columns, pd.Index(structure.names, name="equation"))


def _order_holds(point: GenericPoint, gaps: Array, bearing: Array) -> Array:
    """
    Whether each equation's `gaps` are filled however the restrictions `bearing` on it are shared out at best.

    A restriction fills one gap. A random matrix with a row for each restriction and a column for
    each gap that it could fill has a null space in just the gaps that a largest matching may leave.
    """
    owner = np.repeat(np.arange(len(gaps)), np.maximum(gaps, 0))
    pattern = bearing[:, owner]
    unfilled = point.arithmetic.null_space(pattern * point.arithmetic.random(*pattern.shape)).any(axis=1)
    return ~np.isin(np.arange(len(gaps)), owner[unfilled])


def _has_spare_restrictions(point: GenericPoint) -> Array:
    """Whether each equation is still restricted once the restrictions have filled every gap that they can."""
    if not len(point.restrictions):
        return np.zeros(len(point.loose), dtype=bool)
    gaps = point.along(point.restrictions, point.loose)
    probes = point.along(point.restrictions, [point.arithmetic.random(len(own), 1) for own in point.loose])
    reduced, pivots = point.arithmetic.echelon(np.hstack([gaps, probes]), gaps.shape[1])
    return np.count_nonzero(reduced[len(pivots) :, gaps.shape[1] :], axis=0) > 0


def _residual_instruments(point: GenericPoint) -> list[Use]:
    """The residuals that fill the gaps which the instruments and the constraints leave."""
    if not (pairs := point.structure.pattern.pairs):
        return []
    arithmetic, left, gains = point.arithmetic, point.left_by(np.vstack([point.coupled, point.constraints])), []
    for i in range(len(point.loose)):
        own = left[point.owner == i]
        gains.append(arithmetic.product(point.loadings[point.owner == i].T, own[:, arithmetic.echelon(own)[1]]))
    return assign(pairs, gains, arithmetic.rank)


def _missing(point: GenericPoint, i: int, row: pd.Series) -> str:
    structure, undetermined = point.structure, point.undetermined[point.owner == i]
    equation, gaps = structure.equations[i], point.arithmetic.rank(undetermined)
    if (identified := ~undetermined[: len(equation.regressors)].any(axis=1)).all():
        return f"The coefficients of {equation.name} are identified, but not how its error depends on the lagged ones."
    need = f"{_NUMBERS[gaps] if gaps < 10 else gaps} more excluded predetermined variable{'s' * (gaps > 1)}"
    endogenous = listing(name for name in equation.regressors if name not in structure.instruments(equation))
    if row["excluded"] < row["endogenous"]:
        why = f"it excludes {row['excluded']} and has {row['endogenous']} endogenous on its right side ({endogenous})"
    elif row["endogenous"]:
        why = f"the order condition holds but the rank condition fails, as those it excludes do not move {endogenous}"
        why += " separately through the other equations" if row["endogenous"] > 1 else " through another equation"
    else:
        why = "the rank condition fails, as its regressors and lagged errors cannot be told apart"
    text = f"{equation.name} needs {need}, or as many restrictions: {why}."
    if not row["order"] and row["excluded"] + row["restrictions"] >= row["endogenous"]:
        text += " Other equations need its restrictions too, and each can serve only one."
    elif structure.pattern:
        text += " The covariance restrictions cannot serve it."
    if structure.ar_order:
        text += " Autoregressive errors help only if constraints keep some lagged errors out of an equation."
    if identified.any():
        text += f" Of its parameters, these are identified: {listing(np.asarray(equation.regressors)[identified])}."
    return text
