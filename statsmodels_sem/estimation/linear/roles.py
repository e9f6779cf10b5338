"""Which columns of an IV equation are controls, endogenous regressors and excluded instruments."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import DataError, IdentificationError, agreeing, listing, plural
from ...inputs.formulas.terms import term_name
from ...inputs.rows.collinearity import check_regressors
from ...inputs.rows.sample import Sample
from .equations import LinearSystem
from .instruments import check_not_instruments, in_span, independent_instruments, unexplained


@dataclass(frozen=True)
class Roles:
    """Positions in the table. The `controls` and the `excluded` instruments are linearly independent."""

    outcome: int
    controls: list[int]
    endogenous: list[int]
    excluded: list[int]

    @property
    def instruments(self) -> tuple[int, ...]:
        """The controls, then the excluded instruments."""
        return (*self.controls, *self.excluded)

    def describe(self, sample: Sample) -> list[str]:
        """The lines of a summary that give each variable's role."""
        groups = {"Endogenous": self.endogenous, "Exogenous": self.controls, "Excluded instruments": self.excluded}
        return [f"{role}: {listing(sample.names(columns), 40)}" for role, columns in groups.items()]


def assign_roles(sample: Sample) -> Roles:
    """Check the sample, and tell its columns' roles. A regressor is exogenous if the instruments span it."""
    sample.check_outcome()
    endog, exog = sample.parts["endog"], sample.parts["exog"]
    check_regressors(sample, exog)
    outcome, given = endog.positions[0], sample.parts.get("instrument", exog).positions
    controls = in_span(sample, exog.positions, given)
    endogenous = [j for j in exog.positions if j not in controls]
    own = [j for j in controls if j in given]
    usable = independent_instruments(sample, own, [j for j in given if j not in own])
    if "exog" in sample.designs:
        unlisted = [j for j in exog.positions if j not in given and not sample.spans_constant([j])]
        check_not_instruments(sample, unlisted, usable)
    if endogenous and not sample.compressed("endog")[1:].any():
        raise DataError(f"The outcome {endog.names[0]} is constant, so there is nothing to explain.")
    check_not_instruments(sample, [outcome] if endogenous else [], usable)
    # Instruments that only restate a control in another basis make room for it.
    ordered = [*controls, *(j for j in usable if j not in own)]
    instruments = sample.independent(ordered, tolerance=1e-11)
    return Roles(outcome, controls, endogenous, instruments[len(controls) :])


def _single_levels(sample: Sample) -> list[str]:
    """The factors among the instruments that give no column."""
    design = sample.designs.get("instrument")
    return [] if design is None else [term_name(term) for term, names in design.term_columns.items() if not names]


def check_identified(sample: Sample, roles: Roles, system: LinearSystem) -> None:
    """Refuse an equation that fails the order or the rank condition."""
    endogenous, excluded = sample.names(roles.endogenous), sample.names(roles.excluded)
    lacks_constant = any(sample.spans_constant([j]) for j in roles.endogenous)
    if lacks_constant or len(excluded) < len(endogenous):
        if sample.advice:
            cause = sample.advice
        elif lacks_constant:
            cause = "The constant is a regressor but not an instrument: add it to the instruments."
        elif single := _single_levels(sample):
            cause = f"{agreeing(single, 'has', 'have')} only one level in the sample. Add instruments."
        elif sample.designs:
            cause = (
                "Add instruments. A term made from an endogenous variable is endogenous too, and after a '|' the "
                "controls must be listed again. Fixed effects do not go there, but among the regressors as C(state)."
            )
        else:
            cause = "instrument must hold the exogenous regressors too: a column of exog that it lacks is endogenous."
        raise IdentificationError(
            f"The equation is not identified: it has {plural(len(endogenous), 'endogenous regressor')} "
            f"({listing(endogenous)}) and {plural(len(excluded), 'excluded instrument')} ({listing(excluded)}). {cause}"
        )
    if endogenous and (failing := unexplained(system, 0)):
        raise IdentificationError(
            f"The rank condition for identification fails: the instruments {listing(excluded)} do not "
            f"move {listing(sample.names(failing))} separately from the other regressors. "
            + (sample.advice or "Add a relevant instrument.")
        )
