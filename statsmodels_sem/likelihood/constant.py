"""The constant among a design's columns, which may be a sum of several."""

import numpy as np

from ..inputs.rows.sample import Sample
from ..numerics.linalg import column_norms, least_squares
from ..type_names import Array


def constant_coefficients(sample: Sample, part: str = "exog") -> Array:
    """The coefficients by which the columns of `part` come nearest to one, exactly zero for those that take no part."""
    columns, root = sample.compressed(part), np.sqrt(sample.table.total_weight)
    constant = least_squares(columns, np.eye(len(columns))[0] * root)
    return np.where(np.abs(constant) * column_norms(columns) < 1e-9 * root, 0.0, constant)
