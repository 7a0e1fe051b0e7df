"""From real holdings to whole shares to buy and sell, by the rule that was backtested."""

import datetime as dt
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import DataWarning, InputError, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.policy import PolicyInputs, decide
from alpha_plugin.reading.identifiers import match_labels
from alpha_plugin.settings import CostOptions, OrderOptions
from alpha_plugin.settings.option import require_valid

_MOST_UNPRICED = 0.05  # of the gross exposure; more is a wrong file of prices
_SPARE_CASH = 0.001  # of capital; whole shares always miss it by a little
OUTSIDE = "outside the universe"


def make_orders(
    inputs: PolicyInputs,
    holdings: Any,
    prices: "pd.Series[float]",
    capital: float,
    min_trade: float,
    lot: int,
) -> pd.DataFrame:
    """See `Report.orders`."""
    require_valid(OrderOptions, lot=lot, min_trade=min_trade)
    require_valid(CostOptions, capital=capital)
    inputs = replace(inputs, costs=replace(inputs.costs, capital=capital))
    labels, held = _positions(
        inputs, by_asset("The holdings", {} if holdings is None else holdings)
    )
    price = np.append(prices.where(prices.between(0, np.inf, "neither")), np.nan)[
        match_labels(prices.index, labels)
    ]
    _require_prices("These holdings", labels[(held != 0) & np.isnan(price)])
    size, before = len(inputs.assets), np.nan_to_num(held * price) / capital
    if np.abs(before).sum() > 10 * max(1, inputs.rule.max_gross or 0, np.abs(inputs.target).sum()):
        raise InputError(
            f"The holdings are worth {np.abs(before).sum():,.0f} times the capital. They must be "
            "numbers of shares, with prices and capital in one currency."
        )
    weights, cause = decide(inputs, before[:size])
    is_unpriced = np.isnan(price[:size])
    passed_over = inputs.assets[is_unpriced & (weights != 0)]
    if np.abs(weights[is_unpriced]).sum() > _MOST_UNPRICED * np.abs(weights).sum():
        _require_prices("These assets, which the rule would trade,", passed_over)
    if len(passed_over):  # such as one taken over since the signal
        weights, cause = decide(replace(inputs, is_frozen=is_unpriced), before[:size])
    wanted = np.append(weights, np.zeros(len(labels) - size))

    shares = np.nan_to_num(np.round((wanted - before) * capital / price / lot) * lot)
    if inputs.rule.max_weight is not None:  # a lot that rounding puts over the cap comes off
        cap = inputs.rule.max_weight + 1e-9
        benchmark = np.append(inputs.benchmark, np.zeros(len(labels) - size))
        active = before + np.nan_to_num(shares * price) / capital - benchmark
        is_over = (np.abs(active) > cap) & (np.abs(wanted - benchmark) <= cap)
        shares -= np.sign(active) * lot * (is_over & ~np.isnan(price))
    # Rounding never takes a position through zero, and one that is closed leaves no odd lot.
    shares = np.where(
        (wanted == 0) | ((held + shares) * wanted < 0) & (held * wanted > 0), -held, shares
    )
    if inputs.rule.long_only:
        shares = np.where((wanted >= 0) & (held + shares < 0), -held, shares)
    if inputs.rule.volume_limit is not None and inputs.costs.volume is not None:
        most = np.nan_to_num(inputs.rule.volume_limit * inputs.costs.volume / price[:size])
        is_over = np.abs(shares[:size]) > most + 1e-6
        shares[:size] = np.where(
            is_over, np.sign(shares[:size]) * (most // lot) * lot, shares[:size]
        )
    is_outside = np.arange(len(labels)) >= size
    shares = np.where(is_outside | (np.abs(shares * price) >= min_trade), shares, 0)
    values = np.nan_to_num(shares * price)
    age = (dt.date.today() - inputs.date.date()).days
    orders: pd.DataFrame = pd.DataFrame(
        {
            "side": np.where(shares > 0, "buy", "sell"),
            "shares": shares,
            "price": price,
            "value": values,
            "cost": inputs.costs.extend(len(labels) - size).of_trades(values / capital) * capital,
            "held": held,
            "weight": before + values / capital,
            "note": np.where(is_outside, OUTSIDE, ""),
            "signal_date": inputs.date,
            "signal_age_days": age,
        },
        labels.rename("asset"),
    )[shares != 0]
    if (orders["shares"] % 1 == 0).all():
        orders = orders.astype({"shares": np.int64})
    doubts = list(_doubts(inputs, cause, age, labels[size:], wanted, before + values / capital))
    if len(passed_over):
        doubts.append(f"Not traded, as they have no price: {listing(passed_over)}.")
    for doubt in doubts:
        orders.attrs.setdefault("warnings", []).append(doubt)
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return orders.iloc[np.argsort(-np.abs(orders["value"].to_numpy()), kind="stable")]


def _positions(
    inputs: PolicyInputs, holdings: "pd.Series[float]"
) -> "tuple[pd.Index[Any], Floats]":
    """The universe, then the holdings outside it; and the shares held of each."""
    if not np.isfinite(holdings).all():
        raise InputError(
            f"The holdings of {listing(holdings.index[~np.isfinite(holdings)])} are not a number."
        )
    holdings = holdings[holdings != 0]
    rows = match_labels(inputs.assets, holdings.index)
    held = np.bincount(rows[rows >= 0], holdings[rows >= 0], len(inputs.assets))
    outside = holdings[rows < 0]
    labels = inputs.assets.append(outside.index) if len(outside) else inputs.assets
    return labels, np.append(held, outside).astype(float)


def _require_prices(which: str, unpriced: "pd.Index[Any]") -> None:
    if len(unpriced):
        raise InputError(
            f"{which} have no price: {listing(unpriced, 20)}. Give their unadjusted prices with "
            "--quotes (prices= in Python)."
        )


def _doubts(
    inputs: PolicyInputs,
    cause: str,
    age: int,
    outside: "pd.Index[Any]",
    wanted: Floats,
    reached: Floats,
) -> Iterator[str]:
    date = f"{inputs.date:%Y-%m-%d}"
    if not inputs.has_signal:
        yield f"There is no signal on {date}, the last date, so the rule's target is no position."
    if age > 365.25 / inputs.periods_per_year + 4:
        yield (
            f"The signal is from {date} and is {age:,} days old, which is more than a period. Add "
            "newer data before you trade."
        )
    if len(inputs.assets) < 0.8 * inputs.assets_before:
        yield (
            f"The universe has {len(inputs.assets):,} assets on {date}, and had "
            f"{inputs.assets_before:,} before. Check that the last date's data is complete."
        )
    if cause:
        yield f"The rule on {date}: {cause}."
    if len(outside):
        yield f"Sold, as they are {OUTSIDE}: {listing(outside)}."
    if inputs.rule.long_only and reached.sum() > 1 + _SPARE_CASH:
        yield (
            f"After these orders you hold {reached.sum():.1%} of your capital, before costs. Leave "
            "a purchase out, or give a smaller capital."
        )
    if (missed := np.abs(wanted - reached).sum()) > 0.1 * np.abs(wanted).sum() > 0:
        yield f"Whole lots and the smallest trade miss the weights by {missed:.0%} of capital."
