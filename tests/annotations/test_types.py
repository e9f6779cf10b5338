"""What editors, ``help`` and type checkers know of the models and their results."""

import inspect
import os
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from statsmodels.base.wrapper import ResultsWrapper

import statsmodels_sem as sem
from tests.catalogue import entries

from . import program

MODELS = list(dict.fromkeys(entry.model for entry in entries()))


def declared_results(model):
    """The class that ``fit`` says it returns: named there, or as the argument of a generic base."""
    if not isinstance(hint := typing.get_type_hints(model.fit)["return"], typing.TypeVar):
        return hint
    bases = (base for cls in model.__mro__ for base in vars(cls).get("__orig_bases__", ()))
    return next(given for base in bases for given in typing.get_args(base) if isinstance(given, type))


@pytest.mark.parametrize("entry", entries(), ids=str)
def test_fit_returns_the_exported_class_that_it_names(entry, data):
    results, declared = entry.results(data), declared_results(entry.model)
    assert type(results._results) is declared is getattr(sem, declared.__name__)
    assert isinstance(results, declared)
    assert isinstance(results, ResultsWrapper)
    assert not isinstance(results, sem.EquationResults)


@pytest.mark.parametrize("name", sem.__all__)
def test_public_methods_say_what_they_return(name):
    exported = getattr(sem, name)
    methods = inspect.getmembers(exported, inspect.isroutine) if inspect.isclass(exported) else [(name, exported)]
    ours = {n: m for n, m in methods if n[0] != "_" and getattr(m, "__module__", "").startswith("statsmodels_sem.")}
    vague = [n for n, method in ours.items() if method.__annotations__["return"] == "Any"]
    assert vague == ["momcond"] * (exported is sem.GMM)  # A subclass writes that one.
    for method in ours.values():
        typing.get_type_hints(method)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_help_shows_the_shared_keywords(model, data):
    parameters, text = inspect.signature(model.from_formula).parameters, inspect.getdoc(model.from_formula)
    shared = ["missing"] if model is sem.StructuralVAR else ["subset", "weights", "missing"]
    assert all(name in parameters and text.count(f"\n{name} : ") == 1 for name in shared)
    assert parameters["missing"].default == "drop"
    with pytest.raises(sem.SpecificationError, match="Did you mean 'missing'"):
        model.from_formula("y ~ w", data, mising="drop")


@pytest.mark.parametrize("part", [program.one_equation, program.likelihoods, program.systems])
def test_the_typed_program_runs(part, data):
    assert part(data) is None


@pytest.mark.sweep
def test_mypy_knows_the_results_and_rejects_misspellings(tmp_path):
    pytest.importorskip("mypy", reason="Install the lint extra, which has mypy and the stubs of pandas.")
    (tmp_path / "program.py").write_text(inspect.getsource(program))
    options = ["--warn-unused-ignores", "--ignore-missing-imports", "--follow-imports=silent", "program.py"]
    environment = os.environ | {"MYPYPATH": str(Path(sem.__file__).parents[1])}
    run = subprocess.run([sys.executable, "-m", "mypy", *options], cwd=tmp_path, env=environment, capture_output=True)
    assert run.returncode == 0, run.stdout.decode()
