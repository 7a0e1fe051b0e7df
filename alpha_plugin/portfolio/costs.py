"""Trading and borrowing costs: as the user states them, and by asset on each date."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading.identifiers import kind_of, match_labels
from alpha_plugin.reading.lookup import Lookup, published_days
from alpha_plugin.reading.tidy import Frame, as_pandas, numbers_in

ByAsset: TypeAlias = "float | str | Mapping[Any, float] | Frame"

_DAILY_VOLATILITY = 0.02  # until there is a risk model


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs:
    """What trading costs. It is charged in a backtest whether or not the rule is cost-aware.

    `bps`, `volume` and `borrow_bps` are each one number, the name of a column of the table, a
    Series by asset, or a Series by (date, asset) or wide frame dated by when it was known.

    Parameters
    ----------
    bps : float, str, Series or DataFrame
        Basis points on each unit bought or sold, such as half the spread.
    impact : float
        Each unit also costs ``impact * daily volatility * sqrt(value traded / volume)``. The
        volatility is the risk model's. 1 is a usual value.
    volume : float, str, Series or DataFrame, optional
        Each asset's daily value traded, in the currency of `capital`. A daily table's column
        `volume` counts shares: it is valued at the close and averaged over 21 sessions.
    capital : float, optional
        The portfolio's size, the same on every date. `volume` needs it.
    borrow_bps : float, str, Series or DataFrame
        The yearly fee on short positions, in basis points.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "alpha_blend", window=24)
    >>> costs = ap.Costs(bps=5, impact=1, volume=2e7, capital=5e7, borrow_bps=50)
    >>> report = ap.evaluate(signals, panel, costs=costs, portfolio=ap.Portfolio(cost_aware=True))
    >>> bool((report.net_returns < report.returns).all(axis=None))
    True
    """

    bps: "ByAsset" = 0.0
    impact: float = 0.0
    volume: "ByAsset | None" = None
    capital: float | None = None
    borrow_bps: "ByAsset" = 0.0

    def __post_init__(self) -> None:
        for name, value in (("bps", self.bps), ("borrow_bps", self.borrow_bps)):
            if isinstance(value, Real) and not 0 <= float(value) < 10_000:
                raise InputError(f"{name} is in basis points, such as 10, not {value!r}.")
        if not (isinstance(self.impact, Real) and 0 <= self.impact < np.inf):
            raise InputError(f"impact is a number such as 1, not {self.impact!r}.")
        if self.capital is not None and not 0 < self.capital < np.inf:
            raise InputError(f"capital must be positive, not {self.capital!r}.")
        if self.impact and self.volume is None:
            raise InputError(
                "Impact needs each asset's daily value traded: --volume (volume= in Python)."
            )
        if self.volume is not None and self.capital is None:
            raise InputError("A volume needs the portfolio's size: --capital (capital= in Python).")


def is_zero(cost: "ByAsset") -> bool:
    return isinstance(cost, Real) and cost == 0


def describe_costs(costs: Costs) -> dict[str, Any]:
    """As plain data, for a saved run."""
    values = {field.name: getattr(costs, field.name) for field in fields(costs)}
    return {
        name: value
        if isinstance(value, str | None)
        else float(value)
        if isinstance(value, Real)
        else f"<{type(value).__name__}>"
        for name, value in values.items()
    }


class Rates(NamedTuple):
    """By asset of one date's universe, as shares of capital."""

    linear: Floats  # per unit traded
    impact: Floats  # per unit ** 1.5, for a capital of 1
    fee: Floats  # per unit short, per period
    volume: Floats | None  # in currency

    def of_trades(self, trades: Floats, capital: float | None) -> Floats:
        sizes = np.abs(trades)
        rates = self.linear + self.impact * np.sqrt(sizes * capital) if capital else self.linear
        return np.asarray(sizes * rates)


class RateTable:
    def __init__(self, costs: Costs, outcomes: Outcomes, audit: Audit) -> None:
        self._outcomes, self._audit = outcomes, audit
        self._bps, self._fees = (
            self._place("bps", costs.bps),
            self._place("borrow_bps", costs.borrow_bps),
        )
        self._volumes = None if costs.volume is None else self._place("volume", costs.volume)

    def at(self, t: int, risk: RiskModel | None, *, with_impact: bool) -> Rates:
        """With `impact` at a coefficient of 1."""
        panel = self._outcomes.panel
        linear = self._filled("bps", self._bps(t), t, 0.9) / 1e4
        fee = self._filled("borrow_bps", self._fees(t), t, 0.9) / 1e4 / panel.periods_per_year
        if self._volumes is None:
            return Rates(linear, 0 * linear, fee, None)
        volume = self._filled("volume", self._volumes(t), t, 0.1)
        if not with_impact:
            return Rates(linear, 0 * linear, fee, volume)
        if risk is None:
            self._audit.count(
                f"dates with no risk model, on which impact assumes {_DAILY_VOLATILITY:.0%} a day",
                1,
            )
        sessions = 1 if panel.frequency == "daily" else 252 / panel.periods_per_year
        daily = _DAILY_VOLATILITY if risk is None else np.sqrt(risk.variances / sessions)
        # An asset that must be traded on no volume costs what the thinnest other one does.
        thinnest = volume[volume > 0].min(initial=np.inf)
        return Rates(linear, daily / np.sqrt(np.maximum(volume, thinnest)), fee, volume)

    def _place(self, name: str, given: "ByAsset") -> Callable[[int], Floats]:
        if name == "volume" and isinstance(given, str):
            return partial(self._outcomes.panel.columns.volume_at, given)
        return place_values(f"The costs' {name}", given, self._outcomes, self._audit)

    def _filled(self, name: str, values: Floats, t: int, quantile: float) -> Floats:
        """A missing value is taken from the dear end of the date's others."""
        panel, missing = self._outcomes.panel, np.isnan(values)
        wrong = (values < 0) | np.isinf(values)
        if wrong.any() or (len(values) and not (~missing).any()):
            labels = panel.assets[panel.snapshots[t].assets][wrong if wrong.any() else missing]
            raise InputError(
                f"The costs' {name} is {'negative or infinite' if wrong.any() else 'missing'} on "
                f"{panel.dates[t]:%Y-%m-%d} for {listing(labels, 3)}. Give it for every date that "
                "is traded."
            )
        if not missing.any():
            return values
        self._audit.count(
            f"missing {name} set to the date's {100 * quantile:.0f}th percentile", missing.sum()
        )
        return np.where(missing, np.quantile(values[~missing], quantile), values)


def by_asset(what: str, given: Any) -> "pd.Series[float]":
    """A mapping or Series as numbers by label."""
    try:
        series = pd.Series(given if isinstance(given, pd.Series) else dict(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers by asset, as a Series or a mapping.") from None
    if isinstance(series.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be by asset, or by date and asset; not by date alone.")
    if series.index.nlevels > 1 or series.index.has_duplicates:
        odd = series.index[series.index.duplicated() | (series.index.nlevels > 1)]
        raise InputError(f"{what} must have one number per asset: {listing(odd, 3)}.")
    return series


def place_values(
    what: str, given: "ByAsset", outcomes: Outcomes, audit: Audit
) -> Callable[[int], Floats]:
    """A number, a column's name, or values by asset or by date, as a function of the date."""
    panel, data = outcomes.panel, as_pandas(given)
    if isinstance(data, Real):
        return lambda t: np.full(len(panel.snapshots[t].assets), float(data))
    if isinstance(data, str):
        return partial(panel.columns.at, data)
    if isinstance(data, Mapping) or (isinstance(data, pd.Series) and data.index.nlevels == 1):
        by_label = by_asset(what, data)
        values = np.append(by_label, np.nan)[match_labels(by_label.index, panel.assets)]
        return lambda t: values[panel.snapshots[t].assets]
    lookup = Lookup.open(data, audit)
    lookup.key_by(kind_of(panel.audit.keys.get("asset")), panel.assets)
    published, frame = published_days(lookup, panel.grid), lookup.frame
    if len(frame.columns) != 3:
        raise InputError(f"{what} needs one column of numbers, not {listing(frame.columns[2:])}.")
    rows = outcomes.rows_of(what, frame, published, audit)
    flat = np.append(numbers_in(frame, frame.columns[2], audit), np.nan)[rows]
    return lambda t: flat[outcomes.at(t)]
