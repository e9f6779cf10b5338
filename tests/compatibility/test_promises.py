import ast
import functools
import importlib.util
import pkgutil
import warnings

import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.smpickle import load_pickle

import statsmodels_sem as sem
from statsmodels_sem.saving.formats import FORMAT, MIGRATIONS
from statsmodels_sem.saving.plain import NAME, own_classes, to_plain
from tests.saving import named_in, reloaded, saved

from . import SAVED, interface, pinned, typed_terms
from .fixtures import cases, check

CASES = cases()


def arguments(member):
    """The positional and the keyword-only arguments of ``name(...)``, each with the text of its default."""
    parsed = ast.parse(f"def {member}: ...").body[0].args
    positional = [None] * (len(parsed.args) - len(parsed.defaults)) + parsed.defaults
    return [
        [(name.arg, default and ast.unparse(default)) for name, default in zip(names, defaults, strict=True)]
        for names, defaults in ((parsed.args, positional), (parsed.kwonlyargs, parsed.kw_defaults))
    ]


def still_serves(new, old):
    """Whether every call of `old` is a call of `new` with the same meaning."""
    if "(" not in old or "(" not in new:
        return new == old
    (positional, keywords), (old_positional, old_keywords) = arguments(new), arguments(old)
    added = set(positional + keywords) - set(old_positional + old_keywords)
    return (
        positional[: len(old_positional)] == old_positional
        and set(old_keywords) <= set(positional + keywords)
        and all(default for _, default in added)
        and ("**" in new or "**" not in old)
    )


def test_only_optional_arguments_may_be_added():
    assert still_serves("f(a, b=1, c=2, *, d=3)", "f(a, b=1)")
    assert not any(
        still_serves(new, "f(a, b=1)") for new in ("f(a, b=2)", "f(a, c=1)", "f(a, *, b=1)", "f(a, b=1, *, c)")
    )


def test_released_names_and_signatures_stay_and_new_ones_are_pinned():
    current, released = interface(), pinned()
    by_name = {(owner, member.split("(")[0]): member for owner, member in current}
    broken = [
        (owner, member)
        for owner, member in released - current
        if not still_serves(by_name.get((owner, member.split("(")[0]), ""), member)
    ]
    assert broken == []
    assert current - released == set(), "Run python -m tests.compatibility"


@pytest.mark.parametrize(
    "line", SAVED.with_name("paths.txt").read_text().splitlines(), ids=lambda line: line.split()[0]
)
def test_released_paths_import(line):
    module, *names = line.split()
    for name in names:
        found = pkgutil.resolve_name(f"statsmodels_sem.{module}:{name}")
        assert found is functools.reduce(getattr, [*module.split("."), name], sem)
        assert found.__module__.startswith("statsmodels_sem.")
    assert not hasattr(pkgutil.resolve_name(f"statsmodels_sem.{module}"), "Absent")


def test_an_old_path_imports_in_every_way():
    exec("from statsmodels_sem.system.simulation import *", names := {})
    assert names["Forecast"] is sem.Forecast
    assert importlib.util.find_spec("statsmodels_sem.iv.strength")


def test_every_format_has_fixtures_and_a_way_to_the_next():
    assert {int(folder.name.split("-")[1]) for folder in SAVED.iterdir()} == set(range(1, FORMAT + 1))
    assert set(MIGRATIONS) == set(range(1, FORMAT))
    assert {path.stem for path in SAVED.glob(f"format-{FORMAT}/*.pickle")} >= set(CASES)


def attributes(results):
    """The pairs of a class's name and an attribute that saving `results` writes."""
    found, seen, waiting = set(), set(), [to_plain(results)]
    while waiting:
        if id(data := waiting.pop()) not in seen and isinstance(data, dict | list | tuple):
            seen.add(id(data))
            waiting += data.values() if isinstance(data, dict) else data
            if isinstance(data, dict) and data.get(NAME) in own_classes():
                found.update((data[NAME], name) for name in data)
    return found


@pytest.mark.filterwarnings("ignore::statsmodels_sem.WeakInstrumentWarning")
@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_results_load_whole(path):
    results = load_pickle(path)
    old, new = attributes(results), attributes(CASES[path.stem][0]())
    lacking = {(cls, name) for cls, name in new - old if (cls, NAME) in old and not hasattr(own_classes()[cls], name)}
    assert lacking == set(), "Give each a default in its class, or raise FORMAT and migrate"
    check(results, path)
    # Whatever the format was, they are saved again in ours.
    assert {name.split(".")[0] for name in named_in(saved(results))} <= {"statsmodels_sem", "decimal"}
    check(reloaded(results), path)


def test_a_summary_of_format_1_stays_and_warns_of_a_figure_that_was_corrected_since():
    results = load_pickle(SAVED / "format-1" / "Heckman-ml.pickle")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = results.summary().as_text()
    results._llf -= 1  # As if a later release computed another.
    with pytest.warns(UserWarning, match=f"Corrected since: Log-likelihood = {results.llf:.4f}"):
        assert results.summary().as_text() == text


def test_terms_of_format_1_predict_as_they_were_fitted():
    for results in (old := load_pickle(typed_terms.FILE), reloaded(old)):
        data = results.model.data.frame
        for new in (data, data.astype({"edu": object})):
            assert_allclose(results.predict(new), results.fittedvalues)


def test_the_migration_drops_the_row_that_format_1_kept_in_each_design():
    path = SAVED / "format-1" / "IV2SLS.pickle"
    assert b"_first_row" in path.read_bytes()
    assert b"_first_row" not in saved(load_pickle(path), remove_data=True)
