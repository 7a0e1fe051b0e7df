"""Algorithm 1 and the variance appendix, literally: N x N matrices and loops.

It shares no code with the package. The benchmark also times it.
"""

from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv


def projection(a):
    return a @ inv(a.T @ a) @ a.T


def polar(a):
    left, _, right = np.linalg.svd(a, full_matrices=False)
    return left @ right


def outside_basis(x, omega=None):
    n, size = x.shape
    return np.sqrt(n) * polar(
        (np.eye(n) - projection(x)) @ (np.eye(n, n - size) if omega is None else omega)
    )


def paper_fit(x, r, k, debias=True, omega=None, threshold=None):
    """x is (T, N, L), and r[t] is the return that follows x[t]."""
    periods, n, size = x.shape
    times = range(periods)
    slopes = np.array([inv(x[t].T @ x[t]) @ x[t].T @ r[t] for t in times])
    mean = slopes.mean(axis=0)
    centred = (slopes - mean).T
    plain = np.linalg.svd(centred)[0][:, :k]
    plain = plain * [np.sign(column[np.abs(column).argmax()]) for column in plain.T]

    def given(gamma):
        eta = (np.eye(size) - projection(gamma)) @ mean
        inside, factors = [], []
        for t in times:
            b = x[t] @ gamma
            inside.append((np.eye(n) - projection(b)) @ x[t] @ eta)
            factors.append(
                inv(gamma.T @ gamma) @ gamma.T @ slopes[t] + inv(b.T @ b) @ b.T @ x[t] @ eta
            )
        fitted = np.array([inside[t] + x[t] @ gamma @ factors[t] for t in times])
        return eta, np.array(inside), np.array(factors), fitted

    basis = [outside_basis(x[t], omega) for t in times]
    delta = np.array([basis[t].T @ r[t] / n for t in times])
    plain_fitted = given(plain)[3]
    pilot = r - plain_fitted - np.array([basis[t] @ delta.mean(axis=0) for t in times])
    rho = np.sqrt((pilot**2).mean(axis=1)) * (threshold or np.log(n * periods) ** 0.6) / np.sqrt(n)
    is_shock = np.abs(delta - delta.mean(axis=0)) >= rho[:, None]
    zeta = delta.mean(axis=0) - ((delta - delta.mean(axis=0)) * is_shock).mean(axis=0)
    xi = (delta - zeta) * is_shock
    outside = np.array([basis[t] @ (zeta + xi[t]) for t in times])

    gamma = plain
    if debias:
        variance = ((r - outside - plain_fitted) ** 2).mean(axis=1)
        noise = sum(variance[t] * inv(x[t].T @ x[t]) for t in times)
        f = inv(plain.T @ plain) @ plain.T @ centred
        gamma = plain - noise @ plain @ inv(plain.T @ plain) @ inv(f @ f.T)
    eta, inside, factors, fitted = given(gamma)
    variance = ((r - outside - fitted) ** 2).mean(axis=1)

    f = (inv(gamma.T @ gamma) @ gamma.T @ centred).T
    f_inverse, f_mean = inv(f.T @ f / periods), inv(gamma.T @ gamma) @ gamma.T @ mean
    q = [x[t].T @ x[t] / n for t in times]
    q_inverse = [inv(one) for one in q]
    inside_se = np.zeros((periods, n))
    for t in times:
        w = inv(gamma.T @ q[t] @ gamma)
        big_a = x[t] @ q_inverse[t] - x[t] @ gamma @ w @ gamma.T
        big_b = eta - eta @ q[t] @ gamma @ w @ gamma.T
        for s in times:
            a = 1 - (eta @ q[t] @ gamma @ w + f_mean) @ f_inverse @ f[s]
            b = x[t] @ gamma @ w @ f_inverse @ f[s]
            row = a * big_a - np.outer(b, big_b)
            inside_se[t] += variance[s] * ((row @ q[s]) * row).sum(axis=1) / (periods * size)
    outside_variance = [
        variance.mean() / periods * (basis[t] ** 2).sum(axis=1) / n
        + variance[t] * (basis[t][:, is_shock[t]] ** 2).sum(axis=1) / n
        for t in times
    ]
    covariances = [
        f_inverse
        @ (
            sum(variance[t] * q_inverse[t][row, row] * np.outer(f[t], f[t]) for t in times)
            / periods
        )
        @ f_inverse
        / (n * periods)
        for row in range(size)
    ]
    return SimpleNamespace(
        gamma=gamma,
        gamma_se=np.sqrt([one.diagonal() for one in covariances]),
        wald=np.array([row @ inv(one) @ row for row, one in zip(gamma, covariances, strict=True)]),
        eta=eta,
        factors=factors,
        inside_alpha=inside,
        inside_se=np.sqrt(inside_se * size / (n * periods)),
        outside_alpha=outside,
        outside_se=np.sqrt(outside_variance),
        delta=delta,
        delta_se=np.sqrt(variance / n)[:, None] * np.ones(n - size),
        zeta=zeta,
        xi=xi,
        sigma=np.sqrt(variance),
        r_squared=1 - ((r - outside - fitted) ** 2).sum() / (r**2).sum(),
    )


def arrays(panel):
    """A balanced panel's x, with the last date, and r."""
    frame = panel.to_frame()
    shape = (len(panel.dates), len(frame) // len(panel.dates))
    x = frame[list(panel.characteristics)].to_numpy().reshape(*shape, -1)
    return x, frame["next_return"].to_numpy().reshape(shape)[:-1]
