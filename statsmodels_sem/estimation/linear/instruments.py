"""Settling which regressors are endogenous and which instruments are usable, from the data's ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import CollinearityWarning, DataError, SpecificationError, listing, plural, warn
from ...inputs.rows.collinearity import redundancies
from ...inputs.rows.sample import Sample
from ...numerics.linalg import column_norms, dependencies, least_squares, partial_out, rounding_bound
from .equations import LinearSystem


def independent_instruments(sample: Sample, controls: Sequence[int], excluded: Sequence[int]) -> list[int]:
    """
    The `controls` and the `excluded` instruments, less those that add nothing to the others.

    A redundant instrument is dropped with a warning. One that does not vary is refused,
    since it is more likely a mistake than a repetition.
    """
    ordered = [*controls, *excluded]
    redundant = {found.index: found for found in redundancies(sample, sample.part_at(ordered), len(controls))}
    if len(ordered) - len(redundant) >= sample.nobs:
        raise DataError(
            f"The sample has {plural(sample.nobs, 'row')} for {plural(len(ordered), 'instrument')}, which then fit "
            "every variable exactly. It needs more rows than instruments."
        )
    for j, found in redundant.items():
        if j >= len(controls) and found.is_constant:
            remedy = "Remove it." if found.factor is None else found.remedy
            raise DataError(
                f"The instrument {found.name} is {'constant' if found.others else 'zero'} in the sample. {remedy}"
            )
        warn(f"The instrument {found} and was left out.", CollinearityWarning)
    return [position for j, position in enumerate(ordered) if j not in redundant]


def in_span(sample: Sample, columns: Sequence[int], instruments: Sequence[int]) -> list[int]:
    """Those of `columns` that are linear combinations of `instruments`."""
    factor = sample.table.factor
    others = [j for j in columns if j not in instruments]
    spanned = set(instruments)
    if others and instruments:
        basis = sample.independent(instruments)
        left = np.linalg.norm(partial_out(factor[:, others], factor[:, basis]), axis=0)
        bound = 1e-11 * column_norms(factor[:, others])
        if (errors := sample.errors()) is not None:
            slopes = least_squares(factor[:, basis], factor[:, others])
            bound += rounding_bound(errors[:, others] - errors[:, basis] @ slopes)
        spanned.update(np.asarray(others)[left < bound].tolist())
    return [j for j in columns if j in spanned]


def check_not_instruments(sample: Sample, endogenous: Sequence[int], instruments: Sequence[int]) -> None:
    """Refuse an endogenous variable that is among the instruments under another name."""
    if both := in_span(sample, endogenous, instruments):
        raise SpecificationError(
            f"{listing(sample.names(both))} is endogenous, yet equals an instrument or a linear combination of the "
            "instruments. Remove that instrument, or treat the variable as exogenous."
        )


def unexplained(system: LinearSystem, equation: int) -> list[int]:
    """The columns of an equation's regressors whose projections on its instruments are collinear."""
    columns = list(system.equations[equation].regressors)
    instruments = system.projections[equation].instruments or []
    columns.sort(key=lambda j: j not in instruments)
    projected = system.projections[equation].coordinates[:, columns]
    found = dependencies(projected, column_norms(system.table.factor[:, columns]))
    involved = {i for j, others in found.items() for i in (j, *others)}
    return [columns[i] for i in sorted(involved) if columns[i] not in instruments]
