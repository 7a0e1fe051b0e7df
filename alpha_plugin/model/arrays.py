"""Array types, and the linear algebra that several estimators share."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])

# A column is redundant when the earlier ones explain all but this share of its sum of squares.
_COLLINEAR = 1e-10


class SingularError(np.linalg.LinAlgError):
    """The column at position `column` is a linear combination of the ones before it."""

    def __init__(self, column: int) -> None:
        super().__init__("the characteristics are collinear")
        self.column = column


# The environment of a helper process, whose BLAS threads would only compete with the others.
ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def frozen(array: _Array) -> _Array:
    """Make an array read-only, so that sharing it with a plugin is safe."""
    array.flags.writeable = False
    return array


def inverse_root(gram: Floats) -> Floats:
    """The triangular R with R R' = inverse of X'X, so that X R has orthonormal columns."""
    lower, failed_at = lapack.dpotrf(gram, lower=True)
    is_strong = lower.diagonal() ** 2 > _COLLINEAR * gram.diagonal()
    if failed_at or not is_strong.all():
        if failed_at:
            is_strong[failed_at - 1] = False
        raise SingularError(int(is_strong.argmin()))
    return np.asarray(lapack.dtrtri(lower, lower=True)[0].T)


def count_true(flags: Bools) -> Ints:
    """Count by column. Summing small integer types is several times faster than the default."""
    kind = np.min_scalar_type(len(flags))
    return np.asarray(flags.view(np.uint8).sum(axis=0, dtype=kind), dtype=np.int64)


def zero_filled(values: Floats, seen: Bools) -> Floats:
    """A copy with 0 where not `seen`. Multiplying the bits is twice as fast as `np.where`."""
    return np.asarray(values.view(np.int64) * seen.view(np.int8)).view(np.float64)


def row_dots(left: Floats, right: Floats) -> Floats:
    """The diagonal of left @ right.T, without forming it."""
    return np.asarray(np.vecdot(left, right))


def project_off(values: Floats, exposures: Floats, root: Floats | None = None) -> Floats:
    """The part of `values` orthogonal to the columns of `exposures`, which may be collinear.

    `root` is the exposures' `inverse_root`, if it is already computed.
    """
    if root is None:
        gram = exposures.T @ exposures
        try:
            root = inverse_root(gram)
        except SingularError:
            scaled = exposures / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
            return np.asarray(values - scaled @ np.linalg.lstsq(scaled, values)[0])
    coordinates = (values @ exposures) @ root
    residual = values - exposures @ (root @ coordinates)
    # The normal equations lose digits when the residual is small; a second pass restores them.
    if residual @ residual < coordinates @ coordinates:
        residual -= exposures @ (root @ ((residual @ exposures) @ root))
    return np.asarray(residual)


def solve_positive(matrix: Floats, targets: Floats) -> Floats:
    """Solve a small positive definite system, at a third of NumPy's overhead."""
    _, solution, failed = lapack.dposv(matrix, targets)
    if failed:
        raise np.linalg.LinAlgError("the factors are collinear")
    return np.asarray(solution)


def bartlett_sums(scores: Floats, lags: int) -> Floats:
    """Rows whose plain sum of squares is the Newey-West sum of `scores` (periods first)."""
    if lags == 0:
        return scores
    sums = np.zeros((len(scores) + lags, *scores.shape[1:]))
    for lag in range(lags + 1):
        sums[lag : lag + len(scores)] += scores
    return np.asarray(sums / np.sqrt(lags + 1))


def one_blas_thread() -> AbstractContextManager[object]:
    return cast(AbstractContextManager[object], _thread_pools().limit(limits=1, user_api="blas"))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()  # cached: finding the BLAS libraries is slow
