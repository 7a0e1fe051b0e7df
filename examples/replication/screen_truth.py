"""Count the screen's verdicts on simulated libraries whose truth is known.

    python examples/replication/screen_truth.py --libraries 50

It prints the table of docs/screen.md. Each library has its own seed, counted from 0.
"""

import argparse

import pandas as pd

import alpha_plugin as ap


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--libraries", type=int, default=50)
    tables = []
    for seed in range(parser.parse_args().libraries):
        made = ap.simulate.library(seed=seed)
        tables.append(ap.screen(made.signals, made.panel).table.assign(truth=made.truth))
    rows = pd.concat(tables)
    rows["screen"] = rows["verdict"].isin(["alpha", "overlaps"])
    rows["raw"] = rows["return_t"].abs() > 2
    print("| Truth | Signals | `alpha` or `overlaps` | A raw t-ratio over 2 |\n|---|---|---|---|")
    for truth, own in rows.groupby("truth", sort=False):
        shares = (f"{own[test].sum()} ({own[test].mean():.1%})" for test in ("screen", "raw"))
        print(f"| {truth} | {len(own)} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
