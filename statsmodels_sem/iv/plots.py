"""The plot of a first stage."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..estimation.linear.first_stage import FirstStage
from ..plotting import Figure, GivenAxes, axes_grid, label
from ..type_names import Array

_MOST_POINTS = 5000
_BINS = 20


def first_stage_plot(
    reduced: FirstStage, values: Array, name: str, position: int, table: pd.DataFrame, ax: GivenAxes
) -> Figure:
    """Plot the regressor `name`, at `position` in Y, against its prediction. `table` is that of the first stages."""
    actual = values @ reduced.partialled_map()[:, position]
    fitted = actual - values @ reduced.residual_map()[:, position]
    figure, ((ax,),) = axes_grid(ax)
    shown = slice(None, None, -(-len(values) // _MOST_POINTS))
    bins = np.array_split(np.argsort(fitted), min(_BINS, len(values)))
    ax.scatter(fitted[shown], actual[shown], s=8, alpha=0.25, linewidths=0, label="rows")
    ax.scatter([fitted[b].mean() for b in bins], [actual[b].mean() for b in bins], color="C1", label="means of bins")
    ax.axline((0, 0), slope=1, color="black", linewidth=1)
    row = table.iloc[position - 1]
    title = f"First stage: F = {row['f_stat']:.2f}, partial R-squared = {row['partial_r2']:.3f}"
    label(ax, title, "predicted by the excluded instruments", f"{name}, net of the controls")
    ax.legend()
    return figure
