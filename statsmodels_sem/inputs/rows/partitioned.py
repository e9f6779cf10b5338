"""A sample over a Dask DataFrame: the same block computations in each partition, merged in a tree."""

from __future__ import annotations

import ast
import copy
import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...errors import DataError, listing
from ...numerics.blocks import Block, RowFunction, add
from ...numerics.partitions import first_result, map_and_merge
from ...numerics.table import RemovedTable, Table
from ...type_names import Array
from ..formulas.design import Design, Inputs
from ..formulas.materializer import many_levels
from ..formulas.row_dependence import may_pool, pooled_columns
from ..formulas.sources import SETTLED, Reader, is_transform
from ..formulas.terms import called
from ..frames import check_exact_labels, is_numeric
from ..memory import check_fits
from .assembly import NoRowsError, complete_rows, sample_from_designs
from .rounding import spread_rows
from .sample import Rows, Sample

T = TypeVar("T")

_BY_MOMENTS = ("center", "scale", "standardize")
_MOST_EXAMPLES = 10_000


@dataclass(frozen=True)
class Recipe:
    """How a partition becomes a sample: the `designs`, the weights and limits by name, and changes to its table."""

    designs: dict[str, Design]
    vectors: Mapping[str, Any]
    missing: str
    changes: tuple[Callable[[Table], Table], ...] = ()

    def apply(self, function: Callable[[Sample], T], frame: pd.DataFrame) -> T | None:
        """`function` of the sample in `frame`; None if that has no complete row."""
        try:
            sample = sample_from_designs(frame, self.designs, self.vectors, self.missing, is_partition=True)
        except NoRowsError:
            return None
        return function(
            dataclasses.replace(
                sample, table=functools.reduce(lambda table, change: change(table), self.changes, sample.table)
            )
        )

    def inputs(self, function: Callable[[Design, Inputs], T], part: str, frame: pd.DataFrame) -> T | None:
        """`function` of one design, which need not be settled, and its inputs in the complete rows of `frame`."""
        reader = Reader(frame)
        try:
            kept = complete_rows(reader, self.designs, self.vectors, self.missing)[0].kept
        except NoRowsError:
            return None
        return function(self.designs[part], self.designs[part].inputs(reader, kept))


class PartitionedTable(Table):
    """A table that is rebuilt from `data`, one partition at a time, in each pass."""

    in_memory = False

    def __init__(
        self, data: Any, recipe: Recipe, nobs: int, width: int, total_weight: float, is_weighted: bool
    ) -> None:
        self.data, self.recipe = data, recipe
        self.nobs, self.width, self.total_weight, self.is_weighted = nobs, width, total_weight, is_weighted

    def __reduce__(self) -> tuple[Any, ...]:
        # A task graph may hold all the data, and need not be valid where it is unpickled.
        fields = ("nobs", "width", "total_weight", "is_weighted", "factor")
        return RemovedTable, (SimpleNamespace(**{name: getattr(self, name) for name in fields}),)

    def require_rows(self, purpose: str = "This") -> None:
        raise DataError(
            f"{purpose} needs all rows at once and in order, which Dask data do not give. Fit the model to "
            "data.compute(), or to a sample of the rows."
        )

    def over_samples(self, function: Callable[[Sample], T], merge: Callable[[T, T], T] = add) -> T:
        """Apply `function` to each partition's sample, and `merge` the results."""
        return map_and_merge(self.data, functools.partial(self.recipe.apply, function), merge)

    def head(self) -> Array:
        return first_result(self.data, functools.partial(self.recipe.apply, lambda sample: sample.table.head().copy()))

    def reduce(self, function: Callable[[Block], T], merge: Callable[[T, T], T] = add) -> T:
        return self.over_samples(lambda sample: sample.table.reduce(function, merge), merge)

    def sum_by(self, function: RowFunction, codes: Any, count: int) -> Array:
        return self.over_samples(lambda sample: sample.table.sum_by(function, codes.of(sample), count))

    def _changed(self, change: Callable[[Table], Table], width: int, total_weight: float) -> Table:
        recipe = dataclasses.replace(self.recipe, changes=(*self.recipe.changes, change))
        return PartitionedTable(self.data, recipe, self.nobs, width, total_weight, self.is_weighted)

    def with_combinations(self, mapping: Array) -> Table:
        return self._changed(
            lambda table: table.with_combinations(mapping), self.width + mapping.shape[1], self.total_weight
        )

    def with_weights_times(self, factor: float) -> Table:
        return self._changed(lambda table: table.with_weights_times(factor), self.width, self.total_weight * factor)


@dataclass(frozen=True, eq=False)
class LabelCodes:
    """Numbers the distinct `labels` in some `columns` alike in every partition."""

    columns: list[str]
    labels: pd.Index

    @staticmethod
    def _read(sample: Sample, columns: list[str]) -> pd.Index:
        arrays = [np.asarray(sample.labels(name, "groups").iloc[:, 0]) for name in columns]
        return pd.Index(arrays[0]) if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)

    @classmethod
    def find(cls, table: PartitionedTable, columns: list[str]) -> LabelCodes:
        """Collect the labels, in one pass."""
        labels = table.over_samples(
            lambda sample: cls._read(sample, columns).unique(), lambda a, b: a.append(b).unique()
        )
        if len(columns) == 1:
            check_exact_labels(labels.to_series(), columns[0], must_vary=True)
        return cls(columns, labels)

    def of(self, sample: Sample) -> Array:
        """The codes in one partition's `sample`."""
        # An index builds its hash table on first use, which is not safe from several threads at once.
        return self.labels.copy(deep=True).get_indexer(self._read(sample, self.columns))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LabelCodes) and self.columns == other.columns


def partitioned_sample(data: Any, designs: dict[str, Design], vectors: Mapping[str, Any], missing: str) -> Sample:
    """The sample of Dask `data`, with every level and stateful transform settled over all partitions."""
    if computed := [source.name for design in designs.values() for source in design.sources if source.needs_other_rows]:
        raise DataError(
            f"{listing(dict.fromkeys(computed))} needs the rows around it, which Dask partitions do not share. Add "
            "it to the data as a column first."
        )
    if any(SETTLED in code for design in designs.values() for code in design.codes):
        raise DataError("With Dask data a formula cannot call a summary such as x.mean(). Use center(x) or scale(x).")
    if given := [name for name, value in vectors.items() if not isinstance(value, str | None)]:
        raise DataError(f"With Dask data, give {listing(given)} as the name of a column.")
    recipe = Recipe(designs, vectors, missing)
    for part in designs:
        _settle_transforms(data, recipe, part)
    unsettled = copy.deepcopy(recipe)
    survey = map_and_merge(data, functools.partial(_survey, unsettled), functools.partial(_merged, unsettled))
    nobs, total, dropped, examples = survey
    if not nobs:
        raise DataError(f"No rows are left: {listing(f'{count:,} are {why}' for why, count in dropped.items())}.")
    for design in designs.values():
        design.sample_size = nobs
    example = sample_from_designs(_survey(unsettled, _joined(examples))[3][0], designs, vectors, missing)
    for design in filter(may_pool, designs.values()):
        if pooled := map_and_merge(data, functools.partial(pooled_columns, design), add):
            raise DataError(
                f"{listing(dict.fromkeys(pooled))} depends on all the rows, which Dask partitions do not share. Add "
                "it to the data as a column first."
            )
    table = PartitionedTable(data, recipe, nobs, example.table.width, total, example.table.is_weighted)
    return dataclasses.replace(example, table=table, rows=Rows(pd.RangeIndex(0), None, dict(dropped)), frame=None)


Survey = tuple[int, float, Counter[str], list[pd.DataFrame]]


def _survey(recipe: Recipe, frame: pd.DataFrame) -> Survey:
    """A partition's complete rows, their weight, its dropped rows, and a few rows that show its levels and range."""
    reader = Reader(frame)
    try:
        rows, vectors, _ = complete_rows(reader, recipe.designs, recipe.vectors, recipe.missing)
    except NoRowsError as error:
        return 0, 0.0, Counter(error.dropped), [frame.iloc[:0]]
    positions = np.arange(len(frame)) if rows.kept is None else np.flatnonzero(rows.kept)
    chosen = [spread_rows(len(positions))]
    for design in recipe.designs.values():
        inputs = design.inputs(reader, rows.kept)
        for code in design.codes:
            values = design.evaluate(code, inputs)
            values = getattr(values, "__wrapped__", values)
            if np.ndim(values) == 1 and (code.startswith("C(") or not is_numeric(pd.Series(values))):
                chosen.append(np.flatnonzero(~pd.Series(values).duplicated()))
                count = len(chosen[-1])
                check_fits(0, count, functools.partial(many_levels, design.as_written(code), f"at least {count:,}"))
    weight = vectors["weights"][positions].sum() if "weights" in vectors else len(positions)
    examples = frame.iloc[positions[np.unique(np.concatenate(chosen))]].copy()
    return len(positions), float(weight), Counter(rows.dropped), [examples]


def _merged(recipe: Recipe, first: Survey, second: Survey) -> Survey:
    """Two surveys as one, whose examples do not grow with the number of partitions."""
    nobs, weight, dropped, examples = add(first, second)
    if sum(map(len, examples)) > _MOST_EXAMPLES:
        examples = _survey(recipe, _joined(examples))[3]
    return nobs, weight, dropped, examples


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all `frames`. Categories that differ between them are united, as ``data.compute()`` does it."""
    united, all_types = {}, [frame.dtypes for frame in frames]
    for j, (name, dtype) in enumerate(all_types[0].items()):
        dtypes = [types.iloc[j] for types in all_types]
        if all(isinstance(own, pd.CategoricalDtype) for own in dtypes) and any(own != dtype for own in dtypes):
            united[name] = pd.CategoricalDtype(list(dict.fromkeys(c for own in dtypes for c in own.categories)))
    filled = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat([frame.astype(united) if united else frame for frame in filled], ignore_index=True)


def _settle_transforms(data: Any, recipe: Recipe, part: str) -> None:
    """Fill a design's `transform_state`, the innermost calls first. Each call takes one pass."""
    design = recipe.designs[part]
    calls = [
        node
        for code in design.codes
        for node in reversed(list(ast.walk(ast.parse(code))))
        if isinstance(node, ast.Call)
    ]
    for call in calls:
        key, name = ast.unparse(call), called(call) or ""
        if key in design.transform_state or not is_transform(name):
            continue
        by_moments = name in _BY_MOMENTS and len(call.args) == 1 and not call.keywords
        summary = functools.partial(_summary, ast.unparse(call.args[0]), by_moments)
        found = map_and_merge(data, functools.partial(recipe.inputs, summary, part), add)
        if found is None:
            return
        values = np.concatenate(found)
        if by_moments:
            # Two points with the data's mean and spread give the same state, but for its degrees of freedom.
            counts, means, squares = values.reshape(-1, 3).T
            mean = np.average(means, weights=counts)
            values = mean + np.sqrt((squares.sum() + counts @ (means - mean) ** 2) / counts.sum()) * np.array([-1, 1])
        stand_in = ast.unparse(ast.Call(call.func, [ast.Name("_all_rows"), *call.args[1:]], call.keywords))
        design.evaluate(stand_in, {}, _all_rows=values)
        state = design.transform_state[key] = design.transform_state.pop(stand_in)
        if by_moments and state.get("scale") is not None:
            state["scale"] *= np.sqrt((1 - state["ddof"] / 2) / (1 - state["ddof"] / counts.sum()))


def _summary(code: str, by_moments: bool, design: Design, inputs: Inputs) -> list[Array]:
    """A transform's argument in one partition: its count, mean and sum of squares, or else all of it."""
    values = np.asarray(design.evaluate(code, inputs), dtype=float)
    return [np.array([len(values), values.mean(), len(values) * values.var()]) if by_moments else values]
