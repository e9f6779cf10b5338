"""On random systems, every verdict on identification against the numerical rank of a plainly written Jacobian."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.system.model import SystemModel
from tests.catalogue import entries

from .random_systems import RandomSystem, rank

ESTIMATORS = [entry for entry in entries() if issubclass(entry.model, SystemModel) and entry.model._instrumented]


def slices(quick, long, parts=1):
    """The seeds of the quick run, and of the sweep in several `parts`."""
    sweeps = [range(quick + part, long, parts) for part in range(parts)]
    marked = [pytest.param(seeds, id=f"sweep{i}", marks=pytest.mark.sweep) for i, seeds in enumerate(sweeps)]
    return pytest.mark.parametrize("seeds", [pytest.param(range(quick), id="quick"), *marked])


def check_verdict(report, system):
    identified = system.identified()
    assert report.parameters[identified.index].tolist() == identified.tolist(), system
    assert report.table["rank"].tolist() == identified.groupby(system.owner).all().tolist(), system
    assert (report.table["status"] != "under").tolist() == report.table["rank"].tolist(), system
    assert report.identified == identified.all(), system
    assert (report.table["order"] >= report.table["rank"]).all(), system


def check_counts(report, system):
    """No set of equations may lack more instruments than there are restrictions on it; a spare moment is "over"."""
    jacobian, count = system.jacobian(), len(system.equations)
    bears = np.abs(jacobian[count * len(system.zs) :]) > 1e-9
    gaps = np.bincount(system.owner) - len(system.zs)
    assert (report.table["endogenous"] - report.table["excluded"]).tolist() == gaps.tolist(), system
    sets = [list(chosen) for size in range(count) for chosen in itertools.combinations(range(count), size + 1)]
    enough = all(gaps[chosen].sum() <= bears[:, np.isin(system.owner, chosen)].any(axis=1).sum() for chosen in sets)
    if not system.equal:  # Equal variances can be written as contrasts in several ways, which bear on other equations.
        assert report.table["order"].all() == enough, system
    if report.identified and not (system.constraints or system.pattern):
        assert (report.table["status"] == "over").tolist() == (gaps < 0).tolist(), system
    if report.identified and len(jacobian) == len(system.names):
        assert set(report.table["status"]) == {"exact"}, system


@slices(105, 2300, parts=3)
def test_identify(seeds):
    verdicts = []
    for system in map(RandomSystem, seeds):
        report = sem.identify(**system.arguments(), constraints=system.constraints or None, ar_order=system.order)
        check_verdict(report, system)
        if not system.order:
            check_counts(report, system)
        verdicts.append(report.identified)
    assert 0.3 < np.mean(verdicts) < 0.8


def suits(entry, system):
    """Whether the estimator is meant for systems of this kind, identified or not."""
    kind = None if system.pattern is None else system.pattern if system.equal else "zeros"
    columns = [[system.variables.index(name) for name in names] for names in system.equations.values()]
    return (
        kind in entry.model._sigma_patterns
        and (kind is not None) == ("cov_restrictions" in entry.options or (bool(system.order) and kind is not None))
        and system.order == entry.fit.get("ar_order", 0)
        and not (entry.model is sem.FIML and len(system.hidden))
        and not (entry.model is sem.IndirectLS and min(map(len, columns)) < len(system.zs))
        and all(rank(system.current[:, own]) == len(own) for own in columns)
    )


@slices(2, 16)
@pytest.mark.parametrize("entry", ESTIMATORS, ids=str)
def test_estimators_fit_just_the_identified_systems(entry, seeds):
    for seed in seeds:
        # Half of the systems are identified. One whose sample moments hold exactly must give back its parameters.
        candidates = (RandomSystem(1000 * (seed + 100 * ESTIMATORS.index(entry)) + k, most=4) for k in range(1000))
        system = next(s for s in candidates if suits(entry, s) and s.identified().all() == (seed % 2 == 0))
        model = entry.model.from_formula(data=system.data(), **system.arguments())
        check_verdict(model.identification(system.constraints or None, ar_order=system.order), system)

        # A sample may put the maximum where two solutions merge, and only the expected information is singular there.
        options = entry.fit | ({"cov_type": "hessian"} if system.order else {})
        fit = partial(model.fit_constrained, system.constraints) if system.constraints else model.fit

        if seed % 2:
            with pytest.raises(sem.IdentificationError, match="The system is not identified"):
                fit(**options)
            continue
        with warnings.catch_warnings():
            # A verdict is local: where there may be several solutions, the search may say that it met them.
            unique = system.is_static and not system.pattern and "nonlinear" not in system.features
            warnings.simplefilter("error" if unique else "ignore")
            results = fit(**options)
        if unique:
            found = results.params[system.names] / 10.0**system.param_powers
            assert_allclose(found, system.params, atol=1e-6, err_msg=str(system))
