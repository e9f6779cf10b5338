"""
Run the size net and write the manual's grid.

Given a folder, it keeps each entry's counts there and reuses those that it finds: delete one to run that entry again.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from tests.catalogue import entries

from . import SETTINGS, saved_counts
from .probes import PROBES
from .verdict import POOLS, failures, pooled

TABLE = Path(__file__).parents[3] / "docs" / "tables" / "size.rst"


def percentages(table):
    return 100 * table["rejections"] / table["runs"]


def grid(counts, key, order):
    """The rejections of true hypotheses by `key` and setting, and over all settings those of true and false ones."""
    rates = percentages(pooled(counts, [key, "setting"])).unstack().reindex(columns=list(SETTINGS))
    rates["all"] = percentages(pooled(counts, [key]))
    cells = rates.map("{:.1f}".format).mask(rates.isna(), "")
    cells["runs"] = pooled(counts, [key])["runs"]
    cells["power"] = percentages(pooled(counts, [key], False)).map("{:.0f}".format)
    lines = [".. csv-table::", f"   :header: {', '.join([key.capitalize(), *cells.columns])}", ""]
    rows = cells.reindex([name for name in order if name in cells.index]).fillna("").astype(str)
    return "\n".join([*lines, *(f'   "{name}", {", ".join(row)}'.rstrip() for name, row in rows.iterrows())]) + "\n"


def counts_of(name, folder):
    return saved_counts(next(entry for entry in entries() if str(entry) == name), folder)


def main(folder):
    names = [str(entry) for entry in entries()]
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        counts = pd.concat(pool.map(counts_of, names, [folder] * len(names)))
    TABLE.write_text(
        f"By test, over all the estimators that offer it:\n\n{grid(counts, 'test', map(str, PROBES))}\n"
        f"By estimator, over all its tests:\n\n{grid(counts, 'entry', names)}"
    )
    return "\n".join(failures(counts, POOLS)) or None


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
