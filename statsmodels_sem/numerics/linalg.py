"""Ranks, roots and least squares, all decided on scaled columns so that units never matter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from ..type_names import Array
from .factor import upper_factor

COLLINEAR = 1e-12
"""Columns of unit length are dependent when a unit combination of them is shorter than this."""

SINGULAR = 1e-11
"""An eigenvalue of a correlation matrix below this share of the largest counts as zero."""


def column_norms(matrix: Array) -> Array:
    """The length of each column, with 1 in place of 0 so that it can divide."""
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return np.where(norms > 0, norms, 1.0)


def diagonal_scale(matrix: Array) -> Array:
    """The roots of the absolute diagonal, with 1 in place of 0 so that it can divide."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return np.where(scale > 0, scale, 1.0)


def is_well_conditioned(matrix: Array) -> bool:
    """Whether the cross-products of the columns keep twelve digits."""
    values = np.linalg.svd(matrix / column_norms(matrix), compute_uv=False)
    return bool(values.size == matrix.shape[1] > 0 and values[-1] > 1e-2)


def solve_upper(upper: Array, right: Array, transpose: bool = False) -> Array:
    """Solve ``upper @ x = right``, or ``upper.T @ x = right``."""
    if not upper.size or not right.size:
        return np.zeros(right.shape)
    # solve_triangular wakes scipy's threads even for a tiny matrix, and they then spin against numpy's.
    return blas.dtrsm(1.0, upper, right.reshape(len(right), -1), trans_a=transpose).reshape(right.shape)


def qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR factors, as a plain pair."""
    basis, upper = np.linalg.qr(matrix)
    return basis, upper


def least_squares(design: Array, target: Array) -> Array:
    """The coefficients of `target` on a `design` of full column rank."""
    basis, upper = qr(design)
    return solve_upper(upper, basis.T @ target)


def partial_out(target: Array, design: Array) -> Array:
    """The residuals of `target` on a `design` of full column rank."""
    basis = qr(design)[0]
    return target - basis @ (basis.T @ target)


def dependencies(
    matrix: Array, norms: Array | None = None, tolerance: float = COLLINEAR, errors: Array | None = None
) -> dict[int, list[int]]:
    """
    Map each column that depends on earlier ones to those that it depends on.

    A column of zeros maps to an empty list. `norms` are the lengths against which the
    columns are judged, when they are projections of longer ones. With `errors`, a
    combination c also counts as zero within the `rounding_bound` of ``errors @ c``.
    """
    return dict(each_dependency(matrix, norms, tolerance, errors))


def each_dependency(
    matrix: Array, norms: Array | None = None, tolerance: float = COLLINEAR, errors: Array | None = None
) -> Iterator[tuple[int, list[int]]]:
    """Yield the items of `dependencies`, each of which costs a factorisation."""
    norms = column_norms(matrix) if norms is None else norms
    upper, kept = upper_factor(matrix / norms), list(range(matrix.shape[1]))
    errors = None if errors is None else errors / norms
    while (first := _first_dependent(upper, tolerance, None if errors is None else errors[:, kept])) is not None:
        shares = np.abs(solve_upper(upper[:first, :first], upper[:first, first]))
        involved = shares > max(1e-7 * shares.max(initial=0), tolerance)
        if errors is not None and first:
            # A column takes no part if the others come as close without it.
            spread = np.linalg.norm(lapack.dtrtri(upper[:first, :first])[0], axis=1)
            needed = involved & (shares > abs(upper[first, first]) * spread)
            involved = needed if needed.any() else involved
        yield kept.pop(first), [kept[j] for j in np.flatnonzero(involved)]
        upper = upper_factor(np.delete(upper, first, axis=1))


def _first_dependent(upper: Array, tolerance: float, errors: Array | None) -> int | None:
    tiny = np.flatnonzero(~(np.abs(np.diag(upper)) > tolerance))
    size = int(tiny[0]) if tiny.size else len(upper)
    if size:
        # Column j of the inverse is the combination of the first j + 1 columns that is nearest to zero.
        inverse = lapack.dtrtri(upper[:size, :size])[0]
        large = np.flatnonzero(~(np.abs(inverse).max(axis=0) * tolerance < 1))
        size = int(large[0]) if large.size else size
        if errors is not None:
            lost = np.flatnonzero(rounding_bound(errors[:, :size] @ inverse[:size, :size]) > 1)
            size = int(lost[0]) if lost.size else size
    return size if size < len(upper) else None


def rounding_bound(errors: Array) -> Array:
    """
    The length that rounding alone can give to each of some combinations, from a column of its independent `errors`.

    It is twice the typical length, and more for a sum of many parts, which may have been rounded after each.
    """
    sizes = np.abs(errors)
    parts = np.count_nonzero(sizes > 1e-3 * sizes.max(axis=0, initial=0), axis=0)
    return 2 * np.sqrt(parts) * np.linalg.norm(errors, axis=0)


def independent_columns(matrix: Array, norms: Array | None = None, tolerance: float = COLLINEAR) -> list[int]:
    """The positions of the columns that do not depend on earlier ones."""
    dependent = dependencies(matrix, norms, tolerance)
    return [j for j in range(matrix.shape[1]) if j not in dependent]


def independent_rows(matrix: Array, tolerance: float = 1e-9) -> list[int]:
    """The positions of the rows that do not depend on earlier ones, whatever the units of either axis."""
    matrix = matrix / column_norms(matrix.T)[:, None]
    return independent_columns((matrix / column_norms(matrix)).T, tolerance=tolerance)


def null_space(matrix: Array, tolerance: float = 1e-9) -> Array:
    """An orthonormal basis of the null space of a matrix whose entries are of order one."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return right[np.count_nonzero(values > tolerance * max(values[0], 1.0)) :].T


def whitener(covariance: Array, scale: Array | None = None, tolerance: float = SINGULAR) -> Array:
    """
    A matrix W of shape (rank, k) such that W'W is a generalised inverse of `covariance`.

    `scale` gives the standard deviations against which a variance counts as zero; by
    default the covariance's own. Negative eigenvalues count as zero.
    """
    scale = diagonal_scale(covariance) if scale is None else np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    keep = values > tolerance * values.max(initial=1.0)
    return (vectors[:, keep] / np.sqrt(values[keep])).T / scale


def quadratic_form(vector: Array, covariance: Array, scale: Array | None = None) -> tuple[float, int]:
    """``v' inv(V) v`` with a generalised inverse, and the rank of V."""
    white = whitener(covariance, scale) @ vector
    return float(white @ white), len(white)


def covariance_root(covariance: Array) -> Array:
    """A square matrix C with C'C equal to the positive part of `covariance`."""
    scale = diagonal_scale(covariance)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale


def flat_directions(matrix: Array, reference: Array | None = None) -> list[int]:
    """
    The positions that take part in the least eigenvectors of a symmetric matrix that is not definite.

    Its entries are judged against the diagonal of `reference`, where its own may be mere rounding.
    """
    scale = diagonal_scale(matrix if reference is None else reference)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    flat = values <= max(values[0], SINGULAR * values[-1])
    return np.flatnonzero(np.abs(vectors[:, flat]).max(axis=1) > 1e-3).tolist()
