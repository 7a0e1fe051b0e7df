"""Characteristics that need nothing but past returns."""

from functools import partial, reduce
from itertools import pairwise

import numpy as np

from alpha_plugin.model.arrays import Bools, Floats, count_true, zero_filled
from alpha_plugin.panel.characteristic import Characteristic, History

# The share of its observations that a look-back must hold. Compounding is the stricter, because a
# missing return is a missing part of the answer, not just less evidence.
_FOR_COMPOUNDING = 0.96
_FOR_MOMENTS = 0.75


def enough(seen: Bools, minimum: int = 3) -> Bools:
    """Which columns hold enough observations for a mean, a variance or a slope."""
    return np.asarray(count_true(seen) >= max(_FOR_MOMENTS * len(seen), minimum))


def centred(values: Floats, seen: Bools) -> Floats:
    """Each column less its mean where `seen`, and 0 elsewhere."""
    filled = zero_filled(values, seen)
    filled -= filled.sum(axis=0) / count_true(seen)
    filled *= seen
    return filled


def _growth(returns: Floats) -> Floats:
    """Gross returns. The few gaps that are allowed count as no change, and others stay NaN."""
    growth, allowed = 1 + returns, (1 - _FOR_COMPOUNDING) * len(returns)
    if allowed >= 1:
        missing = np.isnan(returns)
        np.copyto(growth, 1, where=missing & (missing.sum(axis=0) <= allowed))
    return growth


def _past_return(history: History, months: int, skip: int) -> Floats:
    returns = history.returns(months, skip)
    if len(returns) == 1:
        return np.asarray(returns[0])
    if (1 - _FOR_COMPOUNDING) * len(returns) < 1:  # no gap is allowed; a row stays in the cache
        growth = reduce(np.multiply, (1 + row for row in returns))
    else:
        growth = _growth(returns).prod(axis=0)
    # Rounding makes a price that came back to where it began a tie, whatever its path.
    return np.asarray((growth - 1).round(12))


def _beta(history: History) -> Floats:
    returns, market = history.returns(12), history.market(12)[:, None]
    seen = ~np.isnan(returns)
    moves = centred(market, seen)
    slopes = (moves * zero_filled(returns, seen)).sum(axis=0) / (moves * moves).sum(axis=0)
    return np.where(enough(seen), slopes, np.nan)


def _volatility(history: History) -> Floats:
    returns = history.returns(12)
    seen = ~np.isnan(returns)
    variance = (centred(returns, seen) ** 2).sum(axis=0) / (count_true(seen) - 1)
    return np.where(enough(seen), np.sqrt(variance), np.nan)


def _closeness_to_high(history: History) -> Floats:
    level = _growth(history.returns(12))
    for earlier, later in pairwise(level):  # cumprod is slow across rows
        later *= earlier
    return np.asarray((level[-1] / level.max(axis=0)).round(12))


def _past_return_over(name: str, months: int, skip: int) -> Characteristic:
    return Characteristic(name, partial(_past_return, months=months, skip=skip), months)


RETURN_BASED = (
    _past_return_over("strev", 1, skip=0),
    _past_return_over("mom", 12, skip=1),
    _past_return_over("imom", 12, skip=6),
    _past_return_over("ltrev", 36, skip=12),
    Characteristic("beta", _beta, 12),
    Characteristic("vol", _volatility, 12),
    Characteristic("w52h", _closeness_to_high, 12),
)
