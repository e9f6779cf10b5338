"""A user's vectors and matrices are matched to names by label, and by position only without labels."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_sem as sem
from statsmodels_sem.inputs.matching import matched

NAMES = ["price", "income", "year"]
MATRIX = np.arange(9.0).reshape(3, 3)
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)


@pytest.mark.parametrize(
    "given",
    [
        MATRIX,
        MATRIX.tolist(),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, [1, 2, 3], [1, 2, 3]),
        FRAME.iloc[[2, 0, 1], [1, 0, 2]],
        FRAME.iloc[::-1, ::-1].reset_index(drop=True),
        FRAME.iloc[::-1].to_dict(),
        FRAME.astype("Float64"),
    ],
)
def test_a_square_matrix_in_any_order(given):
    assert np.array_equal(matched(given, NAMES, "sigma", "equation"), MATRIX)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (FRAME.rename(columns={"price": "prices"}).iloc[:, ::-1], "Did you mean 'price'"),
        (FRAME.iloc[:2, :2], "lacks year"),
        (FRAME.iloc[[0, 0, 1]], "more than one entry for price"),
        (pd.DataFrame(MATRIX).iloc[::-1, ::-1], "Unknown equation"),
        (MATRIX[:2], r"shape \(2, 3\).* 3 equations"),
        (MATRIX[None], "shape"),
        (FRAME["price"], "shape"),
        (MATRIX * np.nan, "finite"),
        ("diagonal", "matrix of numbers"),
    ],
)
def test_what_does_not_match_is_refused(given, words):
    with pytest.raises(sem.SpecificationError, match=words):
        matched(given, NAMES, "sigma", "equation")


def test_foreign_labels_in_place_go_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="not among the equations: cost. It is matched by position"):
        assert np.array_equal(matched(FRAME.rename({"price": "cost"}), NAMES, "sigma", "equation"), MATRIX)


def test_vectors_and_rows():
    row = FRAME.iloc[1, ::-1]
    for given in (row, row.to_dict(), row.to_frame(), row.to_frame().T, MATRIX[1], MATRIX[1:2].T):
        assert matched(given, NAMES, "start", "parameter", "vector").tolist() == [3, 4, 5]
    assert matched({"year": 2}, NAMES, "R", "parameter", "rows", fill=0.0).tolist() == [[0, 0, 2]]
    assert np.array_equal(matched(FRAME.iloc[:2, ::-1], NAMES, "R", "parameter", "rows"), MATRIX[:2])
    assert matched(pd.Series({0: 7, 2: 8, 1: 9}), ["2", "0", "1"], "start", "parameter", "vector").tolist() == [8, 7, 9]


def test_the_right_side_of_a_hypothesis_follows_its_labels():
    res = sem.IV2SLS.from_formula("lwage ~ educ + exper", sem.datasets.load("mroz")).fit()
    R = pd.DataFrame({"exper": [0, 1], "educ": [1, 0]}, ["first", "second"])
    expected = res.wald_test("educ = 0.1, exper = 0.02").statistic
    for pair in [
        (R, pd.Series({"second": 0.02, "first": 0.1})),
        (R, [0.1, 0.02]),
        (R.reset_index(drop=True), pd.Series({1: 0.02, 0: 0.1})),
    ]:
        assert np.allclose(res.wald_test(pair).statistic, expected)
    with pytest.raises(sem.SpecificationError, match="secnd"):
        res.wald_test((R, pd.Series({"secnd": 0.02, "first": 0.1})))
