"""Building one common sample from a formula's terms or from arrays."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from formulaic.parser.types import Term

from ...errors import DataError, warn
from ...type_names import ArrayLike, Column
from ..formulas.bars import mistaken_bars
from ..formulas.design import Design
from ..formulas.sources import caller_scope
from ..formulas.splitting import Parts
from ..frames import as_frame, empty_like, is_dask
from .arrays import read_arrays, single
from .assembly import assemble, gaps, sample_from_designs, select_rows
from .partitioned import partitioned_sample
from .rounding import rounding_of_table
from .sample import Sample


def formula_sample(
    data: object,
    parts: Mapping[str, Sequence[Term]],
    limits: Mapping[str, object] | None = None,
    only_where: tuple[str, Sequence[str]] | None = None,
    /,
    *,
    subset: ArrayLike | None = None,
    weights: Column | None = None,
    missing: str = "drop",
) -> Sample:
    """
    Evaluate the terms of each part in the rows of `data` that are complete for all of them.

    `limits` are further one-column parts, by name or by value, that may be infinite.
    With `only_where`, a pair (selector, parts), those parts are needed only in the rows
    where the selector part is not zero; elsewhere what is missing of them becomes zero.
    The keywords are those that every ``from_formula`` shares.
    """
    frame, scope = empty_like(data) if is_dask(data) else as_frame(data), caller_scope()
    designs = {name: Design(terms, frame, scope) for name, terms in parts.items()}
    vectors = {"weights": weights, **(limits or {})}
    if is_dask(data) and subset is not None:
        raise DataError("subset= does not work on Dask data. Filter them first.")
    if is_dask(data) and only_where:
        raise DataError("A selection model does not work on Dask data. Fit it to data.compute(), or to a sample.")
    advice = mistaken_bars(parts.equations, data if is_dask(data) else frame) if isinstance(parts, Parts) else ""
    try:
        if is_dask(data):
            sample = partitioned_sample(data, designs, vectors, missing)
        else:
            sample = sample_from_designs(frame, designs, vectors, missing, subset, only_where)
    except DataError as error:
        if advice:
            raise DataError(f"{advice} {error}") from None
        raise
    if advice:
        warn(advice)
    named = tuple(value for value in vectors.values() if isinstance(value, str))
    return dataclasses.replace(sample, advice=advice, other_columns=named)


def array_sample(
    parts: Mapping[str, object],
    weights: object = None,
    missing: str = "raise",
    limits: Mapping[str, object] | None = None,
    only_where: tuple[str, Sequence[str]] | None = None,
) -> Sample:
    """
    Align arrays, Series and DataFrames, and keep their complete rows. A part that is None is left out.

    The other arguments are those of `formula_sample`.
    """
    vectors = {name: value for name, value in {"weights": weights, **(limits or {})}.items() if value is not None}
    present = {name: value for name, value in parts.items() if value is not None}
    index, labelled, read = read_arrays({**present, **vectors})
    given = {name: single(read.pop(name), name) for name in vectors}
    absent = {
        part: {name: np.isnan(values) for name, values in columns.items()}
        for part, columns in {**read, "vectors": given}.items()
    }
    optional = only_where[1] if only_where else ()
    needed = (single(read[only_where[0]], only_where[0]) != 0) if only_where else np.True_
    rows = select_rows(index, absent, given.get("weights"), missing, optional, needed)
    for part, columns in read.items():
        for name, values in columns.items():
            if part in optional:
                values = np.where(needed | np.isfinite(values), values, 0.0)
            columns[name] = values if rows.kept is None else values[rows.kept]
    sample = assemble(read, given | gaps(absent, optional), rows, labelled, None, {})
    return dataclasses.replace(sample, rounding=rounding_of_table(sample.table.values))
