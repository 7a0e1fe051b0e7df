"""The form of a vendor's description."""

import re
from collections.abc import Mapping, Set
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache

Names = tuple[str, ...]


def fold(name: object) -> str:
    """The form in which names are compared: 'Adj Close' and 'adj_close' are the same."""
    return _fold(str(name))


@lru_cache(maxsize=4096)
def _fold(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


def words(text: str) -> Names:
    return tuple(text.split())


@dataclass(frozen=True, eq=False)
class Vendor:
    """Column names are folded, and lists of them are in order of preference."""

    name: str
    _: KW_ONLY
    signs: Names  # a table is this vendor's if it has all the columns in any one of these
    assumed: str  # what the user is told

    # Keys and timing
    dates: Names = ()
    assets: Names = ()
    fiscal_dates: Names = ()  # the dates that end a fiscal period, and say nothing of publication
    published: Names = ()
    restated: Mapping[str, Names] = field(
        default_factory=dict
    )  # rows with a false publication date
    forward: str = ""  # a pattern of the columns that hold later returns
    daily_lead: int = 1  # the sessions from a row's date to the end of its forward return
    # Set if a row's characteristics are a month old: the columns that are not.
    current: Names | None = None

    # Columns and units
    returns: Names = ()
    adjusted_prices: Names = ()
    closes: Names = ()
    volumes: Names = ()
    market_values: Names = ()
    percent: Names = ()  # returns that may be in percent; their size then decides
    labels: Names = ()  # never characteristics or signals
    numbers: Names = ()  # quantities whose names mean labels elsewhere

    # Traps
    preferred: Mapping[str, Names] = field(default_factory=dict)  # among an asset's repeated rows
    repeats_for: Names = ()  # a row is repeated for each event in these columns
    # By column of returns that holds delisting returns: its flag, and the flags that say so.
    holds_delistings: Mapping[str, tuple[str, Names]] = field(default_factory=dict)
    link_span: Names = ()  # the first and last days on which a link between identifiers holds
    valid_links: Mapping[str, Names] = field(default_factory=dict)

    # Sheets with a column per asset
    header_rows: Names = ()  # the first cells of header rows: the labels, the names, then others
    failed: str = ""  # a pattern of the header or first cell of a series that was not delivered
    datatype: str = ""  # a pattern of the end of a label that names the quantity
    dead: str = ""  # a pattern of a name that holds a delisting's day, month and year

    def fits(self, folded: Set[str]) -> bool:
        return any(folded >= set(sign.split()) for sign in self.signs)
