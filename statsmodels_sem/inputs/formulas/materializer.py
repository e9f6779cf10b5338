"""formulaic's builder of columns, made to check each factor after it is evaluated and before it is expanded."""

from __future__ import annotations

import ast
import functools
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from ...errors import DataError, SpecificationError, listing, plural
from ...type_names import Array
from ..memory import check_fits
from .levels import as_levels, not_among, unseen_remedy

MAX_DEGREE = 100
"""The highest degree of a polynomial or a spline."""
MAX_BASIS = 1000
"""The most degrees of freedom or knots of a spline."""

_CLOCK = re.compile(r" 00:00:00|(?<=\d)[-+]\d\d:\d\d(?=[,)\]])")
_FEW_ROWS = 20  # Below this the sample is to blame for too many levels, not the factor.


class Materializer(PandasMaterializer):
    """
    Builds a list of columns, of which dummies stay boolean.

    Attributes
    ----------
    as_written : callable
        Gives the user's spelling of a factor's code.
    sample_size : int
        The rows of the whole sample, of which the data may be a part.
    substitutes : dict
        For some factors, the code to run in place of their own.
    """

    as_written: Callable[[str], str]
    sample_size: int
    substitutes: dict[str, str]

    @PandasMaterializer.override
    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> Any:
        return super()._evaluate(self.substitutes.get(expr, expr), metadata, spec)

    @PandasMaterializer.override
    def _build_model_matrix(self, spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        widths, levels = {}, {}
        for code, evaluated in self.factor_cache.items():
            values = evaluated.values.__wrapped__
            if evaluated.metadata.kind is Factor.Kind.CATEGORICAL and not isinstance(values, Mapping):
                values, levels[code] = self._with_levels(code, pd.Series(values, copy=False), spec)
                evaluated.values = FactorValues(values, metadata=evaluated.metadata)
            else:
                widths[code] = len(values) if isinstance(values, Mapping) else math.prod(np.shape(values)[1:])
        self._check_size(widths, levels, spec)
        return super()._build_model_matrix(spec, drop_rows)

    @PandasMaterializer.override
    def _enforce_structure(self, cols: list[Any], spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        # Releases of pandas differ in whether an interval of dates prints midnight and the offset from UTC.
        for j, ((term, scoped, columns), known) in enumerate(zip(cols, spec.structure, strict=True)):
            fitted = {_CLOCK.sub("", name): name for name in known.columns}
            cols[j] = term, scoped, {fitted.get(_CLOCK.sub("", name), name): v for name, v in columns.items()}
        return super()._enforce_structure(cols, spec, drop_rows)

    def _with_levels(self, code: str, values: pd.Series, spec: ModelSpec) -> tuple[pd.Series, int]:
        """A factor's values as its levels, and their number. A row without one would silently count as the base."""
        present = pd.Series(values.unique(), dtype=object)
        if present.isna().any():
            raise DataError(
                f"{self.as_written(code)} has no level in {plural(int(values.isna().sum()), 'row')}, as when a value "
                "lies outside the bins of pd.cut. Give those rows a level, or leave them out."
            )
        known = spec.encoder_state.get(code, (None, {}))[1].get("categories")
        if known and (unseen := not_among(present, known)):
            raise DataError(
                f"{self.as_written(factor_variable(code) or code)} has levels that the fit did not see: "
                f"{listing(unseen)}. Its levels are {listing(known)}. {unseen_remedy(unseen, known)}"
            )
        if known:
            return as_levels(values, known), len(known)
        if isinstance(values.dtype, pd.CategoricalDtype) and len(present) < len(values.cat.categories):
            values = values.cat.remove_unused_categories()  # Such as an empty bin of pd.cut.
        return values, len(present)

    def _check_size(self, widths: dict[str, int], levels: dict[str, int], spec: ModelSpec) -> None:
        def width(term: list[str], lost: int = 0) -> int:
            return math.prod(max(levels[code] - lost, 1) if code in levels else widths[code] for code in term)

        def cause() -> str:
            counts = " by ".join(f"{levels[code]:,}" for code in widest if code in levels)
            name = ":".join(map(self.as_written, widest))
            return many_levels(name, counts) if counts else f"{name} gives the most. Use fewer terms."

        terms = [[factor.expr for factor in term.factors] for term in spec.formula]
        # The coding decides which terms lose a level, but together they span every cell of the widest.
        widest = max(terms, key=width)
        rows = self.nrows if self.nrows == self.sample_size or spec.structure else 0  # Not those of a mere example.
        check_fits(rows, max(width(widest), sum(width(term, 1) for term in terms)), cause)
        if not spec.structure and width(widest) >= self.sample_size >= _FEW_ROWS and levels.keys() & widest:
            raise DataError(f"The sample has {self.sample_size:,} rows, and needs more rows than parameters. {cause()}")

    @PandasMaterializer.override
    def _get_columns_for_term(self, factors: Any, spec: ModelSpec, scale: float = 1) -> Any:
        # Multiplying by 1 would make each dummy eight times as large.
        return super()._get_columns_for_term(factors, spec, True if scale == 1 else scale)

    @PandasMaterializer.override
    def _combine_columns(self, cols: Sequence[tuple[str, Any]], spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        return [self._as_numbers(name, np.asarray(values)) for name, values in cols]

    def _as_numbers(self, code: str, values: Array) -> Array:
        if values.shape != (self.nrows,) or values.dtype.kind not in "biufO":
            raise SpecificationError(
                f"{self.as_written(code)} does not give one real number for each row. Put categories inside C()."
            )
        return values if values.dtype == bool else values.astype(float, copy=False)


def factor_variable(code: str) -> str | None:
    """The name whose values are the levels of ``C(name, ...)``; None for any other code."""
    found = re.match(r"C\((\w+)[,)]", code)
    return found[1] if found else None


def made_levels(code: str) -> str | None:
    """The part of a categorical factor's code that computes its levels; None if they are a variable's own values."""
    node = ast.parse(code, mode="eval").body
    node = node.args[0] if code.startswith(("C(", "hashed(")) and isinstance(node, ast.Call) and node.args else node
    return None if isinstance(node, ast.Name) else ast.unparse(node)


def many_levels(name: str, count: str) -> str:
    """The cause and the remedy, when the factor `name` has too many levels."""
    return (
        f"{name} has {count} levels, each of which takes a column. Leave it out if it only identifies rows, use it as "
        "a number if it is one, or merge levels."
    )


def _categorical(data: Any, *arguments: Any, levels: Any = None, **keywords: Any) -> Any:
    """Formulaic's ``C``, which only warns of a value that is not among the `levels`."""
    if levels is None:
        return TRANSFORMS["C"](data, *arguments, **keywords)
    values, levels = pd.Series(data), list(levels)
    if others := not_among(values.dropna().unique(), levels):
        raise DataError(
            f"The data hold a level that is not among levels=[{listing(levels)}]: {listing(others)}. Add it, or leave "
            "those rows out."
        )
    return TRANSFORMS["C"](as_levels(values, levels), *arguments, levels=levels, **keywords)


def _bounded(name: str) -> Callable[..., Any]:
    """The transform `name`, refusing at once an argument that would take it hours or all memory."""
    transform = TRANSFORMS[name]
    order = list(inspect.signature(transform).parameters)

    @functools.wraps(transform)
    def bounded(*arguments: Any, **keywords: Any) -> Any:
        given: Any = dict(zip(order, arguments, strict=False)) | keywords
        sizes = {key: given.get(key) or 0 for key in ("degree", "df", "levels")}
        sizes["knots"] = np.size(given.get("knots"))
        for key, limit in (("degree", MAX_DEGREE), ("df", MAX_BASIS), ("knots", MAX_BASIS)):
            if sizes[key] > limit:
                raise SpecificationError(f"In {name}(), {key} is {sizes[key]:,}, and the limit is {limit:,}. Lower it.")
        check_fits(np.size(given.get(order[0])), int(max(sizes.values())), lambda: f"Ask {name}() for fewer.")
        return transform(*arguments, **keywords)

    return bounded


CHECKED_TRANSFORMS: Mapping[str, Any] = {"C": _categorical} | {
    name: _bounded(name) for name in ("poly", "bs", "cc", "cr", "cs", "hashed")
}
"""What stands in for formulaic's functions of these names."""
