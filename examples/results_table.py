"""Print the table of docs/results.md: every signal under one portfolio rule, on four real panels.

    python examples/results_table.py --us us_monthly.parquet --sp500 sp500_daily.parquet

The two files are licensed and not included; without them only the French portfolios are shown.
"""

import argparse
from collections.abc import Iterator

import pandas as pd
from linearmodels.datasets import french

import alpha_plugin as ap

OURS = ["inside_alpha", "outside_alpha", "total_alpha"]
FACTORS = [name + form for name in OURS for form in ("", "_ungated")]
FACTORS += ["outside_shock", "ipca_alpha", "zhang_alpha", "fama_macbeth"]


def momentum(window: ap.Window):
    return window.characteristics[:, window.names.index("mom")]


def panels(us: str | None, sp500: str | None) -> Iterator[tuple[str, ap.Panel]]:
    if us:
        table = ap.read_table(us)
        yield (
            "Largest 1,000 US",
            ap.panel_from_returns(table, "ret_excess", top=1000, by="mktcap_lag"),
        )
        yield "All US", ap.panel_from_returns(table, "ret_excess")
    if sp500:
        yield "S&P survivors", ap.panel_from_prices(ap.read_table(sp500), "adj_close")
    table = french.load().set_index("dates")
    returns = table.drop(columns=["MktRF", "SMB", "HML", "Mom", "RF"])
    yield (
        "French portfolios",
        ap.panel_from_returns(
            returns, risk_free=table["RF"], derive=["strev", "mom", "beta", "vol"]
        ),
    )


def cells(summary: pd.DataFrame, suffix: str = "") -> dict[str, str]:
    def margin(row: pd.Series, column: str) -> str:
        return f"{row[column]:.2f} ±{row[f'{column}_high'] - row[column]:.2f}"

    return {
        f"`{name}`{suffix}": f"{margin(row, 'sharpe')} / {margin(row, 'net_sharpe')}"
        for name, row in summary.iterrows()
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--us")
    parser.add_argument("--sp500")
    options = parser.parse_args()
    columns = {}
    for title, panel in panels(options.us, options.sp500):
        signals = ap.compute_signals(panel, [*FACTORS, momentum])
        same = ap.evaluate(
            signals, panel, cost_bps=10, portfolio=ap.Portfolio(weighting="demeaned")
        )
        own = ap.evaluate(signals, panel, cost_bps=10).summary.loc[[*OURS, "ipca_alpha"]]
        span = f"{same.dates[0]:%Y-%m} to {same.dates[-1]:%Y-%m} ({len(same.dates)})"
        columns[title] = (
            {"Signal dates (months)": span} | cells(same.summary) | cells(own, ", own weights")
        )
    table = pd.DataFrame(columns)
    print(f"| | {' | '.join(table.columns)} |\n{'|---' * (len(columns) + 1)}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
