import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.system.identification.assignment import assign
from tests.catalogue.system import IDENTITIES, KLEIN, KMENTA, MARKET

RANK_FAILS = {"a": "y1 ~ y2 + y3 + x1", "b": "y2 ~ y1 + x2 + x3", "c": "y3 ~ y2 + x1"}


@pytest.mark.parametrize(
    ("formula", "options", "statuses"),
    [
        (["c ~ y"], {"identities": ["y = c + i"]}, ["exact"]),
        ({"demand": "q ~ p", "supply": "q ~ p"}, {"endogenous": ["p"]}, ["under", "under"]),
        ({"demand": "q ~ p + y", "supply": "q ~ p"}, {"endogenous": ["p"]}, ["under", "exact"]),
        ({"demand": "q ~ p + y", "supply": "q ~ p + z"}, {"endogenous": ["p"]}, ["exact", "exact"]),
        (["y1 ~ y2 - 1", "y2 ~ x1 + x2 - 1"], {}, ["over", "exact"]),
        (KLEIN, {"identities": IDENTITIES}, ["over"] * 3),
        (KMENTA, {"endogenous": ["P"]}, ["over", "exact"]),
        ({"demand": "q ~ p + y"}, {"endogenous": ["p"], "instruments": "z"}, ["exact"]),
        (RANK_FAILS, {}, ["under", "exact", "over"]),
    ],
)
def test_verdicts(formula, options, statuses):
    report = sem.identify(formula, **options)
    assert report.table["status"].tolist() == statuses
    assert report.identified == ("under" not in statuses)


def test_the_report_says_what_is_missing():
    report = sem.identify({"demand": "q ~ p", "supply": "q ~ p + f"}, endogenous=["p"])
    assert "supply needs one more excluded predetermined variable" in str(report)
    failing = sem.identify(RANK_FAILS)
    assert failing.table.loc["a", ["order", "rank"]].tolist() == [True, False]
    assert "the order condition holds but the rank condition fails" in " ".join(str(failing).split())


def test_single_parameters_can_be_identified_when_their_equation_is_not():
    report = sem.identify(["y1 ~ y2 + x1 + x2", "y2 ~ x1"])
    assert report.parameters[report.parameters].index.tolist() == ["y1_x2", "y2_Intercept", "y2_x1"]


@pytest.mark.parametrize(
    "constraint", ["demand_x + demand_z1 = -0.6", "demand_z1 = supply_z1 - 1", "demand_x * supply_x = -0.48"]
)
def test_a_constraint_identifies_and_the_fit_uses_it(data, constraint):
    formula = {"demand": "y ~ x + w + z1", "supply": "y ~ x + z1"}
    for estimator in (sem.System2SLS, sem.System3SLS, sem.FIML):
        model = estimator.from_formula(formula, data, endogenous=["x"])
        with pytest.raises(sem.IdentificationError, match="demand needs one more"):
            model.fit()
        assert model.identification(constraint).table["status"].tolist() == ["exact", "exact"]
        results = model.fit_constrained(constraint)
        # Exactly identified, so every residual is orthogonal to every instrument.
        assert_allclose(data[["const", "w", "z1"]].T @ results.resid, 0, atol=1e-6)
        assert_allclose(results.constraints["multiplier"], 0, atol=1e-6)


def test_the_rank_condition_in_the_data(data):
    data["z3"] = sem.IV2SLS.from_formula("z3 ~ x + w", data).fit().resid
    with pytest.raises(sem.IdentificationError, match="demand is not identified in these data"):
        sem.System2SLS.from_formula({"demand": "y ~ w + [x ~ z3]"}, data).fit()
    with pytest.raises(sem.IdentificationError, match="rank condition"):
        sem.IV2SLS.from_formula("y ~ w + [x ~ z3]", data).fit()


def test_incomplete_and_overdetermined_systems(data, klein):
    with pytest.raises(sem.IdentificationError, match="No equation has P, W, X on its left side"):
        sem.FIML.from_formula(KLEIN, klein, endogenous=["P", "W", "X"], instruments="G + T + Wg").fit()
    with pytest.raises(sem.SpecificationError, match="demand, supply have the same left side"):
        sem.FIML.from_formula(MARKET, data).fit()
    with pytest.warns(UserWarning, match="endogenous="):
        sem.System3SLS.from_formula(MARKET, data).fit()


def test_residuals_are_assigned_as_instruments():
    recursive = ["y1 ~ x", "y2 ~ y1 + x", "y3 ~ y1 + y2 + x"]
    report = sem.identify(recursive, cov_restrictions="diagonal")
    assert report.identified
    assert report.assignment == {"y1": [], "y2": ["y1"], "y3": ["y1", "y2"]}
    short = sem.identify(recursive, cov_restrictions=[("y1", "y2"), ("y1", "y3")])
    assert short.table["rank"].tolist() == [True, True, False]
    assert not sem.identify(["y1 ~ y2 + x", "y2 ~ y1 + x"], cov_restrictions="diagonal").identified
    with pytest.raises(sem.SpecificationError, match="Unknown equation in cov_restrictions"):
        sem.identify(recursive, cov_restrictions=[("y1", "y4")])


def test_the_matching_is_as_large_as_the_best_of_all_assignments():
    rng = np.random.default_rng(0)
    for _ in range(60):
        pairs = [pair for pair in itertools.combinations(range(4), 2) if rng.random() < 0.8]
        gains = [rng.integers(2, size=(4, rng.integers(3))) * 1.0 for _ in range(4)]

        def filled(uses, gains=gains):
            return sum(
                np.linalg.matrix_rank(gains[i][rows])
                for i in range(4)
                if gains[i].size and (rows := [j for e, j in uses if e == i])
            )

        best = max(filled(uses) for uses in itertools.product(*[(pair, pair[::-1]) for pair in pairs]))
        assert len(assign(pairs, gains)) == filled(assign(pairs, gains)) == best


def test_a_long_chain_and_a_large_triangle():
    ring = [f"y{i} ~ y{(i + 1) % 100}" + " + x" * (i == 0) + " + z" * (i == 50) for i in range(100)]
    assert sem.identify(ring).identified
    triangle = [f"y{i} ~ x" + "".join(f" + y{j}" for j in range(i)) for i in range(12)]
    assert sum(map(len, sem.identify(triangle, cov_restrictions="diagonal").assignment.values())) == 66


@pytest.mark.parametrize(
    ("constraints", "identified"),
    [
        ("a_z = 3, b_y0 + b_z = 1", True),
        ("a_z = 3, 3 * b_y0 + b_z = 1", False),
        ("a_z = 1e9, 1e9 * b_y0 + b_z = 1", False),
        ("a_z = 1e9, 1000000001 * b_y0 + b_z = 1", True),
        ("a_z = 1 / 3, b_y0 + 3 * b_z = 1", False),
        ("a_z = sqrt(2), sqrt(2) * b_y0 + b_z = 1", False),
        ("a_z * b_y0 + b_z = 1e9", False),
        ("a_z**3 = 27, 3 * b_y0 + b_z = 1", False),
        ("b_y0 * b_z = 1e-12", True),
        ("sqrt(b_y0 - 100) = b_z", True),
        (lambda p: [p["a_z"] - 3, 3 * p["b_y0"] + p["b_z"] - 1], False),
        (lambda p: [p["a_z"] - 3e4, p["b_y0"] + p["b_z"] - 1], True),
    ],
)
def test_a_constraint_identifies_unless_the_reduced_form_gives_it_already(constraints, identified):
    # The reduced form of y1 gives a_z * b_y0 + b_z.
    assert sem.identify({"a": "y0 ~ z", "b": "y1 ~ y0 + z"}, constraints=constraints).identified == identified


def test_a_restriction_serves_one_equation_and_counts_once():
    pair = {"d": "q ~ p + z", "s": "p ~ q + z"}
    for options in ({"cov_restrictions": "diagonal"}, {"constraints": "d_p = s_q, 2 * d_p = 2 * s_q"}):
        report = sem.identify(pair, **options)
        assert report.table[["order", "restrictions"]].to_numpy().tolist() == [[False, 1]] * 2
        assert "each can serve only one" in report.remarks[0]
    # Given y0, the pair has six parameters for five moments.
    assert not sem.identify(["y0 ~ z", "y1 ~ y0 + y2", "y2 ~ y0 + y1"], cov_restrictions="diagonal").identified


def test_an_identity_ties_the_lags_of_its_terms():
    system = ["c ~ y + r + lag(c)", "r ~ y + lag(y)"]
    report = sem.identify(system, identities=["y = c + g"], instruments="lag(g)")
    assert report.table["excluded"].tolist() == [2, 2]


def test_autoregressive_errors_identify_only_if_they_are_restricted(data):
    system, apart = {"a": "y ~ x + w", "b": "x ~ y"}, "ar1_a_b = 0, ar1_b_a = 0"
    model = sem.FIML.from_formula(system, data)
    for constraints, identified in ((None, False), (apart, True)):
        assert sem.identify(system, constraints=constraints, ar_order=1).identified == identified
        assert model.identification(constraints, ar_order=1).identified == identified
    with pytest.raises(sem.IdentificationError, match="Autoregressive errors help only if"):
        model.fit(ar_order=1)
