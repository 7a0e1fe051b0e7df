"""Write simulated daily bars, with splits, dividends, a listing, a delisting and a halt.

python examples/simulated_bars.py bars.parquet
"""

import sys

import numpy as np
import pandas as pd
import pandas_market_calendars as calendars


def simulated_bars(
    n_assets: int = 24, start: str = "2016-01-04", end: str = "2019-12-31"
) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    days = calendars.get_calendar("NYSE").valid_days(start, end, tz=None)
    shape = (len(days), n_assets)
    market = rng.normal(0, 0.008, (len(days), 1)) * rng.uniform(0.5, 1.5, n_assets)
    adjusted = 100 * np.exp(np.cumsum(market + rng.normal(0, 0.012, shape), axis=0))
    split = np.where(rng.random(shape) < 0.001, 2.0, 1.0)
    payout = np.where(rng.random(shape) < 1 / 63, 0.02, 0.0)
    close = adjusted / np.cumprod(split * (1 + payout), axis=0)
    is_traded = np.ones(shape, dtype=bool)
    is_traded[:300, 1] = is_traded[-150:, 2] = False
    is_traded[-200, 3] = split[-200, 3] * (1 + payout[-200, 3]) != 1
    labels = ["BRK.B", *(f"SIM{number}" for number in range(1, n_assets))]
    index = pd.MultiIndex.from_product([days, labels], names=["date", "asset"])
    columns = {"close": close, "adj_close": adjusted, "dividend": close * payout, "split": split}
    bars = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return bars.assign(volume=10_000_000)[is_traded.ravel()].reset_index()


if __name__ == "__main__":
    simulated_bars().to_parquet(sys.argv[1])
