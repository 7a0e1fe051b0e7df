"""Apply bases of the space orthogonal to the characteristics, in low-rank or dense form."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from alpha_plugin.errors import FitError, InputError
from alpha_plugin.model.arrays import Floats, inverse_root, row_dots

# A general Omega needs one N x N matrix per period: these bound the time and the memory (2.4 GB).
MAX_DENSE_ASSETS = 2_000
MAX_DENSE_CELLS = 300_000_000


class Basis(Protocol):
    """A linear map B from m coordinates to N assets."""

    def expand(self, coordinates: Floats) -> Floats:
        """B @ coordinates, for a vector or for the columns of a matrix."""

    def contract(self, values: Floats) -> Floats:
        """B' @ values."""

    def variances(self, coordinate_variances: Floats) -> Floats:
        """The diagonal of B diag(v) B'."""


@dataclass(frozen=True, eq=False)
class LowRankBasis:
    """B = [I; 0] - left @ right.T, at a cost of O(N L^2)."""

    left: Floats  # (N, L)
    right: Floats  # (m, L)

    def expand(self, coordinates: Floats) -> Floats:
        values = self.left @ -(self.right.T @ coordinates)
        values[: len(self.right)] += coordinates
        return np.asarray(values)

    def contract(self, values: Floats) -> Floats:
        return np.asarray(values[: len(self.right)] - self.right @ (self.left.T @ values))

    def variances(self, coordinate_variances: Floats) -> Floats:
        size = len(self.right)
        leverages = row_dots(self.left[:size], self.right)
        scaled = np.einsum("ij,i->ij", self.right, np.sqrt(coordinate_variances))
        reuse = scaled if size == len(self.left) else None
        result = row_dots(np.matmul(self.left, scaled.T @ scaled, out=reuse), self.left)
        result[:size] += coordinate_variances * (1 - 2 * leverages)
        return np.maximum(result, 0)


@dataclass(frozen=True, eq=False)
class DenseBasis:
    matrix: Floats

    def expand(self, coordinates: Floats) -> Floats:
        return self.matrix @ coordinates

    def contract(self, values: Floats) -> Floats:
        return self.matrix.T @ values

    def variances(self, coordinate_variances: Floats) -> Floats:
        return self.matrix**2 @ coordinate_variances


def residual_maker(x: Floats, root: Floats) -> LowRankBasis:
    """I - P_X, whose coordinates are the assets themselves. `root` is from `inverse_root`."""
    orthonormal = x @ root
    return LowRankBasis(orthonormal, orthonormal)


def orthonormal_basis(x: Floats, gram: Floats, omega: Floats | None) -> Basis:
    """The polar factor of (I - P_X) Omega: the paper's B / sqrt(N). None means Omega = [I; 0]."""
    n_assets, size = x.shape
    root = inverse_root(gram)
    if omega is not None:
        projected = residual_maker(x, root).expand(omega)
        left, singular_values, right = np.linalg.svd(projected, full_matrices=False)
        if not singular_values[-1] > 1e-12 * singular_values[0]:
            raise FitError("Omega has no full column rank once the characteristics are removed")
        return DenseBasis(left @ right)
    tail_left, cosines, tail_right = np.linalg.svd(x[n_assets - size :] @ root)
    rotated = x @ (root @ tail_right.T)
    left = rotated / (1 + cosines)
    left[n_assets - size :] += tail_left / (1 + cosines)
    return LowRankBasis(left, rotated[: n_assets - size])


def require_dense_size(n_assets: int, n_periods: int) -> None:
    if n_assets > MAX_DENSE_ASSETS or n_periods * n_assets**2 > MAX_DENSE_CELLS:
        raise InputError(
            f"A banded or custom Omega is limited to {MAX_DENSE_ASSETS:,} assets and to "
            f"periods x assets^2 of {MAX_DENSE_CELLS:,}; this is {n_assets:,} assets over "
            f"{n_periods:,} periods. basis='identity' has no limit."
        )


def banded_omega(n_assets: int, size: int) -> Floats:
    """The (N, N - L) Omega of the paper's appendix, which spreads each coordinate over assets."""
    width = n_assets - size
    if width % 9:
        raise FitError(
            f"the banded Omega needs N - L divisible by 9, and here N - L is {width}: "
            f"drop {width % 9} assets, or use basis='identity'"
        )
    band = np.array([1, 1.01, 1, 1.01, 1, 1.01, 0, 0, 0])
    block = np.array([np.roll(band, shift) for shift in range(9)])
    # The printed matrix is not quite circulant: where a row wraps, 1 and 1.01 trade places.
    for row in range(4, 9):
        block[row, : row - 3] = band[row % 2 :][: row - 3]
    tail = np.zeros((size, width))
    tail[:, : width // size * size] = np.tile(np.eye(size), width // size)
    return np.vstack([np.kron(block, np.eye(width // 9)), tail])
