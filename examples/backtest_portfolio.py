"""Backtest an alpha portfolio with realistic frictions. The market is simulated."""

import empyrical

import alpha_plugin as ap

table = ap.simulate.market(n_assets=300, n_months=150).table
traits = ["size", "value", "quality", "growth", "leverage", "liquidity"]
panel = ap.panel_from_returns(table, "ret", group="sector", characteristics=traits)
signals = ap.compute_signals(panel, "total_alpha", window=60)

rule = ap.Portfolio(max_weight=0.02, group_neutral=True, smoothing=0.5)
report = ap.evaluate(signals, panel, cost_bps=10, portfolio=rule)

print("Simulated results")
print(report.summary[["sharpe", "net_sharpe", "turnover", "break_even_bps", "max_drawdown"]])
print(
    "Sortino ratio:", empyrical.sortino_ratio(report.net_returns["total_alpha"], period="monthly")
)
print(
    "Largest positions now:",
    report.weights.loc[panel.dates[-1]].nlargest(5, "total_alpha"),
    sep="\n",
)
