"""Estimate spreads and borrowing fees from how much of an asset is traded, in US dollars.

The spread follows the invariance law of Kyle and Obizhaeva (2016). The value traded and the fee are
rough fits to US data. docs/trading.md gives the formulas and their limits.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.panel import TableColumns
from alpha_plugin.panel.roles import Product
from alpha_plugin.reading import columns as names
from alpha_plugin.settings import ByAsset, CostOptions

# The columns of a backtest's figures that show whether the units are right.
MEDIANS = ["median_market_value", "median_value_traded", "median_half_spread"]
_PLAUSIBLE = {"market value": (1e6, 1e12), "daily value traded": (100, 1e11)}
_USD = (
    "--usd (usd= in Python) is the number of US dollars in one unit of the data, such as 1 for "
    "dollars or 1000 for thousands of dollars."
)


def value_traded(market_values: Floats) -> Floats:
    """The dollars traded on a typical day. Firms under $1 billion turn over more slowly."""
    return np.asarray(0.006 * market_values * np.minimum(1, market_values / 1e9) ** 0.4)


def half_spread_bps(traded: Floats, daily_volatility: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        activity = (traded * daily_volatility / 800_000) ** (-1 / 3)
    return np.asarray(np.clip(8.21 * (daily_volatility / 0.02) * activity, 1, 500))


def borrow_fee_bps(traded: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.clip(30 * (traded / 1e7) ** -0.7, 30, 3000))


class Liquidity(NamedTuple):
    """Where the estimates come from. `usd` converts both sources to dollars."""

    volume: "ByAsset | None"
    market_cap: "ByAsset | Product | None"
    usd: float


def product_at(columns: TableColumns, product: Product, t: int) -> Floats:
    # Some vendors mark a price that is a bid-ask midpoint with a minus sign.
    return np.asarray(np.abs(np.prod([columns.at(name, t) for name in product], axis=0)))


def vendor_liquidity(columns: TableColumns) -> Liquidity | None:
    """The table's best source of estimates whose units its vendor defines, if it has one."""
    if columns.value_traded is not None:
        for (name,), usd in columns.roles.usd_volumes.items():
            return Liquidity(name, None, usd)
    for product, usd in columns.roles.usd_market_values.items():
        return Liquidity(None, product, usd)
    return None


def find_liquidity(costs: CostOptions | None, columns: TableColumns) -> Liquidity:
    """The sources that `costs` names, or else the vendor's, or else the table's usual columns."""
    volume, market_cap, usd = (costs.volume, costs.market_cap, costs.usd) if costs else [None] * 3
    if volume is None and market_cap is None:
        if found := vendor_liquidity(columns):
            return found if usd is None else Liquidity(found.volume, found.market_cap, usd)
        if columns.value_traded is not None:
            volume = str(columns.roles.volume)
        elif columns.market_value is not None:
            market_cap = str(columns.market_value)
        else:
            raise InputError(
                "Estimated costs need --volume COL or --market-cap COL (volume= or market_cap= in "
                f"Python). {columns.roles.price_faults}The table has no usable column with a usual "
                "name for either."
            )
    source = market_cap if volume is None else volume
    if usd is None and isinstance(source, str):
        known = columns.roles.usd_market_values if volume is None else columns.roles.usd_volumes
        usd = known.get((str(names.match(columns.series, source)),))
    if usd is None:
        what = f"column {source!r}" if isinstance(source, str) else "their values"
        raise InputError(f"Estimated costs need the units of {what}. {_USD}")
    return Liquidity(volume, market_cap, usd)


def describe_estimates(figures: pd.DataFrame) -> str:
    """State the medians behind a backtest's estimated costs, or raise if they are implausible."""
    *values, spread = figures[MEDIANS].median()
    parts = []
    for (what, (low, high)), value in zip(_PLAUSIBLE.items(), values, strict=True):
        if value < low or value > high:
            raise InputError(
                f"The median {what} comes to {_dollars(value)}, and only {_dollars(low)} to "
                f"{_dollars(high)} is plausible. Check the units: {_USD}"
            )
        if not np.isnan(value):
            parts.append(f"the median {what} is {_dollars(value)}")
    return (
        f"Costs are estimated by formulas from US data: {', '.join(parts)}, and the median "
        f"half-spread is {spread:.1f} bp."
    )


def _dollars(amount: float) -> str:
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if amount >= size:
            return f"${round(amount / size, 1):,g} {word}"
    return f"${amount:,.0f}"
