"""What every instrumented fit says of its instruments' strength."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from ..errors import NotApplicableError, WeakInstrumentWarning, listing
from ..estimation.first_stage import ReducedForm
from ..estimation.strength import COLUMNS, first_stage_table, weak_instrument_test
from .summary import Report

_CONSEQUENCE = "The estimates may be biased and their intervals too short"
_MOST_VERDICTS = 6


def first_stages(stages: Mapping[str, ReducedForm]) -> pd.DataFrame:
    """The `first_stage_table` of each equation in `stages`, with rows labelled by equation and regressor."""
    tables = {name: first_stage_table(stage) for name, stage in stages.items() if stage.roles.endogenous}
    if not tables:
        return pd.DataFrame(columns=COLUMNS, index=pd.MultiIndex.from_tuples([], names=["equation", "regressor"]))
    return pd.concat(tables, names=["equation", "regressor"])


def report_strength(
    report: Report,
    stages: ReducedForm | Mapping[str, ReducedForm],
    advice: str | Callable[[], str] = "",
    estimator: str = "2sls",
) -> None:
    """
    Add to `report` a note on the instruments' strength, or a `WeakInstrumentWarning`.

    `stages` is one equation's first stage, or several by name. The `advice` ends the warning; a
    function is called only if there is one. `estimator` chooses Stock and Yogo's table.
    """
    named = stages if isinstance(stages, Mapping) else {"": stages}
    weak, strong = {}, {}
    for name, stage in named.items():
        if stage.roles.endogenous:
            try:
                test = weak_instrument_test(stage, estimator)
                (weak if test.weak else strong)[name] = test.verdict
            except NotApplicableError as reason:
                report.notes.append(f"{name}: {reason}" if name else str(reason))
    if len(strong) > _MOST_VERDICTS:
        report.notes.append(f"Instrument strength: above the critical value in {listing(strong)}; see first_stage.")
    else:
        report.notes += [f"Instrument strength{name and f' in {name}'}: {verdict}" for name, verdict in strong.items()]
    if weak:
        where = "" if "" in weak else f" in {listing(weak)}"
        verdicts = [f"{name}: {verdict}" if len(weak) > 1 else verdict for name, verdict in weak.items()]
        ending = advice if isinstance(advice, str) else advice()
        message = f"The instruments are weak{where}. {' '.join(verdicts[:_MOST_VERDICTS])} {_CONSEQUENCE}"
        report.warnings.append((f"{message}; {ending}" if ending else f"{message}.", WeakInstrumentWarning))
