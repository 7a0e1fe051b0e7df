"""Add our signals to a factor library that you already have. The market is simulated."""

import alpha_plugin as ap

table = ap.simulate.market(n_assets=300, n_months=150).table
library = table.set_index(["date", "asset"])[["value", "quality", "growth"]]

panel = ap.panel_from_returns(table, "ret", characteristics=["size", "leverage", *library.columns])
signals = ap.compute_signals(panel, ["inside_alpha", "outside_alpha"], window=60)

print("Simulated results: what each signal adds to the rest")
print(ap.evaluate([signals, library], panel).spanning())

library.join(signals.to_frame()).to_parquet("library.parquet")
signals.export("outside_alpha.csv", wide="outside_alpha")
