from functools import partial

import numpy as np

import statsmodels_sem as sem

from . import Entry


def autoregression(world, long_run, fixed=False):
    """A VAR in w and x whose impact or `long_run` matrix is triangular. Less strength brings it nearer a unit root."""
    decay, impact = np.array([[0.6, -0.2], [-0.1, 0.5]]), np.array([[1, 0], [0.5, 0.8]])
    lag = np.eye(2) - world.strength * decay
    impact = 2 * decay @ impact if long_run else impact
    series = impact @ world.errors(2, "white", correlated=False)
    for t in range(1, world.nobs):
        series[:, t] += lag @ series[:, t - 1]
    truth = {f"B[{'wx'[i]}, {'wx'[j]}]": value for (i, j), value in np.ndenumerate(impact) if long_run or j <= i}
    if fixed:
        del truth["B[w, w]"]
    return {"w": series[0], "x": series[1]}, truth


def entry(label, **options):
    def arrays(model, data, pandas, **more):
        return model(data[["w", "x"]] if pandas else data[["w", "x"]].to_numpy(), **more)

    process = partial(autoregression, long_run="long_run" in options, fixed="B" in options)
    options = {"lags": 2, **options}
    return Entry(sem.StructuralVAR, {"formula": "w + x"}, arrays, "B[x, w]", options, label=label, process=process)


ENTRIES = [
    entry("recursive"),
    entry("long-run", long_run=[[np.nan, 0], [np.nan, np.nan]]),
    entry("over-identified", B=[[1, 0], [np.nan, np.nan]]),
]
