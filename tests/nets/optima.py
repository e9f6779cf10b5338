"""Small, weakly identified problems for any entry of the catalogue, and a plain search for their best optimum."""

import contextlib
import inspect
import warnings
import zlib
from dataclasses import dataclass, replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem
from statsmodels_sem.inputs.expressions.hypotheses import as_constraints
from statsmodels_sem.numerics.optimization.newton import minimize
from statsmodels_sem.numerics.optimization.quadratic import Quadratic
from tests.catalogue import entries

TOLERANCE = 1e-4
STARTS = 12

# Each shape ties two parameters a and b by a curve with several branches, or several points that are nearest to
# the estimate. It gives the text, and a as a function of b. Both are in units of their own size.
SHAPES = {
    "hyperbola": ("({a}) * ({b}) = {c}", lambda b, c: c / b),
    "parabola": ("({a}) = {c} * (2 * ({b})**2 - 1)", lambda b, c: c * (2 * b**2 - 1)),
    "gap": ("({b})**2 >= 2, {c} * ({a}) * ({b}) >= 0.5", lambda b, c: c / b),
}


def arguments(entry):
    return inspect.signature(entry.model.fit).parameters


def variants():
    """Every entry, and the methods of GMM that search for a minimum of their own."""
    found = entries()
    known = {(entry.model, entry.options.get("cov_restrictions"), entry.fit.get("method")) for entry in found}
    for entry in list(found):
        if "weight_matrix" in arguments(entry) and entry.fit.get("method", "twostep") == "twostep":
            for method in ("cue", "el"):
                if (entry.model, entry.options.get("cov_restrictions"), method) not in known:
                    label = f"{entry.label}-{method}".lstrip("-")
                    found.append(replace(entry, fit=entry.fit | {"method": method}, label=label))
    return found


def is_iterative(entry):
    return entry.build(entry.simulate(0, nobs=100).data).fit(**entry.fit).iterations > 0


@dataclass
class Substituted:
    """A criterion without its parameter `a`, which is `curve` of the parameter `b`."""

    criterion: object
    a: int
    b: int
    curve: object

    def full(self, params):
        point = np.insert(params, self.a, 0.0)
        point[self.a] = self.curve(point[self.b])
        return point

    def value(self, params):
        return self.criterion.value(self.full(params))

    def expand(self, params):
        point, moves = self.full(params), np.eye(len(params) + 1)
        local, step = self.criterion.expand(point), 1e-4 * point[self.b]
        below, centre, above = (self.curve(point[self.b] + move) for move in (-step, 0, step))
        moves[self.a, self.b] = (above - below) / (2 * step)
        hessian = local.hessian.copy()
        hessian[self.b, self.b] += local.gradient[self.a] * (above - 2 * centre + below) / step**2
        moves = np.delete(moves, self.a, axis=1)
        return Quadratic(local.value, local.gradient @ moves, moves.T @ hessian @ moves)


@dataclass
class Problem:
    """An entry's model on one small sample, perhaps under a constraint of some `shape`."""

    entry: object
    seed: int
    shape: str | None = None

    def __post_init__(self):
        self.rng = rng = np.random.default_rng([self.seed, zlib.crc32(f"{self.entry}{self.shape}".encode())])
        nobs = int(rng.choice([40, 60, 100]))
        knobs = {
            "nobs": nobs,
            "strength": rng.choice([1, 2, 4]) / np.sqrt(nobs),
            "correlation": rng.choice([-0.5, 0.8]),
        }
        simulated = self.entry.simulate(rng, **knobs)
        self.model, self.truth = self.entry.build(simulated.data), simulated.truth
        self.constraints = None
        if self.shape:
            free = [name for name in self.truth.index if not name.startswith(("sigma", "rho", "lambda"))]
            self.pair, self.sign = rng.choice(free, 2, replace=False), int(rng.choice([-1, 1]))
            self.sizes = np.round(np.maximum(self.truth[self.pair].abs().to_numpy(), 0.2), 2)
            a, b = (f"{name} / {size}" for name, size in zip(self.pair, self.sizes, strict=True))
            self.constraints = SHAPES[self.shape][0].format(a=a, b=b, c=self.sign)

    def __str__(self):
        return f"Problem({self.entry}, seed={self.seed}, shape={self.shape!r}) {self.constraints or ''}"

    def fit(self):
        """The results, and whether they came with a ConvergenceWarning."""
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            if self.constraints:
                results = self.model.fit_constrained(self.constraints, **self.entry.fit)
            else:
                results = self.model.fit(**self.entry.fit)
        return results, any(issubclass(warning.category, ConvergenceWarning) for warning in seen)

    def curve(self, b):
        return SHAPES[self.shape][1](b / self.sizes[1], self.sign) * self.sizes[0]

    def starts(self, results):
        """The truth, and random points around it and the estimate; on the constraint's curve if there is one."""
        names, truth = list(self.truth.index), self.truth.to_numpy()
        for count in range(STARTS):
            centre = np.asarray(results.params) if count % 4 == 3 and results.converged else truth
            moved = self.rng.random(len(truth)) < 0.6
            point = centre + bool(count) * moved * self.rng.standard_t(2, len(truth)) * (0.3 + np.abs(centre))
            for j, name in enumerate(names):
                if name.startswith(("rho", "sigma")):
                    point[j] = self.rng.uniform(-0.98, 0.98) if name.startswith("rho") else abs(point[j])
            if self.shape:
                a, b = map(names.index, self.pair)
                point[b] = abs(point[b] or 1) * (-1) ** count
                point[a] = self.curve(point[b])
            yield point

    def descend(self, estimate, start):
        """Where Newton's method alone gets to. An equality is substituted, so that no constrained step is trusted."""
        criterion, names = estimate.criterion, list(self.truth.index)
        settings = 25, 1e-6 * criterion.unit
        if not self.shape:
            return minimize(criterion, working(estimate, start), None, *settings).params
        if ">=" in self.constraints or estimate.change:
            constraints = estimate.working(as_constraints(self.constraints, names))
            point = minimize(criterion, working(estimate, start), constraints, *settings).params
            return point if constraints.hold_at(point) else np.full(len(point), np.nan)
        smaller = Substituted(criterion, *map(names.index, self.pair), self.curve)
        return smaller.full(minimize(smaller, np.delete(start, smaller.a), None, *settings).params)

    def best(self, results):
        """The least value of the fit's own criterion that plain descents from many starts reach, and where."""
        estimate, found = results._estimate, [(np.inf, None)]
        # A structural VAR's shocks keep their conventional signs, which are constraints too.
        is_allowed = getattr(self.shape and estimate.criterion, "is_signed", lambda point: True)
        for start in self.starts(results):
            with contextlib.suppress(sem.SEMError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                point = self.descend(estimate, start)
                if (
                    np.isfinite(point).all()
                    and is_allowed(point)
                    and np.isfinite(value := estimate.criterion.value(point))
                ):
                    found.append((value, estimate.reported(point)))
        return min(found, key=lambda pair: pair[0])

    def verdict(self):
        """What the fit did, as ``"best"``, ``"told"`` or ``"refused"``; or else what is wrong with it."""
        try:
            results, warned = self.fit()
        except sem.SEMError:
            return "refused"
        text, estimate = " ".join(str(results.summary()).split()), results._estimate
        if not results.converged:
            return "told" if warned and "did not converge" in text else "did not converge, and did not say so"
        if np.abs(results.params).max() > 1e5:
            return f"converged at infinity: {np.asarray(results.params)}"
        if "The criterion is lower" in text:
            return "told"
        best, place = self.best(results)
        gap = (estimate.criterion.value(estimate.params) - best) / estimate.criterion.unit
        if not np.isfinite(best):
            return "the oracle found no feasible point"
        return "best" if gap < TOLERANCE else f"{gap:.4g} worse at {np.asarray(results.params)} than at {place}"


def working(estimate, reported):
    """The criterion's own parameters for `reported` ones, by Newton's method where they differ."""
    if estimate.change is None:
        return reported
    point = estimate.params
    for _ in range(20):
        values, jacobian = estimate.change(point)
        point = point + np.linalg.solve(jacobian, reported - values)
    return point
