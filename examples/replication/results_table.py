"""Print the tables of docs/results.md: net Sharpe ratios, and realised volatility.

    python examples/replication/results_table.py --us us_monthly.parquet \\
        --sp500 sp500_daily.parquet --sweden sweden_monthly.parquet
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
    "optimised": ap.Portfolio.trading(),
}


DOLLARS = {  # where each panel's estimated costs come from
    "Largest 1,000 US": {"market_cap": "mktcap_lag", "usd": 1000},
    "All US": {"market_cap": "mktcap_lag", "usd": 1000},
    "S&P survivors": {"volume": "volume", "usd": 1},
    "Sweden": {"market_cap": "market_cap", "usd": 0.1},
}


def with_margin(row: pd.Series) -> str:
    return f"{row.net_sharpe:.2f} ±{(row.net_sharpe_high - row.net_sharpe_low) / 2:.2f}"


def estimated_cells(signals: ap.Signals, panel: ap.Panel, costs: ap.Costs) -> dict[str, str]:
    report = ap.evaluate(signals, panel, costs=costs, portfolio=ap.Portfolio.trading())
    cells = {f"`{name}`": with_margin(row) for name, row in report.summary.iterrows()}
    blend, first = signals[["alpha_blend"]], report.dates[0] + pd.Timedelta(days=1)
    cells["Mean number of names in `alpha_blend`"] = (
        f"{report.trades('alpha_blend').names.mean():,.0f}"
    )
    for title, terms in {
        "in 50 names": {"costs": costs, "portfolio": ap.Portfolio.trading(max_names=50)},
        "unoptimised": {"costs": costs},
        "at a flat 10 bp": {"cost_bps": 10, "portfolio": ap.Portfolio.trading()},
    }.items():
        summary = ap.evaluate(blend, panel, **terms).between(first).summary
        cells[f"`alpha_blend` {title}"] = with_margin(summary.iloc[0])
    return cells


def sharpe_cells(signals: ap.Signals, panel: ap.Panel) -> dict[str, str]:
    cells = {}
    for title, rule in RULES.items():
        cheap, dear = (
            ap.evaluate(signals, panel, cost_bps=cost, portfolio=rule) for cost in (10, 30)
        )
        for name, row in cheap.summary.iterrows():
            cells[f"`{name}`, {title}"] = (
                f"{with_margin(row)} ({dear.summary.net_sharpe[name]:.2f})"
            )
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
    estimated, sharpe, volatility = {}, {}, {}
    for title, panel in panels(read_arguments(__doc__)):
        signals = ap.compute_signals(panel, FACTORS)
        if title in DOLLARS:
            estimated[title] = estimated_cells(signals, panel, ap.Costs.estimated(**DOLLARS[title]))
        sharpe[title] = sharpe_cells(signals, panel)
        volatility[title] = volatility_cells(signals, panel)
    for table in filter(None, [estimated, sharpe, volatility]):
        print_table(table)


if __name__ == "__main__":
    main()
