"""The triangular factor that stands in for the data in every linear computation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..type_names import Array
from .blocks import Block

# Cross-products lose about log10 of this many digits, so twelve remain.
_MOST_INFLATION = 1e4
_MOST_EXTENDED_WORK = 2e7  # Rows times squared columns: about a third of a second.


def triangular_factor(reduce: Callable[..., Array], head: Array, nobs: int) -> Array:
    """
    Compress the weighted rows X of a table to F, of shape (p + 1, p), with F'F = X'WX.

    `reduce` is the table's pass over its `nobs` rows, and `head` the values of its first block.

    Row 0 is the weighted column means times the root of the total weight; the rest is
    a triangular factor of the centred columns, in some order of them. Any regression among
    the columns has the same coefficients and sums of squares on F as on X. Columns may be collinear.

    One pass of shifted cross-products suffices when the columns are well conditioned;
    otherwise a second pass runs Householder QR. A small table that is nearly singular gets a
    third in extended precision, where the machine has it, so that the factor adds no error to
    that of rounding the data.
    """
    shift = np.where(np.ptp(head, axis=0) == 0, head[0], head.mean(axis=0))

    def shifted(block: Block) -> Array:
        rows = np.empty((len(block.values), len(shift) + 1), order="F")
        rows[:, 0] = 1.0
        np.subtract(block.values, shift, out=rows[:, 1:])
        if block.weights is not None:
            rows *= np.sqrt(block.weights)[:, None]
        return rows

    with np.errstate(over="ignore", invalid="ignore"):  # Householder QR takes over where squares overflow.
        upper = _safe_cholesky(reduce(lambda block: gram(shifted(block))))
    if upper is None:
        # The outcome is a table's first column. Taking it last keeps its residual out of the regressors' rounding.
        order = np.r_[0, 2 : len(shift) + 1, 1]
        upper = reduce(lambda block: upper_factor(shifted(block).T[order].T), merge_factors)
        upper[0] *= np.sign(upper[0, 0])
        if _is_nearly_singular(upper) and nobs * len(shift) ** 2 <= _MOST_EXTENDED_WORK:
            extended = reduce(
                lambda block: _extended_factor(_extended_rows(block)[:, order]),
                lambda first, second: _extended_factor(np.vstack([first, second])),
            )
            return extended[:, np.argsort(order)[1:]].astype(float)
        upper = upper[:, np.argsort(order)]
    factor = upper[:, 1:].copy()
    factor[0] += upper[0, 0] * shift
    return factor


def gram(rows: Array) -> Array:
    """The cross-products of the columns of `rows`."""
    return rows.T @ rows


def weighted_gram(rows: Array, weights: Array | float) -> Array:
    """``rows.T @ diag(weights) @ rows``, for `weights` that are not negative."""
    count, width = rows.shape
    # BLAS works on panels of four columns, and is a third faster on a full one than on three left over.
    scaled = np.empty((count, width + (width % 4 == 3)), order="F")
    scaled[:, width:] = 0.0
    np.multiply(rows.T, np.sqrt(weights), out=scaled[:, :width].T)
    return gram(scaled)[:width, :width]


def upper_factor(rows: Array) -> Array:
    """The square R of the Householder QR of `rows`, padded with zeros if they are few."""
    count, width = rows.shape
    upper = np.zeros((width, width))
    if count and width:
        packed = lapack.dgeqrt(min(8 if width < 64 else 32, count, width), rows)[0]
        upper[:count] = np.triu(packed[:width])
    return upper


def merge_factors(first: Array, second: Array) -> Array:
    """The `upper_factor` of two blocks of rows, from each one's."""
    return upper_factor(np.vstack([first, second]))


def _is_nearly_singular(upper: Array) -> bool:
    """Whether a column is nearly, but not exactly, a combination of earlier ones."""
    lengths, diagonal = np.hypot.reduce(upper, axis=0), np.abs(np.diag(upper))
    return bool(((diagonal > 1e-12 * lengths) & (diagonal < 1e-6 * lengths)).any())


def _extended_rows(block: Block) -> Array:
    rows = np.column_stack([np.ones(len(block.values), dtype=np.longdouble), block.values])
    return rows if block.weights is None else rows * np.sqrt(block.weights)[:, None]


def _extended_factor(rows: Array) -> Array:
    """The triangular factor by modified Gram-Schmidt, in the precision of `rows`, which it overwrites."""
    upper = np.zeros((rows.shape[1],) * 2, dtype=rows.dtype)
    for j in range(len(upper)):
        if length := np.sqrt(rows[:, j] @ rows[:, j]):
            direction = rows[:, j] / length
            upper[j, j:] = direction @ rows[:, j:]
            rows[:, j:] -= np.outer(direction, upper[j, j:])
    return upper


def _safe_cholesky(products: Array) -> Array | None:
    """The Cholesky factor of `products`, or None where it would be inaccurate."""
    if not np.isfinite(products).all():
        return None
    norms = np.sqrt(np.diag(products))
    varying = np.flatnonzero(norms)
    among, norms = np.ix_(varying, varying), norms[varying]
    root, failed = lapack.dpotrf(products[among] / np.outer(norms, norms))
    if failed or lapack.dpocon(root, 1.0)[0] * _MOST_INFLATION < 1:
        return None
    upper = np.zeros_like(products)
    upper[among] = root * norms
    return upper
