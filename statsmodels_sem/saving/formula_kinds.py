"""The kinds of formulaic: terms as their text, and what a design has learnt from the sample."""

from __future__ import annotations

import dataclasses
from typing import Any

from formulaic import Formula, ModelSpec
from formulaic.materializers import FactorValues
from formulaic.materializers.base import EncodedTermStructure
from formulaic.materializers.types import EvaluatedFactor, ScopedFactor, ScopedTerm
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, ContrastsState

from .kind import Kind

_CODINGS = {
    name: getattr(TRANSFORMS["contr"], name)
    for name in ["SAS", "custom", "diff", "helmert", "poly", "sum", "treatment"]
}

Product = tuple[float, list[tuple[Factor, bool]]]
"""A multiple of some factors, each with whether it leaves out a level."""


def _split_design(spec: ModelSpec) -> dict[str, Any]:
    """Each term's columns and products; the means and knots of transforms; and the levels and codings of factors."""
    terms = [
        (
            coded.term,
            list(coded.columns),
            [(part.scale, [(one.factor.factor, one.reduced) for one in part.factors]) for part in coded.scoped_terms],
        )
        for coded in spec.structure
    ]
    factors = {code: (kind.value, state) for code, (kind, state) in spec.encoder_state.items()}
    return {"terms": terms, "transforms": spec.transform_state, "factors": factors}


def _build_design(
    terms: list[tuple[Term, list[str], list[Product]]], transforms: dict[str, Any], factors: dict[str, Any]
) -> ModelSpec:
    def scoped(scale: float, parts: list[tuple[Factor, bool]]) -> ScopedTerm:
        return ScopedTerm([ScopedFactor(EvaluatedFactor(one, FactorValues(None)), less) for one, less in parts], scale)

    return ModelSpec(
        Formula([term for term, _, _ in terms], _ordering="none"),
        output="numpy",
        na_action="ignore",
        structure=[EncodedTermStructure(term, [scoped(*p) for p in parts], names) for term, names, parts in terms],
        transform_state=transforms,
        encoder_state={code: (Factor.Kind(kind), state) for code, (kind, state) in factors.items()},
    )


def _split_coding(coding: Contrasts) -> dict[str, Any] | None:
    """A coding under its name in ``contr``, with the settings that were given."""
    name = next((name for name, own in _CODINGS.items() if type(coding) is own), None)
    if name is None:
        return None
    settings = {field.name: (getattr(coding, field.name), field.default) for field in dataclasses.fields(coding)}
    given = {key: value for key, (value, default) in settings.items() if value is not default}
    return {"name": name, "settings": given | ({"names": coding.contrast_names} if name == "custom" else {})}


KINDS = (
    Kind(
        "factor",
        Factor,
        lambda factor: {"text": factor.expr, "method": factor.eval_method.value, "kind": factor.kind.value},
        lambda text, method, kind: Factor(text, eval_method=method, kind=kind),
    ),
    Kind("term", Term, lambda term: {"factors": term.factors}, Term),
    Kind("design", ModelSpec, _split_design, _build_design),
    Kind("coding", Contrasts, _split_coding, lambda name, settings: _CODINGS[name](**settings)),
    Kind(
        "coded levels",
        ContrastsState,
        lambda state: {"coding": state.contrasts, "levels": state.levels},
        lambda coding, levels: ContrastsState(coding, levels),
    ),
)
