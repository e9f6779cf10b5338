"""
Saved results of every model and every kind of term, each with the numbers that it gave before saving.

``python -m tests.compatibility.fixtures write FOLDER`` saves them, and ``read FOLDER`` checks them. CI so passes them
between the oldest and the newest releases of the dependencies, in both directions.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from statsmodels.iolib.smpickle import load_pickle

from tests.catalogue import economy, entries
from tests.saving import awkward


def cases():
    """For each fixture's name, a function that fits it and the name of a parameter."""
    found = {str(entry): (partial(entry.results, economy(100)), entry.slope) for entry in entries()}
    for number, terms in enumerate(awkward.TERMS):
        found[f"terms-{number}"] = partial(awkward.fitted, terms, awkward.frame() if number > 5 else economy(120)), "x"
    return found


def numbers(results, slope):
    """What saved results must still give: what they store, and what they compute from their data."""
    found = {
        "params": results.params,
        "bse": results.bse,
        "nobs": results.nobs,
        "df_resid": results.df_resid,
        "wald": results.wald_test(f"exp({slope}) = 1").statistic,
    }
    if "HC0" in results.model._cov_types:
        found["robust"] = results.get_robustcov_results("HC0").bse
    if hasattr(results, "resid"):
        found["resid"] = np.asarray(results.resid)[:3]
    if results.model._sample.designs and hasattr(results, "fittedvalues"):
        found["predicted"] = np.asarray(results.predict(results.model.data.frame.iloc[10:20]))[-3:]
    return {name: np.ravel(value).tolist() for name, value in found.items()}


def write(folder):
    """Save the fixtures that `folder` lacks."""
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "numbers.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for name, (fit, slope) in cases().items():
        if name not in expected:
            results = fit()
            results.save(folder / f"{name}.pickle")
            expected[name] = {"slope": slope, "numbers": numbers(results, slope)}
    lines = (f"{json.dumps(name)}: {json.dumps(expected[name])}" for name in sorted(expected))
    record.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def check(results, path):
    """Assert that `results` give the numbers of the fixture at `path`."""
    expected = json.loads(path.with_name("numbers.json").read_text())[path.stem]
    found = numbers(results, expected["slope"])
    for name, values in expected["numbers"].items():
        assert_allclose(found[name], values, rtol=1e-7, atol=1e-10, err_msg=f"{path.stem}: {name}")
    assert "coef" in results.summary().as_text()
    assert "pvalue" in results.diagnostics()


def read(folder):
    """Check all the fixtures in `folder`."""
    for name in cases():
        check(load_pickle(folder / f"{name}.pickle"), folder / f"{name}.pickle")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
