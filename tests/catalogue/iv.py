import numpy as np

import statsmodels_sem as sem

from . import Entry

FORMULA = {"formula": "y ~ w + [x ~ z1 + z2]"}
ARRAYS = ("y", ["const", "w", "x"], ["const", "w", "z1", "z2"])

IV_CALLS = {
    "orthogonality_test": ([-1],),
    "omitted_variables_test": lambda results, data: (data["z3"].to_numpy(), True),
    "weak_robust_test": (-0.6, "clr"),
}
MOMENT_CALLS = {
    "orthogonality_test": ([-1],),
    "moment_test": lambda results, data: (np.eye(len(results.moment_names)),),
    "noncentrality": lambda results, data: (np.full(len(results.moment_names), 0.1),),
    "weak_robust_test": lambda results, data: (np.asarray(results.params),),
    "weak_robust_conf_set": None,  # Slow, and tested by itself.
}
MOMENT_MODEL_CALLS = {
    **dict.fromkeys(["model.momcond_mean", "model.gradient_momcond"], lambda model, params: (params,)),
    **dict.fromkeys(
        ["model.score", "model.gmmobjective"], lambda model, params: (params, np.eye(model.momcond(params).shape[1]))
    ),
    "model.set_param_names": lambda model, params: (model.exog_names,),
}
GMM_CALLS = MOMENT_CALLS | MOMENT_MODEL_CALLS


def equation(world, kind="any"):
    """One equation, whose regressor x is moved by z1 and z2."""
    error, first = world.errors(2, kind)
    x = 0.3 * world.w + world.strength * (0.8 * world.z1 + 0.6 * world.z2) + first
    return {"y": 0.4 + 0.5 * world.w - 0.6 * x + error, "x": x}, {"Intercept": 0.4, "w": 0.5, "x": -0.6}


def entry(model, calls=IV_CALLS, **more):
    return Entry(model, FORMULA, ARRAYS, calls=calls, process=equation, **more)


ENTRIES = [
    entry(sem.IV2SLS),
    entry(sem.IVLIML),
    entry(sem.IVLIML, fit={"fuller": 1}, label="fuller"),
    entry(sem.IVGMM, GMM_CALLS | IV_CALLS),
    entry(sem.IVGMM, GMM_CALLS | IV_CALLS, fit={"method": "cue"}, label="cue"),
]
