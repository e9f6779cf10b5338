"""The variables behind a model's regressors, and the regressors when one of them is changed."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, SpecificationError, listing, warn
from ..inputs.formulas.row_dependence import may_pool, pooled_terms
from ..inputs.formulas.sources import Reader, Source
from ..inputs.formulas.terms import term_name
from ..inputs.frames import as_decimals
from ..inputs.rows.sample import Sample
from ..saving.state import HasCaches
from ..type_names import Array, Data

Values: TypeAlias = dict[Source, Any]
"""A Series for each factor, and an array for each other variable."""
Matrices: TypeAlias = list[Array | None]
"""Each index's matrix; None for one that no prediction uses."""
Change = tuple[str, Matrices, Matrices, Array | None]
"""An effect's name, the matrices before and after, and for a derivative the width between them."""

_STEPWISE = "it enters only by steps, and has no slope. Put the term inside C(), or make it a column of the data."
_POOLED = "{} depends on all the rows. Make it a column of the data, or write it with scale(x) or x.max()."
_GUARD = "a term is undefined in some rows if it changes. Make that term a column of the data."
_STEP, _FINE_STEP = 1e-5, 1e-8  # In standard deviations.


class Variables(HasCaches):
    """The variables behind a model's designs, in the rows that have them all. With arrays, each column is one."""

    def __init__(self, sample: Sample, parts: list[str], unused: int, needed: list[str], rows: Array) -> None:
        """Of the indices' `parts`, only those `needed` are read, in these `rows`. Then come `unused` indices."""
        self.sample, self.parts, self._unused, self._needed, self.rows = sample, parts, unused, needed, rows
        self._designs = [sample.designs[part] for part in needed if part in sample.designs]
        self.weights = sample.table.whole().weighted(np.ones(sample.nobs))[self.rows]
        self.values: Values = {}
        self._sources: dict[int, Source] = {}
        self._idle: set[Source] = set()
        if not sample.designs:
            for j in (j for part in self._needed for j in sample.parts[part].positions):
                column = sample.table.values[self.rows, j]
                # Where a part has gaps, a column that it shares with another is stored twice.
                twins = (s for s, v in self.values.items() if not self.rows.all() and np.array_equal(v, column))
                self._sources[j] = next(twins, Source(sample.columns[j]))
                self.values[self._sources[j]] = column
            return
        kept = np.ones(len(sample.frame), dtype=bool) if sample.rows.kept is None else sample.rows.kept.copy()
        kept[kept] = self.rows
        self._kept, self._labels = kept, sample.frame.index[kept]
        made, typed = dict[Source, pd.Series](), dict[Source, bool]()
        for design in self._designs:
            inputs = design.inputs(Reader(sample.frame), kept)
            self.values |= {s: v for s, v in inputs.items() if not isinstance(self.values.get(s), pd.Series)}
            made |= design.made_factors(inputs)
            typed |= {source: own or typed.get(source, False) for source, own in design.roles().items()}
        self._idle = self.values.keys() - typed.keys()
        for source, values in self.values.items():
            # A number that was kept as it is only for a factor made from it, as k is in k + C(k // 2).
            if made and typed.get(source) is False and isinstance(values, pd.Series) and values.dtype.kind in "iuf":
                self.values[source] = values.to_numpy(dtype=float)
        # A factor that the formula makes is listed in the place of what it is made from.
        names = [source.name for source in self.values]
        places = {source: j for j, source in enumerate(self.values)}
        places |= {s: names.index(s.columns[0]) if s.columns else len(names) for s in made}
        self.values = dict(sorted((self.values | made).items(), key=lambda item: places[item[0]]))
        factors = {s.name for s, v in self.values.items() if isinstance(v, pd.Series) and s not in self._idle}
        # Such as sex == 'm' beside sex: it moves with the factor, and cannot move without it.
        self._idle |= {s for s in self.values if s.columns and set(s.columns) <= factors and not s.needs_other_rows}

    def _set(self, base: Values, source: Source, level: object) -> Matrices:
        """The matrices when `source` has one `level` in all rows, and what is made from it follows."""

        def column(count: int) -> pd.Series | Array:
            own = self.values[source]
            return pd.Series([level] * count, dtype=own.dtype) if isinstance(own, pd.Series) else np.full(count, level)

        values = base | {source: column(len(self.weights))}
        for design in self._designs:
            if computed := [s for s in design.sources if source.name in s.columns and not s.needs_other_rows]:
                frame = self.sample.frame.assign(**{source.name: pd.array(column(len(self._kept)))})
                values |= design.inputs(design.reader(frame, computed), self._kept, computed)
            values |= design.made_factors(values, source.name)
        return self.matrices(values)

    def matrices(self, values: Values) -> Matrices:
        """Each index's matrix when the variables have `values`."""
        found: Matrices = []
        for part in self.parts:
            if part not in self._needed:
                found.append(np.zeros((len(self.weights), len(self.sample.parts[part]))))
            elif self.sample.designs:
                columns = self.sample.designs[part].columns(values, len(self.weights), labels=self._labels)
                found.append(np.array([columns[name] for name in self.sample.parts[part].names], dtype=float).T)
            else:
                found.append(np.array([values[self._sources[j]] for j in self.sample.parts[part].positions]).T)
        return found + [None] * self._unused

    @functools.cached_property
    def _pooled(self) -> dict[Source, str]:
        """The variables of each term that would change in one row if the others did, as ``x / max(x)`` does."""
        return {
            source: term_name(term)
            for design in filter(may_pool, self._designs)
            for term in pooled_terms(design, self.values, self._labels)
            for source in design.sources_of([term])
        }

    def placed(self, at: str) -> Values:
        """The values with each numeric variable that varies put at one point."""
        if at == "overall":
            return self.values
        if terms := listing(dict.fromkeys(self._pooled.values())) * bool(self._pooled):
            raise NotApplicableError(f"There are no effects at one point, since {_POOLED.format(terms)}")
        point = functools.partial(_median if at == "median" else np.average, weights=self.weights)
        numeric = {s: v for s, v in self.values.items() if isinstance(v, np.ndarray) and np.ptp(v)}
        return self.values | {s: np.full(len(v), 0.0 if at == "zero" else point(v)) for s, v in numeric.items()}

    def changes(self, at: str, dummy: bool) -> Iterator[Change]:
        """The changes that give the effects. It warns of each variable that has none to give."""
        base = self.placed(at)
        for source in (source for source in self.values if source not in self._idle):
            if isinstance(found := self._changes_of(source, base, dummy), str):
                warn(f"{source.name} is left out, since {found}")
            else:
                yield from found

    def _changes_of(self, source: Source, base: Values, dummy: bool) -> list[Change] | str:
        """The changes in one variable, or why it has no effect."""
        if source in self._pooled:
            return _POOLED.format(self._pooled[source])
        if isinstance(values := self.values[source], pd.Series):
            levels = self._levels(source, values)
            moved = [self._set(base, source, level) for level in levels]
            if not all(np.isfinite(matrix).all() for own in moved for matrix in own if matrix is not None):
                return _GUARD
            return [
                (self._level_name(source, level), moved[0], after, None)
                for level, after in zip(levels[1:], moved[1:], strict=True)
                if _differ(moved[0], after)
            ]
        if not np.ptp(values):
            return []
        if dummy and np.isin(values, (0, 1)).all():
            return [(source.name, self._set(base, source, 0.0), self._set(base, source, 1.0), None)]
        around = self._around(base, source)
        if _differ(*around[:2]) or (base is not self.values and _differ(*self._around(self.values, source)[:2])):
            return [(source.name, *around)]
        return _STEPWISE

    def _around(self, base: Values, source: Source) -> tuple[Matrices, Matrices, Array]:
        """The matrices just below and above the variable's value, and the width between."""
        values, point = self.values[source], base[source]
        spread = np.minimum(values.std(), point) if point.min() > 0 else values.std()
        # A spline is not defined outside the observed range, so one-sided steps at its ends are the fallback.
        for limits in ((-np.inf, np.inf), (min(values.min(), point.min()), max(values.max(), point.max()))):
            if found := self._smooth_around(base, source, spread, limits):
                return found
        raise NotApplicableError(
            f"A term in {source.name} has a step, or no finite derivative, where the effects are taken. Make that term "
            "a column of the data, or choose another at=."
        )

    @np.errstate(invalid="ignore")
    def _smooth_around(
        self, base: Values, source: Source, spread: Array, limits: tuple[float, float]
    ) -> tuple[Matrices, Matrices, Array] | None:
        """As `_around` within `limits`, by the step whose slopes best agree with a wider one's; None if none does."""
        best, least = None, 1e-2
        for point, step in _points_and_steps(base[source]):
            ends = [np.clip(point + share * step * spread, *limits) for share in (-1, 1, -4, 4)]
            try:
                found = [self.matrices(base | {source: end}) for end in ends]
            except SpecificationError:
                continue
            narrow, wide = (
                np.hstack([b - a for a, b in zip(found[i], found[i + 1], strict=True) if a is not None])
                / (ends[i + 1] - ends[i])[:, None]
                for i in (0, 2)
            )
            sizes = np.abs(narrow).sum(axis=0) + 1e-5 * np.abs(narrow).sum() + np.finfo(float).tiny
            if (error := np.max(np.abs(narrow - wide).sum(axis=0) / sizes)) <= least:
                best, least = (found[0], found[1], ends[1] - ends[0]), error
            if least < 1e-6:
                break
        return best

    def _levels(self, source: Source, values: pd.Series) -> list[object]:
        """A factor's levels, with the one that has no column of its own first."""
        levels = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else sorted(values.unique())
        return sorted(levels, key=lambda level: self._level_name(source, level) in self._dummies(source))

    def _dummies(self, source: Source) -> list[str]:
        """The names of a factor's own columns in the first index that has any; another may have another base."""
        starts = f"{source.name}[", f"C({source.name})", f"C({source.name},"
        parts = (self.sample.parts[part].names for part in self._needed)
        found = ([name for name in names if name.startswith(starts) and ":" not in name] for names in parts)
        return next(filter(None, found), [])

    def _level_name(self, source: Source, level: object) -> str:
        if source.code and isinstance(level, (bool, np.bool_)):
            return source.name
        own = (name for name in self._dummies(source) if name.endswith(f"[T.{level}]"))
        return next(own, f"{source.name}[{level}]")


def _points_and_steps(values: Array) -> Iterator[tuple[Array, float]]:
    """Where to take a slope and over what step, in the order of preference."""
    yield values, _STEP
    if (decimals := as_decimals(values)) is not values:
        yield decimals, _STEP  # As a single, a value that lies on a kink is just beside it.
    yield values, _FINE_STEP  # For a row next to a term's pole.


def _differ(first: Matrices, second: Matrices) -> bool:
    return not all(np.array_equal(a, b) for a, b in zip(first, second, strict=True) if a is not None and b is not None)


def _median(values: Array, weights: Array) -> float:
    """The median that the rows would have if each were repeated by its weight."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[np.searchsorted(shares, [0.5 - 1e-10, 0.5 + 1e-10])]].mean())


class RowsOfSample:
    """Stands for some `rows` of the sample in a prediction, or for their one median or mean, as `at` says."""

    def __init__(self, rows: Array, shares: Array, at: str) -> None:
        self.rows, self.shares, self.at = rows, shares, at

    def of(self, limits: Array) -> Array:
        """What these rows make of a column of `limits`."""
        limits = limits[self.rows]
        if self.at == "overall":
            return limits
        if self.at != "median" and np.isinf(limits).any() and np.ptp(np.isinf(limits) * 1):
            raise NotApplicableError("Only some rows have a limit, so it has no mean. Use at='overall' or 'median'.")
        return np.atleast_1d(_median(limits, self.shares) if self.at == "median" else self.shares @ limits)


Where: TypeAlias = Data | RowsOfSample | None
"""The rows of a prediction; None for the whole sample."""
