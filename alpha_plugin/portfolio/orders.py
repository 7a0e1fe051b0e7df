"""From real holdings to whole shares to buy and sell, by the rule that was backtested."""

import datetime as dt
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import DataWarning, InputError, listing, require_count
from alpha_plugin.model.arrays import Floats
from alpha_plugin.portfolio.costs import Rates, by_asset
from alpha_plugin.portfolio.policy import Situation, decide
from alpha_plugin.reading.identifiers import match_labels

_MOST_UNPRICED = 0.05  # of the gross exposure; more is a wrong file of prices
_SPARE_CASH = 0.001  # of capital; whole shares always miss it by a little
OUTSIDE = "outside the universe"


def make_orders(
    situation: Situation,
    holdings: Any,
    prices: "pd.Series[float]",
    capital: float,
    min_trade: float,
    lot: int,
) -> pd.DataFrame:
    """See `Report.orders`."""
    require_count("lot", lot, 1)
    if not (0 < capital < np.inf and 0 <= min_trade < np.inf):
        raise InputError("The capital must be positive, and the smallest trade not negative.")
    labels, held = _positions(
        situation, by_asset("The holdings", {} if holdings is None else holdings)
    )
    price = np.append(prices.where(prices.between(0, np.inf, "neither")), np.nan)[
        match_labels(prices.index, labels)
    ]
    _require_prices("These holdings", labels[(held != 0) & np.isnan(price)])
    size, before = len(situation.assets), np.nan_to_num(held * price) / capital
    if np.abs(before).sum() > 10 * max(
        1, situation.rule.max_gross or 0, np.abs(situation.target).sum()
    ):
        raise InputError(
            f"The holdings are worth {np.abs(before).sum():,.0f} times the capital. They must be "
            "numbers of shares, with prices and capital in one currency."
        )
    weights, cause = decide(situation, before[:size], capital)
    is_unpriced = np.isnan(price[:size])
    passed_over = situation.assets[is_unpriced & (weights != 0)]
    if np.abs(weights[is_unpriced]).sum() > _MOST_UNPRICED * np.abs(weights).sum():
        _require_prices("These assets, which the rule would trade,", passed_over)
    if len(passed_over):  # such as one taken over since the signal
        weights, cause = decide(replace(situation, is_frozen=is_unpriced), before[:size], capital)
    wanted = np.append(weights, np.zeros(len(labels) - size))

    shares = np.nan_to_num(np.round((wanted - before) * capital / price / lot) * lot)
    if situation.rule.max_weight is not None:  # a lot that rounding puts over the cap comes off
        cap = situation.rule.max_weight + 1e-9
        benchmark = np.append(situation.benchmark, np.zeros(len(labels) - size))
        active = before + np.nan_to_num(shares * price) / capital - benchmark
        is_over = (np.abs(active) > cap) & (np.abs(wanted - benchmark) <= cap)
        shares -= np.sign(active) * lot * (is_over & ~np.isnan(price))
    # Rounding never takes a position through zero, and one that is closed leaves no odd lot.
    shares = np.where(
        (wanted == 0) | ((held + shares) * wanted < 0) & (held * wanted > 0), -held, shares
    )
    if situation.rule.long_only:
        shares = np.where((wanted >= 0) & (held + shares < 0), -held, shares)
    if situation.rule.volume_limit is not None and situation.rates.volume is not None:
        most = np.nan_to_num(situation.rule.volume_limit * situation.rates.volume / price[:size])
        is_over = np.abs(shares[:size]) > most + 1e-6
        shares[:size] = np.where(
            is_over, np.sign(shares[:size]) * (most // lot) * lot, shares[:size]
        )
    is_outside = np.arange(len(labels)) >= size
    shares = np.where(is_outside | (np.abs(shares * price) >= min_trade), shares, 0)
    values = np.nan_to_num(shares * price)
    age = (dt.date.today() - situation.date.date()).days
    orders: pd.DataFrame = pd.DataFrame(
        {
            "side": np.where(shares > 0, "buy", "sell"),
            "shares": shares,
            "price": price,
            "value": values,
            "cost": _expected_costs(situation, values / capital, capital),
            "held": held,
            "weight": before + values / capital,
            "note": np.where(is_outside, OUTSIDE, ""),
            "signal_date": situation.date,
            "signal_age_days": age,
        },
        labels.rename("asset"),
    )[shares != 0]
    if (orders["shares"] % 1 == 0).all():
        orders = orders.astype({"shares": np.int64})
    doubts = list(_doubts(situation, cause, age, labels[size:], wanted, before + values / capital))
    if len(passed_over):
        doubts.append(f"Not traded, as they have no price: {listing(passed_over)}.")
    for doubt in doubts:
        orders.attrs.setdefault("warnings", []).append(doubt)
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return orders.iloc[np.argsort(-np.abs(orders["value"].to_numpy()), kind="stable")]


def _positions(
    situation: Situation, holdings: "pd.Series[float]"
) -> "tuple[pd.Index[Any], Floats]":
    """The universe, then the holdings outside it; and the shares held of each."""
    if not np.isfinite(holdings).all():
        raise InputError(
            f"The holdings of {listing(holdings.index[~np.isfinite(holdings)])} are not a number."
        )
    holdings = holdings[holdings != 0]
    rows = match_labels(situation.assets, holdings.index)
    held = np.bincount(rows[rows >= 0], holdings[rows >= 0], len(situation.assets))
    outside = holdings[rows < 0]
    labels = situation.assets.append(outside.index) if len(outside) else situation.assets
    return labels, np.append(held, outside).astype(float)


def _require_prices(which: str, unpriced: "pd.Index[Any]") -> None:
    if len(unpriced):
        raise InputError(
            f"{which} have no price: {listing(unpriced, 20)}. Give their unadjusted prices with "
            "--quotes (prices= in Python)."
        )


def _expected_costs(situation: Situation, trades: Floats, capital: float) -> Floats:
    """In currency. An asset outside the universe is costed like the dear end of those inside."""
    rates, outside = situation.rates, len(trades) - len(situation.assets)
    linear, impact = (
        np.append(one, np.full(outside, np.quantile(one, 0.9) if len(one) else np.nan))
        for one in (rates.linear, rates.impact)
    )
    return Rates(linear, impact, rates.fee, None).of_trades(trades, capital) * capital


def _doubts(
    situation: Situation,
    cause: str,
    age: int,
    outside: "pd.Index[Any]",
    wanted: Floats,
    reached: Floats,
) -> Iterator[str]:
    date = f"{situation.date:%Y-%m-%d}"
    if not situation.has_signal:
        yield f"There is no signal on {date}, the last date, so the rule's target is no position."
    if age > 365.25 / situation.periods_per_year + 4:
        yield (
            f"The signal is from {date} and is {age:,} days old, which is more than a period. Add "
            "newer data before you trade."
        )
    if len(situation.assets) < 0.8 * situation.assets_before:
        yield (
            f"The universe has {len(situation.assets):,} assets on {date}, and had "
            f"{situation.assets_before:,} before. Check that the last date's data is complete."
        )
    if cause:
        yield f"The rule on {date}: {cause}."
    if len(outside):
        yield f"Sold, as they are {OUTSIDE}: {listing(outside)}."
    if situation.rule.long_only and reached.sum() > 1 + _SPARE_CASH:
        yield (
            f"After these orders you hold {reached.sum():.1%} of your capital, before costs. Leave "
            "a purchase out, or give a smaller capital."
        )
    if (missed := np.abs(wanted - reached).sum()) > 0.1 * np.abs(wanted).sum() > 0:
        yield f"Whole lots and the smallest trade miss the weights by {missed:.0%} of capital."
