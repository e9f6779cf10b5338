"""
Every public model, set up on one simulated data set, for the suites that run over all of them.

A model joins by one `Entry` in the `ENTRIES` of any module in this folder.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ._world import World


def economy(nobs=300, seed=0):
    """A market for y at the price x, with outcomes of every kind and labels for every covariance."""
    rng = np.random.default_rng(seed)
    w, z1, z2, z3, demand, supply, other = rng.normal(size=(7, nobs))
    # Demand is y = 1 - 0.6 x + 0.5 w + demand; supply is y = 0.8 x + z1 + 0.7 z2 + supply.
    x = (1 + 0.5 * w + demand - z1 - 0.7 * z2 - supply) / 1.4
    y = 1 - 0.6 * x + 0.5 * w + demand
    columns = {"y": y, "x": x, "w": w, "z1": z1, "z2": z2, "z3": z3, "const": 1.0}
    columns |= {
        "binary": (y > 0.5) * 1.0,
        "censored": np.maximum(y, 0),
        "positive": np.exp(y / 2),
        "signed": np.sinh(y),
    }
    columns |= {"selected": (0.4 + 0.5 * w + z3 + 0.5 * demand + 0.8 * other > 0) * 1.0}
    columns |= {"unit": np.arange(nobs) // 10, "period": np.arange(nobs) % 10, "region": rng.integers(25, size=nobs)}
    columns |= {"weight": rng.uniform(0.5, 2, nobs), "kind": rng.choice(["a", "b", "c"], nobs)}
    return pd.DataFrame(columns, pd.RangeIndex(1000, 1000 + nobs))


@dataclass(frozen=True)
class Entry:
    """
    One model. Every entry uses the column `w`, and `slope` names the parameter that goes with it.

    `formula` holds the arguments of ``from_formula`` other than the data (None without a formula
    form). `arrays` names the columns of each positional argument of the constructor, or is a function
    of the model's class, the data and whether to pass pandas. `options` go to both forms and `fit` to
    ``fit``. `calls` gives arguments for public methods that need more than the suite knows, or None
    for one that this configuration refuses. `process` makes data under which the model is true: from a
    `World` it gives the further columns, and the true parameters by name.
    """

    model: type
    formula: dict | None
    arrays: tuple | Callable
    slope: str = "w"
    options: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    calls: dict = field(default_factory=dict)
    label: str = ""
    process: Callable = field(kw_only=True)

    def __str__(self):
        return self.model.__name__ + (f"-{self.label}" if self.label else "")

    def from_formula(self, data, **more):
        return self.model.from_formula(data=data, **self.formula, **self.options, **more)

    def from_arrays(self, data, pandas=True, **more):
        if callable(self.arrays):
            return self.arrays(self.model, data, pandas, **self.options, **more)
        arguments = [data[columns] if pandas else data[columns].to_numpy() for columns in self.arrays]
        return self.model(*arguments, **self.options, **more)

    def build(self, data, **more):
        """The formula form if there is one, and otherwise the pandas form with missing rows dropped."""
        if self.formula is not None:
            return self.from_formula(data, **more)
        more = {
            key: data[value] if key == "weights" and isinstance(value, str) else value for key, value in more.items()
        }
        return self.from_arrays(data, missing="drop", **more)

    def results(self, data, **more):
        return self.build(data).fit(**{**self.fit, **more})

    def in_units(self, factors):
        """The same model of columns that were multiplied by `factors`: a fixed response is in its variable's units."""
        if "B" not in self.options:
            return self
        rows = [[factors.get(name, 1)] for name in self.formula["formula"].split(" + ")]
        return replace(self, options=self.options | {"B": np.multiply(self.options["B"], rows)})

    def simulate(self, seed, **knobs):
        """Data under which this model is true, with its true parameters. `World` describes the `knobs`."""
        world = World(seed, **knobs)
        return world.simulated(*self.process(world))


def entries():
    """The entries of all modules in this folder."""
    names = [found.name for found in pkgutil.iter_modules(__path__) if not found.name.startswith("_")]
    return [entry for name in names for entry in importlib.import_module(f"{__name__}.{name}").ENTRIES]
