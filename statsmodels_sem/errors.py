"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_QUIET = contextvars.ContextVar("quiet", default=False)


class SEMError(ValueError):
    """Base of every error that this package raises on bad input."""


class SpecificationError(SEMError):
    """A formula, a hypothesis or an option is not valid."""


class IdentificationError(SEMError):
    """The model does not determine its parameters."""


class DataError(SEMError):
    """The data cannot be used as they are."""


class NotApplicableError(SpecificationError):
    """A test has no meaning for this fit; summaries and ``diagnostics`` leave it out."""


class WeakInstrumentWarning(UserWarning):
    """The instruments are too weak for the usual standard errors."""


class CollinearityWarning(UserWarning):
    """Something redundant was left out, or a matrix has less than full rank."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line of the call stack that lies outside this package."""
    if _QUIET.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Mute `warn` in this thread. ``warnings.catch_warnings`` would change the filters of every thread."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) or "none") + rest


def agreeing(names: Iterable[object], one: str = "is", several: str = "are") -> str:
    """List `names` with the verb that agrees with them: ``a is``, ``a, b are``."""
    names = list(names)
    return f"{listing(names)} {one if len(names) == 1 else several}"


def plural(count: int, noun: str) -> str:
    """Write a count with its noun: ``1 row``, ``2 rows``."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def unknown(kind: str, value: object, choices: Iterable[object]) -> SpecificationError:
    """Make the error for a name that is not among `choices`, with the nearest one."""
    choices = list(choices)
    folded = {str(choice).strip().lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(value).lower()[:100], folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return SpecificationError(f"Unknown {kind} {value!r}.{hint} The choices are: {listing(choices, 20)}.")


def check_choice(kind: str, value: object, choices: Iterable[str]) -> str:
    """Return `value`, or refuse it if it is not one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise unknown(kind, value, choices)
    return value


def check_count(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int, or refuse it if it is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SpecificationError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_level(alpha: object) -> float:
    """Return the significance level `alpha`, or refuse it if it is not between 0 and 1."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise SpecificationError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {alpha!r}.")
    return float(alpha)


def check_flag(name: str, value: object) -> bool:
    """Return `value` as a bool, or refuse it if it is not True or False."""
    if isinstance(value, str) or value is None or value not in (0, 1):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_or_several(given: object) -> list[Any]:
    """The items of `given`, which may be one name, any collection of them, or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def positions_of(chosen: object, names: Sequence[str], kind: str) -> list[int]:
    """The sorted positions of one or several items that are given by name or by position among `names`."""
    positions = set()
    for item in one_or_several(chosen):
        if isinstance(item, numbers.Integral) and not isinstance(item, bool) and -len(names) <= int(item) < len(names):
            positions.add(int(item) % len(names))
        else:
            positions.add(names.index(check_choice(kind, item, names)))
    if not positions:
        raise SpecificationError(f"Name at least one {kind}: {listing(names)}.")
    return sorted(positions)
