"""Telling when the part after a formula's bar was meant as fixed effects, as in fixest, and not as instruments."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from ...errors import agreeing
from ...type_names import Array
from ..frames import column, floats, is_dask, is_numeric
from .splitting import EquationFormula
from .terms import is_intercept, term_name

_LABEL_NAME = re.compile(
    r"(.*[\W_]|hh|p)?id|id[\W_].*|.*(fips?|code)|(state|county|country|region|province|district|city|village|firm|company"
    r"|industry|sector|plant|unit|person|individual|household|worker|group|cluster|entity|year|period|wave)(id|\d)?",
    re.IGNORECASE,
)
_MEASURE_NAME = re.compile(r"(z|iv)\d*|instr.*|.*age|n_.*|num.*|.*count", re.IGNORECASE)
_STRETCHES, _STRETCH_ROWS, _PARTITIONS = 20, 2500, 3


def _suspects(equation: EquationFormula) -> list[str]:
    """The columns after the bar, if nothing but their values speaks against their being fixed effects."""
    terms = [term for term in equation.instruments or () if equation.has_bar and not is_intercept(term)]
    factors = [factor for term in terms for factor in term.factors]
    # Who repeats a control there, or writes C(q), knows what the bar means.
    repeats = any(term in equation.regressors for term in terms)
    computes = any(factor.eval_method is not Factor.EvalMethod.LOOKUP for factor in factors)
    return [] if repeats or computes else list(dict.fromkeys(factor.expr for factor in factors))


def mistaken_bars(equations: Iterable[EquationFormula], data: pd.DataFrame) -> str:
    """What to tell a user whose instruments after a bar look like labels; empty if none do."""
    for equation in equations:
        names = _suspects(equation)
        if names and _are_labels(_some_rows(data, names)):
            regressors = [term_name(term) for term in equation.regressors if not is_intercept(term)]
            fixed = " + ".join([*regressors, *(f"C({n if n.isidentifier() else f'`{n}`'})" for n in names)])
            return (
                f"{agreeing(names, 'looks', 'look')} like labels, but the part after '|' holds instruments, not fixed "
                f"effects as in fixest: {agreeing(regressors)} taken as endogenous. For fixed effects write "
                f"'{term_name(equation.outcome)} ~ {fixed}'. If instruments are meant, write them as "
                f"[{' + '.join(regressors)} ~ {' + '.join(names)}]."
            )
    return ""


def _some_rows(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The columns `names` in some stretches of consecutive rows, from the first to the last."""
    if is_dask(data):
        chosen = np.unique(np.linspace(0, data.npartitions - 1, _PARTITIONS).astype(int)).tolist()
        return data[names].partitions[chosen].map_partitions(_some_rows, names, meta=data[names]).compute()
    rows: slice | Array = slice(None)
    if len(data) > _STRETCHES * _STRETCH_ROWS:
        starts = np.linspace(0, len(data) - _STRETCH_ROWS, _STRETCHES).astype(int)
        rows = (starts[:, None] + np.arange(_STRETCH_ROWS)).ravel()
    return pd.DataFrame({name: column(data, name).iloc[rows].array for name in names})


def _are_labels(table: pd.DataFrame) -> bool:
    """Whether every column could hold labels, and one of them hardly anything else."""
    found = False
    for name, series in table.items():
        series = series.dropna()
        if not is_numeric(series):
            found = True
            continue
        values = floats(series, str(name))
        if not (np.isfinite(values) & (values == np.rint(values))).all():
            return False
        found = found or _are_identifiers(pd.factorize(series, sort=True)[0], values, str(name))
    return found


def _are_identifiers(codes: Array, values: Array, name: str) -> bool:
    """Whether whole `values`, numbered in order by `codes`, name groups and do not count or measure anything."""
    sizes = np.bincount(codes)
    if len(sizes) < 3 or len(codes) < 1.5 * len(sizes):
        return False
    if _LABEL_NAME.fullmatch(name):
        return True
    if _MEASURE_NAME.fullmatch(name):
        return False
    in_runs = np.count_nonzero(np.diff(codes)) < 2 * len(sizes) <= len(codes) / 2
    if len(sizes) >= 5 and (in_runs or np.ptp(sizes) <= 1):
        return True
    # A count is rare at one end of its range, or at both. The size of a group has nothing to do with its number.
    unevenness = np.abs(np.cumsum(sizes) / len(codes) - np.arange(1, len(sizes) + 1) / len(sizes)).max()
    is_code = values.min() >= 1000 and np.median(sizes) >= 5
    return bool(len(sizes) >= 10 and np.median(sizes) >= 3 and (unevenness < 0.1 or is_code))
