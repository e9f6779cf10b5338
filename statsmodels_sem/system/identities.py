"""Reading a system's identities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from formulaic.parser.types import Term

from ..errors import SpecificationError, one_or_several
from ..inputs.expressions.parser import parse
from ..inputs.expressions.trees import Call, difference, formula_code, linear_form
from ..inputs.formulas.terms import column_term, parse_terms
from ..type_names import Names


def parse_identities(
    identities: Names | None, known: Mapping[str, Term], columns: Iterable[str] = ()
) -> list[tuple[str, dict[Term, float]]]:
    """
    Each identity's text, and its terms with their coefficients, the left side first.

    `known` are the terms of the equations by name, and `columns` the names of the data's columns.
    """
    found = []
    for text in one_or_several(identities):
        if not isinstance(text, str):
            raise SpecificationError(f"An identity is a string such as 'X = C + I + G', not {text!r}.")
        for relation in parse(text, [*known, *columns], "column", open_ended=True):
            left = linear_form(relation.left)
            if relation.right is None or relation.sign or len(left) != 1 or 1.0 in left:
                raise SpecificationError(
                    f"Write the identity {relation.text!r} with one variable on the left of '=', as in 'X = C + I + G'."
                )
            terms: dict[Term, float] = {}
            for part, weight in linear_form(difference(relation.left, relation.right)).items():
                if isinstance(part, Call) and part.name in ("*", "/", "**"):
                    raise SpecificationError(
                        f"The identity {relation.text!r} is not linear. Use a nonlinear system, or a column that "
                        "holds the product."
                    )
                if isinstance(part, str):
                    term = known.get(part) or column_term(part)
                else:
                    term = parse_terms(formula_code(part))[-1]
                terms[term] = terms.get(term, 0.0) + weight
            found.append((relation.text, terms))
    return found
