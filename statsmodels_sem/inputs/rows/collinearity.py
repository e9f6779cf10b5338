"""Refusing regressors that are collinear: which of them is to blame, and how to say so."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...errors import DataError, SpecificationError, agreeing, listing, plural
from ...numerics.factor import gram
from ...numerics.linalg import column_norms, dependencies, each_dependency
from .sample import Part, Sample

_MOST_NAMED = 6


@dataclass(frozen=True)
class Redundancy:
    """
    A column that others add up to.

    Attributes
    ----------
    index : int
        Its place in the part.
    others : list of str
        Those others, with the term in place of many dummies; none for a column of zeros.
    factor : str or None
        The term of which the column is a dummy.
    absorbed_by : str or None
        The one term whose dummies explain it.
    """

    index: int
    name: str
    others: list[str]
    is_constant: bool
    factor: str | None
    absorbed_by: str | None

    def __str__(self) -> str:
        cause = f"a linear combination of {listing(self.others)}" if self.others else "zero in every row"
        return f"{self.name} is {cause}"

    @property
    def remedy(self) -> str:
        """What a user can do about it among the regressors."""
        if self.factor and not self.others:
            return f"No row of the sample is in that cell of {self.factor}. Merge levels, or leave the term out."
        if self.factor:
            return f"Leave out {self.factor}, or the term that repeats it."
        if self.is_constant and self.others:
            return "It has one value in all the rows of the sample. Remove it."
        if self.absorbed_by:
            return f"The dummies leave it no variation of its own. Remove it, or {self.absorbed_by}."
        return "Remove it."


def redundancies(sample: Sample, part: Part, first: int = 0) -> Iterator[Redundancy]:
    """
    Yield the columns of `part` that add nothing to the rest, of which the `first` are the last to be blamed.

    Dummies only make sense as a set, so the blame falls on the variable that they explain, wherever it stands.
    """
    columns, errors = sample.table.factor[:, part.positions], sample.errors(part.positions)
    if next(each_dependency(columns, errors=errors), None) is None:
        return
    terms = {name: term for design in sample.designs.values() for name, term in design.dummies().items()}
    unit = columns / column_norms(columns)
    constant = np.linalg.norm(unit[1:], axis=0) <= 1e-13
    # Without a formula, dummies are known by this: they share no row with each other.
    overlaps = (np.abs(gram(unit)[~constant]) > 1e-9).sum(axis=0) * ~constant
    # Kept first are the constant, then columns that happen to be constant, then dummies.
    is_intercept = constant & np.isin(part.names, ("Intercept", "const"))
    kinds = np.select([is_intercept, constant, [name in terms for name in part.names]], [0, 1, 2], 3)
    order = sorted(range(len(part)), key=lambda j: (j >= first, kinds[j], overlaps[j]))
    for place, places in each_dependency(columns[:, order], errors=None if errors is None else errors[:, order]):
        j, others = order[place], sorted(order[i] for i in places)
        names, factors = [part.names[i] for i in others], {terms.get(part.names[i]) for i in others if not constant[i]}
        absorbed_by = factors.pop() if len(factors) == 1 else None
        yield Redundancy(j, part.names[j], _by_term(names, terms), constant[j], terms.get(part.names[j]), absorbed_by)


def check_regressors(sample: Sample, part: Part, where: str = "") -> None:
    """Refuse regressors that are absent, too many for the rows, or collinear."""
    if not len(part):
        raise SpecificationError(f"There are no regressors{where}. Give at least one, or an intercept.")
    if sample.nobs <= len(part):
        raise DataError(
            f"The sample has {plural(sample.nobs, 'row')} for {plural(len(part), 'parameter')}{where}. "
            f"It needs more rows than parameters.{_losses(sample)}"
        )
    sizes = np.abs(sample.table.factor[:, part.positions]).max(axis=0)
    if extreme := [name for name, size in zip(part.names, sizes, strict=True) if size and not 1e-160 < size < 1e154]:
        raise DataError(f"{agreeing(extreme)} too large or too small to be squared in floating point. Change units.")
    if cause := collinearity(sample, part):
        raise DataError(f"The regressors{where} are collinear: {cause}{_losses(sample)}")


def _losses(sample: Sample) -> str:
    """A sentence on the dropped rows, if they are most of the data and so may be a refusal's cause."""
    dropped = sample.rows.dropped
    reasons = listing(f"{count:,} {reason}" for reason, count in dropped.items())
    return f" Most rows were dropped: {reasons}." if sum(dropped.values()) > sample.nobs else ""


def collinearity(sample: Sample, part: Part) -> str:
    """What is collinear in `part`, and the remedy; empty if nothing is."""
    found = list(islice(redundancies(sample, part), _MOST_NAMED))
    if not found:
        return ""
    further = [other.name for other in found[1:] if other.factor is None or other.factor != found[0].factor]
    return f"{found[0]}. {found[0].remedy}" + f" {agreeing(further)} redundant too." * bool(further)


def hidden_by_rounding(sample: Sample, part: Part) -> str:
    """
    A relation in `part` that holds only within the rounding of single precision; empty if there is none.

    A user's function of such columns has a Jacobian that looks regular to one who trusts more than six digits.
    """
    if sample.errors(part.positions) is None:
        return ""
    found = list(redundancies(sample, part))
    exact = dependencies(sample.table.factor[:, part.positions]) if found else {}
    return f"{found[-1]}, within the rounding of single precision" if len(found) > len(exact) else ""


def _by_term(names: Sequence[str], terms: dict[str, str]) -> list[str]:
    counts = Counter(terms[name] for name in names if name in terms)
    return list(dict.fromkeys(f"the dummies of {terms[n]}" if counts[terms.get(n, "")] > 2 else n for n in names))
