"""Simulate reproducible data whose true alphas are known.

Examples
--------
>>> ap.simulate.market(50, 12).truth.columns.tolist()
['inside_alpha', 'outside_alpha']
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, require_count
from alpha_plugin.model.arrays import Floats, frozen, project_off
from alpha_plugin.model.basis import orthonormal_basis
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.build import build_panel
from alpha_plugin.panel.grid_rows import ListingSpans
from alpha_plugin.panel.panel import Panel, PanelData, Snapshot
from alpha_plugin.panel.spec import CONSTANT, PanelSpec
from alpha_plugin.settings import DEFAULT_CALENDAR
from alpha_plugin.timing.grid import make_grid
from alpha_plugin.timing.sessions import period_ends

__all__ = [
    "SimulatedLibrary",
    "SimulatedMarket",
    "SimulatedPanel",
    "calibrated",
    "library",
    "market",
    "power",
]

CHARACTERISTICS = ("size", "value", "quality", "growth", "leverage", "liquidity")
_SECTORS = ("Consumer", "Energy", "Finance", "Health", "Industry", "Technology")
# Rows follow the constant and CHARACTERISTICS.
_GAMMA = np.array(
    [[1, 0, 0], [-0.3, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, -0.6], [0.4, 0, 0.3], [0, 0.6, 0]]
)
_ETA = np.array([0, 0, 0.003, 0.008, 0.005, 0, 0])
_FACTOR_MEANS = np.array([0.006, 0.002, 0.002])
_FACTOR_VOLATILITIES = np.array([0.045, 0.04, 0.035])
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


@dataclass(frozen=True, eq=False)
class SimulatedLibrary:
    """A simulated library of signals, with the returns that they predict and what each one is.

    Parameters
    ----------
    signals : DataFrame
        A column per signal, by (date, asset).
    table : DataFrame
        `date`, `asset`, the return `ret` that ends on that date, and a characteristic, `size`.
    panel : Panel
        The panel of `table`.
    truth : Series
        By signal: "alpha", "risk", "noise", or "copy of" the signal that it repeats.

    Examples
    --------
    >>> ap.simulate.library(50, 12).truth["copy_of_alpha"]
    'copy of alpha_slow'
    """

    signals: pd.DataFrame
    table: pd.DataFrame
    panel: Panel
    truth: "pd.Series[str]"


# For each planted signal: its autocorrelation, and the mean and volatility of its monthly slope.
_PLANTED = {
    "alpha_slow": (0.95, 0.008, 0.0),
    "alpha_medium": (0.8, 0.008, 0.0),
    "alpha_fast": (0.3, -0.008, 0.0),
    "risk_1": (0.95, 0.010, 0.05),
    "risk_2": (0.95, 0.010, 0.04),
    "risk_3": (0.9, 0.010, 0.035),
}
_COPIES = {"copy_of_alpha": "alpha_slow", "copy_of_risk": "risk_1"}
_COPY_NOISE, _NOISE_PERSISTENCE = 0.4, 0.9


def library(
    n_assets: int = 500, n_months: int = 180, n_noise: int = 12, *, seed: int = 0
) -> SimulatedLibrary:
    """Simulate a monthly library from January 2005, to try `screen` where the truth is known.

    Three signals are alphas, one of them reversed: the top asset gains 0.8% a month on the bottom
    one, with no common risk. Three are priced risks: they gain 1% a month, by loading on a volatile
    factor. One alpha and one risk have a noisy copy, and the other signals are noise.

    Parameters
    ----------
    n_assets : int, default 500
        The number of assets.
    n_months : int, default 180
        The number of month-end dates.
    n_noise : int, default 12
        The number of signals that predict nothing.
    seed : int, default 0
        The seed of the random draws.

    Examples
    --------
    >>> ap.simulate.library(50, 12).signals.shape
    (600, 20)
    """
    require_count("n_assets", n_assets, 30)
    require_count("n_months", n_months, 2)
    require_count("n_noise", n_noise, 0)
    rng, shape = np.random.default_rng(seed), (n_months, n_assets)

    def persistent(autocorrelation: float) -> Floats:
        values = rng.standard_normal(shape)
        for t in range(1, n_months):
            values[t] = (
                autocorrelation * values[t - 1] + np.sqrt(1 - autocorrelation**2) * values[t]
            )
        return values

    values = {name: persistent(autocorrelation) for name, (autocorrelation, *_) in _PLANTED.items()}
    returns = rng.uniform(0.04, 0.10, n_assets) * rng.standard_t(6, shape) / np.sqrt(1.5)
    returns += rng.normal(_FACTOR_MEANS[0], _FACTOR_VOLATILITIES[0], (n_months, 1))
    for name, (_, mean, volatility) in _PLANTED.items():
        returns += rng.normal(mean, volatility, (n_months, 1)) * rank_normalize(values[name])
    truth = {name: name.partition("_")[0] for name in _PLANTED}
    for name, original in _COPIES.items():
        values[name] = values[original] + _COPY_NOISE * persistent(_NOISE_PERSISTENCE)
        truth[name] = f"copy of {original}"
    for name in (f"noise_{number}" for number in range(1, n_noise + 1)):
        values[name], truth[name] = persistent(_NOISE_PERSISTENCE), "noise"
    dates = pd.date_range("2005-01-31", periods=n_months, freq="ME", unit="ns")
    labels = [f"SIM{number:04d}" for number in range(n_assets)]
    index = pd.MultiIndex.from_product([dates, labels], names=["date", "asset"])
    ended = np.vstack([np.full(n_assets, np.nan), np.maximum(returns[:-1], -0.95)])
    columns = {"ret": ended.ravel(), "size": persistent(_PERSISTENCE).ravel()}
    table = pd.DataFrame(columns, index).reset_index()
    panel = build_panel(table, PanelSpec(kind="returns", column="ret", characteristics=["size"]))
    panel.audit.note("Simulated data.")
    signals = pd.DataFrame({name: one.ravel() for name, one in values.items()}, index)
    return SimulatedLibrary(signals, table, Panel(panel), pd.Series(truth).rename_axis("signal"))


# The parameters stay the same from draw to draw, so they have a seed of their own.
_PARAMETER_SEED = 0


def panel_of_arrays(x: Floats, returns: Floats) -> Panel:
    """An unchecked monthly panel from (T + 1, N, L) characteristics and (T, N) returns."""
    n_dates, n_assets, size = x.shape
    days = period_ends(360 + np.arange(n_dates), "monthly")  # from January 2000
    grid = make_grid(days, "monthly", None, DEFAULT_CALENDAR, Audit())
    assets = frozen(np.arange(n_assets))
    spans = ListingSpans(np.repeat(grid.rebalance, n_assets), np.tile(assets, n_dates), n_assets)
    blank = np.full((1, n_assets), np.nan)
    asset_returns = AssetReturns(
        grid, spans, np.vstack([blank, returns]).T.ravel(), False, None, None, None
    )
    snapshots = tuple(
        Snapshot(assets, frozen(today.copy()), frozen(following.copy()), None)
        for today, following in zip(x, np.vstack([returns, blank]), strict=True)
    )
    labels = pd.Index([f"SIM{number:06d}" for number in assets], name="asset")
    names = (CONSTANT, *(f"x{number}" for number in range(1, size)))
    audit = Audit(notes=["Simulated data."])
    steps = grid.rebalance
    data = PanelData(labels, names, (), snapshots, steps, steps[:0], asset_returns, audit, {})
    return Panel(data)


@dataclass(frozen=True, eq=False)
class SimulatedPanel:
    """A balanced panel and its true values, labelled like the results of `PricingErrorModel.fit`.

    Parameters
    ----------
    panel : Panel
        N assets on T + 1 dates.
    gamma : (L, K) DataFrame
        The loadings Gamma of the L characteristics on the K factors.
    factors : (T, K) DataFrame
        The factor returns f in slopes = eta + Gamma f, indexed by each period's end date.
    inside_alpha, outside_alpha : (T, N) DataFrame
        The true alphas per period, indexed by the date of the characteristics.
    delta : (T, N - L) DataFrame
        The outside alpha's coordinates in the paper's basis.

    Examples
    --------
    >>> ap.simulate.power(50, 20).delta.shape
    (20, 40)
    """

    panel: Panel
    gamma: pd.DataFrame
    factors: pd.DataFrame
    inside_alpha: pd.DataFrame
    outside_alpha: pd.DataFrame
    delta: pd.DataFrame


def calibrated(
    n_assets: int = 973,
    n_periods: int = 240,
    n_characteristics: int = 37,
    n_factors: int = 5,
    *,
    collinearity: float = 0.9,
    factor_volatility: tuple[float, float] = (0.045, 0.015),
    seed: int = 0,
) -> SimulatedPanel:
    """Simulate the paper's coverage design: both alphas, sparse shocks, and noise of 10% a month.

    Parameters
    ----------
    n_assets : int, default 973
        The number of assets, N.
    n_periods : int, default 240
        The number of monthly periods, T.
    n_characteristics : int, default 37
        The number of characteristics, L, including the constant.
    n_factors : int, default 5
        The number of factors, K.
    collinearity : float, default 0.9
        The correlation of the first two characteristics. The first factor loads mostly on their
        difference.
    factor_volatility : (float, float), default (0.045, 0.015)
        The monthly volatilities of the first and the last factor, as decimals.
    seed : int, default 0
        The seed of the random draws. Gamma and eta are the same for every seed.

    Examples
    --------
    >>> ap.simulate.calibrated(80, 40, 4, 1).inside_alpha.shape
    (40, 80)
    """
    _require_sizes(n_assets, n_periods, n_characteristics, n_factors)
    if not -1 < collinearity < 1:
        raise InputError(f"collinearity is a correlation between -1 and 1, not {collinearity!r}.")
    fixed, rng = np.random.default_rng(_PARAMETER_SEED), np.random.default_rng(seed)
    directions = fixed.normal(0, n_characteristics**-0.5, (n_characteristics, n_factors + 1))
    directions[1:3, 0] = 1, -1
    directions = np.linalg.qr(directions)[0]
    gamma, eta = directions[:, :-1], 0.003 * directions[:, -1]
    width = n_assets - n_characteristics
    delta = np.tile(fixed.normal(0, 0.003, width), (n_periods, 1))
    shocked = rng.choice(n_periods - 1, max(round(n_periods * 71 / 240) - 1, 0), replace=False)
    for period in [*shocked, n_periods - 1]:
        sizes = rng.uniform(0.75, 1.05, 3) * rng.choice([-1, 1], 3)
        delta[period, rng.choice(width, 3, replace=False)] += sizes
    x = _characteristics(rng, n_assets, n_periods, n_characteristics)
    x[:, :, 2] = collinearity * x[:, :, 1] + np.sqrt(1 - collinearity**2) * x[:, :, 2]
    volatilities = np.linspace(*factor_volatility, n_factors)
    factors = rng.normal(0.1 * volatilities, volatilities, (n_periods, n_factors))
    return _simulate(x, gamma, eta, factors, delta / np.sqrt(n_assets), 0.10, rng)


def power(
    n_assets: int = 500, n_periods: int = 200, delta_1: float = 0.02, *, seed: int = 0
) -> SimulatedPanel:
    """Simulate the paper's power design: 10 characteristics, 2 factors, and noise of variance 1.

    Parameters
    ----------
    n_assets : int, default 500
        The number of assets, N.
    n_periods : int, default 200
        The number of monthly periods, T.
    delta_1 : float, default 0.02
        The outside alpha's first coordinate in every period. Its other coordinates are zero.
    seed : int, default 0
        The seed of the random draws. Gamma is the same for every seed.

    Examples
    --------
    >>> float(ap.simulate.power(50, 20, delta_1=0.03).delta.iloc[0, 0])
    0.03
    """
    _require_sizes(n_assets, n_periods, 10, 2)
    gamma = np.random.default_rng(_PARAMETER_SEED).normal(0, 10**-0.5, (10, 2))
    rng = np.random.default_rng(seed)
    x = _characteristics(rng, n_assets, n_periods, 10)
    delta = np.zeros((n_periods, n_assets - 10))
    delta[:, 0] = delta_1
    return _simulate(x, gamma, np.zeros(10), rng.normal(0, [2, 1], (n_periods, 2)), delta, 1.0, rng)


def _require_sizes(n_assets: int, n_periods: int, n_characteristics: int, n_factors: int) -> None:
    require_count("n_factors", n_factors, 1)
    require_count("n_characteristics", n_characteristics, max(3, n_factors + 1))
    require_count("n_assets", n_assets, n_characteristics + 3)
    require_count("n_periods", n_periods, n_factors + 2)


def _characteristics(rng: np.random.Generator, n_assets: int, n_periods: int, size: int) -> Floats:
    x = rng.standard_normal((n_periods + 1, n_assets, size))
    x[:, :, 0] = 1
    return x


def _simulate(
    x: Floats,
    gamma: Floats,
    eta: Floats,
    factors: Floats,
    delta: Floats,
    noise: float,
    rng: np.random.Generator,
) -> SimulatedPanel:
    returns = rng.normal(0, noise, (len(factors), x.shape[1]))
    inside, outside = np.zeros((2, *returns.shape))
    for t, today in enumerate(x[:-1]):
        if eta.any():
            inside[t] = project_off(today @ eta, today @ gamma)
        if delta[t].any():
            outside[t] = orthonormal_basis(today, today.T @ today, None).expand(delta[t]) * np.sqrt(
                len(today)
            )
        returns[t] += outside[t] + today @ (eta + gamma @ factors[t])
    panel = panel_of_arrays(x, returns)
    dates, columns = panel.dates[:-1], [f"factor_{k + 1}" for k in range(gamma.shape[1])]
    return SimulatedPanel(
        panel,
        pd.DataFrame(gamma, list(panel.characteristics), columns),
        pd.DataFrame(factors, panel.dates[1:], columns),
        pd.DataFrame(inside, dates, panel.assets),
        pd.DataFrame(outside, dates, panel.assets),
        pd.DataFrame(delta, dates, pd.RangeIndex(1, delta.shape[1] + 1, name="coordinate")),
    )
