"""What every instrumented fit says of its instruments' strength."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from ..errors import DataError, NotApplicableError, WeakInstrumentWarning, listing
from ..estimation.diagnostics.overid import NULL
from ..estimation.diagnostics.strength import COLUMNS, WeakInstrumentTest, first_stage_rows, weak_instrument_test
from ..estimation.linear.first_stage import FirstStage
from ..inference.hypothesis_test import HypothesisTest
from ..inference.summary_cost import is_affordable
from .summary import Report

_CONSEQUENCE = "The estimates may be biased and their intervals too short"
_MOST_VERDICTS = 6


def first_stages(stages: Mapping[str, FirstStage]) -> pd.DataFrame:
    """The `first_stage_table` of each equation in `stages`, with rows labelled by equation and regressor."""
    rows: dict[tuple[str, str], list[object]] = {}
    for name, stage in stages.items():
        try:
            rows |= {(name, regressor): row for regressor, row in first_stage_rows(stage).items()}
        except NotApplicableError as reason:
            raise NotApplicableError(f"{name}: {reason}") from None
    index = pd.MultiIndex.from_tuples(list(rows), names=["equation", "regressor"])
    return pd.DataFrame(list(rows.values()), index, COLUMNS)


def are_affordable(stages: Iterable[FirstStage]) -> bool:
    """Whether a summary may compute the covariance of all these first stages."""
    stages = list(stages)
    return not stages or is_affordable(sum(stage.work for stage in stages), stages[0].sample.table)


def report_strength(
    report: Report,
    stages: FirstStage | Mapping[str, FirstStage],
    advice: str | Callable[[], str] = "",
    estimator: str = "2sls",
) -> None:
    """
    Add to `report` a note on the instruments' strength, or a `WeakInstrumentWarning`.

    `stages` is one equation's first stage, or several by name. The `advice` ends the warning; a
    function is called only if there is one. `estimator` chooses Stock and Yogo's table.
    """
    tests = _tests(report, stages if isinstance(stages, Mapping) else {"": stages}, estimator)
    weak, strong = ({name: t.verdict for name, t in tests.items() if t.weak == kind} for kind in (True, False))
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


def _tests(report: Report, stages: Mapping[str, FirstStage], estimator: str) -> dict[str, WeakInstrumentTest]:
    """Each equation's test; the homoskedastic one, with a note, where the robust one is costly or does not exist."""
    stages = {name: stage for name, stage in stages.items() if stage.roles.endogenous}
    if not are_affordable(stages.values()):
        stages = {name: stage.homoskedastic() for name, stage in stages.items()}
        report.notes.append(
            "With so many instruments the summary judges their strength as if the errors were homoskedastic. "
            "first_stage measures it under the fit's covariance, which takes longer."
        )
    tests, reasons = {}, dict[str, list[str]]()
    for name, stage in stages.items():
        try:
            tests[name] = weak_instrument_test(stage, estimator)
        except (NotApplicableError, DataError) as error:
            reason = str(error)
            if len(stage.roles.excluded) >= len(stage.roles.endogenous):
                tests[name] = weak_instrument_test(stage.homoskedastic(), estimator)
                reason += " The summary judges the instruments as if the errors were homoskedastic."
            reasons.setdefault(reason, []).append(name)
    report.notes += [f"{listing(names)}: {reason}" if any(names) else reason for reason, names in reasons.items()]
    return tests


def reworded(test: HypothesisTest, null: str) -> HypothesisTest:
    """`test`, with this `null` if it is the over-identification test of a fit that has no instruments to speak of."""
    return dataclasses.replace(test, null=null) if test.null == NULL else test
