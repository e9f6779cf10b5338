"""Rewriting a formula's factors over their sources: columns, and what must be computed from all the rows."""

from __future__ import annotations

import ast
import builtins
import contextlib
import copy
import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ...errors import SEMError, SpecificationError, warn
from ...saving.user_objects import UserObject
from ..frames import check_categories, column, floats, is_numeric, is_single
from .column_types import column_type, kind_of
from .integers import LOGICAL, IntegerUses, marked_kind, widened, without_overflow
from .missing_values import COMPARISONS, TESTS, may_fill
from .sources import (
    BY_LABEL,
    RESTORED,
    SETTLED,
    WHOLE_COLUMN,
    Reader,
    Source,
    has_step,
    is_step,
    is_transform,
    why_no_factor,
)
from .terms import INTERCEPT, bound_names, called, shifted, syntax_tree, uses_in

_ONE_POSITION = re.compile(r"(\w+)\.(iloc|iat|values|to_numpy\(\))\[-?\d+\]")
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile", "average"}
_SUMMARIES |= {f"nan{name}" for name in _SUMMARIES}
_HABITS = {"ln": "np.log(x)", "factor": "C(x)", "i": "C(x)", "L": "lag(x)", "l": "lag(x)", "lead": "lag(x, -1)"}
_HABITS |= dict.fromkeys(["D", "d", "diff"], "I(x.diff())")
_ROW_WISE = {"I", "C", "hashed", "where", "select", "clip", "astype", "isin", "between", "cut"}
_PROBED_ROWS = 40
_JUMP = 1e-2  # In standard deviations.


def _is_stateful(node: ast.AST) -> bool:
    """Whether `node` is such a function, or a summary of a whole column such as ``x.mean()``."""
    is_summary = called(node) in _SUMMARIES and isinstance(getattr(node, "func", None), ast.Attribute)
    return is_transform(called(node)) or (is_summary and all(k.arg != "axis" for k in getattr(node, "keywords", ())))


def _holds_state(node: ast.AST) -> bool:
    return any(map(_is_stateful, ast.walk(node)))


def _is_truth(node: ast.AST) -> bool:
    """Whether `node` is written as a truth value, or as a sum of such."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _is_truth(node.left) and _is_truth(node.right)
    is_logical = isinstance(getattr(node, "op", None), LOGICAL)
    return is_logical or isinstance(node, ast.Compare) or called(node) in COMPARISONS | TESTS


class Rewriter:
    """
    Rewrites factors so that they read only sources, under names that cannot clash.

    A column called ``C`` or ``I`` would otherwise hide the function of that name.
    """

    def __init__(self, frame: pd.DataFrame, scope: Mapping[str, object]) -> None:
        self._frame, self._scope = frame, scope
        self.sources: dict[Source, str] = {}
        self.verbatim: set[Source] = set()
        """The sources whose type matters, because they are categories, codes or logical values."""
        self.context: dict[str, UserObject] = {}
        self._raw: dict[str, bool] = {}
        self._unordered: set[ast.AST] = set()
        self._as_numbers: dict[ast.AST, Source] = {}

    def rewrite(self, factors: Iterable[Factor]) -> dict[str, str]:
        """The code of each factor, by its expression, over the stand-in names in `sources`."""
        trees = {factor.expr: self._rewritten(factor) for factor in factors}
        # A column keeps its type for the sake of C(k), and must still be a double in I(k**4).
        uses = {use for use, source in self._as_numbers.items() if self._stays_whole(source)} - set(trees.values())
        return {written: ast.unparse(widened(tree, uses) if uses else tree) for written, tree in trees.items()}

    def _stays_whole(self, source: Source) -> bool:
        is_kept = source in self.verbatim and source.code is None
        return is_kept and kind_of(column(self._frame, source.name)) in ("integers", "flags")

    def _rewritten(self, factor: Factor) -> ast.AST:
        tree = syntax_tree(factor)
        if isinstance(tree, ast.Name):
            values = column(self._frame, tree.id)
            if tree.id == INTERCEPT and not (values == 1).all():
                raise SpecificationError(f"A column named {INTERCEPT} would clash with the constant. Rename it.")
        IntegerUses(self._frame, self._is_own_function, self._evaluate).mark(tree)
        return self._visit(tree, verbatim=False)

    def _is_own_function(self, name: str) -> bool:
        return name not in TRANSFORMS and name not in self._frame.columns and callable(self._scope.get(name))

    def _evaluate(self, node: ast.expr, rows: pd.DataFrame) -> pd.Series:
        return Reader(rows).values(self._computed(node), self.context)

    def _visit(self, node: Any, verbatim: bool) -> Any:
        if isinstance(node, ast.Name) and node.id in self._frame.columns:
            return self._stand_in(Source(node.id), verbatim or marked_kind(node) is not None)
        if isinstance(node, ast.Attribute) and node.attr == "cat" and (whole := self._with_categories(node)):
            return whole
        if self._picks_row(node):
            # A base such as x.iloc[0] is the data's first row, complete or not, and stays so for new data.
            base = self._stand_in(dataclasses.replace(self._computed(node), needs=None), verbatim)
            return ast.parse(f"{SETTLED}({base.id}.iloc[0])", mode="eval").body
        if bound_names(node) or (called(node) not in ("C", "I") and any(map(bound_names, ast.iter_child_nodes(node)))):
            return self._stand_in(self._computed(node), verbatim)
        self._check_sum(node)
        if may_fill(node) and (filled := self._probed(self._filled, node)):
            return self._stand_in(filled, verbatim)
        if shifted(node) is not None or self._needs_whole_column(node) or self._converts(node):
            return self._stand_in(self._computed(node), verbatim)
        if isinstance(node, ast.Compare) and not _holds_state(node):
            # A comparison is a variable of its own, so that its marginal effect is a discrete change.
            return self._stand_in(self._computed(node), True)
        may_jump = is_step(node) or self._is_own_function(called(node) or "")
        if may_jump and (stepped := self._probed(self._in_single_precision, node)):
            return self._stand_in(stepped, verbatim)
        if called(node) in _SUMMARIES and _is_stateful(node):
            return ast.Call(ast.Name(SETTLED), [self._descend(node, lambda child: self._visit(child, verbatim))], [])
        if called(node) and (positional := self._probed(self._positional, node)):
            return self._stand_in(positional, verbatim)
        verbatim |= called(node) in ("C", "hashed") or isinstance(getattr(node, "op", None), LOGICAL)
        return self._descend(node, lambda child: self._visit(child, verbatim))

    def _with_categories(self, node: ast.Attribute) -> ast.expr | None:
        """``x.cat`` with all the categories of `x`, since its codes would count only those of the rows at hand."""
        name = getattr(node.value, "id", None)
        if name is None or name not in self._frame.columns:
            return None
        if not isinstance(dtype := column_type(column(self._frame, name), ".cat."), pd.CategoricalDtype):
            return None
        stand_in = self._stand_in(Source(name), True).id
        self.context[held := stand_in.replace("source", "categories")] = UserObject(name, list(dtype.categories))
        return ast.parse(f"{stand_in}.cat.set_categories({held}).cat", mode="eval").body

    def _probed(self, probe: Callable[[ast.expr], Source | None], node: ast.expr) -> Source | None:
        """What `probe` finds by trying `node` on the data; None if it learns from the sample, or fails by itself."""
        try:
            return None if _holds_state(node) else probe(node)
        except SEMError:
            return None

    def _in_single_precision(self, node: ast.expr) -> Source | None:
        """The step as a variable of its own, if its columns would fall on the other side of it as doubles."""
        if not (single := [name for name in self._columns_in(node) if is_single(column(self._frame, name))]):
            return None
        source = self._computed(copy.deepcopy(node))
        if not is_step(node):
            return source if source.keeps_single and not has_step(node) else None
        own = self._frame[list(source.columns)]
        plain, wide = (Reader(f).values(source, self.context) for f in (own, own.astype(dict.fromkeys(single, float))))
        # Dask shows only its columns.
        agree = len(own) and np.allclose(floats(plain, ""), floats(wide, ""), 1e-6, 1e-6, equal_nan=True)
        return None if agree else source

    def _filled(self, node: ast.expr) -> Source | None:
        """The call as a variable of its own, if it fills missing values of these data, or marks others as missing."""
        reader, marks = Reader(self._frame), bool(re.search(r"\b(nan|NA|None)\b", ast.unparse(node)))
        needs = frozenset(use for use in uses_in(node) if use[0] in self._frame.columns)
        # Flags that are replaced by numbers are objects to pandas 3, and would be taken for a factor.
        recodes = called(node) == "replace" and any(map(marked_kind, ast.walk(node)))
        # Dask shows only its columns, and any of them may have missing values.
        lacking, always = reader.lacking(needs), recodes or not len(self._frame)
        if not (needs and (marks or always or lacking.any())):
            return None
        source = dataclasses.replace(self._computed(copy.deepcopy(node)), needs=None)
        absent = reader.missing(source, self.context)
        return source if always or (lacking & ~absent).any() or (marks and (absent & ~lacking).any()) else None

    def _positional(self, node: ast.expr) -> Source | None:
        """The call as a variable of its own, if it depends on the rows' order, as a trend or a filter does."""
        name, frame, inner = called(node) or "", self._frame, list(ast.walk(node))
        if name in _ROW_WISE or isinstance(getattr(np, name, None), np.ufunc) or len(frame) < 3:
            return None
        has_own_source = (isinstance(part, ast.Subscript) or called(part) in WHOLE_COLUMN | {"lag"} for part in inner)
        if node in self._unordered or not self._columns_in(node) or any(has_own_source):
            return None
        computed = self._computed(copy.deepcopy(node))
        source, reader = dataclasses.replace(computed, needs=None), Reader(frame)
        complete = np.flatnonzero(~reader.lacking(computed.needs or frozenset()))
        rows = complete[:: 1 + len(complete) // _PROBED_ROWS]
        order = np.random.default_rng(0).permutation(len(rows))
        plain, mixed = (Reader(frame.iloc[own]).values(source, self.context) for own in (rows, rows[order]))
        if not is_numeric(plain) or np.allclose(floats(plain, "")[order], floats(mixed, ""), atol=0, equal_nan=True):
            self._unordered.update(inner)  # Such as the np.sort inside a rank.
            return None
        # A filter that one missing value would spoil altogether is left to the complete rows.
        return source if 2 * np.count_nonzero(~reader.missing(source, self.context)) > len(complete) else None

    def _descend(self, node: ast.AST, visit: Callable[[ast.AST], ast.AST]) -> Any:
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
        return without_overflow(node)

    def _needs_whole_column(self, node: ast.AST) -> bool:
        """Whether a chain of methods and attributes looks at other rows, or at the rows' labels."""
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            is_coding = getattr(node.func.value, "id", None) == "contr"  # As contr.diff() is.
            return (node.func.attr in WHOLE_COLUMN and not is_coding) or self._needs_whole_column(node.func)
        if isinstance(node, (ast.Attribute, ast.Subscript)):
            return self._reads_labels(node) or self._needs_whole_column(node.value)
        return False

    def _picks_row(self, node: ast.AST) -> bool:
        """Whether `node` is a numeric column's value at one position, such as ``x.iloc[0]`` or ``x.values[-1]``."""
        found = _ONE_POSITION.fullmatch(ast.unparse(node)) if isinstance(node, ast.Subscript) else None
        return found is not None and found[1] in self._frame.columns and is_numeric(column(self._frame, found[1]))

    def _reads_labels(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Attribute) and node.attr in BY_LABEL and bool(self._columns_in(node))

    def _columns_in(self, node: ast.AST) -> set[str]:
        return {name for name, _ in uses_in(node) if name in self._frame.columns}

    def _converts(self, node: ast.AST) -> bool:
        """Whether `node` makes a variable of dates or of codes such as "01", which are none as they stand."""
        if not isinstance(node, ast.expr) or not (columns := self._columns_in(node)):
            return False
        if any(call in ("C", "I", "hashed") or is_transform(call) for call in map(called, ast.walk(node))):
            return False
        return not isinstance(node, (ast.List, ast.Tuple)) and all(map(self._is_raw, columns))

    def _is_raw(self, name: str) -> bool:
        if name not in self._raw:
            series = column(self._frame, name)
            self._raw[name] = not is_numeric(series) and why_no_factor(series, name) is not None
        return self._raw[name]

    def _stand_in(self, source: Source, verbatim: bool) -> ast.Name:
        name = ast.Name(self.sources.setdefault(source, f"_source_{len(self.sources)}_"), ast.Load())
        if verbatim:
            self.verbatim.add(source)
        else:
            self._as_numbers[name] = source
        return name

    def _computed(self, node: ast.expr) -> Source:
        name = ast.unparse(node)
        calls = {called(inner) for inner in ast.walk(node)}
        for call in calls:
            if call == "C" or is_transform(call):
                raise SpecificationError(f"In {name}, put {call}() outside: write {call}(lag(x)).")
        needs = frozenset(use for use in uses_in(node) if use[0] in self._frame.columns)
        columns = tuple(sorted({variable for variable, _ in needs}))
        whole = calls & WHOLE_COLUMN or any(map(self._reads_labels, ast.walk(node)))
        for inner in ast.walk(node):
            if isinstance(inner, ast.Compare):
                self._check_comparison(inner)

        def visit(inner: ast.AST, bound: frozenset[str] = frozenset()) -> ast.AST:
            if isinstance(inner, ast.Name) and inner.id in bound:
                return inner
            if isinstance(inner, ast.Name) and inner.id in columns:
                code, kind = f"_{columns.index(inner.id)}", marked_kind(inner)
                return ast.parse(f"{RESTORED}({code}, {kind!r})" if kind else code, mode="eval").body
            return self._descend(inner, functools.partial(visit, bound=bound | bound_names(inner)))

        stepped, has_function = has_step(node), any(self._is_own_function(call or "") for call in calls)
        source = Source(name, ast.unparse(visit(node)), columns, None if whole else needs, stepped)
        return self._with_hidden_step(source) if has_function and not stepped else source

    def _with_hidden_step(self, source: Source) -> Source:
        """`source` in single precision, if a user's function then gives values that differ by more than rounding."""
        if not any(is_single(column(self._frame, name)) for name in source.columns):
            return source
        single, reader = dataclasses.replace(source, keeps_single=True), Reader(self._frame)
        try:
            narrow, wide = (reader.values(own, self.context) for own in (single, source))
        except SEMError:
            return source
        if not (is_numeric(narrow) and is_numeric(wide)):
            return source if narrow.equals(wide) else single
        first, second = (pd.Series(floats(own, "")).replace([np.inf, -np.inf], np.nan) for own in (narrow, wide))
        return single if ((first - second).abs() > _JUMP * second.std()).any() else source

    def _check_sum(self, node: ast.AST) -> None:
        """Warn where the sum of two comparisons, which numpy takes for their "or", is not their count."""
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add) and _is_truth(node)) or _holds_state(node):
            return
        with contextlib.suppress(SEMError):
            left, right = (self._evaluate(copy.deepcopy(side), self._frame) for side in (node.left, node.right))
            if kind_of(left) == kind_of(right) == "flags" and (left & right).any():
                warn(
                    f"{ast.unparse(node)} is 1, not 2, where both hold. To count them write 1 * (...) + 1 * (...), and "
                    "for either of them (...) | (...)."
                )

    def _check_comparison(self, node: ast.Compare) -> None:
        """Refuse to compare numbers that were read as text with a number, which none of them would equal."""
        sides = [node.left, *node.comparators]
        names = [side.id for side in sides if isinstance(side, ast.Name) and side.id in self._frame.columns]
        constants = [getattr(side, "operand", side) for side in sides]
        has_number = any(isinstance(side, ast.Constant) and isinstance(side.value, (int, float)) for side in constants)
        if has_number or any(is_numeric(column(self._frame, name)) for name in names):
            for name in filter(self._is_raw, names):
                check_categories(column(self._frame, name), name)

    def _capture(self, name: str, is_function: bool) -> None:
        if name in TRANSFORMS and (is_function or name in ("np", "contr") or name not in self._scope):
            own = self._scope.get(name)
            if inspect.isfunction(own) and own.__module__.partition(".")[0] not in ("formulaic", "patsy"):
                warn(f"In a formula {name}() is the built-in function, not your own {name}. To use yours, rename it.")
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
        self.context[name] = UserObject(name, value)
