"""Choosing the common rows, and copying each distinct column once into a sample."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import DataError, SpecificationError, check_choice, listing, plural
from ...numerics.table import Table
from ...type_names import Array, ArrayLike
from ..formulas.design import Design, check_finite
from ..formulas.row_dependence import warn_of_dropped_rows
from ..formulas.sources import Reader
from ..formulas.terms import term_name
from ..frames import column, floats, to_pandas
from ..memory import check_fits
from .arrays import Columns, named_columns, same, single
from .consecutive import check_lags
from .rounding import rounding_of_designs
from .sample import UNBOUNDED, Part, Rows, Sample, as_table, by_label


class NoRowsError(DataError):
    """Every row was dropped; `dropped` counts them by reason."""

    def __init__(self, message: str, dropped: dict[str, int] | None = None) -> None:
        super().__init__(message)
        self.dropped = dropped or {}


def sample_from_designs(
    frame: pd.DataFrame,
    designs: dict[str, Design],
    vectors: Mapping[str, object],
    missing: str,
    subset: ArrayLike | None = None,
    only_where: tuple[str, Sequence[str]] | None = None,
    is_partition: bool = False,
) -> Sample:
    """Do the work of `formula_sample`, given its designs and its weights and limits as `vectors`."""
    reader = Reader(frame)
    optional = only_where[1] if only_where else ()
    needed = (designs[only_where[0]].settled_on(reader).matrix(frame)[:, 0] != 0) if only_where else np.True_
    rows, given, absent = complete_rows(reader, designs, vectors, missing, subset, optional, needed)
    kept = np.ones(len(frame), dtype=bool) if rows.kept is None else rows.kept
    check_lags(designs.values(), frame, rows.kept)
    warn_of_dropped_rows(designs.values(), reader, rows.kept)
    columns: dict[str, Columns] = {}
    for name, design in designs.items():
        if name in optional:
            columns[name] = _where_available(design, reader, absent[name], kept, kept & needed)
        else:
            columns[name] = design.read(reader, rows.kept)
    sample = assemble(columns, given | gaps(absent, optional), rows, True, frame, designs, bool(optional))
    if is_partition:
        return sample
    rounding = rounding_of_designs(designs, sample.parts, reader, kept & needed, sample.table.width)
    return dataclasses.replace(sample, rounding=rounding)


def complete_rows(
    reader: Reader,
    designs: Mapping[str, Design],
    vectors: Mapping[str, object],
    missing: str,
    subset: ArrayLike | None = None,
    optional: Sequence[str] = (),
    needed: Array | np.bool_ = np.True_,
) -> tuple[Rows, Columns, dict[str, Columns]]:
    """The rows of a frame that stay, the values of `vectors` in all rows, and where each part's sources are missing."""
    frame = reader.frame
    given = {name: _vector(value, name, frame) for name, value in vectors.items() if value is not None}
    absent = {name: design.missing(reader) for name, design in designs.items()}
    absent["vectors"] = {name: np.isnan(values) for name, values in given.items()}
    rows = select_rows(frame.index, absent, given.get("weights"), missing, optional, needed, _subset(subset, frame))
    return rows, given, absent


def select_rows(
    index: pd.Index,
    absent: Mapping[str, Columns],
    weights: Array | None,
    missing: str,
    optional: Sequence[str],
    needed: Array | np.bool_,
    subset: Array | None = None,
) -> Rows:
    """Decide which rows stay: those in the subset that are complete and have a positive weight."""
    check_choice("value of missing", missing, ["drop", "raise", "none"])
    kept = np.ones(len(index), dtype=bool) if subset is None else subset.copy()
    dropped = {"outside the subset": int((~kept).sum())}
    chosen, counts = kept.copy(), {}
    for part, masks in absent.items():
        for name, rows in masks.items():
            if rows.any() and (rows := rows & chosen & (needed if part in optional else True)).any():
                counts[name] = int(rows.sum())
                if missing != "drop":
                    raise DataError(
                        f"{name} is missing in {plural(counts[name], 'row')}, the first being row "
                        f"{index[np.argmax(rows)]}. Pass missing='drop' to leave out the rows that are not complete."
                    )
                kept &= ~rows
    dropped["with missing values"] = int(chosen.sum() - kept.sum())
    if weights is not None:
        if (bad := kept & ((weights < 0) | np.isinf(weights))).any():
            raise DataError(
                f"The weights are negative or infinite in {plural(int(bad.sum()), 'row')}, the first being row "
                f"{index[np.argmax(bad)]}. Correct those rows or leave them out."
            )
        dropped["with zero weight"] = int((kept & (weights == 0)).sum())
        kept &= weights > 0
    dropped = {reason: count for reason, count in dropped.items() if count}
    if not kept.any():
        reasons = [f"{name} is missing in {count:,}" for name, count in counts.items()]
        reasons = reasons or [f"{count:,} are {reason}" for reason, count in dropped.items()]
        raise NoRowsError(f"No rows are left of {len(index):,}: {listing(reasons or ['the data are empty'])}.", dropped)
    return Rows(index, kept if dropped else None, dropped)


def gaps(absent: Mapping[str, Columns], optional: Sequence[str]) -> Columns:
    """For each optional part, the column ``"<part> is missing"`` that marks the rows in which zeros stand in."""
    return {
        f"{part} is missing": np.any(list(absent[part].values()), axis=0) * 1.0 for part in optional if absent[part]
    }


def assemble(
    columns: Mapping[str, Columns],
    vectors: Columns,
    rows: Rows,
    labelled: bool,
    frame: pd.DataFrame | None,
    designs: dict[str, Design],
    optional: bool = False,
) -> Sample:
    """Copy each distinct column once into the table."""
    vectors = {name: values if rows.kept is None else values[rows.kept] for name, values in vectors.items()}
    weights = vectors.pop("weights", None)
    vectors = {name: values.clip(-UNBOUNDED, UNBOUNDED) for name, values in vectors.items()}
    names: list[str] = []
    taken: set[str] = set()
    stored: list[tuple[str, Array]] = []
    seen: dict[object, list[int]] = {}
    parts, by_name = {}, bool(designs) and not optional
    for part, named in columns.items():
        positions: list[int] = []
        for name, values in named.items():
            # In a formula a name stands for one column, unless zeros stand in for a part; else compare values.
            key = name if by_name else (name if labelled else "", values[:16].astype(float).tobytes())
            candidates = [j for j in seen.get(key, []) if j not in positions]
            position = next((j for j in candidates if by_name or same(stored[j][1], values)), len(stored))
            if position == len(stored):
                seen.setdefault(key, []).append(position)
                names.append(f"{name} ({part})" if name in taken else name)
                taken.add(names[-1])
                stored.append((name, values))
            positions.append(position)
        parts[part] = Part(list(named), positions)
    if not stored:
        raise SpecificationError("The model has no variables.")
    table = _empty_table(len(stored[0][1]), len(stored) + len(vectors), parts, designs)
    for j, (name, values) in enumerate([*stored, *vectors.items()]):
        table[:, j] = values
        if j < len(stored) and values.dtype != bool:
            check_finite(name, table[:, j], rows.index, rows.kept)
    parts.update({name: Part([name], [len(stored) + j]) for j, name in enumerate(vectors)})
    weights = None if weights is None else weights.copy()
    return Sample(Table(table, weights), [*names, *vectors], parts, rows, labelled, frame, designs)


def _empty_table(nobs: int, width: int, parts: Mapping[str, Part], designs: Mapping[str, Design]) -> Array:
    def cause() -> str:
        terms = [(term_name(t), len(names)) for design in designs.values() for t, names in design.term_columns.items()]
        name, count = max(terms or [(name, len(part)) for name, part in parts.items()], key=lambda item: item[1])
        return f"The widest is {name}, with {plural(count, 'column')}. Use fewer columns or rows."

    check_fits(nobs, width, cause)
    try:
        return np.empty((nobs, width), order="F")
    except MemoryError:
        raise DataError(f"The memory has no room for {nobs:,} rows of {width:,} columns. {cause()}") from None


def _where_available(design: Design, reader: Reader, absent: Columns, kept: Array, needed: Array) -> Columns:
    """Build a design in the `kept` rows, settled on the `needed` ones, with zero wherever else it has no value."""
    available = kept & ~np.any(list(absent.values()), axis=0)
    design.read(reader, needed)
    try:
        built = design.read(reader, available)
    except DataError:
        # A level that occurs only where the part is not needed has no column.
        available = needed
        built = design.read(reader, available)
    columns = {name: np.zeros(int(kept.sum())) for name in built}
    for name, values in built.items():
        columns[name][available[kept]] = np.where(needed[available] | np.isfinite(values), values, 0.0)
    return columns


def _subset(subset: ArrayLike | None, frame: pd.DataFrame) -> Array | None:
    if subset is None:
        return None
    if np.ndim(subset) == 0 and not isinstance(subset, Iterator):
        raise SpecificationError(
            f"subset must be booleans or index labels, such as data['age'] > 25, not {str(subset)[:100]!r}."
        )
    labels = pd.Index(to_pandas(subset))
    # A dummy that marks the rows would otherwise choose the two that are labelled 0 and 1.
    is_dummy = len(labels) == len(frame) > 2 and labels.isin([0, 1]).all() and frame.index.is_unique
    if is_dummy or types.infer_dtype(labels, skipna=True) == "boolean":
        return np.nan_to_num(_vector(subset, "subset", frame)) != 0
    if not labels.isin(frame.index).all():
        raise DataError(f"subset holds labels that the data lack: {listing(labels[~labels.isin(frame.index)])}.")
    return frame.index.isin(labels)


def _vector(value: object, what: str, frame: pd.DataFrame) -> Array:
    if isinstance(value, str):
        return floats(column(frame, value), value)
    table = as_table(to_pandas(value), what)
    if isinstance(value, (pd.Series, pd.DataFrame)) and not table.index.equals(frame.index):
        table = by_label(table, frame.index, what)
    if len(table) != len(frame):
        raise DataError(f"{what} has {plural(len(table), 'row')} and the data have {len(frame):,}. They must match.")
    return single(named_columns(table, what, False), what)
