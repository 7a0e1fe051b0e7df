"""The real panels of docs/results.md. The files are licensed and not included."""

import argparse
from collections.abc import Iterator

from linearmodels.datasets import french

import alpha_plugin as ap

ACCOUNTS = ["market_cap", "book_to_market", "earnings_yield", "roe", "roa", "leverage"]
ACCOUNTS += ["asset_growth", "share_growth"]
DERIVED = ["strev", "mom", "imom", "ltrev", "beta", "vol", "w52h"]


def read_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    for name in ("--us", "--sp500", "--sweden"):
        parser.add_argument(name, metavar="FILE")
    return parser.parse_args()


def panels(files: argparse.Namespace) -> Iterator[tuple[str, ap.Panel]]:
    """Those whose file is given, and the French portfolios."""
    if files.us:
        table = ap.read_table(files.us)
        largest = ap.panel_from_returns(table, "ret_excess", top=1000, by="mktcap_lag")
        yield "Largest 1,000 US", largest
        yield "All US", ap.panel_from_returns(table, "ret_excess")
    if files.sp500:
        yield "S&P survivors", ap.panel_from_prices(ap.read_table(files.sp500), "adj_close")
    table = french.load().set_index("dates")
    returns = table.drop(columns=["MktRF", "SMB", "HML", "Mom", "RF"])
    derived = ["strev", "mom", "beta", "vol"]
    yield "French 30", ap.panel_from_returns(returns, risk_free=table["RF"], derive=derived)
    if files.sweden:
        table = ap.read_table(files.sweden)
        yield (
            "Sweden",
            ap.panel_from_returns(table, characteristics=ACCOUNTS, derive=DERIVED, max_return=3),
        )
