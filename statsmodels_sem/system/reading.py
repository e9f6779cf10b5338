"""From a user's formulas or arrays to a `Structure` and a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from formulaic.parser.types import Term

from ..base.multivariate import Formulas
from ..errors import DataError, SpecificationError, agreeing, check_choice, listing, one_or_several, unknown, warn
from ..estimation.likelihood.sigma import SigmaPattern
from ..inputs.formulas.splitting import EquationFormula, Parts, parse_equation
from ..inputs.formulas.terms import (
    Endogeneity,
    column_term,
    current_variables,
    distinct,
    is_intercept,
    parse_terms,
    term_name,
    uses,
)
from ..inputs.rows.sample import Part, Sample
from ..type_names import Names
from .identities import parse_identities
from .structure import Equation, Identity, Structure

CovRestrictions: TypeAlias = str | Iterable[Sequence[str]] | None
"""The name of a pattern, or the pairs of equations whose errors are uncorrelated."""
ArrayEquations: TypeAlias = Mapping[str, Sequence[Names]]
"""For each equation its outcome, its regressors, and perhaps its instruments."""


def equation_part(name: str) -> str:
    """The name of the sample's part that holds an equation's regressors."""
    return f"regressors of {name}"


@dataclass(frozen=True)
class SystemFormula:
    """A system as written, term by term."""

    equations: dict[str, EquationFormula]
    identities: list[tuple[str, dict[Term, float]]]
    instruments: tuple[Term, ...]
    endogenous: Endogeneity
    pattern: SigmaPattern

    @classmethod
    def parse(
        cls,
        formula: Formulas,
        endogenous: Names | None,
        identities: Names | None,
        instruments: Names | None,
        cov_restrictions: CovRestrictions,
        columns: Iterable[object] = (),
    ) -> SystemFormula:
        """Parse the arguments of ``from_formula``; `columns` are the data's, if there are data."""
        equations = _named_equations(formula)
        terms = [term for e in equations.values() for term in (e.outcome, *e.regressors, *(e.instruments or ()))]
        known = {term_name(term): term for term in terms}
        exact = parse_identities(identities, known, (name for name in columns if isinstance(name, str)))
        terms += [term for _, weights in exact for term in weights]
        extra: tuple[Term, ...] = ()
        if text := " + ".join(map(str, one_or_several(instruments))):
            extra = parse_terms(text if any(map(is_intercept, terms)) else f"0 + {text}")
        declared = [term for e in equations.values() for term in (e.outcome, *e.declared)]
        declared += [next(iter(weights)) for _, weights in exact]
        # The left side y - lag(y) has only y to be endogenous by.
        current = {e.outcome: current_variables(e.outcome) for e in equations.values()}
        declared += [column_term(names[0]) for names in current.values() if len(names) == 1]
        rule = Endogeneity.of([*declared, *_named_terms(endogenous, terms)])
        _check_left_sides(current, [term for term in (*terms, *extra) if term not in rule], rule)
        if both := [term_name(term) for term in extra if term in rule]:
            raise SpecificationError(f"{listing(both)} cannot be an instrument, since it is endogenous. Remove it.")
        return cls(equations, exact, extra, rule, SigmaPattern.read(cov_restrictions, list(equations)))

    def parts(self) -> dict[str, tuple[Term, ...]]:
        """The terms of each design that the system needs."""
        outcomes = [equation.outcome for equation in self.equations.values()]
        parts = {"outcomes": distinct(outcomes)}
        for name, equation in self.equations.items():
            parts[equation_part(name)] = equation.regressors
            if equation.instruments is not None:
                parts[f"instruments of {name}"] = equation.valid_instruments(self.endogenous)
        parts["identities"] = distinct(term for _, weights in self.identities for term in weights)
        parts["instruments"] = self.instruments
        # a:b and b:a are one term, and must get one name.
        spelling = {term: term for terms in reversed(parts.values()) for term in terms}
        used = {name: terms for name, terms in parts.items() if terms or name.startswith("regressors")}
        spelt = {name: tuple(spelling[term] for term in terms) for name, terms in used.items()}
        return Parts(spelt, self.equations.values())

    def structure(self, columns_of: Callable[[str, Term], Sequence[str]]) -> Structure:
        """The structure, given the names of the columns of each term of each part."""
        parts = self.parts()
        roles = {
            name: term in self.endogenous
            for part, terms in parts.items()
            for term in terms
            for name in columns_of(part, term)
        }

        def single(part: str, term: Term) -> str:
            if list(names := columns_of(part, term)) != [term_name(term)]:
                raise DataError(f"{term_name(term)} must be one numeric column, and it gives {listing(names)}.")
            return names[0]

        def every(part: str) -> tuple[str, ...]:
            return tuple(name for term in parts.get(part, ()) for name in columns_of(part, term))

        equations = [
            Equation(
                name,
                single("outcomes", e.outcome),
                every(equation_part(name)),
                None if e.instruments is None else every(f"instruments of {name}"),
            )
            for name, e in self.equations.items()
        ]
        identities = [
            Identity(text, {single("identities", term): weight for term, weight in weights.items()})
            for text, weights in self.identities
        ]
        left = [*(e.outcome for e in equations), *(next(iter(i.coefficients)) for i in identities)]
        endogenous = dict.fromkeys([*left, *(name for name, role in roles.items() if role)])
        predetermined = sorted((name for name in roles if name not in endogenous), key=lambda name: name != "Intercept")
        return Structure(tuple(equations), tuple(identities), tuple(endogenous), tuple(predetermined), self.pattern)

    def bind(self, sample: Sample) -> tuple[Sample, Structure]:
        """The structure over the columns of `sample`, and that sample with its roles as parts."""
        structure = self.structure(lambda part, term: sample.designs[part].term_columns[term])
        endog, exog = _part(sample, structure.endogenous), _part(sample, structure.predetermined)
        return sample.with_parts(endog=endog, exog=exog), structure


def _check_left_sides(current: dict[Term, list[str]], predetermined: list[Term], rule: Endogeneity) -> None:
    """Warn where the first of a left side's several `current` variables, as y is in y / pop, counts as exogenous."""
    for outcome, names in current.items():
        if len(names) < 2 or any(column_term(name) in rule for name in names):
            continue
        if found := [term_name(term) for term in distinct(predetermined) if (names[0], 0) in uses(term)]:
            warn(
                f"{agreeing(found)} taken as exogenous, though the left side {term_name(outcome)} holds {names[0]}. "
                f"Say which of {listing(names)} is endogenous, with endogenous=."
            )


def bind_arrays(
    sample: Sample, equations: object, identities: Names | None, cov_restrictions: CovRestrictions
) -> tuple[Sample, Structure]:
    """The structure that the array form describes, and `sample` with a part for each equation."""
    endog, exog = sample.parts["endog"], sample.parts.get("exog", Part([], []))
    if both := sorted({*endog.names} & {*exog.names} | {*sample.names(list({*endog.positions} & {*exog.positions}))}):
        raise SpecificationError(f"{agreeing(both)} in both endog and exog. A variable has one role; remove the other.")
    if equations is None:
        equations = {name: (name, exog.names) for name in endog.names}
    if not isinstance(equations, Mapping) or not equations:
        raise SpecificationError(
            "equations must map each name to (outcome, regressors): {'demand': ('Q', ['P', 'D'])}."
        )
    listed = [_array_equation(str(name), entry, endog.names, exog.names) for name, entry in equations.items()]
    known = {name: column_term(name) for name in sample.columns}
    exact = []
    for text, weights in parse_identities(identities, known):
        named = dict(_array_column(term, weight, sample) for term, weight in weights.items())
        check_choice("column of endog, on the left of an identity:", next(iter(named)), endog.names)
        exact.append(Identity(text, named))
    pattern = SigmaPattern.read(cov_restrictions, [equation.name for equation in listed])
    parts = {equation_part(equation.name): _part(sample, equation.regressors) for equation in listed}
    structure = Structure(tuple(listed), tuple(exact), tuple(endog.names), tuple(exog.names), pattern)
    return sample.with_parts(exog=exog, **parts), structure


def _array_equation(name: str, entry: object, endog: list[str], exog: list[str]) -> Equation:
    if not isinstance(entry, (tuple, list)) or len(entry) not in (2, 3):
        raise SpecificationError(
            f"The equation {name} must be (outcome, regressors) or (outcome, regressors, instruments)."
        )

    def names(items: Names, kind: str, allowed: list[str]) -> tuple[str, ...]:
        return tuple(check_choice(kind, str(item), allowed) for item in ([items] if isinstance(items, str) else items))

    outcome = check_choice(f"column of endog, in {name}:", str(entry[0]), endog)
    regressors = names(entry[1], f"column in {name}:", [*endog, *exog])
    if outcome in regressors:
        raise SpecificationError(f"{outcome} is on both sides of {name}. Remove one.")
    if len(entry) == 2:
        return Equation(name, outcome, regressors)
    own = names(entry[2], f"column of exog, as an instrument of {name}:", exog)
    controls = (x for x in regressors if x in exog and x not in own)
    return Equation(name, outcome, regressors, tuple(dict.fromkeys([*controls, *own])))


def _array_column(term: Term, weight: float, sample: Sample) -> tuple[str, float]:
    """The column that stands for an identity's term, with its coefficient."""
    if not is_intercept(term):
        return check_choice("column in an identity:", term_name(term), sample.columns), weight
    for j in np.flatnonzero(~sample.table.varies & (sample.table.means != 0)):
        return sample.columns[j], weight / sample.table.means[j]
    raise SpecificationError("An identity holds a number, so exog needs a constant column.")


def _part(sample: Sample, names: Sequence[str]) -> Part:
    positions = {name: j for j, name in enumerate(sample.columns)}
    return Part(list(names), [positions[name] for name in names])


def _named_equations(formula: object) -> dict[str, EquationFormula]:
    if isinstance(formula, Mapping) and formula:
        return {str(name): parse_equation(text) for name, text in formula.items()}
    if not isinstance(formula, (str, list, tuple)) or not formula:
        raise SpecificationError(
            "A system is a dict or a list of formulas: {'demand': 'Q ~ P + D', 'supply': 'Q ~ P + F'}."
        )
    equations: dict[str, EquationFormula] = {}
    for equation in map(parse_equation, [formula] if isinstance(formula, str) else formula):
        if (name := term_name(equation.outcome)) in equations:
            raise SpecificationError(f"Two equations have {name} on the left. Pass a dict, to give each its own name.")
        equations[name] = equation
    return equations


def _named_terms(names: Names | None, terms: Sequence[Term]) -> list[Term]:
    """The terms or variables that ``endogenous=`` names."""
    known = {name: column_term(name) for term in terms for name, _ in uses(term)}
    known |= {term_name(term): term for term in terms}
    found = []
    for name in one_or_several(names):
        for term in [known[name]] if name in known else parse_terms(name, intercept=False):
            if term_name(term) not in known:
                raise unknown("variable in endogenous:", name, known)
            found.append(term)
    return found
