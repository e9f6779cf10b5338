"""
A fit whose terms depend on their columns' types.

``typed_terms.pickle`` is this file's output under the first release, with the oldest releases of the dependencies.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import statsmodels_sem as sem

FILE = Path(__file__).with_suffix(".pickle")

if __name__ == "__main__":
    rng, levels = np.random.default_rng(0), ["low", "mid", "high"]
    data = pd.DataFrame({"y": rng.normal(size=60), "gpa": rng.choice(np.float32([3.1, 3.2, 3.3]), 60)})
    data["edu"] = pd.Categorical(rng.choice(levels, 60), levels, ordered=True)
    sem.IV2SLS.from_formula("y ~ I(gpa > 3.2) + I(edu >= 'mid')", data).fit().save(str(FILE))
