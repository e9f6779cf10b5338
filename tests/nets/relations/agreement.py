"""Where two readings of a `Pair` differ."""

import contextlib
import functools
import math
import re

import numpy as np
import pandas as pd

import statsmodels_sem as sem

from .cases import Inapplicable
from .exemptions import is_exempt
from .outputs import ByRow, Printed, Refusal
from .rules import Pair

# The catalogue's numbers are near one. An iterative fit stops within about 1e-6 standard errors of its optimum.
RELATIVE, ABSOLUTE = 2e-5, 2e-6
FREE_OF_UNITS = re.compile(r"statistic|p-?value|tvalues|P>|\bdf|rsquared|R-squared|nobs|first_stage/|kappa|\bllr")
ABSENT = "absent"


def check(case, chain):
    """The differences that no exemption allows, between the fits of the relations in `chain`; None if none applies."""
    pair, applied = Pair(case, case), []
    for relation in chain:
        if not is_exempt(f"{relation.__name__}/{case}", ""):
            with contextlib.suppress(Inapplicable):
                pair = pair.then(relation) if applied else relation(case)
                applied.append(f"{relation.__name__}/{case}")
    if not applied:
        return None
    first = pair.first.outputs
    try:
        second = pair.second.outputs
    except sem.SEMError as error:
        if pair.may_refuse and re.search(pair.may_refuse, str(error)):
            return None
        raise
    return [found for found in differences(pair, first, second) if not any(is_exempt(n, found[0]) for n in applied)]


def differences(pair, first, second):
    """The path and both values of each output in which the readings `first` and `second` disagree."""
    for old, new in pair.renamed.items():
        first, second = (
            {renamed(key, old, new): renamed(value, old, new) for key, value in reading.items()}
            for reading in (first, second)
        )
    if pair.may_refuse:
        due = [key for key, value in second.items() if value is None or is_refusal(value, pair.may_refuse)]
        due = [key.partition("/warns ")[0] for key in due]
        first, second = (without(reading, due) for reading in (first, second))
    if extra := "|".join(filter(None, [pair.extra, *map(re.escape, absorbing(pair, first, second))])):
        first, second = (without_word(reading, word(extra)) for reading in (first, second))
    if pair.by_position:
        first, second = by_position(first), by_position(second)
    values = ((key, first.get(key, ABSENT), second.get(key, ABSENT)) for key in first | second)
    return [(key, one, other) for key, one, other in values if not agree(one, other, pair, key)]


def without_word(reading, pattern):
    return {
        key: " ".join(part for part in value.split() if not pattern.search(part)) if isinstance(value, str) else value
        for key, value in reading.items()
        if not pattern.search(key)
    }


@functools.cache
def word(pattern):
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")


def renamed(text, old, new):
    return word(old).sub(new, text) if isinstance(text, str) and old in text else text


def is_refusal(value, pattern):
    return isinstance(value, Refusal) and re.search(pattern, value.message)


def without(reading, paths):
    below = tuple(f"{path}/" for path in paths)
    return {key: value for key, value in reading.items() if not f"{key}/".startswith(below)}


def by_position(reading):
    """Each method's numbers and refusals in their order, without labels or words."""
    found, counts = {}, {}
    for key, value in reading.items():
        if not isinstance(value, str) and not key.endswith("/words"):
            method = key.partition("/")[0]
            counts[method] = counts.get(method, -1) + 1
            found[f"{method}/{counts[method]}"] = value.values if isinstance(value, ByRow) else value
    return found


def absorbing(pair, first, second):
    """The parameters that have moved by more than their standard error, which no rounding would do."""
    names = [key.removeprefix("params/") for key in first if key.startswith("params/")] if pair.absorbs else []
    moved = [name for name in names if abs(first[f"params/{name}"] - second[f"params/{name}"]) > first[f"bse/{name}"]]
    return [name for name in moved if name != pair.first.slope]


def agree(one, other, pair, key):
    if type(one) is not type(other):
        return False
    if isinstance(one, float):
        return one == other or is_close(one, other, 0.0, 0.0, pair, key)
    if isinstance(one, Printed):
        return one == other or is_close(one.value, other.value, one.step, other.step, pair, key)
    if isinstance(one, ByRow):
        if not np.array_equal(one.labels, other.labels):
            if set(one.labels) != set(other.labels):
                return False
            other = ByRow(one.labels, pd.Series(other.values, other.labels)[one.labels].to_numpy())
        return agree(one.values, other.values, pair, key)
    if isinstance(one, np.ndarray):
        if one.shape != other.shape:
            return False
        largest = np.argmax(np.abs(np.nan_to_num(one)))
        factor, shift = change(one[largest], other[largest], pair, key)
        return np.allclose((other - shift) / factor, one, RELATIVE, ABSOLUTE * max(1, abs(one[largest])), True)
    if isinstance(one, str):
        return sorted(one.split()) == sorted(other.split())
    return True


def change(one, other, pair, key):
    """The factor and the shift, of those that the `pair` allows, that come nearest to taking `one` to `other`."""
    if pair.base and 0 < abs(one * other) < math.inf and not FREE_OF_UNITS.search(key):
        return pair.base ** round(math.log(abs(other / one), pair.base)), 0.0
    if pair.shift and abs(other - one) > pair.shift / 2 and not FREE_OF_UNITS.search(key):
        return 1.0, pair.shift
    return 1.0, 0.0


def is_close(one, other, step, other_step, pair, key):
    if math.isnan(one) or math.isnan(other):
        return math.isnan(one) and math.isnan(other)
    if pair.base and abs(one) <= ABSOLUTE and not FREE_OF_UNITS.search(key):
        return True  # A zero is mere rounding, which has no unit to follow.
    factor, shift = change(one, other, pair, key)
    rounding = (step + other_step / factor) / 2
    return abs((other - shift) / factor - one) <= ABSOLUTE + RELATIVE * abs(one) + rounding
