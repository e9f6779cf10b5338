"""The outputs that a relation lets differ, each with its reason."""

import re

SMALLER = r"(zero|equality)_constraint"
COORDINATES = "(units|origins|basis)"
STRENGTH = (
    r"[fF]irst.stage|rank_test|weak_|[cC]ontrol.function|endogeneity_test|Wu-Hausman|Anderson|Kleibergen|Cragg"
    r"|^reduced_form/(?!params/\w+/)|/notes/.*([wW]eak|identified only|[iI]nstruments?'? (are|strength))"
)
LIKELIHOODS = r"^(llf|llnull|aic|bic|prsquared|profile_log)|/[AB]IC/|og-likelihood/|/Pseudo"
SCORE_TESTS = r"specification_test|\(score\)"
TWO_STEPS = "(OptimalIV|(Heckman|IVProbit|IVTobit)-twostep)"

# A pattern for the start of "relation/features/entry", one for a part of an output's path (all if empty), the reason.
EXEMPTIONS = [
    # What describes the specification, which the relation changes.
    (rf"{SMALLER}|\w+_inequality", "^constraints/|/notes/(Constraints|On the)", "They list the constraints."),
    ("zero_weights|missing_values", "/Rows dropped/", "It counts the rows that were left out."),
    (r"\w+_weights", "/Weighted/|^bootstrap.*/method", "They say whether there are weights."),
    ("integer_weights", r"^nobs|/(Observations|\S*[cC]ensored|Selected|Not selected)/", "They count rows."),
    ("clusters_of_one", "cov_(type|kwds)|/[Cc]ovariance/|/note/|^bootstrap.*/method", "They name the covariance."),
    (
        SMALLER,
        "/null( hypothesis)?/words",
        "A null names the constraints, and both parts of a regressor that is a sum.",
    ),
    ("pandas/.*(Nonlinear|OptimalIV)", "/notes/", "A typed equation is quoted, and a function cannot be."),
    (f"{SMALLER}|{COORDINATES}|order_of_terms", "pairwise/contrasts|robust_test/null/#", "They list all parameters."),
    # What is a different quantity in the two fits.
    (SMALLER, STRENGTH, "They judge the first stage of the model as written, which no constraint touches."),
    (f"{SMALLER}/.*NonlinearLS", "overid|Sargan|Hansen", "The further regressor is a further instrument."),
    (f"{SMALLER}/.*{TWO_STEPS}", "", "The wider first step gives the same estimate in large samples only."),
    ("binding", "/note/|^bootstrap", "Draws can leave a bound, and tests say that the estimator is not normal there."),
    ("integer_weights", "^get_robustcov", "HC0 takes a row for one draw, and its weight for a sampling weight."),
    ("integer_weights/.*clusters", "df_resid|/Residual df/|rsquared_adj", "A robust covariance counts rows."),
    ("clusters_of_one_row/(?!.*clusters)", SCORE_TESTS, "Under HC the null gives their variance."),
    ("order_of_rows/(?!.*clusters)", "^bootstrap", "A seed draws positions, which then hold other rows."),
    ("order_of_rows|(zero_w|missing_v)(?!.*hac)", "^serial_correlation", "It pairs a row with those before it."),
    ("unit", LIKELIHOODS, "A density has units, and a log-likelihood is a weighted sum."),
    ("units", "scale_Intercept", "It is the logarithm of a deviation, and so moves by that of the unit."),
    ("unit_of_weights", "^llr|/multiplier$", "They are changes in that sum."),
    (f"{COORDINATES}|equality", "^noncentrality", "Its argument is in the units of the moments."),
    (f"({COORDINATES}|equality).*/GMM-twostep", "", "Its first step weights the moments alike in any basis."),
    (rf"{COORDINATES}|\w+_(constraint|inequality)", r"/notes/From \d+ start", "It tells of a search in another space."),
]


def is_exempt(name, path):
    return any(re.match(case, name) and re.search(output, path) for case, output, _ in EXEMPTIONS)
