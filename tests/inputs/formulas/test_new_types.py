"""New data that hold the values of the fit in another type give the same predictions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

TIMES = pd.to_datetime(["2020-01-01", "2020-06-01", "2021-01-01"], utc=True).as_unit("ns")
CLOCKS = [TIMES, TIMES.tz_convert("Asia/Tokyo"), TIMES.as_unit("s")]
SPELLINGS = {
    "flags": [[False, True], [0, 1], [0.0, 1.0], pd.array([False, True], "boolean"), pd.Categorical([0, 1])],
    "times": [times[:2] for times in CLOCKS],
    "bins": [pd.Categorical(pd.IntervalIndex.from_breaks(edges)) for edges in ([0, 1, 2], [0.0, 1.0, 2.0])],
    "bins of times": [pd.Categorical(pd.IntervalIndex.from_breaks(times)) for times in CLOCKS],
}
GROUP = np.arange(40) % 2
OUTCOME = 10 * GROUP + np.random.default_rng(0).normal(size=40)
MEANS = pd.Series(OUTCOME).groupby(GROUP).transform("mean")


def frame(levels):
    return pd.DataFrame({"y": OUTCOME, "g": pd.Series(levels).iloc[GROUP].reset_index(drop=True)})


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_level_is_found_by_its_value(kind):
    for fitted, new in itertools.permutations(SPELLINGS[kind], 2):
        levels = list(pd.Series(new))  # noqa: F841 (a formula reads it)
        for term in ("C(g)", "C(g, levels=levels)"):
            assert_allclose(sem.IV2SLS.from_formula(f"y ~ {term}", frame(fitted)).fit().predict(frame(new)), MEANS)


def test_dates_of_another_type_are_refused_with_the_remedy():
    results = sem.IV2SLS.from_formula("y ~ C(g)", frame(TIMES[:2])).fit()
    for other in (TIMES[:2].tz_localize(None), TIMES[:2].date):
        with pytest.raises(sem.DataError, match="give the column the type that it had in the fit"):
            results.predict(frame(other))


@pytest.mark.parametrize("term", ["I(g.astype('int64') / 1e9)", "I(pd.to_numeric(g) / 1e9)"])
@pytest.mark.parametrize(
    "times", [TIMES[:2], TIMES[:2].tz_localize(None), TIMES[1:] - TIMES[0]], ids=["zoned", "naive", "span"]
)
def test_time_is_counted_in_the_unit_of_the_fit(term, times):
    for fitted, new in itertools.permutations(["s", "us", "ns"], 2):
        results = sem.IV2SLS.from_formula(f"y ~ {term}", frame(times.as_unit(fitted))).fit()
        given = frame(times.as_unit(new))
        assert_allclose(results.predict(given), MEANS, atol=1e-9)
        assert given["g"].dt.unit == new


def test_a_date_beyond_the_unit_of_the_fit_is_refused():
    results = sem.IV2SLS.from_formula("y ~ I(g.astype('int64') / 1e18)", frame(TIMES[:2].tz_localize(None))).fit()
    with pytest.raises(sem.DataError, match="counted g in the unit 'ns'"):
        results.predict(frame(np.array(["2020-01-01", "2500-01-01"], "M8[s]")))
