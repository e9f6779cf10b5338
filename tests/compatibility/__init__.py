"""
The two promises to users: released names keep working, and saved results keep loading.

``python -m tests.compatibility`` records new names and saves results that have no fixture in
the current format. It never replaces a record.
"""

import inspect
import warnings
from pathlib import Path

import statsmodels_sem as sem
from tests.catalogue import economy, entries
from tests.test_conformance import call_everything, result_arguments

INTERFACE = Path(__file__).with_name("interface.txt")
SAVED = Path(__file__).with_name("saved")


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("statsmodels_sem")


def _signature(function):
    """The arguments as a caller sees them, with their defaults and without annotations."""
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(parameters))


def _members(owner):
    """The public members that this package gives `owner`; those of statsmodels' base classes are its own promise."""
    kind = owner if inspect.isclass(owner) else type(owner)
    own = {name for base in filter(_is_ours, kind.__mro__) for name in (*vars(base), *inspect.get_annotations(base))}
    for name in own.intersection(dir(owner)):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield name + (_signature(member) if inspect.isfunction(member) or inspect.ismethod(member) else "")


def interface():
    """Each public name with its arguments, as pairs of the owner and the member."""
    found, models = set(), [entry.model for entry in entries()]
    for module in (sem, sem.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            # Users construct models and tests; results and reports they only receive.
            described = inspect.isfunction(value) or value is sem.HypothesisTest or value in models
            found.add((module.__name__, name + (_signature(value) if described else "")))
            found.update((name, member) for member in (_members(value) if described and inspect.isclass(value) else ()))
    data = economy()
    for entry in entries():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = entry.results(data)
            plots = {name: None for name in dir(results) if name.startswith("plot")}
            given = call_everything(results, result_arguments(entry, results, entry.slope, data) | plots)
        found.update((f"{entry}.fit", member) for member in _members(results._results))
        for name, value in given.items():
            if _is_ours(type(value)) and not isinstance(value, (sem.HypothesisTest, type(results), entry.model)):
                found.update((f"results.{name}", member) for member in _members(value))
    return found


def pinned():
    """The pairs in the file, which has a line for each member, with its owners after a tab."""
    lines = [line.split("\t") for line in INTERFACE.read_text().splitlines()]
    return {(owner, member) for member, owners in lines for owner in owners.split()}
