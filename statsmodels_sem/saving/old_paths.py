"""The import paths of earlier releases, which programs may use and files of format 1 name."""

import functools
import importlib.machinery
import importlib.util
import sys
from typing import Any

PACKAGE = __name__.partition(".")[0]

OLD_PATHS = {
    "base.wrapper.FORMAT": "saving.formats.FORMAT",
    "base.wrapper.MIGRATIONS": "saving.formats.MIGRATIONS",
    "estimation.continuous": "estimation.moments.continuous",
    "estimation.expectations": "estimation.diagnostics.information_matrix",
    "estimation.fiml": "estimation.likelihood.fiml",
    "estimation.first_stage": "estimation.linear.first_stage",
    "estimation.first_stage.ReducedForm": "estimation.linear.first_stage.FirstStage",
    "estimation.gls": "estimation.moments.gls",
    "estimation.gmm": "estimation.moments.steps",
    "estimation.instruments": "estimation.linear.instruments",
    "estimation.likelihood": "estimation.likelihood.indices",
    "estimation.linear": "estimation.linear.equations",
    "estimation.listed": "estimation.moments.listed",
    "estimation.moment_tests": "estimation.diagnostics.moment_tests",
    "estimation.moments": "estimation.moments.conditions",
    "estimation.overid": "estimation.diagnostics.overid",
    "estimation.plan": "estimation.moments.plan",
    "estimation.products": "estimation.moments.products",
    "estimation.reduced_form": "estimation.likelihood.reduced_form",
    "estimation.roles": "estimation.linear.roles",
    "estimation.scouting": "estimation.linear.scouting",
    "estimation.sigma": "estimation.likelihood.sigma",
    "estimation.sphere": "estimation.moments.sphere",
    "estimation.starts": "estimation.thinning",
    "estimation.strength": "estimation.diagnostics.strength",
    "estimation.structured_fiml": "estimation.likelihood.structured_fiml",
    "gmm.specification": "gmm.conditional_moments",
    "inputs.arrays": "inputs.rows.arrays",
    "inputs.assembly": "inputs.rows.assembly",
    "inputs.builders": "inputs.rows.builders",
    "inputs.collinearity": "inputs.rows.collinearity",
    "inputs.design": "inputs.formulas.design",
    "inputs.exact": "inputs.rows.identity_check",
    "inputs.expressions": "inputs.expressions.trees",
    "inputs.extra": "inputs.rows.added_variables",
    "inputs.formulas": "inputs.formulas.splitting",
    "inputs.groups": "inputs.rows.groups",
    "inputs.hypotheses": "inputs.expressions.hypotheses",
    "inputs.materializer": "inputs.formulas.materializer",
    "inputs.newdata": "inputs.rows.new_data",
    "inputs.parser": "inputs.expressions.parser",
    "inputs.partitioned": "inputs.rows.partitioned",
    "inputs.pooling": "inputs.formulas.row_dependence",
    "inputs.portable": "saving.user_objects",
    "inputs.portable.Portable": "saving.user_objects.UserObject",
    "inputs.rewriter": "inputs.formulas.rewriter",
    "inputs.sample": "inputs.rows.sample",
    "inputs.sources": "inputs.formulas.sources",
    "inputs.terms": "inputs.formulas.terms",
    "inputs.timeline": "inputs.periods.timeline",
    "iv.models": "iv.model",
    "iv.reduced.ReducedForm": "estimation.linear.first_stage.FirstStage",
    "iv.robust": "iv.weak_robust",
    "iv.specification": "iv.validity_tests",
    "iv.strength": "estimation.diagnostics.strength",
    "likelihood.censored.TobitResults": "likelihood.censored_results.TobitResults",
    "likelihood.censored.TruncatedResults": "likelihood.censored_results.TruncatedResults",
    "likelihood.endogenous.JointDensity": "likelihood.joint.JointDensity",
    "likelihood.endogenous.StagedScores": "likelihood.joint.StagedScores",
    "likelihood.specification": "likelihood.score_tests",
    "likelihood.transformed.BoxCoxResults": "likelihood.transformed_results.BoxCoxResults",
    "likelihood.transformed.TransformedResults": "likelihood.transformed_results.TransformedResults",
    "nonlinear.specification": "nonlinear.reading",
    "numerics.arithmetic": "numerics.exact_arithmetic",
    "numerics.arrays": "type_names",
    "numerics.constraints": "numerics.optimization.constraints",
    "numerics.copies": "saving.row_removal",
    "numerics.newton": "numerics.optimization.newton",
    "numerics.quadratic": "numerics.optimization.quadratic",
    "numerics.search": "numerics.optimization.search",
    "system.assignment": "system.identification.assignment",
    "system.distance": "system.estimators.distance",
    "system.dynamics": "system.dynamics.difference_equation",
    "system.generic": "system.identification.random_jacobian",
    "system.gmm": "system.estimators.gmm",
    "system.identification": "system.identification.report",
    "system.innovations": "system.estimators.innovations",
    "system.least_squares": "system.estimators.least_squares",
    "system.likelihood": "system.estimators.likelihood",
    "system.likelihood.SystemLikelihoodResults": "system.estimators.likelihood_results.SystemLikelihoodResults",
    "system.likelihood_results": "system.estimators.likelihood_results",
    "system.multipliers": "system.dynamics.multipliers",
    "system.simulation": "system.dynamics.simulation",
    "system.specification": "system.reading",
}
"""Where each module is now; and each class or constant that left its module or changed its name."""


def _moved(module: str, name: str) -> Any:
    """What the old `module` called `name`."""
    if path := OLD_PATHS.get(f"{module}.{name}"):
        home, _, name = path.rpartition(".")
        return getattr(importlib.import_module(f"{PACKAGE}.{home}"), name)
    members = vars(importlib.import_module(f"{PACKAGE}.{OLD_PATHS[module]}")) if module in OLD_PATHS else {}
    if name == "__all__" and members:
        return [member for member in members if not member.startswith("_")]
    if name not in members or name.startswith("__"):
        raise AttributeError(f"module '{PACKAGE}.{module}' has no attribute {name!r}")
    return members[name]


def serve_old_paths() -> None:
    """Make every old path importable, once the package's own modules are imported."""
    for module in {path if path.islower() else path.rpartition(".")[0] for path in OLD_PATHS}:
        path = f"{PACKAGE}.{module}"
        parent, _, name = path.rpartition(".")
        served = sys.modules.setdefault(
            path, importlib.util.module_from_spec(importlib.machinery.ModuleSpec(path, None))
        )
        vars(served)["__getattr__"] = functools.partial(_moved, module)
        setattr(sys.modules[parent], name, served)
