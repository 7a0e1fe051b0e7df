"""A model after Zhang (2024), from Choi and Yuan's account of it: constant deltas on two bases."""

from collections.abc import Sequence

import numpy as np

from alpha_plugin.model.arrays import Floats, inverse_root
from alpha_plugin.model.basis import orthonormal_basis
from alpha_plugin.model.period import Period


def inside_basis(x: Floats, gram: Floats, gamma: Floats) -> Floats:
    """(L, L - K) C such that X C is the polar factor of (P_X - P_{X Gamma}) [I; 0]."""
    root = inverse_root(gram)
    loadings = np.linalg.qr(root.T @ gram @ gamma)[0]
    picked = (x[: gamma.shape[0] - gamma.shape[1]] @ root).T
    left, _, right = np.linalg.svd(picked - loadings @ (loadings.T @ picked), full_matrices=False)
    return np.asarray(root @ left @ right)


def inside_delta(periods: Sequence[Period], gamma: Floats) -> Floats:
    """Least squares given Gamma, because the basis is orthonormal and orthogonal to X Gamma."""
    estimates = [(p.gram @ p.slopes) @ inside_basis(p.x, p.gram, gamma) for p in periods]
    return np.asarray(np.mean(estimates, axis=0))


def outside_coordinates(periods: Sequence[Period]) -> Floats:
    """(T, N - L) sqrt(N) times each period's own estimate of the outside delta."""
    return np.array([orthonormal_basis(p.x, p.gram, None).contract(p.residuals) for p in periods])


def draw_squared_norms(estimates: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """A multiplier bootstrap of the squared norm of the mean of (T, m) estimates."""
    multipliers = rng.standard_normal((draws, len(estimates))) / len(estimates)
    return np.asarray(((multipliers @ (estimates - estimates.mean(axis=0))) ** 2).sum(axis=1))
