"""Command lines written against commit d5cb230. The record has a folder for each."""

from pathlib import Path

HERE = Path(__file__).parent
_GROUPED = [
    HERE.parent / "reference" / "grouped.csv",
    *["--returns", "ret", "--characteristics", "c1,c2,c3,c4", "--group", "group"],
]
_ORDERS = [
    *["--holdings", HERE / "inputs" / "holdings.csv", "--quotes", HERE / "inputs" / "quotes.csv"],
    *["--capital", "100000", "--lot", "5"],
]
_BARS = [HERE / "inputs" / "bars.csv", "--prices", "close", "--derive", "strev"]
_LINES = {
    "run": (
        _GROUPED,
        "--factors alpha_blend,inside_alpha --window 24 --end 2004-02 --n-factors 2 --cost-bps 10 "
        "--cost-aware --volatility 0.05 --max-weight 0.1 --borrow-bps 50",
    ),
    "trade": ([*_GROUPED, *_ORDERS], "--window 24 --max-gross 0 --min-trade 200"),
    "sweep": (_GROUPED, "--windows 12,18 --n-factors 1,2 --levels 0.1,none --cost-bps 5"),
    "placebo": (_GROUPED, "--window 24 --draws 3 --seed 4"),
    "fit": (_GROUPED, "--n-factors 2 --draws 19 --no-debias"),
    "backtest": (_BARS, "--rebalance weekly --factors fama_macbeth --window 14 --capital 1e6"),
}
COMMANDS = {
    name: [name, *map(str, inputs), *flags.split()] for name, (inputs, flags) in _LINES.items()
}
