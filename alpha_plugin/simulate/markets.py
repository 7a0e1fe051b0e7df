"""Simulate a monthly market with entries, exits, sectors, fat tails and known alphas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_plugin.errors import require_count
from alpha_plugin.model.arrays import project_off
from alpha_plugin.model.ranks import rank_normalize

CHARACTERISTICS = ("size", "value", "quality", "growth", "leverage", "liquidity")
_SECTORS = ("Consumer", "Energy", "Finance", "Health", "Industry", "Technology")
# Rows follow the constant and CHARACTERISTICS.
_GAMMA = np.array(
    [[1, 0, 0], [-0.3, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, -0.6], [0.4, 0, 0.3], [0, 0.6, 0]]
)
_ETA = np.array([0, 0, 0.003, 0.008, 0.005, 0, 0])
_FACTOR_MEANS, _FACTOR_VOLATILITIES = (
    np.array([0.006, 0.002, 0.002]),
    np.array([0.045, 0.04, 0.035]),
)
_PERSISTENCE = 0.97
_MISPRICED_SHARE, _OUTSIDE_ALPHA = 0.1, 0.02


@dataclass(frozen=True, eq=False)
class SimulatedMarket:
    """A simulated table of returns and characteristics, and its true alphas.

    Parameters
    ----------
    table : DataFrame
        `date`, `asset`, the return `ret` that ends on that date, `sector`, and six characteristics.
    truth : DataFrame
        The next month's `inside_alpha` and `outside_alpha`, by (date, asset).

    Examples
    --------
    >>> market = ap.simulate.market(50, 12)
    >>> len(market.table) == len(market.truth)
    True
    """

    table: pd.DataFrame
    truth: pd.DataFrame


def market(n_assets: int = 500, n_months: int = 180, *, seed: int = 0) -> SimulatedMarket:
    """Simulate a monthly market from January 2005, with entries, exits, sectors and fat tails.

    It has three factors, an inside alpha of about 0.3% a month, and an outside alpha of 2% in a
    tenth of the assets.

    Parameters
    ----------
    n_assets : int, default 500
        The total number of assets. Not all of them are listed in every month.
    n_months : int, default 180
        The number of month-end dates.
    seed : int, default 0
        The seed of the random draws.

    Examples
    --------
    >>> ap.simulate.market(50, 12).table.columns[:5].tolist()
    ['date', 'asset', 'ret', 'sector', 'size']
    """
    require_count("n_assets", n_assets, 30)
    require_count("n_months", n_months, 2)
    rng = np.random.default_rng(seed)
    labels = np.array([f"SIM{number:04d}" for number in range(n_assets)])
    sectors = rng.choice(_SECTORS, n_assets)
    entries = np.where(rng.random(n_assets) < 0.3, rng.integers(0, n_months, n_assets), 0)
    exits = np.where(rng.random(n_assets) < 0.3, rng.integers(entries, n_months) + 12, n_months)
    volatilities = rng.uniform(0.04, 0.10, n_assets)
    zeta = (
        _OUTSIDE_ALPHA * rng.choice([-1, 1], n_assets) * (rng.random(n_assets) < _MISPRICED_SHARE)
    )
    traits = rng.standard_normal((n_assets, len(CHARACTERISTICS)))
    returns = np.full(n_assets, np.nan)
    months = []
    for t, date in enumerate(pd.date_range("2005-01-31", periods=n_months, freq="ME", unit="ns")):
        alive = np.flatnonzero((entries <= t) & (t < exits))
        x = np.column_stack([np.ones(len(alive)), *map(rank_normalize, traits[alive].T)])
        inside, outside = project_off(x @ _ETA, x @ _GAMMA), project_off(zeta[alive], x)
        months.append(
            pd.DataFrame(
                {
                    "date": date,
                    "asset": labels[alive],
                    "ret": returns[alive],
                    "sector": sectors[alive],
                }
                | dict(zip(CHARACTERISTICS, traits[alive].T, strict=True))
                | {"inside_alpha": inside, "outside_alpha": outside}
            )
        )
        factors = rng.normal(_FACTOR_MEANS, _FACTOR_VOLATILITIES)
        noise = volatilities[alive] * rng.standard_t(6, len(alive)) / np.sqrt(1.5)
        returns = np.full(n_assets, np.nan)
        returns[alive] = np.maximum(inside + outside + x @ _GAMMA @ factors + noise, -0.95)
        traits = _PERSISTENCE * traits + rng.normal(0, np.sqrt(1 - _PERSISTENCE**2), traits.shape)
    table = pd.concat(months, ignore_index=True)
    alphas = ["inside_alpha", "outside_alpha"]
    return SimulatedMarket(table.drop(columns=alphas), table.set_index(["date", "asset"])[alphas])
