import pytest

from . import studies

QUICK = ("weak_instruments", "true_restrictions", "seemingly_unrelated")
"""The studies of the quick suite; the others are sweeps."""


def case(study):
    name = study.replicate.__name__
    return pytest.param(study, id=name, marks=() if name in QUICK else pytest.mark.sweep)


@pytest.mark.parametrize("study", list(map(case, studies())))
def test_rates_meet_their_targets(study):
    rates = study.rates(study.quick)
    assert {row: rate for row, rate in rates.items() if not study.targets[row].holds(rate, study.quick)} == {}
