"""Every ``cov_type``: how the rows' contributions are summed into a covariance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import (
    DataError,
    SpecificationError,
    check_choice,
    check_count,
    check_flag,
    listing,
    plural,
    unknown,
    warn,
)
from ..inputs.rows.consecutive import runs_by_unit, why_not_in_order_within, why_not_neighbours
from ..inputs.rows.groups import Grouping, encode, groupings
from ..inputs.rows.sample import Sample
from ..numerics.blocks import Mapped, RowFunction
from ..numerics.factor import gram
from ..numerics.table import Table
from ..type_names import Array, Settings
from .kernels import KERNELS, automatic_lags, lag_weights, smooth_panel, smooth_series

SANDWICH_TYPES = ("HC0", "HC1", "HAC", "cluster", "hac-panel", "hac-groupsum")
LINEAR_TYPES = ("nonrobust", "HC2", "HC3", *SANDWICH_TYPES)
LIKELIHOOD_TYPES = ("nonrobust", "hessian", "opg", *SANDWICH_TYPES)

_KEYWORDS = {
    "HAC": ("maxlags", "kernel", "use_correction"),
    "cluster": ("groups", "use_correction", "df_correction"),
    "hac-panel": ("groups", "time", "maxlags", "kernel", "use_correction", "df_correction"),
    "hac-groupsum": ("time", "maxlags", "kernel", "use_correction", "df_correction"),
}
MOST_LAGS = 100_000
_TWO_WAY = np.array([1.0, 1.0, -1.0])  # Either grouping, less their intersection.
_CORRECTIONS = {"HC1": "hac", "cluster": "cluster", "hac-panel": "hac", "hac-groupsum": "cluster"}


@dataclass(frozen=True)
class Covariance:
    """
    A ``cov_type`` with its settings resolved against a sample.

    Attributes
    ----------
    groups : tuple of Grouping
        The clusters (with their intersection last, if two-way); the panel's units, then its
        periods if given; or the periods of ``"hac-groupsum"``.
    correction : {None, "hac", "cluster"}
        The factor: 1, n/(n-k), or G/(G-1) (n-1)/(n-k).
    """

    kind: str = "nonrobust"
    groups: tuple[Grouping, ...] = ()
    maxlags: int = 0
    kernel: str = "bartlett"
    correction: str | None = None
    df_correction: bool = True

    @property
    def robust(self) -> bool:
        """Whether this is a sandwich, which does not trust the model's own variance."""
        return self.kind not in ("nonrobust", "hessian", "opg")

    @property
    def independent(self) -> bool:
        """Whether the rows are taken to be independent."""
        return self.kind not in _KEYWORDS

    @property
    def leverage_power(self) -> float:
        """The power of one less the leverage by which each residual is divided."""
        return {"HC2": 0.5, "HC3": 1.0}.get(self.kind, 0.0)

    @property
    def n_groups(self) -> int | None:
        """The number of clusters, units or periods; the smaller one if two-way."""
        counted = self.groups[:2] if self.kind == "cluster" else self.groups[:1]
        return min((grouping.count for grouping in counted), default=None)

    @property
    def df(self) -> int | None:
        """The degrees of freedom of t and F, where they are not the residuals'."""
        return self.n_groups - 1 if self.n_groups and self.df_correction else None

    @property
    def description(self) -> str:
        """The covariance in words, with its settings."""
        if self.kind == "cluster":
            return "clustered by " + " and ".join(f"{g.name} ({g.count:,} groups)" for g in self.groups[:2])
        if self.independent:
            return self.kind
        noun = "unit" if self.kind == "hac-panel" else "period"
        units = f", {plural(self.groups[0].count, noun)}" if self.groups else ""
        return f"{self.kind} ({KERNELS[self.kernel]}, {plural(self.maxlags, 'lag')}{units})"

    def meat(self, table: Table, rows: RowFunction, corrected: bool = False) -> Array:
        """
        The variance of the sum of `rows`, uncentred.

        It has no small-sample factor, but for G/(G-1) if `corrected` and the settings ask for
        it: that one differs between two-way components. `factor` gives the rest.
        """
        if isinstance(rows, Mapped):
            products = rows.matrix.T @ self.meat(table, rows.rows, corrected) @ rows.matrix
            return (products + products.T) / 2
        if self.independent:
            return table.reduce(lambda block: gram(rows(block)))
        by_groups = corrected and self.correction == "cluster"
        shares = [g.count / (g.count - 1) if by_groups else 1.0 for g in self.groups] or [1.0]
        if self.kind == "cluster":
            parts = [gram(table.sum_by(rows, g.codes, g.count)) for g in self.groups]
            return np.tensordot(_TWO_WAY[: len(parts)] * shares, parts, 1)
        if self.kind == "hac-groupsum":
            series = table.sum_by(rows, self.groups[0].codes, self.groups[0].count)
            products = series.T @ self._smooth_series(series)
        else:
            series = table.collect(rows)
            products = series.T @ self.smooth(series)
        return shares[0] * (products + products.T) / 2

    def factor(self, nobs: int, lost: Array | float) -> Array | float:
        """The small-sample factor, other than G/(G-1), when `lost` degrees of freedom were estimated."""
        if self.correction is None:
            return 1.0
        if np.max(lost) >= nobs:
            raise DataError(
                f"cov_type={self.kind!r} divides by n - k, and there are {plural(nobs, 'row')} for {np.max(lost):g} "
                "parameters. Use more rows, or 'HC0'."
            )
        return (nobs - (self.correction == "cluster")) / (nobs - lost)

    def smooth(self, rows: Array) -> Array:
        """K times the (n, k) `rows`, for the n by n matrix K such that the `meat` is ``rows.T @ K @ rows``."""
        if self.independent:
            return rows
        if self.kind == "HAC":
            return self._smooth_series(rows)
        if self.kind == "hac-panel":
            order = np.lexsort([g.codes for g in reversed(self.groups)])
            units = self.groups[0].codes[order]
            weights = lag_weights(self.kernel, self.maxlags, int(np.bincount(units).max()))
            smoothed = np.empty_like(rows)
            smoothed[order] = smooth_panel(rows[order], weights, units)
            return smoothed
        sums = [np.column_stack([np.bincount(g.codes, column) for column in rows.T]) for g in self.groups]
        if self.kind == "hac-groupsum":
            sums = [self._smooth_series(sums[0])]
        return np.sum([sign * total[g.codes] for sign, total, g in zip(_TWO_WAY, sums, self.groups, strict=False)], 0)

    def _smooth_series(self, series: Array) -> Array:
        return smooth_series(series, lag_weights(self.kernel, self.maxlags, len(series)))

    def same_sums(self, other: Covariance) -> bool:
        """Whether `other` has the same `meat`, whatever its small-sample factor."""
        if self.independent or other.independent:
            return self.independent == other.independent and self.robust == other.robust
        own, theirs = ((c.kind, c.maxlags, c.kernel, len(c.groups)) for c in (self, other))
        pairs = zip(self.groups, other.groups, strict=True)
        return own == theirs and all(np.array_equal(a.codes, b.codes) for a, b in pairs)


def resolve_covariance(
    cov_type: object, cov_kwds: Settings | None, sample: Sample, allowed: Sequence[str], model: str
) -> Covariance:
    """Check a user's `cov_type` and `cov_kwds`, of which `model` supports the `allowed` types."""
    known = {name.lower(): name for name in (*LINEAR_TYPES, *LIKELIHOOD_TYPES)}
    kind = known.get(str(cov_type).lower())
    if cov_type == "robust":  # The nearest name would be its opposite.
        raise SpecificationError(f"For cov_type='robust' choose 'HC0' or 'HC1'. The choices are: {listing(allowed)}.")
    if kind is None:
        raise unknown("cov_type", cov_type, allowed)
    if kind not in allowed:
        raise SpecificationError(f"cov_type={kind!r} has no meaning for {model}. The choices are: {listing(allowed)}.")
    if not isinstance(cov_kwds, Mapping | None):
        raise SpecificationError("cov_kwds must be a dict, such as {'groups': 'state'}.")
    settings = dict(cov_kwds or {})
    for keyword in settings:
        if keyword not in _KEYWORDS.get(kind, ()):
            raise unknown(f"cov_kwds entry for cov_type={kind!r}:", keyword, _KEYWORDS.get(kind, ()))
    if "maxlags" in _KEYWORDS.get(kind, ()):
        sample.table.require_rows(f"cov_type={kind!r}")
    groups = _groups(kind, settings, sample)
    covariance = Covariance(
        kind,
        groups,
        _maxlags(kind, settings.get("maxlags"), groups, sample.nobs),
        check_choice("kernel", settings.get("kernel", "bartlett"), KERNELS),
        _correction(kind, settings.get("use_correction")),
        check_flag("df_correction", settings.get("df_correction", True)),
    )
    if covariance.maxlags or covariance.kernel == "qs":
        _warn_of_the_order(covariance, settings, sample)
    return covariance


def _warn_of_the_order(covariance: Covariance, settings: Settings, sample: Sample) -> None:
    """Warn where the order of the rows stands for time, and their labels show that it does not."""
    rows, reason = sample.rows, None
    if covariance.kind == "HAC":
        reason = why_not_neighbours(rows.index, sample.frame, rows.kept)
        reason = reason and reason + " For a panel use 'hac-panel' or 'hac-groupsum'." * ("unit" in reason)
    elif covariance.kind == "hac-panel" and settings.get("time") is None:
        reason = why_not_in_order_within(covariance.groups[0].codes, rows, sample.frame)
        reason = reason and f"{reason} Give time as well as groups."
    if reason:
        warn(f"cov_type={covariance.kind!r} takes neighbouring rows for neighbouring periods, but {reason}")


def _correction(kind: str, wanted: object) -> str | None:
    if wanted is None:
        return _CORRECTIONS.get(kind)
    if kind.startswith("hac-") and isinstance(wanted, str):
        return check_choice("use_correction", wanted, ["hac", "cluster"])
    return _CORRECTIONS.get(kind, "hac") if check_flag("use_correction", wanted) else None


def _maxlags(kind: str, wanted: object, groups: tuple[Grouping, ...], nobs: int) -> int:
    if "maxlags" not in _KEYWORDS.get(kind, ()):
        return 0
    periods = nobs if kind == "HAC" else groups[0].count
    if kind == "hac-panel":
        periods = int(np.bincount(groups[0].codes).max())
    if wanted is None:
        return automatic_lags(periods)
    lags, remedy = check_count("maxlags", wanted), f"Use far fewer; the default is {automatic_lags(periods)}."
    if lags > max(MOST_LAGS, periods):
        raise SpecificationError(
            f"maxlags is {lags:,} for {plural(periods, 'period')}, and the limit is {MOST_LAGS:,}. {remedy}"
        )
    # Within the units of a panel, all lags at full weight are merely clusters.
    if lags > periods and kind != "hac-panel":
        warn(
            f"maxlags is {lags:,}, more than the {plural(periods, 'period')}. The scores sum to zero, so such a "
            f"covariance shrinks towards zero. {remedy}"
        )
    return lags


def _groups(kind: str, settings: Settings, sample: Sample) -> tuple[Grouping, ...]:
    keys = [key for key in ("groups", "time") if key in _KEYWORDS.get(kind, ())]
    given = [key for key in keys if settings.get(key) is not None]
    if keys and not given:
        raise SpecificationError(f"cov_type={kind!r} needs cov_kwds={{{keys[0]!r}: a column name or an array}}.")
    groups = [grouping for key in given for grouping in groupings(sample, settings[key], key)]
    if len(groups) > (2 if kind == "cluster" else len(given)):
        most = "one or two sets" if kind == "cluster" else "one set"
        raise SpecificationError(f"cov_type={kind!r} takes {most} of labels for {listing(given)}, not {len(groups)}.")
    if kind == "hac-panel" and given == ["time"]:
        groups = [_units_from_time(groups[0].codes)]
    for grouping in groups[: 2 if kind == "cluster" else 1]:
        if grouping.count < 2:
            raise DataError(f"{grouping.name} gives only one group, and cov_type={kind!r} needs at least two.")
    if kind == "cluster" and len(groups) == 2:
        groups.append(groups[0].crossed(groups[1]))
    return tuple(groups)


def _units_from_time(periods: Array) -> Grouping:
    """A panel's units: the rows are sorted by unit, so a new one starts wherever time steps back."""
    is_start = np.diff(periods, prepend=0) < 0
    starts = np.flatnonzero(is_start)
    if not runs_by_unit(periods):
        warn(
            "With time alone, cov_type='hac-panel' needs the rows sorted by unit and then by time, and they seem "
            "not to be. Give groups as well."
        )
    elif starts.size and periods[starts].max() > periods[starts - 1].min():
        warn(
            "With time alone, cov_type='hac-panel' starts a unit wherever time steps back. Here some units start "
            "after others end, so it may have joined them. Give groups as well."
        )
    return encode("time", np.cumsum(is_start))
