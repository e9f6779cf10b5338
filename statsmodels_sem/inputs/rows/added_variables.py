"""Further variables for a test, in the rows of a sample that is already settled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import DataError, plural
from ..formulas.design import Design, check_finite
from ..formulas.sources import Reader, caller_scope
from ..formulas.terms import column_term, parse_terms
from .arrays import Columns, named_columns
from .consecutive import check_lags
from .sample import Sample


def extra_columns(sample: Sample, variables: object, what: str) -> Columns:
    """Further variables in the rows of `sample`, from column names, formula terms or data."""
    texts = [variables] if isinstance(variables, str) else variables
    if not (isinstance(texts, (list, tuple)) and texts and all(isinstance(text, str) for text in texts)):
        columns = named_columns(sample.align(variables, what), what, isinstance(variables, (pd.Series, pd.DataFrame)))
    elif sample.frame is None:
        columns = {text: sample.align(text, what).to_numpy()[:, 0] for text in texts}
    else:
        sample.table.require_rows(what)
        columns = {name: values for text in texts for name, values in _evaluate(sample, text).items()}
    for name, values in columns.items():
        if np.isnan(values).any():
            raise DataError(
                f"{name} is missing or undefined in {plural(int(np.isnan(values).sum()), 'row')} of the fit's "
                "sample. Fit the model on the rows where it is present."
            )
        check_finite(name, values, sample.rows.index, sample.rows.kept)
    return columns


def _evaluate(sample: Sample, text: str) -> Columns:
    if text in sample.columns:
        return {text: sample.table.values[:, sample.columns.index(text)]}
    terms = [*parse_terms("1"), column_term(text)] if text in sample.frame.columns else parse_terms(text)
    design, reader, kept = Design(terms, sample.frame, caller_scope()), Reader(sample.frame), sample.rows.kept
    for name, rows in design.missing(reader).items():
        if (rows := rows if kept is None else rows[kept]).any():
            return {name: np.where(rows, np.nan, 0.0)}
    check_lags([design], sample.frame, kept)
    columns = design.read(reader, kept)
    return {name: values.astype(float, copy=False) for name, values in columns.items() if name != "Intercept"}
