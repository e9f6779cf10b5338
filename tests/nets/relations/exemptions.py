"""The outputs that a relation lets differ, each with its reason."""

import re

INSTRUMENTS = r"first_stage|First-stage|rank_test|weak_|control_function|^reduced_form/(?!params/\w+/)|endogeneity_test|Wu-Hausman|Control function|Anderson|Kleibergen|Cragg|instruments' strength|notes/.*([wW]eak|instruments)"

# A pattern for the start of "relation/features/entry", one for a part of the output's path, and the reason.
EXEMPTIONS = [
    (r"\w+_(constraint|inequality)", r"^constraints/|notes/(Constraints|On the)", "These list the constraints."),
    (r"\w+_constraint", INSTRUMENTS, "They judge the instruments of the model as written, whatever its constraints."),
    (r"\w+_constraint/.*NonlinearLS", r"overid|Sargan|Hansen", "The further regressor is a further instrument."),
    (
        r"\w+_constraint/.*(OptimalIV|(Heckman|IVProbit|IVTobit)-twostep)",
        "",
        "The wider first step differs in finite samples.",
    ),
    (
        r"(units|origins|basis).*/GMM-twostep",
        "",
        "Its first step weights a user's moments alike, whatever their basis.",
    ),
    (
        r"clusters_of_one_row/(?!.*clusters)",
        r"specification_test|\(score\)",
        "For independent rows the null gives their variance.",
    ),
    (r"pandas/.*(Nonlinear|OptimalIV)", r"/notes/", "A typed equation is quoted, and a function is not."),
    (r"integer_weights/.*clusters", r"df_resid|/Residual df/|rsquared_adj", "A robust covariance counts rows."),
    (r"binding", r"/note/|^bootstrap", "On a bound the estimator is not normal, and they say so."),
    (r"zero_weights|missing_values", r"/Rows dropped/", "It counts the rows that were left out."),
    (r"integer_weights", r"^nobs|/(Observations|\S*[cC]ensored|Selected|Not selected)/", "They count rows."),
    (r"\w+_weights", r"/Weighted/|^bootstrap.*/method", "It says whether there are weights."),
    (r"\w+_constraint|order_of_terms", r"pairwise/contrasts", "Its columns are the parameters' positions."),
    (r"equality", r"/null/words", "A regressor that is a sum goes by both names."),
    (r"integer_weights", r"^get_robustcov", "HC0 takes a row for one draw, and its weight for a sampling weight."),
    (r"clusters_of_one", r"cov_(type|kwds)|/[Cc]ovariance/|/note/|bootstrap.*/method", "These name the covariance."),
    (r"order_of_rows/(?!\w*clusters)", r"^bootstrap", "A seed draws positions, which then hold other rows."),
    (r"unit", r"^(llf|llnull|aic|bic|prsquared|profile_log)|/[AB]IC/|og-likelihood/|/Pseudo", "A density has units."),
    (r"unit_of_weights", r"^llr|/multiplier$", "The likelihood is a weighted sum, and this ratio assumes frequencies."),
    (r"units|origins|basis|equality", r"^noncentrality", "Its argument is in the units of the moments."),
    (
        r"units|origins|basis|order_of_terms|\w+_constraint",
        r"^weak_robust_test/null/#",
        "It quotes all the parameters.",
    ),
]


def is_exempt(name, path):
    return any(re.match(case, name) and re.search(output, path) for case, output, _ in EXEMPTIONS)
