"""Print the false positives of docs/results.md. It takes the files of results_table.py."""

import numpy as np
from real_panels import panels, read_arguments

import alpha_plugin as ap
from alpha_plugin.evaluation.robustness import flip_signs
from alpha_plugin.panel.panel import data_of

DRAWS = 20


def forecast_sharpes(panel: ap.Panel) -> np.ndarray:
    """Gross, on each draw's flipped returns."""
    rng, sharpes = np.random.default_rng(0), []
    for _ in range(DRAWS):
        flipped = ap.Panel(flip_signs(data_of(panel), rng, fresh=True))
        weights = ap.compute_signals(flipped, "outside_forecast").to_frame("weight").iloc[:, 0]
        earned = weights * flipped.to_frame()["next_return"].reindex(weights.index)
        returns = earned.groupby("date").sum().iloc[:-1]
        sharpes.append(np.sqrt(12) * returns.mean() / returns.std())
    return np.array(sharpes)


def main() -> None:
    for title, panel in panels(read_arguments(__doc__)):
        if title in ("All US", "S&P survivors", "Sweden"):
            rates, sharpes = ap.placebo(panel, draws=DRAWS, fresh=True), forecast_sharpes(panel)
            cells = [f"{row.rate:.1%} ±{1.96 * row.std_error:.1%}" for row in rates.itertuples()]
            margin = 1.96 * sharpes.std(ddof=1) / np.sqrt(DRAWS)
            print(
                f"| {title} | {' | '.join(cells)} | {sharpes.mean():.2f} ±{margin:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
