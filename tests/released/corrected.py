"""The only way for a recorded figure to leave the guard: it was wrong, and the reason is given."""

from typing import NamedTuple


class Correction(NamedTuple):
    table: str  # a name in figures.json, or a recorded file such as "trade/orders.csv"
    columns: list[str]
    reason: str
    rows: list[str] | None = None  # by label. None is only for columns that were wrong throughout.


CORRECTED = {
    "63f6b98": [
        Correction(
            "summary",
            ["sharpe_low", "sharpe_high", "net_sharpe_low", "net_sharpe_high"],
            "The 95% interval covered 91% at 12 periods, and at 60 with an autocorrelation of 0.3.",
        ),
        Correction(
            "outside_alpha",
            ["std_error", "p_value", "signal", "weight"],
            "The variance ignored the noise that the projection absorbs, so far too few passed.",
        ),
        Correction("total_alpha", ["signal", "weight"], "It holds the outside alpha's gate."),
    ],
    "d5cb230": [],
}
