"""Inputs that trip other packages, and the invariances of every estimator, over all models that they apply to."""

import inspect
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem
from tests.catalogue import entries

ALL = entries()
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_sem.WeakInstrumentWarning")


def over(condition=lambda entry: True):
    return pytest.mark.parametrize("entry", list(filter(condition, ALL)), ids=str)


def is_weighted(entry):
    return "weights" in inspect.signature(entry.model).parameters and "ar_order" not in entry.fit


def ignores_order(entry):
    return is_weighted(entry) and entry.model is not sem.OptimalIV


def assert_same(found, expected, rtol=1e-6):
    assert_allclose((np.asarray(found.params) - expected.params) / expected.bse, 0, atol=rtol)
    assert_allclose(found.bse, expected.bse, rtol=rtol)


@over(is_weighted)
def test_missing_values_give_one_common_sample(entry, data):
    data.loc[[1003, 1050], "w"] = data.loc[1100, "weight"] = np.nan
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": data["region"].to_numpy()}}
    found = entry.build(data, weights="weight").fit(**entry.fit)
    expected = entry.build(data.dropna(), weights="weight").fit(**entry.fit)
    assert found.nobs == len(data) - 3
    assert "3 with missing values" in found.summary().as_text()
    assert_same(found.get_robustcov_results(**settings), expected.get_robustcov_results("cluster", groups="region"))
    with pytest.raises(sem.DataError, match="label groups is missing in 1 row"):
        found.get_robustcov_results("cluster", groups=np.where(data.index == 1000, np.nan, data["region"]))


@over()
def test_arrays_refuse_missing_and_infinite_values_by_name(entry, data):
    for value, message in ((np.nan, "w is missing in 1 row"), (np.inf, "w is infinite or undefined in 1 row")):
        data.loc[1005, "w"] = value
        with pytest.raises(sem.DataError, match=f"{message}, the first being row 1005"):
            entry.from_arrays(data)


@over()
def test_no_rows_and_too_few(entry, data):
    for frame in (data[:0], data.assign(w=np.nan), data[:3]):
        with pytest.raises(sem.DataError, match=r"rows?\b"):
            entry.results(frame)


@over(lambda entry: isinstance(entry.arrays, tuple))
def test_series_are_aligned_by_label(entry, data):
    first, *others = (data[columns] for columns in entry.arrays)
    shuffled = entry.model(first, *(other.sample(frac=1, random_state=0) for other in others), **entry.options)
    assert_same(shuffled.fit(**entry.fit), entry.from_arrays(data).fit(**entry.fit))
    with pytest.raises(sem.DataError, match="index"):
        entry.model(first.reset_index(drop=True), *others, **entry.options)


@over()
def test_storage_does_not_matter(entry, data):
    data = data.assign(w=data["w"].astype("float32").astype(float), z2=(3 * data["z2"]).round())
    expected = entry.results(data).get_robustcov_results("cluster", groups="region")
    odd = data.astype(
        {"w": "float32", "z1": "Float64", "x": "float64[pyarrow]", "z2": "int8", "binary": bool, "selected": "boolean"}
    )
    odd = odd.assign(region=("r" + odd["region"].astype(str)).astype("category")).set_axis(data.index // 2)
    for frame in (odd, pl.from_pandas(data), pa.Table.from_pandas(data, preserve_index=False)):
        assert_same(entry.results(frame).get_robustcov_results("cluster", groups="region"), expected)


@over()
@pytest.mark.parametrize("text", ["1,5", ".", "n/a", "1,200"])
def test_numbers_read_as_text(entry, data, text):
    data["w"] = data["w"].astype(str).mask(data.index == 1010, text)
    for build in (entry.from_formula, entry.from_arrays):
        with pytest.raises(sem.DataError, match=f"w looks numeric but was read as text: row 1010 holds '{text}'"):
            build(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.to_csv(index=False, sep=";"), "sep=';'"),
        (lambda data: data.to_csv(index=False, decimal=","), "looks numeric but was read as text"),
        (lambda data: data.assign(w=(1e4 * data["w"]).map("{:,.1f}".format)).to_csv(index=False), "w looks numeric"),
        (lambda data: data.rename(columns={"w": " w "}).to_csv(index=False), "' w ', with spaces"),
        (lambda data: "Title" + "," * (data.shape[1] - 1) + "\n" + data.to_csv(index=False), "skiprows"),
        (lambda data: data.to_csv(index=False) + "," * (data.shape[1] - 1) + "\n\n", None),
        (lambda data: "\ufeff" + data.to_csv(index=False, lineterminator="\r\n"), None),
    ],
    ids=["semicolons", "decimal commas", "thousands", "padded names", "title", "empty rows", "windows"],
)
def test_files_as_spreadsheets_save_them(data, change, message):
    read = pd.read_csv(io.BytesIO(change(data).encode()))
    for entry in (ALL[0], *(entry for entry in ALL if entry.model in (sem.IV2SLS, sem.System3SLS, sem.Tobit))):
        if message is None:
            assert_same(entry.results(read), entry.results(data))
            continue
        with pytest.raises(sem.SEMError, match=message):
            entry.results(read)


@over(is_weighted)
def test_weights(entry, data):
    plain, scaled = (entry.build(data, weights=data["weight"] * factor).fit(**entry.fit) for factor in (1, 1e6))
    assert_same(*(results.get_robustcov_results("HC0") for results in (scaled, plain)))
    assert_allclose(scaled.bse, plain.bse / (1e3 if "opg" in plain.model._cov_types else 1), rtol=1e-6)
    assert not np.allclose(plain.params, entry.results(data).params)
    with pytest.raises(sem.DataError, match="negative"):
        entry.build(data, weights=data["w"])


@over()
def test_misspellings(entry, data):
    model = entry.build(data)
    results = model.fit(**entry.fit)
    mistakes = {
        "Did you mean 'cov_type'": lambda: model.fit(covtype="HC0"),
        "Did you mean 'missing'": lambda: entry.from_arrays(data, mising="drop"),
        "Did you mean 'HC1'": lambda: model.fit(**entry.fit, cov_type="HC 1"),
        "Unknown parameter": lambda: results.wald_test("nothing = 0"),
        "Unknown column": lambda: results.get_robustcov_results("cluster", groups="regoin"),
        "limit": lambda: model.fit_constrained("(" * 500 + entry.slope + ")" * 500, **entry.fit),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sem.SpecificationError, match=message):
            mistake()


@over(lambda entry: entry.model is not sem.GMM)
@pytest.mark.parametrize("factor", [1e8, 1e-8])
def test_units_do_not_matter(entry, data, factor):
    plain, scaled = entry.results(data), entry.in_units({"w": factor}).results(data.assign(w=data["w"] * factor))
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-5, atol=1e-6)
    assert_allclose(scaled.get_robustcov_results().tvalues, plain.get_robustcov_results().tvalues, rtol=1e-5, atol=1e-6)
    assert_allclose(scaled.diagnostics()["statistic"], plain.diagnostics()["statistic"], rtol=1e-5, atol=1e-6)
    everything = np.eye(len(plain.params))
    assert_allclose(scaled.wald_test(everything).statistic, plain.wald_test(everything).statistic, rtol=1e-5)


def with_terms(entry, data, terms):
    """The entry's model with `terms` beside each w."""
    formula = entry.formula["formula"]
    texts = formula if isinstance(formula, dict) else {"": formula}
    texts = {name: text.replace(" w", f" {terms} + w") for name, text in texts.items()}
    changed = {**entry.formula, "formula": texts if isinstance(formula, dict) else texts[""]}
    return entry.model.from_formula(data=data, **changed, **entry.options)


def takes_terms(entry):
    return "~" in str(entry.formula) and entry.model not in (sem.GMM, sem.IndirectLS)


@over(takes_terms)
def test_a_year_and_its_square(entry, data):
    data["year"] = 2000.0 + data["period"]
    raw, centred = (with_terms(entry, data, f"{name} + I({name} ** 2)").fit(**entry.fit) for name in ("year", "period"))
    everything = np.eye(len(raw.params))
    assert_allclose(raw.wald_test(everything).statistic, centred.wald_test(everything).statistic, rtol=1e-5)
    for kind in (raw.cov_type, "HC0"):
        first, second = (results.get_robustcov_results(kind).tvalues for results in (raw, centred))
        assert_allclose(first[entry.slope], second[entry.slope], rtol=1e-5)
        assert_allclose(first.filter(like="** 2").iloc[0], second.filter(like="** 2").iloc[0], rtol=1e-5)


@over(takes_terms)
def test_collinear_regressors_are_named(entry, data):
    with pytest.raises(sem.DataError, match=r"collinear: w is a linear combination of I\(2 \* w\)"):
        with_terms(entry, data, "I(2 * w)")


@over(takes_terms)
def test_prediction_of_one_row(entry, data):
    results = with_terms(entry, data, "scale(weight) + C(kind)").fit(**entry.fit)
    row = data.loc[[1020], ["kind", "weight", "z3", "z2", "z1", "x", "w"]]
    assert_allclose(results.predict(row), results.predict().loc[[1020]])
    with pytest.raises(sem.DataError, match="did not see: z"):
        results.predict(row.assign(kind="z"))


@over(ignores_order)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_order_of_rows_and_columns_does_not_matter(entry, data, seed):
    shuffled = data.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    assert_same(*(entry.results(frame).get_robustcov_results("cluster", groups="region") for frame in (shuffled, data)))


@over(
    lambda entry: (
        "z1 + z2" in str(entry.formula)
        and "~" in str(entry.formula)
        and entry.model not in (sem.GMM, sem.SystemOLS, sem.SUR)
    )
)
def test_the_basis_of_the_instruments_does_not_matter(entry, data):
    mixed = data.copy()
    mixed[["z1", "z2"]] = data[["z1", "z2", "const"]] @ np.random.default_rng(0).normal(size=(3, 2))
    first, second = entry.results(mixed), entry.results(data)
    assert_allclose(first.tvalues[entry.slope], second.tvalues[entry.slope], rtol=1e-5)
    # The default test for omitted variables adds each variable's square, which a basis does change.
    statistics = [r.diagnostics()["statistic"].drop("Omitted (score)", errors="ignore") for r in (first, second)]
    assert_allclose(*statistics, rtol=1e-4)


def iterates(entry):
    """Whether the entry's own fit descends from its start. Linear equations do only if its options say so."""
    if entry.model in (sem.IVGMM, sem.SystemGMM, sem.SUR, sem.System3SLS) and not (entry.fit or entry.options):
        return False
    takes = inspect.signature(entry.model.fit).parameters
    return "start_params" in takes and "maxiter" in takes and entry.label not in ("twostep", "el")


@over(iterates)
def test_too_few_iterations(entry, data):
    best = entry.results(data)
    start = best.params + 3 * best.bse * np.where(best.params.index.str.startswith("rho"), -0.3, 1)
    with pytest.warns(ConvergenceWarning):
        results = entry.results(data, start_params=start, maxiter=int("opg" not in best.model._cov_types))
    assert results.converged is False
    assert "did not converge" in results.summary().as_text()
