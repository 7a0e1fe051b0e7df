"""The built-in characteristics. docs/characteristics.md defines them and their inputs.

Columns are Compustat's mnemonics, and `<name>_prior` is the fiscal year before, as `join_accounts`
adds it. A ratio is missing unless its denominator is positive.
"""

import inspect
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from alpha_plugin.model.arrays import Bools, Floats, count_true, zero_filled
from alpha_plugin.panel.characteristic import Characteristic, History

# The minimum share of a look-back window that must be observed. Compounding is stricter, because a
# missing return changes a cumulative return, whereas it only makes a moment noisier.
_FOR_COMPOUNDING = 0.96
_FOR_MOMENTS = 0.75

# Items that firms leave blank when they have none.
_BLANK_IS_ZERO = {"ivao", "mib", "pstk", "txp", "xad", "xrd"}
_LAST_MONTH = "last_market_cap"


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
    """Gross returns. Missing returns count as zero if there are few enough, or else stay NaN."""
    growth, allowed = 1 + returns, (1 - _FOR_COMPOUNDING) * len(returns)
    if allowed >= 1:
        missing = np.isnan(returns)
        np.copyto(growth, 1, where=missing & (missing.sum(axis=0) <= allowed))
    return growth


def _past_return(history: History, months: int, skip: int) -> Floats:
    returns = history.returns(months, skip)
    if len(returns) == 1:
        return np.asarray(returns[0])
    if (1 - _FOR_COMPOUNDING) * len(returns) < 1:  # no gaps allowed; row by row is cache-friendly
        growth = reduce(np.multiply, (1 + row for row in returns))
    else:
        growth = _growth(returns).prod(axis=0)
    # Round, so that all prices that return to their starting value tie at exactly 0.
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
    ratios = (level[-1] / level.max(axis=0)).round(12)
    return np.where(ratios > 1 - 1e-9, 1.0, ratios)  # a price back at its high ties with the others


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


def _mean(values: Floats) -> Floats:
    seen = np.isfinite(values)
    means = np.where(seen, values, 0.0).sum(axis=0) / seen.sum(axis=0)
    return np.where(enough(seen, minimum=1), means, np.nan)


def _regress(target: Floats, regressors: list[Floats]) -> tuple[Floats, Floats]:
    """Regress each asset's time series, with a constant. Return slopes and residual volatility."""
    seen: Bools = np.isfinite(target + sum(regressors))
    usable = enough(seen, minimum=len(regressors) + 3)
    y = np.nan_to_num(centred(target, seen))
    x = np.nan_to_num(np.stack([centred(one, seen) for one in regressors], axis=2))
    inverse = np.linalg.pinv(np.einsum("tij,tik->ijk", x, x), rcond=1e-12, hermitian=True)
    slopes = np.einsum("ijk,ik->ij", inverse, np.einsum("tik,ti->ik", x, y))
    residuals = y - np.einsum("tik,ik->ti", x, slopes)
    variance = (residuals**2).sum(axis=0) / (seen.sum(axis=0) - len(regressors) - 1)
    return slopes, np.where(usable, np.sqrt(variance), np.nan)


def _spread(history: History) -> Floats:
    bid, ask = history.field("bid", 1), history.field("ask", 1)
    return _mean(np.where((bid > 0) & (ask >= bid), 2 * (ask - bid) / (ask + bid), np.nan))


def _turnover(history: History) -> Floats:
    traded = np.abs(history.field("price", 1)) * history.field("volume", 1)
    size = history.latest("market_cap")
    return np.where(size > 0, _mean(traded) * len(traded) / size, np.nan)


def _unexplained_volume(history: History) -> Floats:
    def moves(returns: Floats) -> list[Floats]:
        return [np.maximum(returns, 0), np.maximum(-returns, 0)]

    volume, returns = history.field("volume", 12, skip=1), history.returns(12, skip=1)
    slopes, error = _regress(volume, moves(returns))

    def unexplained(volume: Floats, returns: Floats) -> Floats:
        return _mean(volume - np.einsum("kti,ik->ti", moves(returns), slopes))

    usual = unexplained(volume, returns)
    return np.asarray((unexplained(history.field("volume", 1), history.returns(1)) - usual) / error)


_FAMA_FRENCH = ("mkt_rf", "smb", "hml")


def _idiosyncratic_volatility(history: History) -> Floats:
    return _regress(history.returns(12), [history.field(name, 12) for name in _FAMA_FRENCH])[1]


TRADING = (
    Characteristic("lme", lambda history: np.log(history.latest("market_cap")), 0, ("market_cap",)),
    Characteristic("bidask", _spread, 1, ("bid", "ask")),
    Characteristic("lturn", _turnover, 1, ("price", "volume", "market_cap")),
    Characteristic("suv_m", _unexplained_volume, 12, ("volume",)),
    Characteristic("ivol", _idiosyncratic_volatility, 12, _FAMA_FRENCH),
)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.where(denominator > 0, numerator / denominator, np.nan)


def _net_operating_assets(*items: Floats) -> Floats:
    """Operating assets less operating liabilities, in which total assets cancel."""
    che, ivao, *financing = items
    return np.asarray(sum(financing) - che - ivao)


_NOA = ("che", "ivao", "dlc", "dltt", "mib", "pstk", "ceq")
_WORKING_CAPITAL = ("act", "che", "lct", "dlc", "txp")
# Quantities that several formulas use: their columns, and how those combine.
_COMPOSITES: dict[str, tuple[tuple[str, ...], Callable[..., Floats]]] = {
    "noa": (_NOA, _net_operating_assets),
    "wc": (("act", "lct"), lambda act, lct: act - lct),
    "ncwc": (_WORKING_CAPITAL, lambda act, che, lct, dlc, txp: act - che - (lct - dlc - txp)),
}

_FORMULAS: dict[str, Callable[..., Floats]] = {
    "inv": lambda at, at_prior: _ratio(at, at_prior) - 1,
    "dpi2a": lambda ppegt, ppegt_prior, invt, invt_prior, at_prior: _ratio(
        ppegt - ppegt_prior + invt - invt_prior, at_prior
    ),
    "noa": lambda noa, at_prior: _ratio(noa, at_prior),
    "lbm": lambda be, market_cap: np.log(_ratio(be, market_cap)),
    "s2p": lambda sale, market_cap: _ratio(sale, market_cap),
    "q": lambda market_cap, dltt, dlc, at: _ratio(market_cap + dltt + dlc, at),
    "prof": lambda sale, cogs, be: _ratio(sale - cogs, be),
    "ol": lambda cogs, xsga, at: _ratio(cogs + xsga, at),
    "d2a": lambda dp, at: _ratio(dp, at),
    "lev": lambda dltt, dlc, be: _ratio(dltt + dlc, dltt + dlc + be),
    "cto": lambda sale, at_prior: _ratio(sale, at_prior),
    "ca": lambda che, at: _ratio(che, at),
    "sga2s": lambda xsga, sale: _ratio(xsga, sale),
    "at": lambda at: at,
    "ato": lambda sale, noa_prior: _ratio(sale, noa_prior),
    "fc2y": lambda xsga, xad, xrd, sale: _ratio(xsga + xad + xrd, sale),
    "e2p": lambda ib, last_market_cap: _ratio(ib, last_market_cap),
    "fcf": lambda ni, dp, wc, wc_prior, capx, be: _ratio(ni + dp - (wc - wc_prior) - capx, be),
    "pm": lambda oiadp, sale: _ratio(oiadp, sale),
    "a2me": lambda at, last_market_cap: _ratio(at, last_market_cap),
    "roe": lambda ib, be_prior: _ratio(ib, be_prior),
    "oa": lambda ncwc, ncwc_prior, dp, at_prior: _ratio(ncwc - ncwc_prior - dp, at_prior),
    "roa": lambda ib, at_prior: _ratio(ib, at_prior),
    "pcm": lambda sale, cogs: _ratio(sale - cogs, sale),
    "rna": lambda oiadp, noa_prior: _ratio(oiadp, noa_prior),
}


def _columns(quantity: str) -> list[str]:
    if quantity == _LAST_MONTH:
        return ["market_cap"]
    base = quantity.removesuffix("_prior")
    if base not in _COMPOSITES:
        return [quantity]
    return [column + quantity.removeprefix(base) for column in _COMPOSITES[base][0]]


def _read(history: History, quantity: str) -> Floats:
    if quantity == _LAST_MONTH:
        return np.asarray(history.field("market_cap", 2, skip=1)[-1])
    base = quantity.removesuffix("_prior")
    if base in _COMPOSITES:
        return _COMPOSITES[base][1](*(_read(history, column) for column in _columns(quantity)))
    values = history.latest(quantity)
    return np.nan_to_num(values) if base in _BLANK_IS_ZERO else values


def _characteristic(name: str, formula: Callable[..., Floats]) -> Characteristic:
    quantities = list(inspect.signature(formula).parameters)
    return Characteristic(
        name,
        lambda history: formula(*(_read(history, quantity) for quantity in quantities)),
        months=2 if _LAST_MONTH in quantities else 0,
        fields=tuple(dict.fromkeys(column for one in quantities for column in _columns(one))),
    )


ACCOUNTING = tuple(_characteristic(name, formula) for name, formula in _FORMULAS.items())


_RELEASED = (*RETURN_BASED, *TRADING, *ACCOUNTING)
PAPER_CHARACTERISTICS = tuple(one.name for one in _RELEASED if one.name != "vol")
# A new characteristic goes here. In a list above, it would change the defaults or the paper's set.
LIBRARY = (*_RELEASED,)
