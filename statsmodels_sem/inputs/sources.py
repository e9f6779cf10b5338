"""The inputs of a design, read from the whole frame before any row is dropped."""

from __future__ import annotations

import ast
import builtins
import copy
import dataclasses
import functools
import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, stateful_transform

from ..errors import DataError, SEMError, SpecificationError, warn
from ..numerics.arrays import Array
from .blanks import TESTS, compared, may_fill
from .frames import check_categories, column, floats, is_numeric
from .portable import Portable
from .terms import INTERCEPT, Use, bound_names, called, shifted, syntax_tree, uses_in

# These look at other rows, or give missing values a meaning, so they must see every row.
_WHOLE_COLUMN = {"diff", "pct_change", "cumsum", "cumprod", "rolling", "ewm", "expanding", "groupby", "shift"}
_WHOLE_COLUMN |= {"fillna", "ffill", "bfill", "rank", "interpolate", "nan_to_num"} | TESTS
_ACROSS_PERIODS = {"diff", "pct_change", "rolling", "ewm"}
_BY_LABEL = {"index", "loc", "at", "xs"}
_ONE_POSITION = re.compile(r"(\w+)\.(iloc|iat|values|to_numpy\(\))\[-?\d+\]")
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile", "average"}
_SUMMARIES |= {f"nan{name}" for name in _SUMMARIES}
_HABITS = {"ln": "np.log(x)", "factor": "C(x)", "i": "C(x)", "L": "lag(x)", "l": "lag(x)", "lead": "lag(x, -1)"}
_HABITS |= dict.fromkeys(["D", "d", "diff"], "I(x.diff())")
SETTLED = "_settled_"
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


def is_transform(name: str | None) -> bool:
    """Whether `name` is one of formulaic's functions that learn from the sample, other than ``C`` and ``lag``."""
    return name not in ("C", "lag") and getattr(TRANSFORMS.get(name or ""), "__is_stateful_transform__", False)


def _is_stateful(node: ast.AST) -> bool:
    """Whether `node` is such a function, or a summary of a whole column such as ``x.mean()``."""
    is_summary = called(node) in _SUMMARIES and isinstance(getattr(node, "func", None), ast.Attribute)
    return is_transform(called(node)) or (is_summary and all(k.arg != "axis" for k in getattr(node, "keywords", ())))


@stateful_transform
def settled(value: Any, _state: Any = None) -> Any:
    """`value` as it was in the sample, so that ``x - x.mean()`` means the same for new data."""
    return _state.setdefault("value", value) if np.ndim(value) == 0 else value


def caller_scope() -> Mapping[str, Any]:
    """The names visible where the user called this package."""
    frame: Any = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("statsmodels_sem."):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


@dataclass(frozen=True)
class Source:
    """
    A column, or an expression such as ``lag(x)`` that needs the rows around it.

    `code` is None for a column. Otherwise it computes the value from `columns`, which
    it calls ``_0``, ``_1`` and so on. `needs` are the values whose absence makes a row
    missing; if None, the row is missing where the result is.
    """

    name: str
    code: str | None = None
    columns: tuple[str, ...] = ()
    needs: frozenset[Use] | None = None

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
    nodes = list(ast.walk(ast.parse(code, mode="eval").body))
    across = (_WHOLE_COLUMN - TESTS) | _BY_LABEL | {"lag", "iloc", "iat", "values"}
    return may_fill(nodes[0]) and not any({called(node), getattr(node, "attr", "")} & across for node in nodes)


@functools.lru_cache(maxsize=1024)
def _lags_in(code: str) -> frozenset[int]:
    tree = ast.parse(code, mode="eval")
    calls = {called(node) for node in ast.walk(tree)}
    lags = {lag for _, lag in uses_in(tree) if lag}
    # A shift with further arguments is no plain lag, and one by freq= goes by the labels.
    shifts = "shift" in calls and not lags and "freq=" not in code
    return frozenset(lags | ({1} if shifts or calls & _ACROSS_PERIODS else set()))


class Rewriter:
    """
    Rewrites factors so that they read only sources, under names that cannot clash.

    A column called ``C`` or ``I`` would otherwise hide the function of that name.
    """

    def __init__(self, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        self._frame, self._scope = frame, scope
        self.sources: dict[Source, str] = {}
        self.verbatim: set[Source] = set()
        """The sources whose type matters, because they are categories or logical values."""
        self.context: dict[str, Portable] = {}
        self._raw: dict[str, bool] = {}

    def rewrite(self, factor: Factor) -> str:
        """The code of `factor` over the stand-in names in `sources`."""
        tree = syntax_tree(factor)
        if isinstance(tree, ast.Name):
            values = column(self._frame, tree.id)
            if tree.id == INTERCEPT and not (values == 1).all():
                raise SpecificationError(f"A column named {INTERCEPT} would clash with the constant. Rename it.")
        return ast.unparse(self._visit(tree, verbatim=False))

    def _visit(self, node: Any, verbatim: bool) -> Any:
        if isinstance(node, ast.Name) and node.id in self._frame.columns:
            return self._stand_in(Source(node.id), verbatim)
        if self._picks_row(node):
            # A base such as x.iloc[0] is the data's first row, complete or not, and stays so for new data.
            base = self._stand_in(dataclasses.replace(self._computed(node), needs=None), verbatim)
            return ast.parse(f"{SETTLED}({base.id}.iloc[0])", mode="eval").body
        if bound_names(node) or (called(node) not in ("C", "I") and any(map(bound_names, ast.iter_child_nodes(node)))):
            return self._stand_in(self._computed(node), verbatim)
        self._check_sum(node)
        if may_fill(node) and (filled := self._filled(node)):
            return self._stand_in(filled, verbatim)
        if shifted(node) is not None or self._needs_whole_column(node) or self._converts(node):
            return self._stand_in(self._computed(node), verbatim)
        if isinstance(node, ast.Compare) and not any(map(_is_stateful, ast.walk(node))):
            # A comparison is a variable of its own, so that its marginal effect is a discrete change.
            return self._stand_in(self._computed(node), True)
        if called(node) in _SUMMARIES and _is_stateful(node):
            return ast.Call(ast.Name(SETTLED), [self._descend(node, lambda child: self._visit(child, verbatim))], [])
        verbatim |= called(node) in ("C", "hashed") or isinstance(getattr(node, "op", None), _LOGICAL)
        return self._descend(node, lambda child: self._visit(child, verbatim))

    def _filled(self, node: ast.expr) -> Source | None:
        """The call as a variable of its own, if it fills missing values of these data, or marks others as missing."""
        reader, marks = Reader(self._frame), bool(re.search(r"\b(nan|NA|None)\b", ast.unparse(node)))
        needs = frozenset(use for use in uses_in(node) if use[0] in self._frame.columns)
        # Dask shows only its columns, and any of them may have missing values.
        lacking, unseen = reader.lacking(needs), not len(self._frame)
        if not (needs and (marks or unseen or lacking.any())) or any(map(_is_stateful, ast.walk(node))):
            return None
        try:
            source = dataclasses.replace(self._computed(copy.deepcopy(node)), needs=None)
            absent = reader.missing(source, self.context)
        except SEMError:
            return None
        return source if unseen or (lacking & ~absent).any() or (marks and (absent & ~lacking).any()) else None

    def _descend(self, node: Any, visit: Any) -> Any:
        """Replace the children of `node`, noting the names that come from the caller's scope."""
        if isinstance(node, ast.Name):
            self._capture(node.id, is_function=False)
        for name, child in ast.iter_fields(node):
            if name == "func" and isinstance(child, ast.Name):
                self._capture(child.id, is_function=True)
            elif isinstance(child, list):
                child[:] = [visit(item) if isinstance(item, ast.AST) else item for item in child]
            elif isinstance(child, ast.AST):
                setattr(node, name, visit(child))
        return node

    def _needs_whole_column(self, node: Any) -> bool:
        """Whether a chain of methods and attributes looks at other rows, or at the rows' labels."""
        if not isinstance(node, (ast.Call, ast.Attribute, ast.Subscript)):
            return False
        if isinstance(node, ast.Call):
            return isinstance(node.func, ast.Attribute) and (
                node.func.attr in _WHOLE_COLUMN or self._needs_whole_column(node.func)
            )
        return self._reads_labels(node) or self._needs_whole_column(node.value)

    def _picks_row(self, node: ast.AST) -> bool:
        """Whether `node` is a numeric column's value at one position, such as ``x.iloc[0]`` or ``x.values[-1]``."""
        found = _ONE_POSITION.fullmatch(ast.unparse(node)) if isinstance(node, ast.Subscript) else None
        return found is not None and found[1] in self._frame.columns and is_numeric(column(self._frame, found[1]))

    def _reads_labels(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Attribute) and node.attr in _BY_LABEL and bool(self._columns_in(node))

    def _columns_in(self, node: ast.AST) -> set[str]:
        return {name for name, _ in uses_in(node) if name in self._frame.columns}

    def _converts(self, node: Any) -> bool:
        """Whether `node` makes a variable of dates or of codes such as "01", which are none as they stand."""
        if not isinstance(node, ast.expr) or not (columns := self._columns_in(node)):
            return False
        if any(call in ("C", "I", "hashed") or is_transform(call) for call in map(called, ast.walk(node))):
            return False
        return not isinstance(node, (ast.List, ast.Tuple)) and all(map(self._is_raw, columns))

    def _is_raw(self, name: str) -> bool:
        if name not in self._raw:
            series = column(self._frame, name)
            self._raw[name] = not is_numeric(series) and _refusal(series, name) is not None
        return self._raw[name]

    def _stand_in(self, source: Source, verbatim: bool) -> ast.Name:
        if verbatim:
            self.verbatim.add(source)
        return ast.Name(self.sources.setdefault(source, f"_source_{len(self.sources)}_"), ast.Load())

    def _computed(self, node: ast.expr) -> Source:
        name = ast.unparse(node)
        calls = {called(inner) for inner in ast.walk(node)}
        for call in calls:
            if call == "C" or is_transform(call):
                raise SpecificationError(f"In {name}, put {call}() outside: write {call}(lag(x)).")
        needs = frozenset(use for use in uses_in(node) if use[0] in self._frame.columns)
        columns = tuple(sorted({variable for variable, _ in needs}))
        whole = calls & _WHOLE_COLUMN or any(map(self._reads_labels, ast.walk(node)))
        for inner in ast.walk(node):
            if isinstance(inner, ast.Compare):
                self._check_comparison(inner)

        def visit(inner: Any, bound: frozenset[str] = frozenset()) -> Any:
            if isinstance(inner, ast.Name) and inner.id in bound:
                return inner
            if isinstance(inner, ast.Name) and inner.id in columns:
                return ast.Name(f"_{columns.index(inner.id)}", ast.Load())
            return self._descend(inner, functools.partial(visit, bound=bound | bound_names(inner)))

        code = ast.unparse(visit(node))
        return Source(name, code, columns, None if whole else needs)

    def _check_sum(self, node: ast.AST) -> None:
        """Warn where the sum of two comparisons, which numpy takes for their "or", is not their count."""
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)):
            return
        sides = node.left, node.right
        if all(isinstance(side, ast.Compare) and not any(map(_is_stateful, ast.walk(side))) for side in sides):
            reader = Reader(self._frame)
            left, right = (reader.values(self._computed(copy.deepcopy(side)), self.context) for side in sides)
            if (left & right).any():
                warn(
                    f"{ast.unparse(node)} is 1, not 2, where both hold. To count them write 1 * (...) + 1 * (...), and "
                    "for either of them (...) | (...)."
                )

    def _check_comparison(self, node: ast.Compare) -> None:
        """Refuse to compare numbers that were read as text with a number, which none of them would equal."""
        sides = [node.left, *node.comparators]
        names = [side.id for side in sides if isinstance(side, ast.Name) and side.id in self._frame.columns]
        constants = [getattr(side, "operand", side) for side in sides]
        if any(isinstance(side, ast.Constant) and isinstance(side.value, (int, float)) for side in constants) or any(
            is_numeric(column(self._frame, name)) for name in names
        ):
            for name in filter(self._is_raw, names):
                check_categories(column(self._frame, name), name)

    def _capture(self, name: str, is_function: bool) -> None:
        if name in TRANSFORMS and (is_function or name in ("np", "contr") or name not in self._scope):
            return
        if name not in self._scope:
            if hasattr(builtins, name):
                return
            if is_function:
                ours = _HABITS.get(name) or (f"np.{name}(x)" if hasattr(np, name) else None)
                remedy = f"Write {ours}, or define it." if ours else "Define it first."
                raise SpecificationError(f"Unknown function {name!r} in a formula. {remedy}")
            column(self._frame, name)
        value = self._scope[name]
        if isinstance(value, (np.ndarray, pd.Series, pd.DataFrame)) and value.shape[:1] == (len(self._frame),):
            raise SpecificationError(f"{name!r} is a variable outside the data. Add it to the data as a column.")
        self.context[name] = Portable(name, value)


class Reader:
    """Reads sources from one frame, each once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._values: dict[Source, pd.Series] = {}
        self._missing: dict[Source, Array] = {}

    def values(self, source: Source, context: Mapping[str, Portable]) -> pd.Series:
        """The values of `source` in every row."""
        if source not in self._values:
            found = column(self.frame, source.name) if source.code is None else self._compute(source, context)
            self._values[source] = found
        return self._values[source]

    def missing(self, source: Source, context: Mapping[str, Portable]) -> Array:
        """The rows in which a value that `source` needs is missing."""
        if source not in self._missing:
            absent = _is_missing(self.values(source, context)) if source.needs is None else self.lacking(source.needs)
            # A comparison with a missing value is False, and would pass for known.
            for code in compared(source.code) if source.code else ():
                absent = absent | _is_missing(self._compute(dataclasses.replace(source, code=code), context))
            self._missing[source] = absent
        return self._missing[source]

    def lacking(self, needs: frozenset[Use]) -> Array:
        """The rows in which one of these columns is missing at its lag."""
        absent = np.zeros(len(self.frame), dtype=bool)
        for name, lag in needs:
            absent |= pd.Series(self.missing(Source(name), {})).shift(lag, fill_value=True).to_numpy()
        return absent

    def _compute(self, source: Source, context: Mapping[str, Portable]) -> pd.Series:
        columns = [self.values(Source(name), {}) for name in source.columns]
        names = {**TRANSFORMS, **{name: held.get() for name, held in context.items()}}
        failures = []
        # Code such as x.shift() / x[0] counts the rows, and finds no such label among dates.
        for index in (self.frame.index, pd.RangeIndex(len(self.frame))):
            try:
                return _evaluated(source.code or "", columns, names, index).set_axis(self.frame.index)
            except SEMError:
                raise
            except Exception as error:
                failures.append(error)
        for name, series in zip(source.columns, columns, strict=True):
            if series.dtype.kind not in "mM" and not is_numeric(series) and (refusal := _refusal(series, name)):
                raise DataError(f"Cannot compute {source.name} ({failures[0]}). {refusal}") from failures[0]
        raise SpecificationError(f"Cannot compute {source.name}: {failures[0]}") from failures[0]


def _evaluated(code: str, columns: list[pd.Series], names: dict[str, Any], index: pd.Index) -> pd.Series:
    """The value of `code` in each row, when its `columns` have this `index`."""

    def in_rows(values: Any) -> pd.Series:
        if not isinstance(values, pd.Series):
            return pd.Series(values if np.ndim(values) == 0 else pd.Series(values, copy=False).array, index, copy=False)
        if values.index.equals(index) or (len(values) == len(index) and _is_numbering(values.index)):
            return values.set_axis(index)
        # As groupby(...).rolling(...) returns them: sorted by group, and with the group in front of each label.
        values = values.droplevel(list(range(values.index.nlevels - index.nlevels)))
        if not values.index.isin(index).any():
            raise ValueError("it does not give one value for each row")
        return values.reindex(index)

    def lag(data: Any, offset: int = 1) -> pd.Series:
        return in_rows(data).shift(offset)

    given = {f"_{i}": in_rows(_operand(series)) for i, series in enumerate(columns)}
    with np.errstate(all="ignore"):
        # A formula is Python code, as it is everywhere in statsmodels.
        return in_rows(eval(code, {**names, **given, "lag": lag}))


def _is_numbering(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def _operand(series: pd.Series) -> Any:
    """A column's values: numbers as floats, but for identifiers too long for those."""
    if not is_numeric(series):
        return series.array
    values = floats(series, "")
    return series.array if series.dtype.kind in "iu" and (np.abs(values) >= 2.0**53).any() else values


def _refusal(series: pd.Series, name: str) -> DataError | None:
    """Why a column that is not numeric is no factor either, if it is none."""
    try:
        check_categories(series, name)
    except DataError as error:
        return error
    return None


def _is_missing(series: pd.Series) -> Array:
    if is_numeric(series):
        # Arrow and nullable floats can hold NaN beside their own missing value.
        return np.isnan(floats(series, ""))
    return series.isna().to_numpy()
