"""Two fits that must agree do so in every output, for each entry of the catalogue and under a second feature."""

import numpy as np
import pytest

import statsmodels_sem as sem
from tests.catalogue import entries

from .relations import rules
from .relations.agreement import check, differences
from .relations.cases import FEATURES, Case, under

# A fit has one covariance, and each takes some of the other features along.
SETTINGS = [
    "weights+small_sample",
    "weights+constraint",
    "clusters+weights",
    "constraint+two_way_clusters",
    "hac+factor+missing_rows",
]
ENTRIES = entries()


def assert_agreement(entry, features, chains):
    case, lines, checked = under(Case.of(entry), features), [], 0
    for chain in chains:
        found = check(case, chain)
        checked += found is not None
        if found:
            # Name the relation that fails by itself, if one does.
            alone = {relation.__name__: check(case, [relation]) for relation in chain}
            blamed = {key: own for key, own in alone.items() if own} or {" with ".join(alone): found}
            for key, own in blamed.items():
                lines += [f"{key}: {len(own)} outputs differ", *(f"  {path}: {a} | {b}" for path, a, b in own[:12])]
    assert checked
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize("entry", ENTRIES, ids=str)
def test_one_chain_of_relations(entry):
    assert_agreement(entry, "", [rules.CHAINS[ENTRIES.index(entry) % 3]])


@pytest.mark.sweep
@pytest.mark.parametrize("features", SETTINGS)
@pytest.mark.parametrize("entry", ENTRIES, ids=str)
def test_every_relation(entry, features):
    assert_agreement(entry, features, rules.CHAINS)


def test_the_settings_hold_every_feature():
    assert set("+".join(SETTINGS).split("+")) == set(FEATURES)


@pytest.mark.parametrize("relation", [rules.order_of_rows, rules.units, rules.origins], ids=lambda r: r.__name__)
def test_a_fault_in_a_new_method_is_found_unlisted(monkeypatch, relation):
    def new_test(results):
        return {"statistic": results.model.exog[0, 1], "sound": np.asarray(results.tvalues)[1]}

    case = Case.of(next(entry for entry in ENTRIES if entry.model is sem.Logit))
    monkeypatch.setattr(sem.Logit._results_class, "new_test", new_test, raising=False)
    pair = relation(case)
    found = differences(pair, pair.first.outputs, pair.second.outputs)
    assert [path for path, *_ in found if path.startswith("new_test")] == ["new_test/statistic"]
