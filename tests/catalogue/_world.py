"""The random ingredients of a data-generating process, with the dependence and the faults that a suite asks for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

CLUSTER_SIZE = 5
DEPENDENCE = {
    "independent": {},
    "heteroskedastic": {"cov_type": "HC1"},
    "weighted": {"cov_type": "HC1"},
    "clustered": {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "region"]}},
    "autocorrelated": {"cov_type": "HAC", "cov_kwds": {"maxlags": 8}},
}
"""Each kind of dependence, with the arguments of ``fit`` that allow for it."""


@dataclass(frozen=True)
class Simulated:
    """Data under which a model holds, its true parameters by name, and the arguments that the dependence calls for."""

    data: pd.DataFrame
    truth: pd.Series
    options: dict
    fit: dict


class World:
    """
    What a process draws from: the exogenous series `w`, `z1`, `z2` and `z3`, and `errors`.

    Parameters
    ----------
    seed : int, sequence of int or Generator
    nobs : int
    strength : float
        Multiplies the coefficients that identify the model. At 1 it is strongly identified, and
        at ``3 / sqrt(nobs)`` weakly.
    correlation : float
        That of the first two errors: the endogeneity of a regressor, the selection, or the
        correlation of two equations. A process whose model forbids it has it only if flawed.
    dependence : str
        A key of `DEPENDENCE`. Regressors and errors both have it, so that ignoring it about doubles a variance.
        ``"weighted"`` rows are independent, and come with sampling weights in a large unit.
    flaw : float
        At 0 the model is true. At 1 it is far from true in every way at once: the first error holds `z2`,
        `z3` and the square of `w`, and is skewed, heteroskedastic and autocorrelated.
    """

    def __init__(self, seed, nobs=500, strength=1.0, correlation=0.5, dependence="independent", flaw=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.nobs, self.strength, self.correlation = nobs, strength, correlation
        self.dependence, self.flaw = dependence, flaw
        self.unit = np.arange(nobs) // CLUSTER_SIZE
        self.region = rng.permutation(self.unit)
        self.weight = 100 * rng.uniform(0.1, 1, nobs) ** 2
        self.spread = self._spread() if dependence == "heteroskedastic" else 1.0
        self.w, self.z1, self.z2, self.z3 = self._normals(4) * self.spread

    def _normals(self, count):
        """Series that are standard normal in each row, and dependent across rows."""
        own, groups = self.rng.normal(size=(count, self.nobs)), (count, self.unit[-1] + 1)
        if self.dependence == "clustered":
            return (own + self.rng.normal(size=groups)[:, self.unit]) / np.sqrt(2)
        if self.dependence == "two-way":
            shared = self.rng.normal(size=groups)[:, self.unit] + self.rng.normal(size=groups)[:, self.region]
            return np.sqrt(0.2) * own + np.sqrt(0.4) * shared
        return stationary(own, 0.5) if self.dependence == "autocorrelated" else own

    def _spread(self):
        """Standard deviations whose squares average one: a third of them large, and as dependent as the rows."""
        return np.sqrt(np.where(self._normals(1)[0] > 0.430727, 2.5, 0.25))

    def errors(self, count=1, kind="any", correlated=True):
        """
        `count` errors of unit variance, the first two with the world's correlation if `correlated`.

        A ``"normal"`` error is standard normal given the regressors, as a likelihood needs, and so never
        heteroskedastic. A ``"white"`` one is uncorrelated over rows, as lags need: only its variance is dependent.
        """
        if kind == "white":
            steady = self.dependence in ("independent", "weighted", "heteroskedastic")
            errors = self.rng.normal(size=(count, self.nobs)) * (self.spread if steady else self._spread())
        else:
            errors = self._normals(count) * (1.0 if kind == "normal" else self.spread)
        if self.flaw:
            skewed = (stationary(errors[0], 0.7) ** 2 - 1) / np.sqrt(2) * np.exp(np.tanh(self.w) / 2)
            errors[0] += self.flaw * (skewed - errors[0] / 2)
        if count > 1 and (correlated or self.flaw):
            errors[1] = self.correlation * errors[0] + np.sqrt(1 - self.correlation**2) * errors[1]
        errors[0] += self.flaw * (self.z3 - self.z2 + np.minimum(self.w**2, 4) - 1) / 2
        return errors

    def simulated(self, columns, truth):
        """The exogenous series and the labels, with the `columns` that a process made of them."""
        shared = {name: getattr(self, name) for name in ("w", "z1", "z2", "z3", "unit", "region", "weight")}
        data = pd.DataFrame({"const": 1.0, **shared, **columns})
        options = {"weights": "weight"} if self.dependence == "weighted" else {}
        return Simulated(data, pd.Series(truth, dtype=float), options, DEPENDENCE[self.dependence])


def stationary(series, rho):
    """First-order autoregressions with the variance of the uncorrelated `series`, from the first row on."""
    scaled = np.sqrt(1 - rho**2) * series
    scaled[..., 0] = series[..., 0]
    return signal.lfilter([1], [1, -rho], scaled)


def prefixed(prefix, **values):
    """Parameters named ``<prefix>_<name>``."""
    return {f"{prefix}_{name}": value for name, value in values.items()}
