"""Finding the columns whose value in a row depends on which other rows are present."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from ...errors import SEMError, agreeing, warn
from ...type_names import Array, ArrayLike
from .design import Design, Inputs
from .sources import SETTLED, Reader, is_transform

_ROW_WISE = {"I", "C", "lag", "log", "log1p", "exp", "sqrt", "abs", "where", "Treatment", SETTLED}
_ORDER_FREE = re.compile(r"\.groupby\(.*\b(mean|median|std|var|average)\b|\.rank\(")
_ORDERED = re.compile(r"\b(shift|lag|diff|pct_change|rolling|ewm|expanding|cum\w+|fillna)\(")
_ROWS = 2000
_SINGLE_ROWS = 4


def may_pool(design: Design) -> bool:
    """Whether the design picks rows, reads a column's attributes, or calls a function that may not be row-wise."""
    code = " ".join([*design.codes, *(source.code or "" for source in design.sources)])
    if re.search(r"[\w)]\[|@|(_|\))\.\w|_\d+\.\w|\bfor\b", code):
        return True
    return any(name not in _ROW_WISE and not is_transform(name) for name in re.findall(r"(\w+)\(", code))


def pooled_columns(design: Design, frame: pd.DataFrame) -> list[str]:
    """The columns, such as ``pd.qcut(x, 3)``, that change in some rows of `frame` when the others are left out."""
    frame = frame.iloc[:_ROWS]
    try:
        matrix = design.matrix(frame)
    except SEMError:
        return []  # Rows outside the sample may hold anything.
    # Single rows show what the others hide where every stretch of the data looks alike, as with a category's codes.
    alone = np.unique(np.nan_to_num(matrix, nan=-np.inf).argmax(axis=0))[:_SINGLE_ROWS].tolist() if len(frame) else []
    pooled = np.zeros(len(design.names), dtype=bool)
    for rows in (*_stretches(len(frame)), *(slice(row, row + 1) for row in alone)):
        with contextlib.suppress(SEMError):
            pooled |= _differ(matrix[rows], design.matrix(frame.iloc[rows]))
    return [name for name, found in zip(design.names, pooled, strict=True) if found]


def pooled_terms(design: Design, inputs: Inputs, labels: pd.Index) -> list[Term]:
    """The terms that, at these `inputs` of rows with `labels`, change in some rows when the others are left out."""
    whole, changed = design.columns(inputs, len(labels), labels=labels), set()
    for rows in _stretches(len(labels)):
        some = {s: v.iloc[rows].reset_index(drop=True) if hasattr(v, "iloc") else v[rows] for s, v in inputs.items()}
        # A term such as x / x[0] fails without that label, and shows itself once the rows are renumbered.
        for index in (labels[rows], None):
            with contextlib.suppress(SEMError):
                part = design.columns(some, len(labels[rows]), labels=index)
                changed |= {name for name, values in part.items() if _differ(whole[name][rows], values)}
                break
    return [term for term, names in design.term_columns.items() if changed.intersection(names)]


def warn_of_dropped_rows(designs: Iterable[Design], reader: Reader, kept: Array | None) -> None:
    """Warn of a group's mean, or a rank, that takes in rows which are not `kept`."""
    if kept is None or kept.all():
        return
    found = {}
    for design in designs:
        for source in design.sources:
            if source.code and _ORDER_FREE.search(source.code) and not _ORDERED.search(source.code):
                own = Reader(reader.frame.loc[kept, list(source.columns)])
                with contextlib.suppress(SEMError, ValueError):
                    whole, part = design.inputs(reader, kept, [source]), design.inputs(own, None, [source])
                    found[source.name] = _differ(whole[source], part[source])
    if names := [name for name, differs in found.items() if differs]:
        warn(
            f"{agreeing(names, 'takes', 'take')} in rows that the fit leaves out. For a within transformation, drop "
            "those rows first. If you mean all rows, make it a column of the data."
        )


def _stretches(nobs: int) -> tuple[slice, slice]:
    """The rows that are built without the others."""
    return slice(nobs // 4 + 1), slice(-10, None)


def _differ(whole: ArrayLike, part: ArrayLike) -> Array:
    """Whether each column has other values when it is built from `part` of the rows than from the `whole`."""
    whole, part = np.asarray(whole, dtype=float), np.asarray(part, dtype=float)
    return np.any(np.abs(whole - part) > 1e-9 * np.abs(whole) + 1e-12, axis=0)
