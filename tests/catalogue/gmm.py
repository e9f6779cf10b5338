import statsmodels_sem as sem

from . import Entry
from .iv import ARRAYS, FORMULA, GMM_CALLS, equation


def linear_moments(params, endog, exog, instrument):
    return instrument * (endog - exog @ params)[:, None]


def entry(method):
    fit = {"start_params": [0, 0, 0], "method": method}
    options = {"moments": linear_moments}
    return Entry(sem.GMM, FORMULA, ARRAYS, options=options, fit=fit, calls=GMM_CALLS, label=method, process=equation)


ENTRIES = [entry("twostep"), entry("el")]
