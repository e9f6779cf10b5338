import numpy as np
from scipy import special

import statsmodels_sem as sem

from . import Entry
from ._world import prefixed
from .iv import equation

EXOG, INSTRUMENTS = ["const", "w", "x"], ["const", "w", "z1", "z2"]
CALLS = {"specification_test": ("normality",)}


def single_index(outcome, observe, **further):
    """The process whose `outcome` is ``observe(index, error, world)``, with `further` true parameters."""

    def process(world):
        x, slopes = world.z1 + 0.3 * world.w, {"w": 0.5 * world.strength, "x": -0.6 * world.strength}
        index = 0.4 + slopes["w"] * world.w + slopes["x"] * x
        observed = observe(index, world.errors(1, "normal")[0], world)
        return {outcome: observed * 1.0, "x": x}, {"Intercept": 0.4, **slopes, **further}

    return process


def logistic(index, error, world):
    return index + special.log_ndtr(error) - special.log_ndtr(-error) > 0


def truncated(index, error, world):
    """The quantile that `error` marks, of a normal outcome that is known to be positive."""
    return index - 0.5 * special.ndtri_exp(special.log_ndtr(-error) + special.log_ndtr(index / 0.5))


def instrumented(**further):
    def process(world):
        columns, truth = equation(world, "normal")
        first = prefixed("x", Intercept=0, w=0.3, z1=0.8 * world.strength, z2=0.6 * world.strength)
        columns |= {"binary": (columns["y"] > 0) * 1.0, "censored": np.maximum(columns["y"], 0)}
        return columns, truth | first | further | {"rho_x": world.correlation, "sigma_x": 1}

    return process


def selection(method):
    def process(world):
        error, other = world.errors(2, "normal")
        selected = 0.4 + 0.5 * world.w + world.strength * world.z3 + other > 0
        truth = {"Intercept": 1, "w": 0.5, "z1": -0.4} | prefixed("select", Intercept=0.4, w=0.5, z3=world.strength)
        truth |= {"sigma": 1, "rho": world.correlation} if method == "ml" else {"lambda": world.correlation}
        return {"y": 1 + 0.5 * world.w - 0.4 * world.z1 + error, "selected": selected * 1.0}, truth

    return process


def plain(model, outcome, observe, **further):
    process = single_index(outcome, observe, **further)
    return Entry(model, {"formula": f"{outcome} ~ w + x"}, (outcome, EXOG), calls=CALLS, process=process)


def both_methods(model, formula, arrays, process):
    """An entry for each method. `process` gives the method's process."""
    return [
        Entry(model, formula, arrays, fit={"method": method}, calls=CALLS, label=method, process=process(method))
        for method in ("ml", "twostep")
    ]


ENTRIES = [
    plain(sem.Probit, "binary", lambda index, error, world: index + error > 0),
    plain(sem.Logit, "binary", logistic),
    plain(sem.Tobit, "censored", lambda index, error, world: np.maximum(index + error, 0), sigma=1),
    plain(sem.Truncated, "positive", truncated, sigma=0.5),
    plain(sem.BoxCox, "positive", lambda index, error, world: np.exp(index + error / 2), **{"lambda": 0}, sigma=0.5),
    plain(sem.Arcsinh, "signed", lambda index, error, world: np.sinh(index + error), **{"lambda": 1}, sigma=1),
    Entry(
        sem.HetProbit,
        {"formula": "binary ~ w + x", "scale": "z3"},
        ("binary", EXOG, ["z3"]),
        calls=CALLS,
        process=single_index(
            "binary", lambda index, error, world: index + np.exp(0.3 * world.z3) * error > 0, scale_z3=0.3
        ),
    ),
    Entry(
        sem.HetNormal,
        {"formula": "y ~ w + x", "scale": "z3"},
        ("y", EXOG, ["const", "z3"]),
        process=single_index(
            "y", lambda index, error, world: index + np.exp(0.3 * world.z3) * error, scale_Intercept=0, scale_z3=0.3
        ),
    ),
    *both_methods(
        sem.IVProbit,
        {"formula": "binary ~ w + [x ~ z1 + z2]"},
        ("binary", EXOG, INSTRUMENTS),
        lambda method: instrumented(),
    ),
    *both_methods(
        sem.IVTobit,
        {"formula": "censored ~ w + [x ~ z1 + z2]"},
        ("censored", EXOG, INSTRUMENTS),
        lambda method: instrumented(sigma=1),
    ),
    *both_methods(
        sem.Heckman,
        {"formula": "y ~ w + z1", "selection": "selected ~ w + z3"},
        ("y", ["const", "w", "z1"], "selected", ["const", "w", "z3"]),
        selection,
    ),
]
