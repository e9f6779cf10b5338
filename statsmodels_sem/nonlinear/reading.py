"""Reading typed equations: which names are columns, which are parameters, and which columns are endogenous."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from formulaic.parser.types import Term

from ..base.multivariate import Formulas
from ..errors import DataError, SpecificationError, check_choice, listing, one_or_several, warn
from ..inputs.expressions.parser import parse
from ..inputs.expressions.trees import Call, Expression, formula_code, symbols
from ..inputs.formulas.terms import Endogeneity, column_term, parse_terms, term_name
from ..inputs.rows.identity_check import check_exact
from ..inputs.rows.sample import Sample
from ..type_names import Names
from .symbolic import TypedEquations


@dataclass(frozen=True)
class TypedSystem:
    """
    A system as typed. In `sides`, each lag of a column has become a symbol of its own.

    Attributes
    ----------
    terms : dict
        The formula term behind each symbol that is data.
    """

    names: list[str]
    texts: list[str]
    identities: list[str]
    sides: list[tuple[Expression, Expression]]
    params: list[str]
    terms: dict[str, Term]
    endogenous: list[str]

    @classmethod
    def parse(
        cls, formula: Formulas, identities: Names | None, endogenous: Names | None, columns: Iterable[object]
    ) -> TypedSystem:
        """Parse the arguments of ``from_formula``, given the data's `columns`."""
        known = [name for name in columns if isinstance(name, str)]
        given = formula.values() if isinstance(formula, Mapping) else formula
        listed = [given] if isinstance(given, str) else list(given or ())
        exact = one_or_several(identities)
        if not listed:
            raise SpecificationError(
                "Give the equations as a dict or a list of strings, such as {'demand': 'log(q) = a + b * p'}."
            )
        terms: dict[str, Term] = {}
        sides = [_sides(text, known, terms) for text in [*listed, *exact]]
        used = dict.fromkeys(name for pair in sides for side in pair for name in symbols(side))
        params = [name for name in used if name not in terms]
        for text, pair in zip(exact, sides[len(listed) :], strict=True):
            for name in (name for side in pair for name in symbols(side) if name in params):
                check_choice(f"column in the identity {text!r}:", name, known)
        if not params:
            raise SpecificationError(
                "Every name in the equations is a column of the data, so there is no parameter. Rename the parameters."
            )
        current = [name for name in terms if name in known]
        left = [list(dict.fromkeys(name for name in symbols(side) if name in current)) for side, _ in sides]
        for text, (side, _) in zip(listed, sides, strict=False):
            if side in params:
                check_choice(f"column on the left of {text!r}:", side, known)
        declared = [check_choice("variable in endogenous:", name, current) for name in one_or_several(endogenous)]
        names = [str(name) for name in formula] if isinstance(formula, Mapping) else _default_names(left[: len(listed)])
        roles = list(dict.fromkeys([*declared, *(own[0] for own in left if len(own) == 1)]))
        return cls(names, listed, exact, sides, params, terms, roles)

    def parts(self, instruments: Names | None) -> dict[str, tuple[Term, ...]]:
        """The terms of the endogenous and the exogenous columns, and of the further `instruments` with a constant."""
        if not self.endogenous:
            raise SpecificationError("No left side is one variable, so name the endogenous variables in endogenous=.")
        extra = parse_terms(" + ".join(one_or_several(instruments)) or "1")
        rule = Endogeneity.of(self.terms[name] for name in self.endogenous)
        if both := [term_name(term) for term in extra if term in rule]:
            raise SpecificationError(f"{listing(both)} cannot be an instrument, since it is endogenous. Remove it.")
        exog = tuple(term for name, term in self.terms.items() if name not in self.endogenous)
        parts = {"endog": tuple(self.terms[name] for name in self.endogenous), "exog": exog, "instrument": extra}
        return {name: terms for name, terms in parts.items() if terms}

    def bind(self, sample: Sample, instruments: Names | None, declared: Names | None) -> TypedEquations:
        """The equations over the columns of `sample`. `declared` are the user's endogenous variables."""
        if len(self.sides) == 1 and any(one_or_several(instruments)) and not one_or_several(declared):
            warn(
                f"Only {listing(self.endogenous)} is endogenous, so every regressor is its own instrument. Name "
                "others in endogenous=."
            )
        for name in self.terms:
            if name not in sample.columns:
                raise DataError(
                    f"{name} is not numeric, and an equation needs numbers. Make a 0/1 column for each category."
                )
        columns, endogenous = sample.columns[: len(self.terms)], sample.parts["endog"].positions
        equations = TypedEquations(self.names, self.identities, self.sides, self.params, columns, endogenous)
        for number, text in enumerate(self.identities):
            check_exact(text, sample, functools.partial(equations.identity, number))
        return equations


def _sides(text: object, columns: list[str], terms: dict[str, Term]) -> tuple[Expression, Expression]:
    if isinstance(text, str) and "~" in text:
        raise SpecificationError(
            f"Write a nonlinear equation with '=' and named parameters, as in 'y = a + b * x**c', not {text[:100]!r}."
        )
    relations = parse(text, columns, open_ended=True) if isinstance(text, str) else []
    if len(relations) != 1 or relations[0].right is None or relations[0].sign:
        raise SpecificationError(
            f"Each equation is one string 'left = right', and {str(text)[:100]!r} is not. Write an implicit one as "
            "'... = 0'."
        )
    left, right = relations[0].left, relations[0].right
    return _lags_as_symbols(left, 0, columns, terms), _lags_as_symbols(right, 0, columns, terms)


def _lags_as_symbols(expression: Expression, lag: int, columns: list[str], terms: dict[str, Term]) -> Expression:
    """Push each lag down to the columns, so that ``lag(y - b * x)`` works, and note the columns in `terms`."""
    if isinstance(expression, Call):
        if expression.name == "lag":
            count = int(expression.arguments[1]) if len(expression.arguments) > 1 else 1  # type: ignore[arg-type]
            return _lags_as_symbols(expression.arguments[0], lag + count, columns, terms)
        parts = tuple(_lags_as_symbols(part, lag, columns, terms) for part in expression.arguments)
        return Call(expression.name, parts)
    if not isinstance(expression, str) or expression not in columns:
        return expression
    lagged = Call("lag", (expression,) if lag == 1 else (expression, float(lag)))
    term = parse_terms(formula_code(lagged))[-1] if lag else column_term(expression)
    terms.setdefault(term_name(term), term)
    return term_name(term)


def _default_names(left: list[list[str]]) -> list[str]:
    """The variables on the left sides, if each equation has its own; otherwise numbers."""
    names = [own[0] for own in left if len(own) == 1]
    return names if len(set(names)) == len(left) else [f"equation{i + 1}" for i in range(len(left))]
