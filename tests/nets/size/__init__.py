"""
The size and power of every test, after every entry of the catalogue, under every covariance.

One fit serves all the tests of a replication. ``python -m tests.nets.size`` writes the manual's grid.
"""

import contextlib
import functools
import inspect
import warnings
import zlib

import numpy as np
import pandas as pd

import statsmodels_sem as sem
from statsmodels_sem.errors import NotApplicableError
from tests.catalogue import entries
from tests.catalogue._world import DEPENDENCE

from .probes import FAR, PROBES

NOBS, REPLICATIONS, FALSE_REPLICATIONS, LEVEL = 1000, 18, 2, 0.05
COLUMNS = ["entry", "setting", "test", "true", "runs", "rejections"]


def kinds(*names):
    return [{"cov_type": name} for name in names]


SETTINGS = {
    "model": ("independent", kinds("nonrobust", "hessian", "opg")),
    "HC": ("heteroskedastic", kinds("HC0", "HC1", "HC2", "HC3")),
    "weights": ("weighted", kinds("HC1")),
    "cluster": ("clustered", [DEPENDENCE["clustered"]]),
    "two-way": ("two-way", [DEPENDENCE["two-way"]]),
    "HAC": ("autocorrelated", [DEPENDENCE["autocorrelated"]]),
    "panel": (
        "clustered",
        [
            {"cov_type": "hac-groupsum", "cov_kwds": {"time": "unit", "maxlags": 1}},
            {"cov_type": "hac-panel", "cov_kwds": {"groups": "unit", "maxlags": 50}},
        ],
    ),
}
"""For each column of the grid, the rows' dependence and the covariances that allow for it, which take turns."""

OWN_ALTERNATIVES = {
    # A binary outcome shows little of its error's shape, so it takes more rows to make that far.
    "shape": {"correlation": 0.7, "flaw": 1, "nobs": 10 * NOBS},
    # A flaw puts the excluded variable into the error, which offsets the selection.
    "selection": {"correlation": 0.8},
}
"""The worlds for those subjects from which the usual flawed one is not far."""


class Trial:
    """One fit on simulated data. A `shift` moves the values that it puts to the tests from the truth."""

    shift = 0

    def __init__(self, entry, simulated, covariance):
        self.entry, self.data, self.truth, self.simulated = entry, simulated.data, simulated.truth, simulated
        self.covariance = covariance
        self.model = entry.build(self.data, **simulated.options)
        self.fit = {**entry.fit, **covariance}
        # The search for the best of several optima has a net of its own, and would take most of this one's time.
        try:
            self.results = self.model.fit(**(started := self.fit | {"start_params": self.truth.to_numpy()}))
            self.fit = started
        except (sem.SpecificationError, TypeError) as error:
            if "start_params" not in str(error):
                raise
            self.results = self.model.fit(**self.fit)

    def value(self, name):
        return float(self.truth[name] + (self.shift * self.results.bse[name] if self.shift else 0))

    def hypothesis(self, *names):
        return ", ".join(f"{name} = {self.value(name):.12f}" for name in names or [self.entry.slope])

    def column(self, names):
        """Columns of the data, in the rows that the lags leave."""
        return self.data[names].to_numpy()[-self.results.nobs :]

    def last_instrument(self):
        """The position of the first moment of z2, which a flawed world makes invalid."""
        names = getattr(self.results, "moment_names", ["z2"])
        return [next((j for j, name in enumerate(names) if "z2" in name or "x2" in name), -1) if len(names) > 1 else -1]

    def restrictions(self):
        return None if "cov_restrictions" in self.entry.options else "diagonal"

    def rival(self):
        """The fit of the catalogue's first other estimator of the same model."""
        if (other := rival_of(str(self.entry))) is None:
            raise NotApplicableError("No other entry estimates this model.")
        taken = self.covariance["cov_type"] in other.model._cov_types and self.covariance not in SETTINGS["model"][1]
        return Trial(other, self.simulated, self.covariance if taken else {}).results


@functools.cache
def rival_of(name):
    def draw(entry):
        simulated = entry.simulate(0, nobs=20, correlation=0)
        return simulated.data.assign(parameters=", ".join(simulated.truth.index))

    entry = next(entry for entry in entries() if str(entry) == name)
    plain = [other for other in entries() if other is not entry and "nonrobust" in other.model._cov_types]
    return next((other for other in plain if other.formula == entry.formula and draw(other).equals(draw(entry))), None)


@functools.cache
def covariances(name, setting):
    """Those of the setting's covariances that the entry takes."""
    entry = next(entry for entry in entries() if str(entry) == name)
    dependence, candidates = SETTINGS[setting]
    if dependence == "weighted" and "weights" not in inspect.signature(entry.model).parameters:
        return []
    model, taken = entry.build(entry.simulate(0, nobs=200).data), []
    for covariance in candidates:
        with contextlib.suppress(sem.SpecificationError):
            model._covariance(covariance["cov_type"], covariance.get("cov_kwds"), entry.fit)
            if "method" in entry.fit:  # A method may take fewer covariances than its model.
                model.fit(**{**entry.fit, **covariance})
            taken.append(covariance)
    return taken


def replicate(entry, setting, number, false=()):
    """
    The p-values of one replication, by the probe and whether its hypothesis is true.

    The errors are uncorrelated in every other replication. The tests about the subjects `false` also
    meet a far alternative.
    """
    dependence, taken = SETTINGS[setting][0], covariances(str(entry), setting)
    covariance, found = taken[number // 2 % len(taken)], {}

    def trial(**knobs):
        seed = [zlib.crc32(f"{entry} {setting} {sorted(knobs)}".encode()), number]
        return Trial(entry, entry.simulate(seed, **{"nobs": NOBS, "dependence": dependence, **knobs}), covariance)

    def run(trial, true, *subjects):
        for probe in PROBES if trial.results.converged else []:
            due = number % probe.every == 0 if true else probe.powerful
            if probe.about in subjects and due and probe.is_offered(trial.results):
                try:
                    found[str(probe), true] = float(probe.call(trial).pvalue)
                except NotApplicableError:
                    continue

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        correlated = number % 2
        sound = trial(correlation=0.5 * correlated)
        independent_rows = dependence in ("independent", "heteroskedastic", "weighted")
        run(sound, True, "value", "model", "shape", "serial" * independent_rows)
        if not correlated:
            run(sound, True, "uncorrelated", "selection")
        if hasattr(sound.results, "rank_test") and correlated:
            run(trial(strength=0), True, "unidentified")
        sound.shift = FAR
        run(sound, False, *{"value", "unidentified"}.intersection(false))
        if flawed := {"model", "uncorrelated", "serial" * independent_rows}.intersection(false):
            run(trial(correlation=0.7, flaw=1), False, *flawed)
        for subject, knobs in OWN_ALTERNATIVES.items():
            if subject in false and any(p.about == subject and p.is_offered(sound.results) for p in PROBES):
                run(trial(**knobs), False, subject)
    assert all(0 <= pvalue <= 1 for pvalue in found.values()), found
    return found


def counts(entry, replications=REPLICATIONS):
    """How often each test ran and rejected after `entry`, by the setting and whether its hypothesis was true."""
    subjects = [probe.about for probe in PROBES]
    rows = [
        (str(entry), setting, test, true, 1, int(pvalue < LEVEL))
        for setting in SETTINGS
        if covariances(str(entry), setting)
        for number in range(replications)
        for (test, true), pvalue in replicate(entry, setting, number, subjects * (number < FALSE_REPLICATIONS)).items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS).groupby(COLUMNS[:4], sort=False, as_index=False).sum()


def saved_counts(entry, folder):
    """The `counts` of `entry`, from `folder` if they are there, and otherwise put there."""
    path = folder / f"{entry}.csv"
    if not path.exists():
        partial = path.with_suffix(f".{np.random.default_rng().integers(1 << 62)}")
        counts(entry).to_csv(partial, index=False)
        partial.replace(path)
    return pd.read_csv(path)
