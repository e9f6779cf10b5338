"""Which of the counts are more than chance explains."""

from scipy import stats

ALLOWED = 0.08
"""The true size that still counts as 5% at 1,000 rows."""
LEAST, POWER = 0.02, 0.75
CHANCE = 0.01
"""The chance that any of the pools of one kind fails, if every test had the size `ALLOWED`."""
POOLS = {
    "cell": (["entry", "setting", "test"], 5000),
    "entry and test": (["entry", "test"], 1000),
    "test and covariance": (["test", "setting"], 250),
}
"""What each kind of pool keeps apart, and a bound on how many of them the whole catalogue has."""


def most_rejections(runs, pools):
    return stats.binom.isf(CHANCE / pools, runs, ALLOWED)


def pooled(counts, keys, true=True):
    return counts[counts["true"] == true].groupby(keys, sort=False)[["runs", "rejections"]].sum()


def failures(counts, kinds):
    """The pools of these `kinds` that reject a true hypothesis too often or hardly ever, or a false one too seldom."""
    found = {}
    for kind in kinds:
        keys, pools = POOLS[kind]
        true, false = pooled(counts, keys), pooled(counts, keys, False)
        found[f"{kind}: too many"] = true[true["rejections"] > most_rejections(true["runs"], pools)]
        found[f"{kind}: too few"] = true[true["rejections"] < stats.binom.ppf(CHANCE / pools, true["runs"], LEAST)]
        found[f"{kind}: no power"] = false[false["rejections"] < stats.binom.ppf(0.001, false["runs"], POWER)]
    return [
        f"{what}: {key}, {row.rejections} of {row.runs}"
        for what, table in found.items()
        for key, row in table.iterrows()
    ]
