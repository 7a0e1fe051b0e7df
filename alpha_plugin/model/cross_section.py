"""Run one period's cross-sectional regression, and attribute its returns to exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from alpha_plugin.errors import FitError, listing
from alpha_plugin.model.arrays import (
    Bools,
    Floats,
    Ints,
    SingularError,
    frozen,
    inverse_root,
    row_dots,
)

_BLOCK = 6  # periods in each cached partial sum; see `sum_moments`
_MAX_CODES_PER_ASSET = 6  # beyond this, residuals laid out by code would waste memory


@dataclass(frozen=True, eq=False)
class Period:
    """Characteristics known at one date, paired with the returns that end at the next."""

    assets: Ints  # (n,) ascending asset codes
    x: Floats  # (n, L)
    returns: Floats  # (n,)
    gram: Floats  # (L, L) X'X
    gram_inverse: Floats  # (L, L)
    slopes: Floats  # (L,)
    residuals: Floats  # (n,)
    noise_variance: float  # e'e / (n - L)
    is_missing: Bools | None = None  # (n, L) where `x` stands in for a missing value, if anywhere
    _block_sum: list[Floats] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def _residuals_by_code(self) -> Floats:
        """Residuals indexed by asset code, NaN if absent. The last NaN serves all larger codes."""
        spread = np.full(self.assets[-1] + 2, np.nan)
        spread[self.assets] = self.residuals
        return spread

    @cached_property
    def _moments(self) -> Floats:
        return np.array([self.gram, self.noise_variance * self.gram_inverse])


@dataclass(frozen=True, eq=False)
class CrossSection:
    """One date's characteristics. Their factorization is shared by its signal and regression."""

    assets: Ints
    x: Floats
    names: Sequence[str]
    is_missing: Bools | None = None

    @cached_property
    def gram_and_root(self) -> tuple[Floats, Floats]:
        gram, root = factorize(self.x, self.names)
        return frozen(gram), frozen(root)

    def regress(self, returns: Floats) -> Period:
        """Regress the non-missing returns on the characteristics, or raise `FitError`."""
        observed = ~np.isnan(returns)
        if not observed.all():
            gaps = None if self.is_missing is None else frozen(self.is_missing[observed])
            rest = CrossSection(self.assets[observed], self.x[observed], self.names, gaps)
            return rest.regress(returns[observed])
        gram, root = self.gram_and_root
        gram_inverse = root @ root.T
        slopes = gram_inverse @ (returns @ self.x)
        residuals = returns - self.x @ slopes
        noise_variance = float(residuals @ residuals) / (len(returns) - len(self.names))
        return Period(
            frozen(self.assets),
            frozen(self.x),
            frozen(returns),
            frozen(gram),
            frozen(gram_inverse),
            frozen(slopes),
            frozen(residuals),
            noise_variance,
            self.is_missing,
        )


def factorize(x: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """X'X and its inverse root, or a `FitError` that names what makes X unusable."""
    if len(x) <= len(names):
        raise FitError(f"too few assets for {len(names)} characteristics (the constant included)")
    gram = x.T @ x
    try:
        return gram, inverse_root(gram)
    except SingularError as error:
        raise FitError(_explain_singular(x, names, error.column)) from None


def _explain_singular(x: Floats, names: Sequence[str], column: int) -> str:
    if np.ptp(x[:, column]) == 0:
        return f"characteristic {names[column]!r} is constant or has no values"
    scaled = x[:, : column + 1] / np.linalg.norm(x[:, : column + 1], axis=0)
    mix = np.abs(np.linalg.lstsq(scaled[:, :column], scaled[:, column])[0])
    partners = [names[position] for position in range(column) if mix[position] > 1e-4 * mix.max()]
    return f"characteristic {names[column]!r} is collinear with {listing(partners)}"


def sum_moments(periods: Sequence[Period]) -> Floats:
    """(2, L, L) the sums of X'X, and of the slopes' covariances, over consecutive periods.

    Each period caches the sum over the block of periods that ends with it, for later windows.
    Unlike a running total this never subtracts, so a huge value leaves no rounding error later.
    """
    head = len(periods) % _BLOCK
    terms = [period._moments for period in periods[:head]]
    for end in range(head + _BLOCK, len(periods) + 1, _BLOCK):
        block_sum = periods[end - 1]._block_sum
        if not block_sum:
            block_sum.append(reduce(np.add, [one._moments for one in periods[end - _BLOCK : end]]))
        terms += block_sum
    return reduce(np.add, terms)


def align(periods: Sequence[Period], rows: Sequence[Floats], assets: Ints) -> Floats:
    """Stack one vector per period as (T, len(assets)), with NaN where an asset is absent."""
    if all(period.assets is assets for period in periods):
        return np.concatenate(rows).reshape(len(rows), -1)
    stacked = np.full((len(periods), len(assets) + 1), np.nan)
    # Assets that were not asked for land in the spare last column.
    largest = max(assets.max(initial=0), *(period.assets[-1] for period in periods))
    column_of = np.full(largest + 1, len(assets))
    column_of[assets] = np.arange(len(assets))
    for target, period, row in zip(stacked, periods, rows, strict=True):
        target[column_of[period.assets]] = row
    return stacked[:, :-1]


def align_residuals(periods: Sequence[Period], assets: Ints) -> Floats:
    """A faster `align` for the residuals, which every window needs."""
    is_fixed = all(period.assets is assets for period in periods)
    if is_fixed or periods[-1].assets[-1] > _MAX_CODES_PER_ASSET * len(assets):
        return align(periods, [period.residuals for period in periods], assets)
    stacked = np.empty((len(periods), len(assets)))
    for row, period in zip(stacked, periods, strict=True):
        period._residuals_by_code.take(assets, out=row, mode="clip")
    return stacked


def complete_assets(periods: Sequence[Period], candidates: Ints) -> Ints:
    """The candidates that have a row in every period."""
    for period in periods:
        if period.assets is not candidates:
            candidates = candidates[np.isin(candidates, period.assets, assume_unique=True)]
    return candidates


def restrict(periods: Sequence[Period], assets: Ints, names: Sequence[str]) -> list[Period]:
    """Redo each regression on `assets` alone, which every period must contain."""
    restricted = []
    for period in periods:
        if len(period.assets) == len(assets):
            restricted.append(replace(period))  # a copy, to drop the cached block sum
        else:
            rows = np.searchsorted(period.assets, assets)
            restricted.append(
                CrossSection(assets, period.x[rows], names).regress(period.returns[rows])
            )
    return restricted


def exposures(weights: Floats, x: Floats, groups: Ints | None, n_groups: int) -> Floats:
    """(L + G,) the portfolio's exposure to each column of `x`, and then to each group."""
    by_group = np.empty(0) if groups is None else np.bincount(groups, weights, n_groups)
    return np.append(weights @ x, by_group)


def split_returns(
    returns: Floats, x: Floats, groups: Ints | None, n_groups: int
) -> tuple[Floats, Floats]:
    """The return per unit of each exposure, and each asset's residual, by least squares.

    The first column of `x` is the constant. The groups' returns average zero over the assets.
    """
    codes = np.zeros(len(x), dtype=np.int64) if groups is None else groups
    counts = np.bincount(codes, minlength=max(n_groups, 1))
    within = np.empty(x.shape[::-1])  # a row for each characteristic, and then the returns
    within[:-1], within[-1] = x.T[1:], returns
    # Scale the columns, or the pseudo-inverse would drop a small one beside one in dollars.
    scales = np.sqrt(row_dots(within[:-1], within[:-1]))
    scales[scales == 0] = 1
    means = np.array([np.bincount(codes, row, len(counts)) for row in within], dtype=float)
    means /= np.maximum(counts, 1)
    for row, mean in zip(within, means, strict=True):
        row -= mean[codes]
    products = within @ within.T
    values, vectors = np.linalg.eigh(products[:-1, :-1] / np.outer(scales, scales))
    inverse = (vectors / np.where(values > 1e-12, values, np.inf)) @ vectors.T
    slopes = inverse @ (products[:-1, -1] / scales) / scales
    levels = means[-1] - slopes @ means[:-1]
    constant = levels @ counts / len(x)
    by_group = np.empty(0) if groups is None else levels - constant
    return np.concatenate([[constant], slopes, by_group]), within[-1] - slopes @ within[:-1]
