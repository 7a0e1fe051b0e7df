"""Time `screen` against a loop of Alphalens over the same signals, and measure its memory.

    python examples/benchmarks/benchmark_screen.py
    python examples/benchmarks/benchmark_screen.py --assets 5000

The data is simulated daily returns, and signals that persist and lack 3% of their values. Alphalens
takes the same time for every signal, so it is timed on --sampled of them and scaled to all.
"""

import argparse
import io
import time
import tracemalloc
import warnings
from contextlib import redirect_stdout

import alphalens
import numpy as np
import pandas as pd
import pandas_market_calendars as calendars

import alpha_plugin as ap


def simulate(n_signals: int, n_assets: int, n_days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A library by (date, asset), and wide prices."""
    rng = np.random.default_rng(0)
    days = calendars.get_calendar("NYSE").valid_days("1960-01-01", "2019-12-31", tz=None)[-n_days:]
    days = pd.DatetimeIndex(days.to_numpy(), name="date")
    assets = pd.Index([f"S{number:05d}" for number in range(n_assets)], name="asset")
    values = np.empty((n_signals, n_days, n_assets))
    for signal in values:
        rng.standard_normal(out=signal)
        signal[0] *= 10
        signal.cumsum(axis=0, out=signal)
        signal[rng.random(signal.shape) < 0.03] = np.nan
    index = pd.MultiIndex.from_product([days, assets])
    library = pd.DataFrame(values.reshape(n_signals, -1).T, index, copy=False).add_prefix("s")
    logs = rng.normal(0, 0.015, (n_days, n_assets)).cumsum(axis=0)
    return library, pd.DataFrame(50 * np.exp(logs), days, assets)


def alphalens_seconds(signal: pd.Series, prices: pd.DataFrame) -> float:
    start = time.perf_counter()
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        data = alphalens.utils.get_clean_factor_and_forward_returns(
            signal, prices, periods=(1, 5, 21)
        )
        alphalens.performance.factor_information_coefficient(data)
        alphalens.performance.factor_returns(data)
        alphalens.performance.factor_rank_autocorrelation(data)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in ("signals", 100), ("assets", 500), ("days", 1260), ("sampled", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--wide", action="store_true", help="give a dict of wide frames")
    options = parser.parse_args()
    library, prices = simulate(options.signals, options.assets, options.days)
    given = {name: one.unstack() for name, one in library.items()} if options.wide else library

    def screen() -> None:
        panel = ap.panel_from_prices(prices, derive=["strev"], rebalance="daily")
        assert ap.screen(given, panel, progress=False).decay["t"].notna().all()

    ours, theirs = [], []
    for _ in range(options.repeats):
        start = time.perf_counter()
        screen()
        ours.append(time.perf_counter() - start)
        theirs += [alphalens_seconds(library.iloc[:, n], prices) for n in range(options.sampled)]
    tracemalloc.start()
    screen()
    peak, size = tracemalloc.get_traced_memory()[1], 8 * library.size
    seconds, each = np.median(ours), np.median(theirs)
    print(f"{options.signals} signals, {options.assets:,} assets, {options.days:,} days")
    print(f"screen, with its panel: {seconds:.1f} s; Alphalens: {each:.1f} s a signal")
    print(f"ratio: {options.signals * each / seconds:.0f}")
    print(f"peak memory added: {peak / 1e6:,.0f} MB, {peak / size:.2f} times the library")


if __name__ == "__main__":
    main()
