from functools import partial

import numpy as np

import statsmodels_sem as sem

from . import Entry
from ._world import prefixed
from .iv import GMM_CALLS, MOMENT_CALLS

KLEIN = {"consumption": "C ~ P + lag(P) + W", "investment": "I ~ P + lag(P) + lag(K)", "wages": "Wp ~ X + lag(X) + A"}
IDENTITIES = ["X = C + I + G", "P = X - T - Wp", "W = Wp + Wg", "K = lag(K) + I"]
KMENTA = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
MARKET = {"demand": "y ~ x + w", "supply": "y ~ x + z1 + z2"}
DIAGONAL = {"cov_restrictions": "diagonal"}
REGRESSIONS = {"demand": "y ~ w + z1", "price": "x ~ z1 + z2"}


def equilibrium(world, errors, shifters=("z1", "z2")):
    """The quantity y and the price x at which demand meets the supply that `shifters` move."""
    demand = {"Intercept": 1, "x": -0.6, "w": 0.8 * world.strength}
    shifts = {name: world.strength * slope for name, slope in zip(shifters, (1, 0.7), strict=False)}
    wanted = 1 + demand["w"] * world.w + errors[0]
    x = (wanted - sum(slope * getattr(world, name) for name, slope in shifts.items()) - errors[1]) / 1.4
    truth = prefixed("demand", **demand) | prefixed("supply", Intercept=0, x=0.8, **shifts)
    return {"y": wanted - 0.6 * x, "x": x}, truth


def market(world, correlated=True, **more):
    return equilibrium(world, world.errors(2, correlated=correlated), **more)


def persistent_market(world):
    """The market whose errors follow a vector autoregression."""
    lag, errors = np.array([[0.5, 0.1], [0, 0.3]]), world.errors(2, "white")
    for t in range(1, world.nobs):
        errors[:, t] += lag @ errors[:, t - 1]
    columns, truth = equilibrium(world, errors)
    names = [f"ar1_{own}_{lagged}" for own in MARKET for lagged in MARKET]
    return columns, truth | dict(zip(names, lag.ravel(), strict=True))


def regressions(world):
    first, second = world.errors(2)
    columns = {"y": 1 + 0.5 * world.w + 0.4 * world.z1 + first, "x": 0.7 - 0.7 * world.z1 - 0.5 * world.z2 + second}
    return columns, prefixed("demand", Intercept=1, w=0.5, z1=0.4) | prefixed("price", Intercept=0.7, z1=-0.7, z2=-0.5)


UNCORRELATED = {"options": DIAGONAL, "process": partial(market, correlated=False)}


def entry(model, equations=MARKET, process=market, **more):
    """The entry of a system estimator, with an array form that says what `equations` do."""
    split = {name: text.replace("~", "+ const +").split(" + ") for name, text in equations.items()}
    exog = list(dict.fromkeys(name for names in split.values() for name in names if name not in ("y", "x")))
    unnamed = {"y": "y1", "x": "y2", "const": "const"} | {name: f"x{j}" for j, name in enumerate(exog) if j}

    def arrays(model, data, pandas, **options):
        rename = (lambda name: name) if pandas else unnamed.get
        listed = {name: (rename(names[0]), list(map(rename, names[1:]))) for name, names in split.items()}
        inputs = [data[columns] if pandas else data[columns].to_numpy() for columns in (["y", "x"], exog)]
        return model(*inputs, listed, **options)

    calls = {
        "forecast": lambda results, data: (data[exog].iloc[:3] if results.model.formula else data[exog].to_numpy()[:3],)
    }
    return Entry(
        model,
        {"formula": equations, "endogenous": ["x"]},
        arrays,
        "demand_w",
        calls=calls | more.pop("calls", {}),
        process=process,
        **more,
    )


ENTRIES = [
    entry(sem.SystemOLS, REGRESSIONS, regressions),
    entry(sem.SUR, REGRESSIONS, regressions),
    entry(sem.SUR, REGRESSIONS, regressions, fit={"iterate": True}, label="iterated"),
    entry(sem.System2SLS),
    entry(sem.System3SLS),
    entry(sem.System3SLS, fit={"iterate": True}, label="iterated"),
    entry(sem.SystemGMM, calls=GMM_CALLS),
    entry(sem.SystemGMM, calls=GMM_CALLS, label="diagonal", **UNCORRELATED),
    entry(sem.Augmented3SLS, calls=MOMENT_CALLS, **UNCORRELATED),
    entry(sem.MinimumDistance),
    entry(sem.IndirectLS, {"demand": "y ~ x + w", "supply": "y ~ x + z1"}, partial(market, shifters=["z1"])),
    entry(sem.SubsystemLIML),
    entry(sem.FIML),
    entry(sem.FIML, label="diagonal", **UNCORRELATED),
    entry(sem.FIML, fit={"ar_order": 1}, label="ar", process=persistent_market),
]
