import numpy as np

import statsmodels_sem as sem

from . import Entry, system
from .iv import GMM_CALLS, MOMENT_CALLS

MARKET = {
    "demand": "2 * log(positive) = a0 + a1 * x + slope * w",
    "supply": "2 * log(positive) = b0 + exp(b1) * x + b2 * z1 + b3 * z2",
}
START = {"a0": 1, "a1": -0.5, "slope": 0.5, "b0": 0.1, "b1": -0.2, "b2": 1, "b3": 0.7}
CURVE = {"curve": "positive = exp(a0 + slope * w + a1 * z1)"}


def market(p, endog, exog):
    quantity, price, (w, z1, z2) = 2 * np.log(endog[:, 0]), endog[:, 1], exog.T
    return np.column_stack(
        [quantity - p[0] - p[1] * price - p[2] * w, quantity - p[3] - np.exp(p[4]) * price - p[5] * z1 - p[6] * z2]
    )


def curve(p, endog, exog):
    return endog - np.exp(p[0] + exog @ p[1:])


def arrays(function, endog, exog, start, names):
    def build(model, data, pandas, **options):
        inputs = [data[columns] if pandas else data[columns].to_numpy() for columns in (endog, exog)]
        return model(*inputs, residuals=function, start_params=start, equation_names=names, **options)

    return build


def market_process(world):
    columns, truth = system.market(world)
    truth["supply_x"] = np.log(truth["supply_x"])
    return columns | {"positive": np.exp(columns["y"] / 2)}, dict(zip(START, truth.values(), strict=True))


def curve_process(world):
    slope, a1 = 0.3 * world.strength, -0.2 * world.strength
    mean = np.exp(0.5 + slope * world.w + a1 * world.z1)
    return {"positive": mean + world.errors()[0] / 2}, {"a0": 0.5, "slope": slope, "a1": a1}


def entry(model, **more):
    formula = {"formula": MARKET, "endogenous": ["positive", "x"], "start_params": START}
    as_arrays = arrays(market, ["positive", "x"], ["w", "z1", "z2"], START, list(MARKET))
    return Entry(model, formula, as_arrays, "slope", process=market_process, **more)


ENTRIES = [
    Entry(
        sem.NonlinearLS,
        {"formula": CURVE},
        arrays(curve, "positive", ["w", "z1"], {"a0": 0, "slope": 0, "a1": 0}, ["curve"]),
        "slope",
        process=curve_process,
    ),
    entry(sem.Nonlinear2SLS, calls=MOMENT_CALLS),
    entry(sem.Nonlinear3SLS, calls=MOMENT_CALLS),
    entry(sem.NonlinearGMM, calls=GMM_CALLS),
    entry(sem.NonlinearFIML),
    entry(sem.OptimalIV, fit={"draws": 4}),
]
