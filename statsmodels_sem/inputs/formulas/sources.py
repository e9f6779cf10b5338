"""The inputs of a design, read from the whole frame before any row is dropped."""

from __future__ import annotations

import ast
import contextlib
import dataclasses
import functools
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform

from ...errors import DataError, SEMError, SpecificationError
from ...saving.user_objects import UserObject
from ...type_names import Array
from ..frames import check_categories, column, floats, is_numeric, is_single
from .column_types import restored
from .missing_values import COMPARISONS, TESTS, UNLESS_MISSING, compared, may_fill, unless_missing, with_unknowns
from .terms import Use, called, uses_in

# These look at other rows, or give missing values a meaning, so they must see every row.
WHOLE_COLUMN = {"diff", "pct_change", "cumsum", "cumprod", "rolling", "ewm", "expanding", "groupby", "shift"}
WHOLE_COLUMN |= {"fillna", "ffill", "bfill", "rank", "interpolate", "nan_to_num"} | TESTS
_ACROSS_PERIODS = {"diff", "pct_change", "rolling", "ewm"}
_STEPS = {"floor", "ceil", "trunc", "round", "rint", "astype", "sign", "heaviside", "replace", "map"} | COMPARISONS
BY_LABEL = {"index", "loc", "at", "xs"}
SETTLED = "_settled_"
RESTORED = "_restored_"


def is_transform(name: str | None) -> bool:
    """Whether `name` is one of formulaic's functions that learn from the sample, other than ``C`` and ``lag``."""
    return name not in ("C", "lag") and getattr(TRANSFORMS.get(name or ""), "__is_stateful_transform__", False)


@stateful_transform
def settled(value: Any, _state: Any = None) -> Any:
    """`value` as it was in the sample, so that ``x - x.mean()`` means the same for new data."""
    return _state.setdefault("value", value) if np.ndim(value) == 0 else value


def caller_scope() -> Mapping[str, Any]:
    """The names visible where the user called this package."""
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("statsmodels_sem."):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


@dataclass(frozen=True)
class Source:
    """
    A column, or an expression such as ``lag(x)`` that needs the rows around it.

    `code` is None for a column. Otherwise it computes the value from `columns`, which
    it calls ``_0``, ``_1`` and so on. `needs` are the values whose absence makes a row
    missing; if None, the row is missing where the result is. With
    `keeps_single`, columns in single precision stay so, for the sake of a step.
    """

    name: str
    code: str | None = None
    columns: tuple[str, ...] = ()
    needs: frozenset[Use] | None = None
    keeps_single: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the data that it reads."""
        return self.columns or (self.name,)

    @property
    def needs_other_rows(self) -> bool:
        """Whether a row's value may depend on the rows around it."""
        if self.needs is None:
            return self.code is not None and not _only_fills(self.code)
        return any(lag for _, lag in self.needs)

    @property
    def lags(self) -> frozenset[int]:
        """The distances at which it takes rows for periods."""
        return _lags_in(self.code) if self.code is not None and self.needs_other_rows else frozenset()

    @property
    def is_grouped(self) -> bool:
        """Whether it works within groups of rows."""
        return ".groupby(" in (self.code or "")

    @property
    def grouping(self) -> Source:
        """The source that numbers those groups."""
        call = next(node for node in ast.walk(ast.parse(self.code or "")) if called(node) == "groupby")
        return Source(self.name, f"{ast.unparse(call)}.ngroup()", self.columns)


@functools.lru_cache(maxsize=1024)
def _only_fills(code: str) -> bool:
    """Whether `code` fills or marks missing values, from nothing but the row's own."""
    nodes, own = list(ast.walk(ast.parse(code, mode="eval").body)), TESTS | {"fillna", "nan_to_num"}
    fills = (may_fill(nodes[0]) or called(nodes[0]) in own) and "method=" not in code
    across = (WHOLE_COLUMN - own) | BY_LABEL | {"lag", "iloc", "iat", "values"}
    return fills and not any({called(node), getattr(node, "attr", "")} & across for node in nodes)


@functools.lru_cache(maxsize=1024)
def _lags_in(code: str) -> frozenset[int]:
    tree = ast.parse(code, mode="eval")
    calls = {called(node) for node in ast.walk(tree)}
    lags = {lag for _, lag in uses_in(tree) if lag}
    # A shift with further arguments is no plain lag, and one by freq= goes by the labels.
    shifts = "shift" in calls and not lags and "freq=" not in code
    return frozenset(lags | ({1} if shifts or calls & _ACROSS_PERIODS else set()))


class Reader:
    """Reads sources from one frame, each once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._values: dict[Source, pd.Series] = {}
        self._missing: dict[Source, Array] = {}

    def values(self, source: Source, context: Mapping[str, UserObject]) -> pd.Series:
        """The values of `source` in every row."""
        if source not in self._values:
            found = column(self.frame, source.name) if source.code is None else self._compute(source, context)
            self._values[source] = found
        return self._values[source]

    def missing(self, source: Source, context: Mapping[str, UserObject]) -> Array:
        """The rows in which a value that `source` needs is missing."""
        if source not in self._missing:
            absent = _is_missing(self.values(source, context)) if source.needs is None else self.lacking(source.needs)
            # A comparison with a missing value is False, and would pass for known.
            for code in compared(source.code) if source.code else ():
                absent = absent | _is_missing(self._compute(dataclasses.replace(source, code=code), context))
            if source.code and (unknowing := with_unknowns(source.code)):
                with contextlib.suppress(SEMError):
                    absent = absent | _is_missing(self._compute(dataclasses.replace(source, code=unknowing), context))
            self._missing[source] = absent
        return self._missing[source]

    def lacking(self, needs: frozenset[Use]) -> Array:
        """The rows in which one of these columns is missing at its lag."""
        absent = np.zeros(len(self.frame), dtype=bool)
        for name, lag in needs:
            absent |= pd.Series(self.missing(Source(name), {})).shift(lag, fill_value=True).to_numpy()
        return absent

    def _compute(self, source: Source, context: Mapping[str, UserObject]) -> pd.Series:
        columns = [self.values(Source(name), {}) for name in source.columns]
        names = {**TRANSFORMS, **{name: held.get() for name, held in context.items()}}
        failures = []
        # Code such as x.shift() / x[0] counts the rows, and finds no such label among dates.
        for index in (self.frame.index, pd.RangeIndex(len(self.frame))):
            try:
                return _evaluated(source, columns, names, index).set_axis(self.frame.index)
            except SEMError:
                raise
            except Exception as error:
                failures.append(error)
        for name, series in zip(source.columns, columns, strict=True):
            if series.dtype.kind not in "mM" and not is_numeric(series) and (refusal := why_no_factor(series, name)):
                raise DataError(f"Cannot compute {source.name} ({failures[0]}). {refusal}") from failures[0]
        raise SpecificationError(f"Cannot compute {source.name}: {failures[0]}") from failures[0]


def _evaluated(source: Source, columns: list[pd.Series], names: dict[str, object], index: pd.Index) -> pd.Series:
    """The value of `source` in each row, when its `columns` have this `index`."""

    def in_rows(values: Any) -> pd.Series:
        if not isinstance(values, pd.Series):
            return pd.Series(values if np.ndim(values) == 0 else pd.Series(values, copy=False).array, index, copy=False)
        is_numbered = isinstance(values.index, pd.RangeIndex) and values.index.equals(pd.RangeIndex(len(index)))
        if is_numbered or values.index.equals(index):
            return values.set_axis(index)
        # As groupby(...).rolling(...) returns them: sorted by group, and with the group in front of each label.
        values = values.droplevel(list(range(values.index.nlevels - index.nlevels)))
        if not values.index.isin(index).any():
            raise ValueError("it does not give one value for each row")
        return values.reindex(index)

    def lag(data: Any, offset: int = 1) -> pd.Series:
        return in_rows(data).shift(offset)

    helpers = {"lag": lag, UNLESS_MISSING: unless_missing, RESTORED: restored}
    given = {f"_{i}": in_rows(_operand(series, source.keeps_single)) for i, series in enumerate(columns)}
    with np.errstate(all="ignore"):
        # A formula is Python code, as it is everywhere in statsmodels.
        return in_rows(eval(source.code or "", names | given | helpers))


def is_step(node: ast.AST) -> bool:
    """Whether `node` is an operation whose value jumps, so that the last digit of an operand can decide it."""
    divides = isinstance(getattr(node, "op", None), (ast.FloorDiv, ast.Mod))
    return isinstance(node, ast.Compare) or divides or called(node) in _STEPS


def has_step(node: ast.AST) -> bool:
    """Whether any part of `node` `is_step`."""
    return any(map(is_step, ast.walk(node)))


def _operand(series: pd.Series, for_step: bool) -> Array | pd.api.extensions.ExtensionArray:
    """
    A column's values: numbers as doubles, but for identifiers too long for those.

    For a step, single precision stays: as a double, its 3.3 would be less than 3.3.
    """
    if not is_numeric(series):
        return series.array
    values = floats(series, "")
    if for_step and is_single(series):
        return values.astype(np.float32)
    return series.array if series.dtype.kind in "iu" and (np.abs(values) >= 2.0**53).any() else values


def why_no_factor(series: pd.Series, name: str) -> DataError | None:
    """Why a column that is not numeric is no factor either, if it is none."""
    try:
        check_categories(series, name)
    except DataError as error:
        return error
    return None


def _is_missing(series: pd.Series) -> Array:
    # Arrow and nullable floats can hold NaN beside their own missing value.
    return np.isnan(floats(series, "")) if is_numeric(series) else series.isna().to_numpy()
