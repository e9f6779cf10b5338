"""A design: the columns that a list of terms gives, in the sample and for new data."""

from __future__ import annotations

import ast
import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval
from pandas.api import types

from ...errors import DataError, SEMError, SpecificationError, agreeing, listing, plural
from ...saving.state import HasCaches
from ...type_names import Array
from ..expressions.powers import check_powers
from ..frames import as_frame, check_categories, check_exact_labels, column, floats, is_numeric
from .column_types import ColumnType, column_type, conformed
from .materializer import CHECKED_TRANSFORMS, Materializer, factor_variable, made_levels
from .rewriter import Rewriter
from .sources import SETTLED, Reader, Source, has_step, settled
from .terms import INTERCEPT, called, is_intercept, syntax_tree, term_name

_BINNING = ("cut", "qcut", "digitize", "searchsorted")

Inputs = dict[Source, Any]
"""The values of each source in the complete rows: a float array, or a Series where the type matters."""


class Design(HasCaches):
    """
    Turns the sources of some terms into named columns.

    A term that is a numeric source by itself is passed through without a copy; formulaic
    builds the rest. The first call of `columns` settles the levels of factors and the
    state of transforms such as ``scale``; later calls replay them.

    Attributes
    ----------
    term_columns : dict
        The names of each term's columns, known after the first call of `columns`.
    sample_size : int or None
        The rows of the whole sample, where the design is settled on some of them.
    pooled : list of str or None
        The columns that depend on all the rows of the fit's frame; None until a prediction has asked.
    """

    sample_size: int | None = None
    pooled: list[str] | None = None
    _types: Mapping[str, ColumnType] = MappingProxyType({})

    def __init__(self, terms: Sequence[Term], frame: pd.DataFrame, scope: Mapping[str, object]) -> None:
        self.terms = tuple(terms)
        factors = [factor for term in self.terms for factor in term.factors]
        for factor in factors:
            if re.search(r"\*\*|<<|pow", factor.expr):
                check_powers(syntax_tree(factor), factor.expr)
        rewriter = Rewriter(frame, scope)
        self._code = rewriter.rewrite(one for one in factors if one.eval_method is not Factor.EvalMethod.LITERAL)
        self._stand_ins, self._verbatim, self._context = rewriter.sources, rewriter.verbatim, rewriter.context
        self.note_types(frame)
        self._direct: dict[Term, Source] = {}
        self._spec: ModelSpec | None = None
        self._numeric: set[Source] = set()
        self.transform_state: dict[str, Any] = {}
        """The state of stateful transforms, where it is settled beforehand."""
        self.term_columns: dict[Term, list[str]] = {}

    @property
    def sources(self) -> list[Source]:
        """The columns and lags that the terms read, in order of appearance."""
        return list(self._stand_ins)

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the terms read."""
        return [name for source in self._stand_ins for name in source.variables]

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return [name for names in self.term_columns.values() for name in names]

    def reader(self, frame: pd.DataFrame, sources: Sequence[Source]) -> Reader:
        """A reader of other values than the fit's, in which the columns of `sources` have the types of the fit."""
        names = [name for source in sources for name in source.variables if name in self._types]
        return Reader(conformed(frame, {name: self._types[name] for name in names}))

    def missing(self, reader: Reader) -> dict[str, Array]:
        """The rows in which each source is missing, for the sources that have such rows."""
        found = {source.name: reader.missing(source, self._context) for source in self._stand_ins}
        return {name: rows for name, rows in found.items() if rows.any()}

    def groups_of(self, source: Source, reader: Reader) -> Array | None:
        """A number for the group of each row, within which `source` works; None if they cannot be had."""
        try:
            return reader.values(source.grouping, self._context).to_numpy(dtype=float)
        except SEMError:
            return None

    def sources_of(self, terms: Sequence[Term]) -> list[Source]:
        """The sources that some of the terms read."""
        code = "".join(self._code.get(factor.expr, "") for term in terms for factor in term.factors)
        return [source for source, name in self._stand_ins.items() if name in code]

    def plain_source(self, term: Term) -> Source | None:
        """The source that `term` passes through as it is, if it does."""
        return self._direct.get(term)

    def measurements(self, reader: Reader) -> dict[Source, pd.Series]:
        """The values of the sources that are used as numbers and stored as floats."""
        values = {source: reader.values(source, self._context) for source in self._stand_ins if source in self._numeric}
        return {source: series for source, series in values.items() if series.dtype.kind == "f"}

    def inputs(self, reader: Reader, kept: Array | None, sources: Sequence[Source] | None = None) -> Inputs:
        """Read `sources`, by default all, in the `kept` rows, which must be complete."""
        inputs: Inputs = {}
        for source in self._stand_ins if sources is None else sources:
            series = reader.values(source, self._context)
            is_free = source not in self._verbatim and not self.term_columns
            if source in self._numeric or (is_free and is_numeric(series)):
                values = floats(series, source.name)
                inputs[source] = values if kept is None else values[kept]
                continue
            if is_free:
                check_categories(series, source.name)
            series = series if kept is None else series[kept]
            if series.dtype.kind == "f" and self._stand_ins[source] in map(factor_variable, self.codes):
                check_exact_labels(series, source.name)
            # A factor of the fit stays one, even if the new data hold its levels as plain numbers.
            is_factor = source not in self._verbatim and is_numeric(series)
            inputs[source] = _plain(series).astype("category") if is_factor else _plain(series)
        return inputs

    def read(self, reader: Reader, kept: Array | None, terms: Sequence[Term] | None = None) -> dict[str, Array]:
        """The `columns` of `terms` in the `kept` rows of the reader's frame, which must be complete."""
        index, inputs = reader.frame.index, self.inputs(reader, kept, None if terms is None else self.sources_of(terms))
        nobs = len(index) if kept is None else int(np.count_nonzero(kept))
        # Only a user's own function can ask for the rows' labels. Should it count rows instead, it gets numbers.
        if any(callable(held.get()) for held in self._context.values()):
            with contextlib.suppress(SpecificationError):
                return self.columns(inputs, nobs, terms, index if kept is None else index[kept])
        return self.columns(inputs, nobs, terms)

    def columns(
        self, inputs: Inputs, nobs: int, terms: Sequence[Term] | None = None, labels: pd.Index | None = None
    ) -> dict[str, Array]:
        """
        Compute each column of `terms`, by default all, from `inputs`, whose rows have these `labels`.

        Dummies are booleans, and the rest floats.
        """
        first, terms = not self.term_columns, self.terms if terms is None else terms
        if first:
            self._settle(inputs)
        built = self._materialize(inputs, pd.RangeIndex(nobs) if labels is None else labels, terms)
        if first:
            self.term_columns = {term: list(built.get(term, [term_name(term)])) for term in self.terms}
        columns: dict[str, Array] = {}
        for term in terms:
            if is_intercept(term):
                columns[INTERCEPT] = np.broadcast_to(1.0, nobs)
            elif term in self._direct:
                columns[term_name(term)] = inputs[self._direct[term]]
            else:
                columns.update(built[term])
        return columns

    @property
    def codes(self) -> list[str]:
        """The code of each factor, which `evaluate` runs."""
        return list(self._code.values())

    def evaluate(self, code: str, inputs: Inputs, **more: object) -> Any:
        """Run a factor's `code`, or a part of it, on `inputs`; stateful transforms use and fill `transform_state`."""
        names = self._names_in_scope() | {
            name: pd.Series(inputs[source], copy=False) for source, name in self._stand_ins.items() if source in inputs
        }
        return stateful_eval(code, {**TRANSFORMS, **names, **more}, None, self.transform_state, None)

    def settled_on(self, reader: Reader) -> Design:
        """The design, with its levels and transforms settled on the rows that are complete for it alone."""
        kept = ~np.any([np.zeros(len(reader.frame), dtype=bool), *self.missing(reader).values()], axis=0)
        if not kept.any():
            raise DataError(f"No row has all of {listing(source.name for source in self.sources)}.")
        self.read(reader, kept)
        return self

    def matrix(self, data: object, terms: Sequence[Term] | None = None, wanted: Array | None = None) -> Array:
        """
        The design in the rows of new `data`, with NaN in the rows that are not complete.

        With `terms`, only their columns; the data then need not hold what the others are made from.
        Rows that are not `wanted` only supply lags.
        """
        terms = self.terms if terms is None else terms
        names, sources = [name for term in terms for name in self.term_columns[term]], self.sources_of(terms)
        reader = self.reader(as_frame(data), sources)
        kept = np.ones(len(reader.frame), dtype=bool) if wanted is None else wanted.copy()
        for source in sources:
            kept &= ~reader.missing(source, self._context)
        matrix, count = np.full((len(kept), len(names)), np.nan), int(kept.sum())
        if count:
            columns = self.read(reader, kept, terms)
            for j, name in enumerate(names):
                check_finite(name, columns[name], reader.frame.index, kept)
                matrix[kept, j] = columns[name]
        return matrix

    def contrasts(self, term: Term) -> tuple[list[Any], Array] | None:
        """The levels of a categorical main effect and their rows in the design; None for another term."""
        state = self._factor_states().get(self._code.get(term.factors[0].expr, ""), {})
        if len(term.factors) > 1 or "contrasts" not in state:
            return None
        levels = list(state["categories"])
        reduced = len(self.term_columns[term]) < len(levels)
        return levels, np.asarray(state["contrasts"].get_coding_matrix(reduced_rank=reduced), dtype=float)

    def dummies(self) -> dict[str, str]:
        """The name of the term behind each column that comes from a factor's levels."""
        factors = set(filter(self._is_factor, self._factor_states()))
        return {
            name: term_name(term)
            for term, names in self.term_columns.items()
            if any(self._code.get(factor.expr) in factors for factor in term.factors)
            for name in names
        }

    def made_factors(self, inputs: Inputs, using: str | None = None) -> Inputs:
        """
        The levels of each factor that the formula makes, such as ``C(age // 10)``; or of those `using` a source.

        Among the inputs of `columns` they are variables of their own, and do not follow what they were made from.
        """
        made = {source: code for source, (_, code) in self._made().items() if using in (None, *source.columns)}
        return {source: _plain(pd.Series(self.evaluate(code, inputs))) for source, code in made.items()}

    def roles(self) -> dict[Source, bool]:
        """The sources that matter beside the `made_factors`, and whether each one's type does."""
        codes = set(self.codes) - {code for code, _ in self._made().values()}
        typed = " ".join(code for code in codes if self._is_factor(code) or re.search("[&|^~]", code))
        return {s: name in typed for s, name in self._stand_ins.items() if any(name in code for code in codes)}

    def note_types(self, frame: pd.DataFrame) -> None:
        """Keep the types of the fit's columns that enter expressions. A term or a factor by itself may have any."""
        expressions, stepped = dict[str, str](), set[str]()
        sources = {stand_in: source for source, stand_in in self._stand_ins.items()}
        for factor in (factor for term in self.terms for factor in term.factors if factor.expr in self._code):
            written, code = factor.expr, self._code[factor.expr]
            for stand_in in filter(sources.__contains__, re.findall(r"\w+", code)):
                if (source := sources[stand_in]).code or stand_in not in (code, factor_variable(code)):
                    expressions |= {name: f"{expressions.get(name, '')} {written}" for name in source.variables}
                    stepped.update(source.variables if self._may_jump(factor) else ())
        names = [name for name in expressions if name in frame.columns]
        found = {name: column_type(column(frame, name), expressions[name], name in stepped) for name in names}
        self._types = {name: own for name, own in found.items() if own is not None}

    def _may_jump(self, factor: Factor) -> bool:
        """Whether the factor has a step, makes bins, or calls a user's function, which may do either."""
        tree = syntax_tree(factor)
        return has_step(tree) or any(called(node) in (*_BINNING, *self._context) for node in ast.walk(tree))

    def _made(self) -> dict[Source, tuple[str, str]]:
        """For each factor that the formula makes, its code and the part of that which gives its levels."""
        found = {}
        for code in filter(self._is_factor, self._factor_states()):
            if made := made_levels(code):
                used = tuple(source.name for source, name in self._stand_ins.items() if name in made)
                found[Source(self.as_written(code), None, used)] = code, made
        return found

    def _is_factor(self, code: str) -> bool:
        return "categories" in self._factor_states().get(code, {})

    def _names_in_scope(self) -> dict[str, object]:
        return {SETTLED: settled, **CHECKED_TRANSFORMS} | {name: held.get() for name, held in self._context.items()}

    def _factor_states(self) -> dict[str, Any]:
        return {} if self._spec is None else {code: state for code, (_, state) in self._spec.encoder_state.items()}

    def _settle(self, inputs: Inputs) -> None:
        """Choose the terms that need no formulaic: their presence changes the coding of no other."""
        self._numeric = {source for source, values in inputs.items() if isinstance(values, np.ndarray)}
        numeric = {self._stand_ins[source]: source for source in self._numeric}
        counts = Counter(factor.expr for term in self.terms for factor in term.factors)
        for term in self.terms:
            expression = term.factors[0].expr
            if len(term.factors) == 1 and counts[expression] == 1 and self._code.get(expression) in numeric:
                self._direct[term] = numeric[self._code[expression]]

    def _materialize(self, inputs: Inputs, labels: pd.Index, wanted: Sequence[Term]) -> dict[Term, dict[str, Array]]:
        terms = [term for term in self.terms if term not in self._direct]
        chosen = [j for j, term in enumerate(terms) if len(wanted) == len(self.terms) or term in wanted]
        if all(is_intercept(terms[j]) for j in chosen):
            return {}
        spec, recoded = self._spec, [Term([self._recode(factor) for factor in terms[j].factors]) for j in chosen]
        formula = Formula(recoded, _ordering="none")
        if spec is None:
            spec = ModelSpec(formula, output="numpy", na_action="ignore", transform_state=self.transform_state)
        elif len(chosen) < len(terms):
            spec = spec.update(formula=formula, structure=[spec.structure[j] for j in chosen])
        used = "".join(factor.expr for term in recoded for factor in term.factors)
        needed = {name: inputs[source] for source, name in self._stand_ins.items() if name in used}
        substitutes = {}
        for j, (source, (code, made)) in enumerate(self._made().items() if inputs.keys() - self._stand_ins else ()):
            if source in inputs:
                needed[f"_made_{j}_"], substitutes[code] = inputs[source], code.replace(made, f"_made_{j}_", 1)
        frame = pd.DataFrame(needed, pd.RangeIndex(len(labels)), copy=False)
        frame.index = labels
        builder = Materializer(frame, self._names_in_scope())
        builder.substitutes = substitutes
        builder.as_written, builder.sample_size = self._spelling(), self.sample_size or len(labels)
        try:
            with np.errstate(all="ignore"):
                built = builder.get_model_matrix(spec)
        except (FormulaicError, ValueError, TypeError, MemoryError) as error:
            raise self._explain(error, inputs) from error.__cause__ or error
        spec, self._spec = built.model_spec, self._spec or built.model_spec
        # By position: a term caches its hash, which is stale once it is unpickled in another process.
        columns = zip(map(builder.as_written, spec.column_names), built.__wrapped__, strict=True)
        return {
            terms[j]: dict(islice(columns, len(coded.columns))) for j, coded in zip(chosen, spec.structure, strict=True)
        }

    def _recode(self, factor: Factor) -> Factor:
        return Factor(self._code[factor.expr], eval_method="python") if factor.expr in self._code else factor

    def as_written(self, code: str) -> str:
        """A factor's `code` as the user wrote it."""
        return self._spelling()(code)

    def _spelling(self) -> Callable[[str], str]:
        """The function that puts the user's names and terms back into a text."""
        written = {name: source.name for source, name in self._stand_ins.items()}
        written.update({code: expression for expression, code in self._code.items()})
        pattern = re.compile("|".join(map(re.escape, sorted(written, key=len, reverse=True))))
        return functools.partial(pattern.sub, lambda match: written[match[0]])

    def _explain(self, error: BaseException, inputs: Inputs) -> SEMError:
        """Our own error, if formulaic's holds one; or else formulaic's in the user's terms."""
        for found in (error, error.__cause__):
            if isinstance(found, SEMError):
                return type(found)(*found.args)
            if isinstance(found, MemoryError):
                return DataError(f"The memory ran out in building {listing(self._code)}. Use fewer levels or rows.")
        texts = [
            source.name
            for source, name in self._stand_ins.items()
            if name in str(error) and source in inputs.keys() - self._numeric and not is_numeric(inputs[source])
        ]
        hint = f" {agreeing(texts, 'holds', 'hold')} labels, not numbers." * bool(texts and "TypeError" in str(error))
        return SpecificationError(f"Cannot build the design.{hint} {self.as_written(str(error))}")


def _plain(series: pd.Series) -> pd.Series:
    """Store complete values as numpy does, so that a level's name does not depend on the storage."""
    series = series.reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_unused_categories()
    if types.is_integer_dtype(series.dtype):
        return series.astype(np.uint64 if series.dtype.kind == "u" and series.dtype.itemsize == 8 else np.int64)
    series = series if series.dtype == np.float64 else series.astype(object).infer_objects()
    return series if is_numeric(series) else series.astype(object)


def check_finite(name: str, values: Array, index: pd.Index, kept: Array | None = None) -> None:
    """Refuse a column with infinite or undefined values. `kept` are its rows among those of `index`."""
    finite = np.isfinite(values)
    if not finite.all():
        first = int(np.argmin(finite))
        label = index[first if kept is None else np.flatnonzero(kept)[first]]
        raise DataError(
            f"{name} is infinite or undefined in {plural(int((~finite).sum()), 'row')}, the first being row "
            f"{label} ({values[first]}). A logarithm of zero or of a negative number, or a division by zero, "
            "does this. Correct those rows or leave them out."
        )
