"""Marginal effects by variable, with delta-method standard errors."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..base.summary import critical_value, estimates_panel, ratios
from ..base.tables import Header, SEMSummary
from ..errors import NotApplicableError, SpecificationError, check_choice, check_flag, listing, warn
from ..inputs.hypotheses import NamedParams
from ..inputs.pooling import may_pool, pooled_terms
from ..inputs.sources import Reader, Source
from ..inputs.terms import term_name
from ..numerics.arrays import Array
from ..numerics.factored import Factored
from ..plotting import axes_grid, label, label_rows

_STEP_REMEDY = "Put the term inside C(), or make it a column of the data."
_POOLED = "{} depends on all the rows. Make it a column of the data, or write it with scale(x) or x.max()."
_GUARD = "a term is undefined in some rows if it changes. Make that term a column of the data."
_PLACES = {"overall": "averaged over the sample", "mean": "at the means", "median": "at the medians", "zero": "at zero"}


class MarginalEffects:
    """
    The effect of each variable on a prediction.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series or ndarray
        The effects and their standard errors and tests. A Series takes names or positions.
    margeff_cov : ndarray
        The covariance of the effects.
    """

    def __init__(
        self,
        names: list[str],
        effects: Array,
        covariance: Array,
        df: float | None,
        facts: dict[str, str],
        labelled: bool,
    ) -> None:
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        self._names, self._effects, self._errors, self._df, self._facts = names, effects, errors, df, facts
        self.margeff_cov = covariance
        values = (effects, errors, *ratios(effects, errors, df))
        self.margeff, self.margeff_se, self.tvalues, self.pvalues = (
            NamedParams(v, names) if labelled else v for v in values
        )

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper end of each effect's interval, at the level ``1 - alpha``."""
        return self._effects[:, None] + np.outer(critical_value(alpha, self._df) * self._errors, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects with their tests and intervals at the level ``1 - alpha``, under statsmodels' headings."""
        values = np.column_stack([self._effects, self._errors, self.tvalues, self.pvalues, self.conf_int(alpha)])
        return pd.DataFrame(
            values, self._names, ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        )

    def summary(self, alpha: float = 0.05) -> SEMSummary:
        """A table of the effects, with intervals at the level ``1 - alpha``."""
        panel = estimates_panel("", self._names, self._effects, self._errors, self._df, alpha, "dy/dx")
        return SEMSummary([Header(list(self._facts.items()), title="Marginal effects"), panel])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def plot(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot each effect with its interval at the level ``1 - alpha``, on `ax`; return the figure."""
        figure, ((ax,),) = axes_grid(ax)
        places = np.arange(len(self._names))[::-1]
        ax.errorbar(self._effects, places, xerr=self.conf_int(alpha)[:, 1] - self._effects, fmt="o", capsize=3)
        ax.axvline(0, color="black", linewidth=0.8)
        label_rows(ax, places, self._names)
        label(ax, f"Marginal effects, {self._facts['Taken']}", f"effect on {self._facts['Prediction']}")
        return figure


class _Variables:
    """The variables behind a model's designs, in the rows that have them all. With arrays, each column is one."""

    def __init__(self, model: Any, which: str) -> None:
        self.sample = sample = model._sample
        sample.table.require_rows("Marginal effects")
        self.parts, self._unused = list(model._prefixes), len(model._indices.parts) - len(model._prefixes)
        self.rows, self._needed = np.ones(sample.nobs, bool), self.parts
        if "exog is missing" in sample.parts and which == "prob":
            self._needed = ["exog_select"]  # The chance of selection is known without the outcome's regressors.
        elif "exog is missing" in sample.parts:
            self.rows = sample.values("exog is missing")[:, 0] == 0
        self.weights = sample.table.whole().weighted(np.ones(sample.nobs))[self.rows]
        self.values: dict[Source, Any] = {}
        self._sources: dict[int, Source] = {}
        self._idle: set[Source] = set()
        if not sample.designs:
            for j in (j for part in self._needed for j in sample.parts[part].positions):
                column = sample.table.values[self.rows, j]
                # Where the outcome's regressors have gaps, one that the selection shares is stored twice.
                twins = (s for s, v in self.values.items() if not self.rows.all() and np.array_equal(v, column))
                self._sources[j] = next(twins, Source(sample.columns[j]))
                self.values[self._sources[j]] = column
            return
        kept = np.ones(len(sample.frame), dtype=bool) if sample.rows.kept is None else sample.rows.kept.copy()
        kept[kept] = self.rows
        self._kept, self._labels = kept, sample.frame.index[kept]
        made, typed = dict[Source, pd.Series](), dict[Source, bool]()
        for design in (sample.designs[part] for part in self._needed):
            inputs = design.inputs(Reader(sample.frame), kept)
            self.values |= {s: v for s, v in inputs.items() if not isinstance(self.values.get(s), pd.Series)}
            made |= design.made_factors(inputs)
            typed |= {source: own or typed.get(source, False) for source, own in design.roles().items()}
        self._idle = self.values.keys() - typed.keys()
        for source, values in self.values.items():
            # A number that was kept as it is only for a factor made from it, as k is in k + C(k // 2).
            if made and typed.get(source) is False and isinstance(values, pd.Series) and values.dtype.kind in "iuf":
                self.values[source] = values.to_numpy(dtype=float)
        self.values |= made
        factors = {s.name for s, v in self.values.items() if isinstance(v, pd.Series) and s not in self._idle}
        # Such as sex == 'm' beside sex: it moves with the factor, and cannot move without it.
        self._idle |= {s for s in self.values if s.columns and set(s.columns) <= factors and not s.needs_other_rows}

    def _set(self, base: dict[Source, Any], source: Source, level: Any) -> list[Any]:
        """The matrices when `source` has one `level` in all rows, and what is made from it follows."""

        def column(count: int) -> Any:
            own = self.values[source]
            return pd.Series([level] * count, dtype=own.dtype) if isinstance(own, pd.Series) else np.full(count, level)

        values = base | {source: column(len(self.weights))}
        for design in (self.sample.designs[part] for part in self._needed if part in self.sample.designs):
            if computed := [s for s in design.sources if source.name in s.columns and not s.needs_other_rows]:
                frame = self.sample.frame.assign(**{source.name: pd.array(column(len(self._kept)))})
                values |= design.inputs(Reader(frame), self._kept, computed)
            values |= design.made_factors(values, source.name)
        return self.matrices(values)

    def matrices(self, values: dict[Source, Any]) -> list[Any]:
        """Each index's matrix when the variables have `values`."""
        found = []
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
        designs = (self.sample.designs[part] for part in self._needed if part in self.sample.designs)
        return {
            source: term_name(term)
            for design in filter(may_pool, designs)
            for term in pooled_terms(design, self.values, self._labels)
            for source in design.sources_of([term])
        }

    def placed(self, at: str) -> dict[Source, Any]:
        """The values with each numeric variable that varies put at one point."""
        if at == "overall":
            return self.values
        if terms := listing(dict.fromkeys(self._pooled.values())) * bool(self._pooled):
            raise NotApplicableError(f"There are no effects at one point, since {_POOLED.format(terms)}")
        point: Any = {"mean": np.average, "median": _median, "zero": lambda values, weights: 0.0}[at]
        numeric = {s: v for s, v in self.values.items() if isinstance(v, np.ndarray) and np.ptp(v)}
        return self.values | {s: np.full(len(v), point(v, weights=self.weights)) for s, v in numeric.items()}

    def changes(self, at: str, dummy: bool) -> Iterator[tuple[str, list[Any], list[Any], Array | None]]:
        """Each effect's name, the matrices before and after, and for a derivative the width between them."""
        base = self.placed(at)
        for source, values in self.values.items():
            if source in self._idle:
                continue
            if source in self._pooled:
                warn(f"{source.name} is left out, since {_POOLED.format(self._pooled[source])}")
                continue
            if isinstance(values, pd.Series):
                levels = self._levels(source, values)
                moved = [self._set(base, source, level) for level in levels]
                if not all(np.isfinite(matrix).all() for own in moved for matrix in own if matrix is not None):
                    warn(f"{source.name} is left out, since {_GUARD}")
                    continue
                yield from (
                    (self._level_name(source, level), moved[0], after, None)
                    for level, after in zip(levels[1:], moved[1:], strict=True)
                    if _differ(moved[0], after)
                )
            elif dummy and np.ptp(values) and np.isin(values, (0, 1)).all():
                yield source.name, self._set(base, source, 0.0), self._set(base, source, 1.0), None
            elif np.ptp(values):
                around = self._around(base, source)
                if _differ(*around[:2]) or (
                    base is not self.values and _differ(*self._around(self.values, source)[:2])
                ):
                    yield source.name, *around
                else:
                    warn(f"{source.name} enters only by steps, so it has no slope, and is left out. {_STEP_REMEDY}")

    @np.errstate(invalid="ignore")
    def _around(self, base: dict[Source, Any], source: Source) -> tuple[list[Any], list[Any], Array]:
        """The matrices just below and above the variable's value, and the width between."""
        values, point = self.values[source], base[source]
        step = 1e-5 * (np.minimum(values.std(), point) if point.min() > 0 else values.std())
        # A spline is not defined outside the observed range, so one-sided steps at its ends are the fallback.
        for low, high in ((-np.inf, np.inf), (min(values.min(), point.min()), max(values.max(), point.max()))):
            ends = [np.clip(point + share * step, low, high) for share in (-1, 1, -4, 4)]
            try:
                found = [self.matrices(base | {source: end}) for end in ends]
            except SpecificationError:
                continue
            narrow, wide = (
                np.hstack([b - a for a, b in zip(found[i], found[i + 1], strict=True) if a is not None])
                / (ends[i + 1] - ends[i])[:, None]
                for i in (0, 2)
            )
            if (
                np.abs(narrow - wide).sum(axis=0) <= 1e-2 * np.abs(narrow).sum(axis=0) + 1e-7 * np.abs(narrow).sum()
            ).all():
                return found[0], found[1], ends[1] - ends[0]
        raise NotApplicableError(
            f"A term in {source.name} has a step, or no finite derivative, where the effects are taken. Make that term "
            "a column of the data, or choose another at=."
        )

    def _levels(self, source: Source, values: pd.Series) -> list[Any]:
        """A factor's levels, with the one that has no column of its own first."""
        levels = (
            list(values.cat.categories) if isinstance(values.dtype, pd.CategoricalDtype) else sorted(values.unique())
        )
        return sorted(levels, key=lambda level: self._level_name(source, level) in self.sample.columns)

    def _level_name(self, source: Source, level: Any) -> str:
        if source.code and isinstance(level, (bool, np.bool_)):
            return source.name
        own = (
            name
            for name in self.sample.columns
            if name.startswith((f"{source.name}[", f"C({source.name}")) and ":" not in name
        )
        return next((name for name in own if name.endswith(f"[T.{level}]")), f"{source.name}[{level}]")


def _differ(first: list[Any], second: list[Any]) -> bool:
    return not all(np.array_equal(one, other) for one, other in zip(first, second, strict=True))


def _median(values: Array, weights: Array) -> float:
    """The median that the rows would have if each were repeated by its weight."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[np.searchsorted(shares, [0.5 - 1e-10, 0.5 + 1e-10])]].mean())


def marginal_effects(
    model: Any, params: Array, covariance: Factored, df: float | None, at: str, dummy: bool, which: str
) -> MarginalEffects:
    """The effects on the prediction `which` at `params`; see ``get_margeff``."""
    variables, indices = _Variables(model, which), model._indices
    shares, single = variables.weights / variables.weights.sum(), check_choice("value of at", at, _PLACES) != "overall"
    average, data = np.ones(1) if single else shares, RowsOfSample(variables.rows, shares, at)

    def gathered(matrices: list[Any]) -> list[Any]:
        return [None if matrix is None else (shares @ matrix)[None] for matrix in matrices] if single else matrices

    def gradient(first: dict[int, Any], matrices: list[Any]) -> Array:
        return average @ indices.gradients(first, matrices, len(average))

    here = gathered(variables.matrices(variables.placed(at)))
    local = model._predicted(params, which, here, data, True)
    names, effects, gradients, discrete = [], [], [], []
    for name, before, after, width in variables.changes(at, check_flag("dummy", dummy)):
        names.append(name)
        if width is None:
            ends = [(model._predicted(params, which, m, data, True), m) for m in (gathered(before), gathered(after))]
            effects.append(average @ (ends[1][0].value - ends[0][0].value))
            gradients.append(gradient(ends[1][0].first, ends[1][1]) - gradient(ends[0][0].first, ends[0][1]))
            discrete.append(name)
            continue
        slopes = gathered([None if a is None else (b - a) / width[:, None] for a, b in zip(before, after, strict=True)])
        speeds = {a: slope @ params[indices.slices[a]] for a, slope in enumerate(slopes) if slope is not None}
        effects.append(average @ sum(local.first.get(a, 0.0) * speed for a, speed in speeds.items()))
        bends = {
            b: sum(local.second.get((min(a, b), max(a, b)), 0.0) * speed for a, speed in speeds.items())
            for b in local.first
        }
        gradients.append(
            gradient(bends, here) + gradient({a: local.first[a] for a in speeds if a in local.first}, slopes)
        )
    if not names:
        raise NotApplicableError("The model has no variable that varies, so it has no marginal effects.")
    target = "probability" if model._is_chance(which) else which
    facts = {"Prediction": f"{model.endog_names} ({target})", "Taken": _PLACES[at]}
    facts |= {} if variables.rows.all() else {"Rows": f"the {variables.rows.sum():,} that have every variable"}
    facts |= {"Discrete changes": ", ".join(discrete)} if discrete else {}
    jacobian = np.array(gradients)
    return MarginalEffects(
        names, np.array(effects), covariance.times(jacobian).matrix, df, facts, model._sample.labelled
    )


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
