"""
Seeded random linear systems, each with the plainly written Jacobian of its moments.

A system is drawn with coefficients near one, where a singular value tells the rank. It is then
typed with each variable in a unit of its own, which makes the numbers in its constraints and
identities large and small, and cannot change what is identified.
"""

import itertools

import numpy as np
import pandas as pd

FEATURES = ["plain", "identities", "incomplete", "linear", "nonlinear", "covariances", "autoregressive"]
NOBS = 150
# Each curve gives a parameter as a function of two others, and is typed in a form that hides that.
CURVES = [
    (lambda b, c: 0.5 / b, "{a} * {b} = 0.5"),
    (lambda b, c: b * c, "{a} / {b} = {c}"),
    (lambda b, c: 1 - b * c, "{b} * {c} + {a} = 1"),
    (lambda b, c: np.exp(b), "log({a}) = {b}"),
    (lambda b, c: np.cbrt(3), "{a}**3 = 3"),
    (lambda b, c: 0.0, "{a} * exp({b}) = 0"),
]


def rank(matrix):
    return int((np.linalg.svd(matrix, compute_uv=False) > 1e-9).sum()) if matrix.size else 0


class RandomSystem:
    """A system with one feature for sure, and each of the others by chance."""

    def __init__(self, seed, most=5):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.features = {FEATURES[seed % len(FEATURES)], *(name for name in FEATURES if self.rng.random() < 0.2)}
        self.order = int("autoregressive" in self.features and "incomplete" not in self.features)
        while not self._draw(most):
            pass

    def _draw(self, most):
        self._draw_structure(most)
        self._draw_sigma()
        self._draw_units()
        self._draw_constraints()
        form = self.form(self.params)
        if not np.abs(self.params).max() < 40 or np.linalg.cond(form[:, : len(self.ys)]) > 300:
            return False
        self._draw_data(form)
        return bool(np.abs(self.series).max() < 1e3)

    def _some(self, items, chance):
        return [item for item in items if self.rng.random() < chance]

    def _numbers(self, *shape):
        return self.rng.uniform(0.3, 0.9, shape) * self.rng.choice([-1, 1], shape)

    def _draw_structure(self, most):
        rng, count = self.rng, int(self.rng.integers(2, 4 if self.order else most))
        exact, hidden = (int(rng.integers(1, 3)) * (name in self.features) for name in ("identities", "incomplete"))
        self.ys = [f"y{i}" for i in range(count + exact + hidden)]
        self.outside = [f"z{i}" for i in range(rng.integers(1, count + 2))]
        self.zs = ["Intercept", *self.outside, *self._some(["lag(y0)"], 0.3)]
        self.variables = [*self.ys, *self.zs]
        self.equations = {}
        for i in range(count):
            others = [y for y in self.ys if y != self.ys[i]]
            self.equations[f"e{i}"] = [
                "Intercept",
                *self._some(others, 0.8 / len(others) ** 0.7),
                *self._some(self.zs[1:], 0.5),
            ]
        self.identities = {
            self.ys[i]: {
                name: float(rng.choice([-1, 1, 1, 2, 0.5]))
                for name in [self.ys[rng.integers(count)], *self._some([*self.ys[count:i], *self.outside], 0.4)]
            }
            for i in range(count, count + exact)
        }
        self.hidden = self._numbers(hidden, len(self.variables))
        self.slots = [(i, name) for i, names in enumerate(self.equations.values()) for name in names]
        self.lags = list(itertools.product(range(count), repeat=2)) * self.order
        self.names = [f"e{i}_{name}" for i, name in self.slots] + [f"ar1_e{i}_e{j}" for i, j in self.lags]
        self.owner = np.array([i for i, _ in self.slots + self.lags])

    def _draw_sigma(self):
        count, self.pattern = len(self.equations), None
        pairs = list(itertools.combinations(range(count), 2))
        self.sigma = self._numbers(count, count) / count
        self.sigma = np.triu(self.sigma, 1) + np.triu(self.sigma, 1).T + np.diag(self.rng.uniform(1, 2, count))
        self.zeros, self.equal = [], []
        if "covariances" in self.features:
            self.pattern = str(self.rng.choice(["diagonal", "diagonal", "pairs", "pairs", "scalar", "equicorrelated"]))
            self.zeros = {"pairs": self._some(pairs, 0.5) or pairs[:1], "equicorrelated": []}.get(self.pattern, pairs)
            if self.pattern in ("scalar", "equicorrelated"):
                self.equal = [((i, i), (0, 0)) for i in range(1, count)]
                self.equal += [(pair, (0, 1)) for pair in pairs[1:] if not self.zeros]
            if self.pattern == "pairs":
                self.pattern = [(f"e{i}", f"e{j}") for i, j in self.zeros]
        for (i, j), value in [*((p, 0.0) for p in self.zeros), *((p, self.sigma[q]) for p, q in self.equal)]:
            self.sigma[i, j] = self.sigma[j, i] = value

    def _draw_units(self):
        reach = self.rng.choice([0, 1, 3] if "nonlinear" in self.features else [0, 2, 6])
        powers = dict(zip(self.variables, self.rng.integers(-reach, reach + 1, len(self.variables)), strict=True))
        if self.equal:
            powers |= dict.fromkeys(self.ys, powers["y0"])
        self.powers = powers | {"Intercept": 0, "lag(y0)": powers["y0"]}
        columns = self.slots + [(i, f"y{j}") for i, j in self.lags]
        self.param_powers = np.array([self.powers[f"y{i}"] - self.powers[name] for i, name in columns])

    def _typed(self, j):
        """The parameter j as it was drawn, in terms of the one that is estimated."""
        return f"(1e{-self.param_powers[j]} * {self.names[j]})" if self.param_powers[j] else self.names[j]

    def _draw_constraints(self):
        """Each constraint sets a parameter that no earlier one holds, so all hold at once and the rest stay generic."""
        rng, size = self.rng, len(self.names)
        self.params, self.constraints, self.rules, used = self._numbers(size), [], [], set()
        self.params[len(self.slots) :] *= 0.6

        def add(target, sources, rule, text):
            if target not in used and target not in sources:
                self.params[target] = rule(*self.params[sources])
                self.rules.append((target, sources, rule))
                self.constraints.append(text)
                used.update([target, *sources])

        def linear(target, sources, weights, value):
            terms = "".join(f" + {weight} * {self._typed(j)}" for j, weight in zip(sources, weights, strict=True))
            add(target, sources, lambda *own: value - np.dot(weights, own), f"{self._typed(target)}{terms} = {value}")

        for j, (row, column) in enumerate(self.lags, len(self.slots)):
            if row != column and rng.random() < 0.6:
                linear(j, [], [], 0)
        for kind in sorted(self.features & {"linear", "nonlinear"}):
            if (chain := self._chain()) and rng.random() < 0.4:
                # The combination that the reduced form gives anyway, which a tolerance takes for news.
                first, second, direct = chain
                if kind == "linear":
                    linear(first, [], [], value := float(rng.choice([3, 0.1, -7, 0.3])))
                    linear(direct, [second], [rng.choice([value, 1])], 1)
                else:
                    text = CURVES[2][1].format(a=self._typed(direct), b=self._typed(first), c=self._typed(second))
                    add(direct, [first, second], CURVES[2][0], text)
            for _ in range(rng.integers(1, 4)):
                among = np.flatnonzero(self.owner == rng.choice(self.owner)) if rng.random() < 0.5 else range(size)
                target, *sources = map(int, rng.permutation(among)[:3])
                if kind == "linear":
                    sources = sources[: rng.integers(3)]
                    linear(
                        target, sources, rng.choice([-1, 1, 2, 3, 0.1], len(sources)), rng.choice([0, 0, 1, 3, -0.4])
                    )
                elif len(sources) == 2:
                    rule, text = CURVES[rng.integers(len(CURVES))]
                    if self.params[sources].all():
                        add(
                            target,
                            sources,
                            rule,
                            text.format(**dict(zip("abc", map(self._typed, [target, *sources]), strict=True))),
                        )
        self.constraints += self._some(self.constraints, 0.1)

    def _chain(self):
        """The coefficients of a z in one equation, of that equation's y in another, and of the z there; if any."""
        for (i, z), (j, y) in itertools.product(self.slots, repeat=2):
            if z in self.outside and y == f"y{i}" and (j, z) in self.slots:
                return [self.slots.index(slot) for slot in ((i, z), (j, y), (j, z))]
        return None

    def form(self, params):
        """``[B C]``, whose rows are the equations, the identities, and the equations that the user leaves out."""
        count, position = len(self.equations), self.variables.index
        form = np.eye(count + len(self.identities), len(self.variables), dtype=params.dtype)
        for (i, name), value in zip(self.slots, params, strict=False):
            form[i, position(name)] -= value
        for row, terms in zip(form[count:], self.identities.values(), strict=True):
            row[list(map(position, terms))] -= list(terms.values())
        return np.vstack([form, self.hidden])

    def _lag_matrix(self, params):
        count = len(self.equations)
        return params[len(self.slots) :].reshape(count, count) if self.order else np.zeros((count, count))

    def _draw_data(self, form):
        """A `series`, and `current` values that follow its lags with innovations whose moments hold exactly."""
        rng, count, size = self.rng, len(self.equations), len(self.ys)
        inverse, lag = np.linalg.inv(form[:, :size]), self._lag_matrix(self.params)
        links = self._numbers(count, len(self.hidden))

        def solved(known, past, innovations, others):
            errors = past @ form[:count].T @ lag.T + innovations
            shocks = np.hstack([errors, np.zeros((len(known), len(self.identities))), innovations @ links + others])
            return np.hstack([(shocks - known @ form[:, size:].T) @ inverse.T, known])

        root, draws = np.linalg.cholesky(self.sigma).T, rng.normal(size=(NOBS + 2, count + len(self.hidden)))
        self.series = series = np.ones((NOBS + 2, len(self.variables)))
        series[:, size + 1 :] = rng.normal(size=(NOBS + 2, len(self.zs) - 1))
        self.is_static = not self.order and "lag(y0)" not in self.zs
        for t in range(0 if self.is_static else NOBS + 2):
            if "lag(y0)" in self.zs:
                series[t, -1] = series[t - 1, 0]
            row = slice(t, t + 1)
            series[row] = solved(series[row, size:], series[[t - 1]], draws[row, :count] @ root, draws[row, count:])
            if np.abs(series[t]).max() > 1e3:
                return
        self.past = series[1:-1]
        known = np.hstack([series[2:, size:], *[self.past] * self.order])
        self.instruments = np.linalg.svd(known, full_matrices=False)[0][:, : rank(known)] * NOBS**0.5
        white = np.linalg.qr(np.hstack([self.instruments, draws[2:]]))[0][:, -draws.shape[1] :] * NOBS**0.5
        self.current = solved(series[2:, size:], self.past, white[:, :count] @ root, white[:, count:])
        if self.is_static:
            self.series = self.current

    def moments(self, params):
        """The instruments times the innovations, then the restrictions on their covariance and the constraints."""
        rows = self.form(params)[: len(self.equations)].T
        innovations = self.current @ rows - self.past @ rows @ self._lag_matrix(params).T
        sigma = innovations.T @ innovations / NOBS
        return np.concatenate(
            [
                (self.instruments.T @ innovations / NOBS).ravel(),
                [sigma[pair] for pair in self.zeros],
                [sigma[one] - sigma[other] for one, other in self.equal],
                [params[target] - rule(*params[sources]) for target, sources, rule in self.rules],
            ]
        )

    def jacobian(self):
        """The derivative of the `moments` at the truth, by the complex step."""
        return (
            np.column_stack([self.moments(self.params + step).imag for step in 1e-30j * np.eye(len(self.names))]) * 1e30
        )

    def identified(self):
        """Whether each parameter is identified: whether fixing it adds nothing to the Jacobian's rank."""
        jacobian = self.jacobian()
        null = np.linalg.svd(jacobian)[2][rank(jacobian) :]
        return pd.Series(np.linalg.norm(null, axis=0) < 1e-7, self.names)

    def arguments(self):
        """Those of ``identify`` and of ``from_formula``."""
        used = {name for names in (*self.equations.values(), *self.identities.values()) for name in names}
        identities = [
            f"{y} = " + " + ".join(f"{w}e{self.powers[y] - self.powers[name]} * {name}" for name, w in terms.items())
            for y, terms in self.identities.items()
        ]
        return {
            "formula": {e: f"y{e[1:]} ~ " + " + ".join(["1", *names[1:]]) for e, names in self.equations.items()},
            "endogenous": [y for y in self.ys if y in used],
            "identities": identities,
            "instruments": " + ".join(self.zs[1:]),
            "cov_restrictions": self.pattern,
        }

    def data(self):
        """The series in the user's units."""
        columns = pd.DataFrame(self.series, columns=self.variables)[[*self.ys, *self.outside]]
        return columns * [10.0 ** self.powers[name] for name in columns]

    def __str__(self):
        return f"seed {self.seed}: {self.arguments()}, constraints={self.constraints}, ar_order={self.order}"
