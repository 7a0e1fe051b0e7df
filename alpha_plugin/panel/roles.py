"""Settle the role and the unit of each column of a table, once, with the reason.

The user's choice comes first, then what the values show, then a vendor's description, then the
column's name. Later code asks `Roles`, and never guesses from a name again.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import pandas as pd

from alpha_plugin.panel.evidence import Evidence
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.vendors import Vendor, recognise

# A market value is an amount of money, so it can price costs. A size can only rank the assets.
Role = Literal[
    "key",
    "return",
    "price",
    "volume",
    "value traded",
    "market value",
    "size",
    "label",
    "characteristic",
    "left out",
]
Product = tuple[str, ...]  # columns to multiply, such as a price and a number of shares
_SHARES = "shares"
_SIZES = ("size", "lme")
VOLATILITY = "volatility"
_BY_NAME = "its name"
# Here "vol" serves where a volume is asked for, and is otherwise taken as a volatility.
_IN_DOUBT = "its name, though it may be a volatility"


class Column(NamedTuple):
    role: Role
    why: str
    unit: str = ""

    @property
    def is_sure_volume(self) -> bool:
        return self.role == "volume" and self.why != _IN_DOUBT


@dataclass(frozen=True)
class Roles:
    """What each column is. A column with any role may also be used as a characteristic."""

    columns: Mapping[Hashable, Column] = field(default_factory=dict)
    # The column that serves each purpose, if several have one role.
    close: Hashable | None = None  # the price at which a volume in shares is valued
    raw_close: Hashable | None = None  # the price at which orders are sized
    volume: Hashable | None = None
    market_value: Hashable | None = None
    size: Hashable | None = None  # the market value, or else any column that ranks alike
    # The US dollars in one unit of a market value, or of a volume times the close, if known.
    usd_market_values: Mapping[Product, float] = field(default_factory=dict)
    usd_volumes: Mapping[Product, float] = field(default_factory=dict)
    lot: int = 1  # the shares in one unit of the volume
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def price_faults(self) -> str:
        """Why columns that are named like closes are not used. Each sentence ends in a space."""
        faults = self.evidence.rough_prices | self.evidence.false_prices
        return "".join(f"Column {name!r} {fault}. " for name, fault in faults.items())

    @property
    def sure_volume(self) -> Hashable | None:
        """The volume, unless it may be something else."""
        return self.volume if self.volume and self.columns[self.volume].is_sure_volume else None

    def with_characteristics(self, used: Sequence[Hashable], derived: Sequence[str]) -> "Roles":
        """Record the columns that the model uses. A derived characteristic may serve as a size."""
        columns = dict(self.columns)
        for name in used:
            if columns[name].role in ("left out", "value traded"):
                columns[name] = Column("characteristic", "it is used as one", columns[name].unit)
        return replace(self, columns=columns, size=self.size or _size_among(derived))


def settle_roles(
    frame: pd.DataFrame,
    keys: Mapping[str, str],
    chosen: Mapping[Hashable, Column],
    adjusted: Hashable | None,
    evidence: Evidence,
) -> Roles:
    """`chosen` has the roles that the user gave. `adjusted` is the column of adjusted prices."""
    every: list[Hashable] = list(frame.columns.drop(["date", "asset"]))
    usable = [name for name in every if name not in evidence.false_prices]
    numeric = [name for name in usable if frame[name].dtype.kind in "fiub"]
    vendors, usual = recognise([*frame.columns, *keys.values()]), names.known()

    def first(candidates: Sequence[str]) -> Hashable | None:
        return names.usual(numeric, candidates) or names.usual(usable, candidates)

    usd_market_values = _priced(numeric, [one.usd_market_values for one in vendors])
    if evidence.in_millions and (products := [one for one in usd_market_values if len(one) > 1]):
        # The vendor's count of shares was converted to ones after it was downloaded.
        usd_market_values |= dict.fromkeys(products, 1) | {(str(evidence.in_millions),): 1e6}
    columns: dict[Hashable, Column] = {
        key: Column("key", f"taken from {keys.get(key) or 'the headings'}")
        for key in ("date", "asset")
    }
    for name in every:
        found = _described(name, vendors) or _named(name, vendors, frame)
        found = _shown(name, found, evidence) or found
        if found.role == "market value" and (usd := usd_market_values.get((str(name),))):
            found = Column(found.role, found.why, f"${usd:,.0f}")
        # A market value that the user ranks the universe by is still a market value.
        mine = chosen.get(name, found)
        columns[name] = found if mine.role == "size" and found.role != "left out" else mine
    # CRSP's price is never adjusted, even if it is the panel's column of prices.
    raw = [one for one in numeric if one != adjusted or names.fold(one) in names.CRSP_PRICES]
    raw = [one for one in raw if one not in evidence.rough_prices]
    volume = first([*usual.volumes, "vol"])
    volume = None if volume is None or columns[volume].unit == VOLATILITY else volume
    lot = evidence.lot or max([1, *(one.lots.get(names.fold(volume), 1) for one in vendors)])
    if volume is not None and lot > 1:
        columns[volume] = Column("volume", columns[volume].why, f"lots of {lot} {_SHARES}")
    market_value = first(_market_values())
    return Roles(
        columns,
        close=first(usual.closes),
        raw_close=names.usual(raw, ("closeunadj", *usual.closes)),
        volume=volume,
        market_value=market_value,
        size=market_value if market_value in numeric else _size_among(numeric),
        usd_market_values=usd_market_values,
        usd_volumes=_priced(numeric, [one.usd_volumes for one in vendors]),
        lot=lot,
        evidence=evidence,
    )


def _market_values() -> tuple[str, ...]:
    usual = (*names.known().market_values, "marketvalue", "mcap")
    return (*usual, *(name + "lag" for name in usual))


def _size_among(columns: Sequence[Hashable]) -> Hashable | None:
    return names.usual(columns, (*_market_values(), *_SIZES))


def _priced(
    columns: Sequence[Hashable], units: Sequence[Mapping[Product, float]]
) -> dict[Product, float]:
    """The vendors' dollar units, for the columns that the table has, in order of preference."""
    priced: dict[Product, float] = {}
    for product, usd in (pair for one in units for pair in one.items()):
        found = [names.usual(columns, [name]) for name in product]
        if None not in found:
            priced.setdefault(tuple(map(str, found)), usd)
    return priced


def _shown(name: Hashable, named: Column, evidence: Evidence) -> Column | None:
    """The column as its values show it, if they add anything to its name."""
    if fault := evidence.false_prices.get(name) or evidence.rough_prices.get(name):
        return Column("price", f"it {fault}", "not for orders")
    if name in evidence.adjustments:
        return Column("left out", f"it {evidence.adjustments[name]}")
    if name in evidence.amounts:
        return Column("value traded", "it is the close times the volume", evidence.amounts[name])
    if name == evidence.in_millions:
        return Column("market value", "it is the price times the shares", "millions")
    if named.why == _IN_DOUBT and evidence.vol == "volume":
        return Column("volume", "its values are too large for a volatility", _SHARES)
    if names.fold(name) == "vol" and evidence.vol == VOLATILITY:
        return Column("left out", "its values are too small for a volume", VOLATILITY)
    return None


def _described(name: Hashable, vendors: Sequence[Vendor]) -> Column | None:
    folded = names.fold(name)
    for vendor in vendors:
        why = f"the layout of {vendor.name}"
        if folded in (*vendor.volumes, *vendor.lots) or (folded,) in vendor.usd_volumes:
            return Column("volume", why, _SHARES)
        if folded in vendor.market_values or (folded,) in vendor.usd_market_values:
            return Column("market value", why)
    return None


def _named(name: Hashable, vendors: Sequence[Vendor], frame: pd.DataFrame) -> Column:
    folded, usual = names.fold(name), names.known()
    by_name: list[tuple[Sequence[str], Column]] = [
        ((*usual.returns, *names.DELISTING), Column("return", _BY_NAME)),
        (usual.adjusted_prices, Column("price", _BY_NAME, "adjusted")),
        ((*usual.closes, "closeunadj"), Column("price", _BY_NAME, "as traded")),
        (usual.volumes, Column("volume", _BY_NAME, _SHARES)),
        (["vol"], Column("volume", _IN_DOUBT, _SHARES)),
        (_market_values(), Column("market value", _BY_NAME)),
        (_SIZES, Column("size", _BY_NAME)),
        ((*names.LABELS, *names.ASSETS), Column("label", _BY_NAME)),
    ]
    for candidates, column in by_name:
        if folded in candidates:
            return column
    if folded in (*names.DIVIDENDS, *names.SPLITS) or names.ADJUSTMENT.fullmatch(folded):
        return Column("left out", "it is named as a dividend, a split or an adjustment")
    for vendor in vendors:
        if folded in vendor.labels:
            return Column("label", f"the layout of {vendor.name}")
    is_text = frame[name].dtype.kind not in "fiub"
    return Column("left out", "it is not numeric" if is_text else "it is not used")
