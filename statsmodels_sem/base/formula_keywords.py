"""
The keywords that every ``from_formula`` shares, each with its type and description.

To add one, declare it here and handle it in `formula_sample`, whose signature has its default.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args, get_type_hints

from ..inputs.rows.builders import formula_sample
from ..type_names import ArrayLike, Column

Method = TypeVar("Method", bound=Callable[..., Any])

_MISSING = """{"drop", "raise"}
    What to do with a row that lacks a value that the model needs."""
_WEIGHTS = """str or array_like, optional
    One for each row: an inverse variance, as in ``WLS``. In a likelihood it multiplies the row's log-likelihood,
    and is not rescaled."""
_SUBSET = """array_like, optional
    The rows to use, as booleans or index labels. Lags are taken first."""


class FrameKeywords(TypedDict, total=False):
    """Those of every model."""

    missing: Annotated[str, _MISSING]


class SampleKeywords(FrameKeywords, total=False):
    """Those of a model that can weight its rows. Its third argument is ``subset``, as in statsmodels."""

    weights: Annotated[Column | None, _WEIGHTS]


class SystemKeywords(SampleKeywords, total=False):
    """Those of a system, whose third argument is another."""

    subset: Annotated[ArrayLike | None, _SUBSET]


def shared_keywords(method: Method) -> Method:
    """Spell out a method's ``**shared: Unpack[...]`` in its signature and docstring, and fill in their defaults."""
    signature, handled = inspect.signature(method), inspect.signature(formula_sample).parameters
    names = get_args(get_type_hints(method)["shared"])[0].__annotations__
    added = [parameter for name, parameter in handled.items() if name in names]
    parameters = [*list(signature.parameters.values())[:-1], *added]

    @functools.wraps(method)
    def spelt_out(*arguments: Any, **keywords: Any) -> Any:
        return method(*arguments, **{parameter.name: parameter.default for parameter in added} | keywords)

    declared = SystemKeywords.__annotations__
    described = [f"{p.name} : {get_args(declared[p.name])[1]}" for p in parameters if p.name in declared]
    spelt_out.__doc__ = "\n".join([f"{inspect.getdoc(method)}\n", "Other Parameters", "----------------", *described])
    vars(spelt_out)["__signature__"] = signature.replace(parameters=parameters)
    return cast(Method, spelt_out)
