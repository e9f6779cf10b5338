"""Plots keep a user's names as text, and no two titles overlap."""

import itertools

import numpy as np
import pandas as pd
import pytest

import statsmodels_sem as sem

pyplot = pytest.importorskip("matplotlib.pyplot")

NAMES = ["_real_gross_domestic_product_per_capita_$", "oil_$ in $ (Brent, spot price)", "W" * 50]
CAUSE = "spending_$ over taxes_$"


def wide():
    values = np.random.default_rng(0).normal(size=(60, 4))
    return pd.DataFrame(values, pd.period_range("1970Q1", periods=60, freq="Q"), [*NAMES, CAUSE])


def system():
    return sem.SUR.from_formula({f"e{i}": f"`{name}` ~ `{CAUSE}`" for i, name in enumerate(NAMES)}, wide()[:50]).fit()


def var():
    return sem.StructuralVAR(wide()[NAMES], 1).fit()


def squeezed(text):
    return "".join(text.split())


@pytest.mark.parametrize(
    "plot",
    [
        pytest.param(lambda: var().irf(3).plot(cumulative=True), marks=pytest.mark.sweep),
        lambda: var().fevd(3).plot(),
        lambda: system().multipliers(2).plot(),
        pytest.param(lambda: system().forecast(wide()[50:]).plot(), marks=pytest.mark.sweep),
        pytest.param(lambda: system().plot_solution(), marks=pytest.mark.sweep),
    ],
)
def test_long_names_with_dollars_are_written_whole_and_apart(plot):
    figure = plot()
    figure.draw_without_rendering()
    boxes = [axis.title.get_window_extent() for axis in figure.axes]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert all(squeezed(name) in squeezed("".join(axis.get_title() for axis in figure.axes)) for name in NAMES)
    pyplot.close(figure)


def test_a_legend_keeps_a_name_that_starts_with_an_underscore():
    figure = var().fevd(2).plot(NAMES[1])
    assert [squeezed(text.get_text()) for text in figure.axes[0].get_legend().get_texts()] == [
        squeezed(f"{name} shock") for name in NAMES
    ]
    pyplot.close(figure)
