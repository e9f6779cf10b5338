"""What is too large is refused at once and by name, and bad input gets a message about its real cause."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import statsmodels_sem as sem
from statsmodels_sem.inputs import memory

IV = sem.IV2SLS.from_formula
ROWS = np.arange(60_000)
LARGE = pd.DataFrame(np.random.default_rng(0).normal(size=(len(ROWS), 2)), columns=["y", "x"]).assign(
    firm=ROWS % 50_000, a=ROWS % 300, b=ROWS % 499
)
SMALL = LARGE[:50].assign(text=["u", "v"] * 25, same="u", lists=[[1]] * 50)


@pytest.fixture(autouse=True)
def laptop(monkeypatch):
    assert memory.memory_limit() > 2**28
    monkeypatch.setattr(memory, "memory_limit", lambda: 8 * 10**9)


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize("term", ["C(firm)", "C(x)", "C(a):C(b)"])
def test_a_design_that_cannot_fit(term, partitioned):
    with pytest.raises(sem.DataError, match="too large.* 8 GB") as refusal:
        IV(f"y ~ {term}", dd.from_pandas(LARGE, npartitions=3) if partitioned else LARGE)
    assert f"{term} has" in str(refusal.value)


def test_the_line_lies_above_what_fits():
    memory.check_fits(200_000, 2_000, str)
    with pytest.raises(sem.DataError, match="200,000 rows"):
        memory.check_fits(200_000, 4_000, str)


@pytest.mark.parametrize("text", ["x = 9**9**9", "x**1000000 = 0", "(x + a)**5000 = 1", "(x**-100)**100 = 1"])
def test_a_power_past_the_limit(text):
    for read in (
        IV("y ~ x + a", SMALL).fit().t_test,
        lambda text: sem.NonlinearLS.from_formula(text, SMALL),
        lambda text: sem.SUR.from_formula("y ~ x", SMALL, identities=text),
        lambda text: IV(f"y ~ I({text.replace('=', '-')})", SMALL),
    ):
        with pytest.raises(sem.SpecificationError, match="power.*limit"):
            read(text)


def test_powers_that_users_bring():
    res = IV("y ~ I(x * 10**6) + a", SMALL).fit()
    assert np.allclose(res.t_test("(1 + a)**365 * 1.0001**5000").effect, (1 + res.params["a"]) ** 365 * 1.0001**5000)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: IV("y ~ poly(x, 10**6)", SMALL), "degree is 1,000,000, and the limit is 100"),
        (lambda: IV("y ~ bs(x, df=10**6)", SMALL), "df is 1,000,000, and the limit is 1,000"),
        (lambda: IV("y ~ C(x)", SMALL), r"C\(x\) has 50 levels"),
        (lambda: IV("y ~ np.log(text)", SMALL), "text holds labels, not numbers"),
        (lambda: IV("y ~ i.a", SMALL), r"Stata. Write C\(a\)"),
        (lambda: IV("y ~ lists", SMALL), "lists holds a list in a cell"),
        (lambda: IV("same ~ x", SMALL), "outcome must be one numeric column"),
        (lambda: IV("y ~ [x ~ same]", SMALL).fit(), "same has only one level"),
        (lambda: IV("y ~ x", SMALL, subset="a > 3"), "subset must be booleans or index labels"),
        (lambda: sem.IV2SLS(SMALL.y, [SMALL.x, SMALL.a]), "Transpose"),
        (lambda: sem.IV2SLS(SMALL.y, sparse.eye(50)), "toarray"),
    ],
)
def test_messages(build, words):
    with pytest.raises(sem.SEMError, match=words):
        build()
