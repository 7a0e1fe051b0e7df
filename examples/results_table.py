"""Print the tables of docs/results.md: net Sharpe ratios, and volatility against its target.

    python examples/results_table.py --us us_monthly.parquet --sp500 sp500_daily.parquet \\
        --sweden sweden_monthly.parquet
"""

import pandas as pd
from real_panels import panels, read_arguments

import alpha_plugin as ap

BLENDS = ["alpha_blend", "full_blend"]
FACTORS = [
    "inside_alpha",
    "outside_alpha",
    "outside_forecast",
    *BLENDS,
    "ipca_alpha",
    "fama_macbeth",
]
TARGET = 0.05
RULES = {
    "unoptimised": ap.Portfolio(),
    "cost-aware": ap.Portfolio(cost_aware=True, volatility=TARGET),
}


def sharpe_cells(signals: ap.Signals, panel: ap.Panel) -> dict[str, str]:
    cells = {}
    for title, rule in RULES.items():
        cheap, dear = (
            ap.evaluate(signals, panel, cost_bps=cost, portfolio=rule) for cost in (10, 30)
        )
        for name, row in cheap.summary.iterrows():
            margin = (row.net_sharpe_high - row.net_sharpe_low) / 2
            at_30 = dear.summary.net_sharpe[name]
            cells[f"`{name}`, {title}"] = f"{row.net_sharpe:.2f} ±{margin:.2f} ({at_30:.2f})"
    dates = cheap.dates
    return {"Signal dates": f"{dates[0]:%Y-%m} to {dates[-1]:%Y-%m}"} | cells


def volatility_cells(signals: ap.Signals, panel: ap.Panel) -> dict[str, str]:
    summary = ap.evaluate(signals, panel, portfolio=ap.Portfolio(volatility=TARGET)).summary
    return {f"`{name}`": f"{summary.annual_volatility[name] / TARGET:.2f}" for name in BLENDS}


def print_table(columns: dict[str, dict[str, str]]) -> None:
    table = pd.DataFrame(columns)
    print(f"\n| | {' | '.join(table.columns)} |\n{'|---' * (len(columns) + 1)}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(row)} |")


def main() -> None:
    sharpe, volatility = {}, {}
    for title, panel in panels(read_arguments(__doc__)):
        signals = ap.compute_signals(panel, FACTORS)
        sharpe[title] = sharpe_cells(signals, panel)
        volatility[title] = volatility_cells(signals, panel)
    print_table(sharpe)
    print_table(volatility)


if __name__ == "__main__":
    main()
