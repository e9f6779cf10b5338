"""Random structural VARs, and their greatest likelihood by damped scoring from many starts at once."""

import numpy as np


def problem(seed):
    """The series, A and B of a small model whose zeros lie anywhere, and need not be true."""
    rng = np.random.default_rng(seed)
    size, kind = int(rng.integers(3, 6)), rng.choice(["A", "B", "AB"])
    A, B = np.eye(size), np.diag([np.nan] * size)
    places = rng.permutation(np.argwhere(np.eye(size) == 0))[: size * (size - 1) // 2 - rng.integers(1, 3)]
    for i, j in places:
        (A if kind == "A" or (kind == "AB" and rng.random() < 0.5) else B)[i, j] = np.nan
    return rng.normal(size=(60, size)) @ (np.eye(size) + rng.normal(size=(size, size))), A, B


def greatest_loglike(sigma, nobs, A, B, starts=150, iterations=80):
    size, free = len(sigma), np.isnan([A, B])
    which, rows, columns = np.nonzero(free)
    deviations = np.sqrt(np.diag(sigma))
    sigma, eye = sigma / np.outer(deviations, deviations), np.eye(size)

    def evaluate(params):
        filled = np.tile([A, B], (starts, 1, 1, 1))
        filled[:, free] = params
        left, right = np.linalg.inv(filled[:, 1]), np.linalg.solve(filled[:, 0], filled[:, 1])
        white = left @ filled[:, 0]
        shocks = white @ sigma @ white.transpose(0, 2, 1)
        value = np.trace(shocks, axis1=1, axis2=2) / 2 - np.linalg.slogdet(white)[1]
        moves = np.einsum("sip,spj->spij", left[:, :, rows], np.where(which[:, None], -eye[columns], right[:, columns]))
        flat, both = (m.reshape(starts, len(rows), -1) for m in (moves, moves + moves.transpose(0, 1, 3, 2)))
        return value, flat @ (shocks - eye).reshape(starts, -1, 1), flat @ both.transpose(0, 2, 1)

    params, damping = np.random.default_rng(0).standard_t(2, size=(starts, len(rows))), np.ones(starts)
    for _ in range(iterations):
        value, gradient, information = evaluate(params)
        damped = information * (1 + damping[:, None, None] * np.eye(len(rows)))
        trial = params - np.linalg.solve(damped, gradient)[:, :, 0]
        better = evaluate(trial)[0] < value
        params, damping = (
            np.where(better[:, None], trial, params),
            np.where(better, damping / 3, damping * 5).clip(1e-8),
        )
    return -nobs * (value.min() + size * np.log(2 * np.pi) / 2 + np.log(deviations).sum())
