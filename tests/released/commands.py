"""Command lines written against the releases. A release's record has a folder for each."""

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
_OWN = {
    "trade_by_year": HERE / "inputs" / "by_year",
    "trade_with_company": HERE / "inputs" / "with_company.csv",
    "trade_with_flag": HERE / "inputs" / "with_flag.csv",
}
_ADDED_IN_A96F276 = {
    "trade_account": (
        [*_GROUPED, *_ORDERS[:4]],
        "--window 24 --long-only --max-names 8 --max-position 0.2 --cash 50000 --per-order 1 "
        "--trials 3",
    ),
    **{name: ([*_GROUPED, "--signals", path], "--no-cost-aware") for name, path in _OWN.items()},
}


def _typed(lines):
    """By folder, the words to type. A folder's name starts with its command."""
    return {
        name: [name.partition("_")[0], *map(str, inputs), *flags.split()]
        for name, (inputs, flags) in lines.items()
    }


COMMANDS = {"d5cb230": _typed(_LINES), "a96f276": _typed(_LINES | _ADDED_IN_A96F276)}
