"""Detecting coefficients that run to infinity, because some rows can be predicted perfectly."""

from __future__ import annotations

import numpy as np

from ..errors import DataError, listing
from ..inputs.formulas.terms import term_name
from ..inputs.rows.sample import Sample
from ..numerics.blocks import Block
from ..numerics.factor import gram
from ..numerics.linalg import column_norms, independent_columns, partial_out, qr, solve_upper
from ..numerics.optimization.newton import Solution
from ..numerics.optimization.quadratic import Quadratic, SumOfSquares
from ..type_names import Array
from .constant import constant_coefficients

_VANISHING = 1e-9
_ALIGNED = 1e-4


def check_separation(sample: Sample, local: Quadratic, solution: Solution, variance: float, event: str) -> None:
    """
    Refuse a fit whose information, times `variance`, vanishes in some direction of the regressors.

    That happens only when all the rows in which the direction is not zero are fitted with certainty.
    """
    exog, names = sample.compressed("exog"), sample.parts["exog"].names
    free = np.eye(len(names)) if solution.free is None else solution.free[: len(names)]
    free = free[:, independent_columns(exog @ free)]
    white = solve_upper(qr(exog @ free)[1], free.T, transpose=True).T
    if isinstance(local, SumOfSquares):
        information = gram(local.design[:, : len(names)] @ white)
    else:
        information = white.T @ local.hessian[: len(names), : len(names)] @ white
    values, vectors = np.linalg.eigh(variance * information)
    if not (flat := np.abs(values) < _VANISHING).any():
        return
    directions = white @ vectors[:, flat]
    if not flat.all() and (found := _base_levels(sample, directions)):
        raise SeparationError(found, event, remedy="Leave out those rows, or merge their level with another.")
    involved = [names[j] for j in _involved(exog, directions)]
    remedy = "Use fewer regressors, or more rows." if flat.all() and len(involved) > 1 else ""
    raise SeparationError(listing(involved), event, bool(flat.all()), remedy)


def _involved(exog: Array, directions: Array) -> list[int]:
    """The regressors, other than a constant, that take part in the `directions`."""
    sizes = np.abs(directions).max(axis=1) * column_norms(exog)
    involved = [j for j in np.flatnonzero(sizes > 1e-4 * sizes.max()).tolist() if exog[1:, j].any()]
    return involved or list(range(len(sizes)))


def _base_levels(sample: Sample, directions: Array) -> str:
    """The rows that the `directions` single out, in words, if they include some that have no column of their own."""
    exog, names = sample.compressed("exog"), sample.parts["exog"].names
    levels = levels_within(sample, "exog", directions)
    if any(name not in names for name in levels):
        alone = np.compress(_is_within(exog, np.eye(len(names)), directions), names)
        return listing(dict.fromkeys([*levels, *alone]))
    dummies = _involved(exog, directions)
    none = constant_coefficients(sample) - np.isin(np.arange(len(names)), dummies)
    if len(dummies) > 1 and _is_within(exog, none[:, None], directions)[0]:
        return f"a zero in each of {listing(names[j] for j in dummies)}"
    return ""


def levels_within(sample: Sample, part: str, directions: Array) -> dict[str, Array]:
    """The factors' levels whose dummies are combinations of `part` along the `directions`, with those combinations."""
    columns, names, found = sample.compressed(part), sample.parts[part].names, {}
    constant = constant_coefficients(sample, part)
    for design in sample.designs.values():
        for term, own in design.term_columns.items():
            if not set(own) <= set(names) or (coded := design.contrasts(term)) is None:
                continue
            levels, coding = coded
            basis = np.eye(len(names))[:, [names.index(name) for name in own]]
            if len(own) < len(levels):
                basis, coding = np.column_stack([basis, constant]), np.column_stack([coding, np.ones(len(levels))])
            dummies = basis @ np.linalg.pinv(coding)
            for j in np.flatnonzero(_is_within(columns, dummies, directions)):
                labels = [f"{term_name(term)}[{mark}{levels[j]}]" for mark in ("T.", "")]
                name = next((label for label in labels if label in own), f"the level {levels[j]} of {term_name(term)}")
                found[name] = dummies[:, j]
    return found


def _is_within(columns: Array, candidates: Array, directions: Array) -> Array:
    """Which `candidates`, as combinations of the `columns`, lie in the span of the `directions`."""
    combined = columns @ candidates
    outside = partial_out(combined, columns @ directions)
    return np.linalg.norm(outside, axis=0) < _ALIGNED * np.linalg.norm(combined, axis=0)


class SeparationError(DataError):
    """Some regressors predict the outcome perfectly, in all rows if `complete`."""

    def __init__(self, names: str, event: str = "", complete: bool = False, remedy: str = "") -> None:
        self.complete = complete
        rows = "" if complete else " with the rows that it decides, or merge its level with another"
        super().__init__(
            f"{'Perfect' if complete else 'Quasi-perfect'} separation: in {'all' if complete else 'some'} rows, "
            f"{names} tells for certain {event}, so the likelihood has no maximum. "
            + (remedy or f"Remove that variable{rows}.")
            if event
            else names
        )


def lone_separators(sample: Sample, outcome: int) -> list[str]:
    """The regressors that by themselves put the ones on one side of a threshold and the zeros on the other."""
    part = sample.parts["exog"]

    def extremes(block: Block) -> Array:
        values, ones = block.values[:, part.selector], block.values[:, outcome] > 0
        signed = (sign * values[rows] for rows in (ones, ~ones) for sign in (1, -1))
        return np.array([side.max(axis=0, initial=-np.inf) for side in signed])

    top_one, low_one, top_zero, low_zero = sample.table.reduce(extremes, lambda a, b: np.maximum(a, b))
    return np.compress((top_one < -low_zero) | (top_zero < -low_one), part.names).tolist()
