"""Compare our signal, a rival and one of your own under one rule. The market is simulated."""

import alpha_plugin as ap

table = ap.simulate.market(n_assets=300, n_months=150).table
traits = ["size", "value", "quality", "growth", "leverage", "liquidity"]
panel = ap.panel_from_returns(table, "ret", characteristics=traits)


def momentum(window):
    return (1 + window.returns[-12:-1]).prod(axis=0)


signals = ap.compute_signals(panel, ["inside_alpha", "ipca_alpha", momentum], window=60)
report = ap.evaluate(signals, panel, cost_bps=10, portfolio=ap.Portfolio(weighting="demeaned"))

print("Simulated results")
print(
    report.summary[["ic", "ic_t", "net_sharpe", "net_sharpe_low", "net_sharpe_high", "p_adjusted"]]
)
print(report.sharpe_differences(), report.decay(), sep="\n")
print("Page:", report.save("out/comparison"))
