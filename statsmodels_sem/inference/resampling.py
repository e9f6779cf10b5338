"""The ways to draw a bootstrap sample from the rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inputs.rows.groups import Grouping
from ..numerics.blocks import Block, RowFunction
from ..numerics.table import Table
from ..type_names import Array
from .covariance import Covariance

TRACE = 1e-7
"""The weight of a row that was not drawn, where a replication cannot do without it."""

_ONE_BY_ONE = 8  # Up to this many copies a row, drawing each is faster than drawing their number.


@dataclass(frozen=True)
class Draw:
    """
    A bootstrap sample.

    Attributes
    ----------
    rows : ndarray
        The positions that were drawn, with repeats.
    copies : ndarray or int
        For each, which drawn cluster it belongs to.
    counts : ndarray, optional
        How often each was drawn, in place of its frequency weight.
    traces : int
        How many of the last rows were not drawn, and have only a `TRACE` of their weight.
    """

    rows: Array
    copies: Array | int = 0
    counts: Array | None = None
    traces: int = 0

    def with_traces(self, table: Table) -> Draw:
        """
        The draw followed by a trace of each row that it missed.

        Any estimator can then fit a draw that lacks a level of a factor. The parameters that the drawn
        rows determine keep about seven digits, and the traces settle the others.
        """
        missed = np.flatnonzero(np.bincount(self.rows, minlength=table.nobs) == 0)
        copies = np.append(np.broadcast_to(self.copies, len(self.rows)), np.zeros(len(missed), dtype=int))
        counts = None if self.counts is None else np.append(self.counts, np.asarray(table.weights)[missed])
        return Draw(np.append(self.rows, missed), copies, counts, len(missed))

    def table(self, original: Table) -> Table:
        """The drawn rows of the `original` table."""
        table = original.take(self.rows)
        if self.counts is not None:
            table = Table(table.values, self.counts)
        return Table(table.values, table.whole().weighted(self._shares())) if self.traces else table

    def covariance(self, original: Covariance, nested: list[bool]) -> Covariance:
        """
        The settings of the `original` covariance for the drawn rows.

        Where its groups are `nested` in the drawn clusters, each copy of one is a group of its own. A
        group that cuts across them, as years do across firms, stays one.
        """
        pairs = zip(original.groups, nested, strict=True)
        groups = tuple(grouping.resampled(self.rows, np.multiply(self.copies, inside)) for grouping, inside in pairs)
        drawn = dataclasses.replace(original, groups=groups) if groups else original
        return _TracedCovariance(**vars(drawn), boost=self._shares() ** -0.5) if self.traces else drawn

    def _shares(self) -> Array:
        return np.repeat([1.0, TRACE], [len(self.rows) - self.traces, self.traces])


@dataclass(frozen=True)
class _TracedCovariance(Covariance):
    """Keeps a trace's variance in proportion to its weight. With its square, GMM would give the weight back."""

    boost: Array = dataclasses.field(kw_only=True)

    def meat(self, table: Table, rows: RowFunction, corrected: bool = False) -> Array:
        def boosted(block: Block) -> Array:
            return rows(block) * self.boost[block.rows, None]

        return self._plain().meat(table, boosted, corrected)

    def smooth(self, rows: Array) -> Array:
        return self.boost[:, None] * self._plain().smooth(self.boost[:, None] * rows)

    def _plain(self) -> Covariance:
        return Covariance(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Covariance)})


Scheme = Callable[[np.random.Generator], Draw]


def is_nested(inner: Grouping, outer: Grouping | None) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    return outer is not None and (inner is outer or inner.crossed(outer).count == inner.count)


def pairs(nobs: int, clusters: Grouping | None, frequencies: Array | None = None) -> Scheme:
    """Draw rows, whole clusters, or the observations that `frequencies` count, with replacement."""
    if frequencies is not None:
        return counted_pairs(frequencies)
    if clusters is None:
        return lambda rng: Draw(rng.integers(nobs, size=nobs))
    order = np.argsort(clusters.codes, kind="stable")
    sizes = np.bincount(clusters.codes)
    starts = np.cumsum(sizes) - sizes

    def draw(rng: np.random.Generator) -> Draw:
        chosen = rng.integers(len(sizes), size=len(sizes))
        counts = sizes[chosen]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return Draw(order[np.repeat(starts[chosen], counts) + within], np.repeat(np.arange(len(chosen)), counts))

    return draw


def counted_pairs(frequencies: Array) -> Scheme:
    """Draw with replacement from the observations that the rows stand for, each row for its whole frequency."""
    total, size = int(frequencies.sum()), len(frequencies)
    owners = np.repeat(np.arange(size), frequencies) if total <= _ONE_BY_ONE * size else None

    def draw(rng: np.random.Generator) -> Draw:
        if owners is None:
            counts = rng.multinomial(total, frequencies / total)
        else:
            counts = np.bincount(owners[rng.integers(total, size=total)], minlength=size)
        return Draw(np.flatnonzero(counts), counts=counts[counts > 0].astype(float))

    return draw


def blocks(nobs: int, length: int) -> Scheme:
    """Draw runs of `length` consecutive rows, wrapping round at the end (the circular block bootstrap)."""

    def draw(rng: np.random.Generator) -> Draw:
        starts = rng.integers(nobs, size=-(-nobs // length))
        return Draw((starts[:, None] + np.arange(length)).ravel()[:nobs] % nobs)

    return draw


def signs(rng: np.random.Generator, count: int, frequencies: Array | None) -> Array:
    """`count` random signs; with `frequencies`, the mean of that many for each."""
    if frequencies is None:
        return 2.0 * rng.integers(2, size=count) - 1
    if (total := int(frequencies.sum())) <= _ONE_BY_ONE * count:
        heads = np.add.reduceat(rng.integers(2, size=total), np.cumsum(frequencies) - frequencies)
    else:
        heads = rng.binomial(frequencies, 0.5)
    return 2 * heads / frequencies - 1
