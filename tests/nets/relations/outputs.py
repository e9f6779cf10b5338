"""Everything that a fit tells, found by introspection and laid out flat, so that a new method needs no listing."""

import inspect
import numbers
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

import statsmodels_sem as sem

# Inputs, actions, and other drawings of numbers that are read anyway.
NOT_OUTPUTS = re.compile(r"model|initialize|load|save|remove_data|summary2|plot.*|iterations|mle_retvals")
# A fit may return another, such as a first stage. All else that this tells follows from these, by shared code.
OF_OTHER_FITS = ["params", "cov_params", "df_model", "df_resid", "df_resid_inference", "rsquared_adj", "scale"]
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.(\d+))?(?:e([-+]\d+))?(?!\w)")


@dataclass(frozen=True)
class Refusal:
    message: str


@dataclass(frozen=True)
class Printed:
    """A number that was rounded to a multiple of `step`."""

    value: float
    step: float


@dataclass(frozen=True)
class ByRow:
    """One number for each row of the sample."""

    labels: np.ndarray
    values: np.ndarray


def read(results, questions):
    """
    Each output of `results` under a path such as ``overid_test/statistic``, with the warnings that it gave.

    `questions` maps a method's name to its positional and keyword arguments, or to None to leave it out. A name such
    as ``bootstrap:wild`` is a further call of the method.
    """
    reading = Reading(results)
    for name in dict.fromkeys([*public_names(results), *questions]):
        if questions.get(name, ()) is not None and name.partition(":")[0] in dir(results):
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                reading.ask(results, name, name, *questions.get(name, ((), {})))
            reading.found |= said(seen, name)
    return reading.found


def said(seen, path):
    return {f"{path}/warns {warning.category.__name__}": Refusal(str(warning.message)) for warning in seen}


def public_names(owner):
    return [name for name in dir(owner) if not name.startswith("_") and not NOT_OUTPUTS.fullmatch(name)]


def is_plain(member):
    """Whether this is an attribute, or a method that needs no argument."""
    if not inspect.ismethod(member):
        return not callable(member)
    return all(parameter.default is not parameter.empty for parameter in inspect.signature(member).parameters.values())


class Reading:
    def __init__(self, results):
        self.found = {}
        self.nobs, self.rows = results.model.nobs, np.asarray(results.model._sample.rows.labels)

    def ask(self, owner, name, path, arguments=(), keywords=None):
        try:
            value = getattr(owner, name.partition(":")[0])
            if inspect.ismethod(value):
                value = value(*arguments, **keywords or {})
        except sem.SEMError as error:
            value = Refusal(str(error))
        except AttributeError as error:
            if "has no attribute" in str(error) and repr(name) not in str(error):
                raise
            value = Refusal(str(error))
        is_results = isinstance(owner, ResultsWrapper)
        self.add(path, value, owner.model.exog_names if is_results else None)

    def add(self, path, value, parameters=None):
        if value is None or isinstance(value, Refusal):
            self.found[path] = value
        elif isinstance(value, str):
            self.add_text(path, value)
        elif isinstance(value, numbers.Real | np.bool_):
            self.found[path] = float(value)
        elif isinstance(value, pd.Series | pd.DataFrame):
            self.add_array(path, value.to_numpy(), value.axes)
        elif isinstance(value, np.ndarray):
            # A bare array that results give has the parameters along any axis of their length.
            axes = [parameters if parameters and size == len(parameters) else range(size) for size in value.shape]
            self.add_array(path, value, axes)
        elif isinstance(value, Mapping):
            for key, item in value.items():
                self.add(f"{path}/{key}", item)
        elif isinstance(value, list | tuple | pd.Index) and not hasattr(value, "_fields"):
            if all(isinstance(item, str) for item in value):
                self.add_text(path, " ".join(value))
            else:
                self.add(path, dict(enumerate(value)))
        elif isinstance(value, Summary):
            self.add_summary(path, value)
        elif isinstance(value, WaldTestResults):
            self.add(path, value.table)
        elif isinstance(value, ContrastResults):
            names = ("effect", "sd", "statistic", "pvalue", "df_num", "df_denom", "distribution")
            self.add(path, {name: getattr(value, name, None) for name in names})
        elif type(value).__module__.startswith("statsmodels_sem."):
            self.add_object(path, value)
        else:
            self.add(f"{path}/params", value.params)  # Another package's results, which its own tests cover.

    def add_object(self, path, owner):
        """The attributes of what a method returned, and its own methods that need no argument."""
        if hasattr(owner, "summary_frame"):
            self.ask(owner, "summary_frame", path)
            return
        if isinstance(owner, ResultsWrapper):
            names = [name for name in OF_OTHER_FITS if name in dir(owner)]
        else:
            names = [name for name in public_names(owner) if name != "summary" and is_plain(getattr(owner, name))]
        for name in names:
            self.ask(owner, name, f"{path}/{name}")

    def add_array(self, path, values, axes):
        if values.ndim and len(values) == self.nobs:
            labels = np.asarray(axes[0]) if isinstance(axes[0], pd.Index) else self.rows
            for index, key in positions(path, axes[1:]):
                self.found[key] = ByRow(labels, values[:, *index].astype(float))
        elif values.dtype.kind in "fiub":
            keys = (key for _, key in positions(path, axes))
            self.found.update(zip(keys, values.astype(float).ravel().tolist(), strict=True))
        else:
            for index, key in positions(path, axes):
                self.add(key, values[index])

    def add_text(self, path, text, any_order=False):
        """The words, whose order is free, and the numbers among them, which may be in `any_order` too."""
        matches = list(NUMBER.finditer(text))
        for place, match in enumerate(sorted(matches, key=value_of) if any_order else matches):
            exponent = int(match[2] or 0) - len(match[1] or "")
            step = 10.0**exponent if match[1] or match[2] else 0.0
            self.found[f"{path}/#{place}"] = Printed(value_of(match), step)
        if words := re.findall(r"[^\W\d]\w*", NUMBER.sub("", text)):
            self.found[f"{path}/words"] = " ".join(sorted(words))

    def add_summary(self, path, summary):
        for table in summary.tables:
            section = table.caption.partition(":")[0]
            self.add_text(f"{path}/{section}/caption", table.caption)
            for name, *cells in (row for row in table.cells if row[0] != "Converged"):  # It counts iterations.
                for head, cell in zip(table.heads[1:] or ["fact"], cells, strict=True):
                    self.add_text(f"{path}/{section}/{name}/{head}", cell)
        for note in (summary.extra_txt or "").splitlines():
            self.add_text(
                f"{path}/notes/{' '.join(note.removeprefix('Warning:').partition(':')[0].split()[:4])}",
                note,
                any_order=True,
            )


def value_of(match):
    return float(match[0].replace(",", ""))


def positions(path, axes):
    """Each position in an array, with its path."""
    found = [((), path)]
    for axis in axes:
        labels = [(i, NUMBER.sub("", label) if "=" in label else label) for i, label in enumerate(map(str, axis))]
        found = [((*index, i), f"{key}/{label}") for index, key in found for i, label in labels]
    return found
