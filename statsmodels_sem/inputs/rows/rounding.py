"""
How far a table's columns are off because the data were once held in single precision, as Stata holds them.

The answer is a matrix E with the table's columns: if those have unit length, the error in their combination c has
the length of ``E @ c``. The values tell the precision, since the type is often lost on the way.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import SEMError
from ...numerics.linalg import column_norms
from ...type_names import Array
from ..formulas.design import Design, Inputs
from ..formulas.sources import Reader, Source
from ..frames import floats
from .sample import Part

_ROWS = 128
_STEP = 1e-4  # A column that moves by more than this share of its size has crossed a step, and is not rounded.


def spread_rows(count: int) -> Array:
    """Enough of `count` rows to judge by, from the first to the last."""
    return np.arange(count) if count <= _ROWS else np.arange(_ROWS) * (count - 1) // (_ROWS - 1)


def rounding_errors(values: Array) -> Array | None:
    """The typical error of each value, or zero in a column that is not rounded to single precision; None if none is."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not (fits := (single == values).all(axis=0)).any():
        return None
    # Counts, years and quarters fit too, but exactly: they are whole, or leave the last bits unused.
    is_full = (single.view(np.uint32) & 15 != 0) & ((values != np.rint(values)) | (np.abs(values) >= 2**24))
    rounded = fits & is_full.any(axis=0)
    return np.spacing(np.abs(single)).astype(float) / np.sqrt(12) * rounded if rounded.any() else None


def rounding_of_table(values: Array) -> Array | None:
    """The errors of columns that were each rounded on their own."""
    rows = values[spread_rows(len(values))]
    if (errors := rounding_errors(rows)) is None:
        return None
    shares = np.linalg.norm(errors, axis=0) / column_norms(rows)
    return (np.flatnonzero(shares)[:, None] == np.arange(len(shares))) * shares


def rounding_of_designs(
    designs: Mapping[str, Design], parts: Mapping[str, Part], reader: Reader, kept: Array, width: int
) -> Array | None:
    """
    The errors of columns that are computed from rounded sources, judged in the `kept` rows of the reader's frame.

    Each source is moved by its error. The powers of a year then move together, and are not taken for collinear.
    """
    rows = spread_rows(len(kept)) if kept.all() else np.flatnonzero(kept)[spread_rows(int(kept.sum()))]
    read = {source: series for design in designs.values() for source, series in design.measurements(reader).items()}
    if not (read and rows.size):
        return None
    values = np.column_stack([floats(series, "")[rows] for series in read.values()])
    if (errors := rounding_errors(values)) is None:
        return None
    nudges = {}
    for source, own, error in zip(read, values.T, errors.T, strict=True):
        if error.any():
            nudges[source] = np.where(own > own.mean(), -error, error)  # Inwards, to stay within a spline's bounds.
    kept = np.zeros(len(reader.frame), dtype=bool)
    kept[rows] = True
    moves: dict[Source, dict[int, Array]] = {source: {} for source in nudges}
    for part, design in designs.items():
        positions = dict(zip(parts[part].names, parts[part].positions, strict=True))
        for (source, name), move in _moves(design, reader, kept, nudges).items():
            moves[source][positions[name]] = move
    found = []
    for own_moves in filter(None, moves.values()):
        upper = np.linalg.qr(np.column_stack(list(own_moves.values())), mode="r")
        found.append(np.zeros((len(upper), width)))
        found[-1][:, list(own_moves)] = upper
    return np.vstack(found) if found else None


def _moves(
    design: Design, reader: Reader, kept: Array, nudges: Mapping[Source, Array]
) -> dict[tuple[Source, str], Array]:
    """How each source's nudge moves each column in the `kept` rows, as a share of the column's length."""
    moves, count = {}, int(kept.sum())
    derived = []
    for term in design.terms:
        if (source := design.plain_source(term)) is not None and source in nudges:
            values = design.inputs(reader, kept, [source])[source]
            moves[source, design.term_columns[term][0]] = nudges[source] / np.linalg.norm(values)
        elif any(source in nudges for source in design.sources_of([term])):
            derived.append(term)
    inputs = design.inputs(reader, kept, design.sources_of(derived))
    moved = [source for source in nudges if isinstance(inputs.get(source), np.ndarray)]
    # One copy of the rows for each source, after one as they are.
    copies: Inputs = {source: _copies(values, len(moved) + 1) for source, values in inputs.items()}
    for i, source in enumerate(moved, 1):
        copies[source][i * count : (i + 1) * count] += nudges[source]
    try:
        columns = design.columns(copies, count * (len(moved) + 1), derived) if moved else {}
    except SEMError:
        return moves  # A function of the user's need not work on these rows.
    for name, column in columns.items():
        before, *after = np.nan_to_num(column.astype(float), posinf=0, neginf=0).reshape(-1, count)
        for source, shares in zip(moved, (after - before) / (np.linalg.norm(before) or 1.0), strict=True):
            if (smooth := np.where(np.abs(shares) * np.sqrt(count) < _STEP, shares, 0.0)).any():
                moves[source, name] = smooth
    return moves


def _copies(values: Array | pd.Series, count: int) -> Array | pd.Series:
    return np.tile(values, count) if isinstance(values, np.ndarray) else pd.concat([values] * count, ignore_index=True)
