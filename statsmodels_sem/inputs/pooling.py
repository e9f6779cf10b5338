"""Finding the columns whose value in a row depends on which other rows are present."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import SEMError
from .design import Design
from .sources import SETTLED, is_transform

_ROW_WISE = {"I", "C", "lag", "log", "log1p", "exp", "sqrt", "abs", "where", "Treatment", SETTLED}
_ROWS = 2000
_SINGLE_ROWS = 4


def may_pool(design: Design) -> bool:
    """Whether the design picks rows, or calls a function that is not known to work row by row."""
    code = " ".join([*design.codes, *(source.code or "" for source in design.sources)])
    if re.search(r"[\w)]\[", code):
        return True
    return any(name not in _ROW_WISE and not is_transform(name) for name in re.findall(r"(\w+)\(", code))


def pooled_columns(design: Design, frame: pd.DataFrame) -> list[str]:
    """The columns, such as ``pd.qcut(x, 3)``, that change in some rows of `frame` when the others are left out."""
    frame = frame.iloc[:_ROWS]
    pooled = np.zeros(len(design.names), dtype=bool)
    try:
        matrix = design.matrix(frame)
    except SEMError:
        return []  # Rows outside the sample may hold anything.
    # Single rows show what the others hide where every stretch of the data looks alike, as with a category's codes.
    alone: Any = np.unique(np.nan_to_num(matrix, nan=-np.inf).argmax(axis=0))[:_SINGLE_ROWS] if len(frame) else []
    for rows in (slice(len(frame) // 4 + 1), slice(-10, None), *(slice(row, row + 1) for row in alone)):
        try:
            whole, part = matrix[rows], design.matrix(frame.iloc[rows])
        except SEMError:
            continue
        pooled |= (np.abs(whole - part) > 1e-9 * np.abs(whole) + 1e-12).any(axis=0)
    return [name for name, found in zip(design.names, pooled, strict=True) if found]
