"""Splitting a formula into its outcome, regressors and instruments."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from formulaic.parser.types import Term

from ...errors import SpecificationError, listing
from .terms import Endogeneity, is_intercept, parse_terms, term_name, uses

_EXAMPLE = "'y ~ w + [x ~ z1 + z2]' or 'y ~ w + x | w + z1 + z2'"
_NO_FIXED_EFFECTS = "A '|' does not set off fixed effects, as it does in fixest: write those as + C(state)."


@dataclass(frozen=True)
class EquationFormula:
    """
    One equation as written.

    `instruments` is None without a bracket or a bar, and otherwise includes the
    exogenous regressors. `declared` are the regressors marked as endogenous.
    """

    outcome: Term
    regressors: tuple[Term, ...]
    instruments: tuple[Term, ...] | None = None
    declared: tuple[Term, ...] = ()
    has_bar: bool = False

    def valid_instruments(self, endogenous: Endogeneity) -> tuple[Term, ...]:
        """The instruments less the controls that are made from endogenous variables."""
        invalid = [term for term in self.instruments or () if term in endogenous]
        if refused := [term for term in invalid if term not in self.regressors]:
            raise _both_roles(refused)
        return tuple(term for term in self.instruments or () if term not in invalid)


class Parts(dict[str, tuple[Term, ...]]):
    """The terms of each part of a model, with the `equations` that they come from."""

    def __init__(self, terms: Mapping[str, tuple[Term, ...]], equations: Iterable[EquationFormula]) -> None:
        super().__init__(terms)
        self.equations = tuple(equations)


def parse_equation(formula: object, instruments: bool = True) -> EquationFormula:
    """Parse ``y ~ x``, and if `instruments` are allowed, both spellings of an IV formula."""
    if not isinstance(formula, str):
        raise SpecificationError(f"A formula is a string such as 'y ~ x', not {type(formula).__name__}.")
    return _parse_equation(formula, instruments)


@functools.lru_cache(maxsize=64)  # Parsing is a third of a small fit, and simulations repeat one formula.
def _parse_equation(formula: str, instruments: bool) -> EquationFormula:
    _check_bars(formula)
    sides = _split(formula, "~")
    if len(sides) != 2 or not sides[0].strip():
        raise SpecificationError(
            f"The formula {formula[:200]!r} needs an outcome, one '~' and the regressors. With instruments, "
            f"write {_EXAMPLE}."
        )
    outcomes = parse_terms(sides[0], intercept=False)
    if len(outcomes) != 1:
        raise SpecificationError(
            f"The left side of {formula!r} must be one term. For arithmetic write I({sides[0].strip()})."
        )
    equation = _parse_right(outcomes[0], sides[1])
    if equation.instruments is not None and not instruments:
        raise SpecificationError(
            f"This model takes no instruments: remove the bracket or bar from {formula!r}, or use one that does, such "
            f"as IV2SLS, IVProbit or IVTobit.{f' {_NO_FIXED_EFFECTS}' * equation.has_bar}"
        )
    if equation.instruments is not None:
        # a:b and b:a are one term, and must get one name.
        spelling = {term: term for term in equation.regressors}
        equation = dataclasses.replace(equation, instruments=tuple(spelling.get(t, t) for t in equation.instruments))
    if equation.outcome in equation.regressors:
        raise SpecificationError(f"{term_name(equation.outcome)} is on both sides of {formula!r}. Remove one.")
    return equation


def plain_parts(formula: object) -> dict[str, tuple[Term, ...]]:
    """The terms of ``endog`` and ``exog`` of an equation without instruments."""
    equation = parse_equation(formula, instruments=False)
    return {"endog": (equation.outcome,), "exog": equation.regressors}


def iv_parts(formula: object) -> dict[str, tuple[Term, ...]]:
    """The terms of ``endog``, ``exog`` and ``instrument`` of a single equation."""
    equation = parse_equation(formula)
    instruments = equation.regressors
    if equation.instruments is not None:
        instruments = equation.valid_instruments(Endogeneity.of([equation.outcome, *equation.declared]))
    return Parts({"endog": (equation.outcome,), "exog": equation.regressors, "instrument": instruments}, [equation])


def _check_bars(formula: str) -> None:
    """Refuse the formulas of fixest and lfe that have no meaning here, and translate them."""
    first, *rest = (part.strip() for part in _split(formula, "|"))
    if not rest or len(_split(first, "~")) != 2:
        return
    # fixest has y ~ w | effects | x ~ z, and lfe has y ~ w | effects | (x ~ z) | clusters.
    unwrapped = [part[1:-1] if re.fullmatch(r"\(.*~.*\)", part) else part for part in rest]
    stages = [part.replace("|", "+") for part in unwrapped if len(_split(part, "~")) == 2]
    own_syntax = re.fullmatch(r"[\w.+\s]*\w\s*(\^\s*[^\W\d]|\[)[\w.+^,\[\]\s]*", rest[0])
    if not (stages or own_syntax or (len(rest) > 1 and not _brackets(first))):
        return
    effects = [] if "~" in rest[0] else [term.strip() for term in _split(rest[0], "+") if term.strip() not in ("", "0")]
    written = " + ".join([first, *map(_as_dummies, effects), *(f"[{stage}]" for stage in stages)])
    raise SpecificationError(
        f"Cannot read {formula[:200]!r}. Here a formula has at most one '|', and all instruments follow it, as in "
        f"{_EXAMPLE}. For what it means in fixest or lfe, with fixed effects as dummies, write {written[:400]!r}."
        + " Clusters go in fit(cov_type='cluster', cov_kwds={'groups': ...})."
        * (len(rest) > 2)
    )


def _as_dummies(effect: str) -> str:
    """One of fixest's effects in our terms: a^b has a level for each pair, and a[x] a slope for each level too."""
    levels, _, slopes = effect.partition("[")
    factor = ":".join(f"C({name.strip()})" for name in levels.split("^"))
    crossed = [f"{factor}:{name}" for name in re.findall(r"[\w.]+", slopes)]
    return " + ".join(crossed if slopes.startswith("[") else [factor, *crossed])


def _parse_right(outcome: Term, text: str) -> EquationFormula:
    brackets = [span for span in _brackets(text) if len(_split(text[span[0] + 1 : span[1]], "~")) > 1]
    parts = _split(text, "|")
    if len(parts) > 2 or (brackets and len(parts) > 1):
        raise SpecificationError(
            f"Cannot read {text.strip()!r}. Give the instruments once: {_EXAMPLE}. {_NO_FIXED_EFFECTS}"
        )
    if len(parts) == 2:
        return _parse_bar(outcome, *parts)
    if not brackets:
        return EquationFormula(outcome, parse_terms(text))
    with_endogenous = with_instruments = text
    declared: tuple[Term, ...] = ()
    for start, end in reversed(brackets):
        inside = _split(text[start + 1 : end], "~")
        if len(inside) != 2 or not all(side.strip() for side in inside):
            raise SpecificationError(f"Cannot read {text[start : end + 1]!r}. Write [endogenous ~ instruments].")
        # Within the bracket an explicit 1 is harmless, so only the outer formula decides on the intercept.
        left, right = (re.sub(r"^\s*1\s*\+", "", side) for side in inside)
        declared = parse_terms(left, intercept=False) + declared
        if both := [term for term in parse_terms(right, intercept=False) if term in declared]:
            raise _both_roles(both)
        with_endogenous = f"{with_endogenous[:start]}({left}){with_endogenous[end + 1 :]}"
        with_instruments = f"{with_instruments[:start]}({right}){with_instruments[end + 1 :]}"
    return EquationFormula(outcome, parse_terms(with_endogenous), parse_terms(with_instruments), declared)


def _parse_bar(outcome: Term, left: str, right: str) -> EquationFormula:
    regressors = parse_terms(left)
    instruments = parse_terms(right if any(map(is_intercept, regressors)) else f"0 + {right}")
    # A variable that is listed as an instrument stays one, even if a function of it was left out.
    listed = {uses(term) for term in instruments if {(term_name(term), 0)} == uses(term)}
    declared = tuple(term for term in regressors if term not in instruments and uses(term) not in listed)
    return EquationFormula(outcome, regressors, instruments, declared, has_bar=True)


def _both_roles(terms: list[Term]) -> SpecificationError:
    return SpecificationError(
        f"{listing(map(term_name, terms))} cannot be an instrument: it is endogenous, or made from an "
        "endogenous variable without a lag. Remove it from the instruments."
    )


def _outermost(text: str, wanted: str) -> list[int]:
    """The places of the character `wanted` outside all brackets and quotes; a bracket itself lies outside."""
    places, depth, quote = [], 0, ""
    for place, character in enumerate(text):
        if quote or character in "`'\"":
            quote = "" if character == quote else quote or character
            continue
        depth -= character in ")]}"
        if depth == 0 and character == wanted:
            places.append(place)
        depth += character in "([{"
    if depth or quote:
        raise SpecificationError(f"A bracket or a quote is not closed in {text.strip()[:200]!r}.")
    return places


def _split(text: str, separator: str) -> list[str]:
    cuts = _outermost(text, separator)
    return [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _brackets(text: str) -> list[tuple[int, int]]:
    return list(zip(_outermost(text, "["), _outermost(text, "]"), strict=False))
