"""The only way for a recorded figure to leave the guard: it was wrong, and the reason is given."""

from typing import NamedTuple

import pandas as pd


class Correction(NamedTuple):
    table: str  # a name in figures.json, or a recorded file such as "trade/orders.csv"
    columns: list[str]
    reason: str
    rows: list[str] | None = None  # by label. None is only for columns that were wrong throughout.


INTERVALS = ["sharpe_low", "sharpe_high", "net_sharpe_low", "net_sharpe_high"]
NO_SIGNAL = "Group neutrality opened positions in assets that had no signal."
SHOCK_FIGURES = "annual_return annual_volatility break_even_bps effective_names net_annual_return"
SHOCK_FIGURES += " net_sharpe p_value sharpe turnover"
SHOCK_DATES = list(pd.date_range("2002-08-31", periods=22, freq="ME").strftime("%Y-%m-%d"))
SHOCK_RETURNS = Correction("net_returns", ["outside_shock"], NO_SIGNAL, SHOCK_DATES)

CORRECTED = {
    "63f6b98": [
        Correction(
            "summary",
            INTERVALS,
            "The 95% interval covered 91% at 12 periods, and at 60 with an autocorrelation of 0.3.",
        ),
        Correction(
            "outside_alpha",
            ["std_error", "p_value", "signal", "weight"],
            "The variance ignored the noise that the projection absorbs, so far too few passed.",
        ),
        Correction("total_alpha", ["signal", "weight"], "It holds the outside alpha's gate."),
        Correction("summary", SHOCK_FIGURES.split(), NO_SIGNAL, ["outside_shock"]),
        SHOCK_RETURNS,
    ],
    "d5cb230": [
        Correction("summary", SHOCK_FIGURES.split() + INTERVALS, NO_SIGNAL, ["outside_shock"]),
        SHOCK_RETURNS,
        Correction(
            "daily, lag 1",
            ["fama_macbeth"],
            "A cost-aware rule traded back each asset's drift during the lag, with no order.",
        ),
        Correction(
            "sweep/sweep.csv",
            INTERVALS,
            "The interval was narrower than the one that assumes independent periods.",
            ["18 1 0.1"],
        ),
    ],
    "a96f276": [],
}
