"""Read holdings and quotes: one number per asset, from a file or frame that may hold much else.

Orders are placed from these numbers, so a table that could be read in two ways is refused.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit, digest
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.files import read_undated
from alpha_plugin.reading.formats.decoding import naming
from alpha_plugin.reading.formats.layout import EXTRA_CELLS, StoredNumber, column_named
from alpha_plugin.reading.identifiers import column_of, match_labels, spell
from alpha_plugin.reading.numbers import decimal_evidence, is_missing, is_number, parse_numbers
from alpha_plugin.reading.options import Keys, ReadOptions
from alpha_plugin.reading.tidy import holds_dates
from alpha_plugin.reading.vendors import words
from alpha_plugin.timing.sessions import day_numbers


class Broker(NamedTuple):
    """A broker's export. The general rules read most, so little more than a name is needed."""

    name: str
    signature: str  # folded names of columns that identify it
    shares: str = ""  # its column of shares, if that name means something else elsewhere


BROKERS = (
    Broker("Alpaca", "assetclass qty avgentryprice"),
    Broker("Charles Schwab", "symbol description securitytype"),
    Broker("Degiro", "product symbolisin localvalue", shares="amount"),
    Broker("E*TRADE", "qty pricepaid"),
    Broker("Fidelity", "accountnumber accountname currentvalue"),
    Broker("Interactive Brokers (activity statement)", "datadiscriminator assetcategory"),
    Broker("Interactive Brokers (Flex query)", "clientaccountid assetclass"),
    Broker("Vanguard", "investmentname shareprice totalvalue"),
    Broker("Zerodha", "instrument avgcost ltp"),
)
_SHARES = words("shares quantity qty position units holding holdings sharesheld stück anzahl")
_LATEST_PRICES = words("last lastprice lastsale ltp currentprice markprice price quote closeunadj")
_SIDES = {"long": 1, "l": 1, "short": -1, "s": -1}
_CURRENCIES = words("USD EUR GBP GBX GBp CHF JPY CAD AUD SEK NOK DKK HKD CNY INR ZAR ZAc ILS ILA")
_STALE_QUOTE_DAYS = 7
# Patterns of folded column names.
_ACCOUNT = r"(client)?account(id|number|name|no)?"
_KIND = r"(sec|security|asset|instrument|product|investment)(type|class|category)|type"
_SIDE = r"(position)?side|direction|longshort|ls|position"
_OF_TRADES = (
    r"action|activity(type)?|buysell|trans(action)?(type|code|date|id)?|settle(ment)?date|"
    r"t(rade)?price|proceeds|(trade|order|exec|execution)(id|type)|(exec|execution|fill)(price|time)"
)
_SNAPSHOT_DATE = r".*(snapshot|report|asof|position|statement|holding|valuation|business).*"
_OTHER_DATE = r".*(acqui|bought|purchas|open|entry|trade|lot|since|kauf|expir|matur|divid|earn).*"
_HOLDING_PERIOD = r".*(term|period|holding|tax|gain|stlt|ltst).*"
# Patterns of cells.
_TOTAL = r"\b(sub|grand)?totals?\b|^(?-i:Sum|sum|Summe|Gesamt)\b"
_CASH = r"^\W*(cash|pending activity)\b|money market|\bsweep\b|settlement fund|\*\*$|^[A-Z]{3}XX$"
_NOT_SHARES = (
    r"^(?!.*etf).*(\bopt\b|option|bond|fut|\bfop\b|\bwar|cfd|forex|crypto|fixed|bill|money)"
)
_OPTION_SYMBOL = r"\d{6}[CP]\d|\d (C|P|call|put)$"
_BUY_OR_SELL = r"^(you |market |limit )?(buy|sell|bought|sold|bot|sld|purchase|sale|kauf|verkauf)\b"


@dataclass
class Statement:
    """The shares or prices by asset, with an account of how they were read."""

    values: "pd.Series[float]"
    notes: list[str] = field(default_factory=list)
    left_out: list[tuple[int, str, str]] = field(default_factory=list)  # line, content and reason
    halted: list[object] = field(default_factory=list)
    has_volumes: bool = False


def read_statement(
    source: Path | pd.DataFrame,
    assets: "pd.Index[Any]",
    kind: str | None,
    audit: Audit,
    options: ReadOptions | None = None,
    keys: Keys | None = None,
    *,
    of_prices: bool,
) -> Statement:
    """Read holdings, or quotes if `of_prices`. `assets` and their `kind` are the panel's."""
    reader = _Reader(assets, kind, options or ReadOptions(), keys or Keys(), of_prices)
    if isinstance(source, pd.DataFrame):
        return reader.read(source, "the frame")
    with naming(source):
        statement = reader.read(source, source.name)
        audit.digests[source.name] = digest(source)
    return statement


@dataclass
class _Reader:
    assets: "pd.Index[Any]"
    kind: str | None
    options: ReadOptions
    keys: Keys
    of_prices: bool

    def read(self, source: Path | pd.DataFrame, title: str) -> Statement:
        self.result, audit = Statement(pd.Series(dtype=float)), Audit()
        found = read_undated(
            source, self.options, lambda row: None not in self._columns(row), audit
        )
        if not found.tables:
            usual = ("last", "price", "close") if self.of_prices else _SHARES[:4]
            raise InputError(
                f"It needs a header with a column of assets, such as 'ticker', and one such as "
                f"{listing(usual)}. Or name them: --keys {title}:asset=COL,{self._role}=COL."
            )
        self.result.left_out += [(line, text, "outside the table") for line, text in found.others]
        self.table, self.delimiter = self._choose(found.tables), found.delimiter
        self.asset, self.value = self._columns(list(self.table.columns))
        broker = _broker_of(list(self.table.columns))
        self.result.notes.append(
            f"Read from {title}{f' ({broker.name})' if broker else ''}, with assets in column "
            f"{self.asset!r} and {self._role} in {self.value!r}."
        )
        self._drop_what_is_not_a_share()
        self._require_one_currency()
        self.result.values = self._quotes() if self.of_prices else self._holdings()
        self.result.left_out.sort()
        return self.result

    @property
    def _role(self) -> str:
        return "price" if self.of_prices else "shares"

    def _columns(self, header: list[str]) -> tuple[Any, Any]:
        """The columns of assets and of numbers, each None if this row does not name it."""
        asset = column_of(self.kind, header) or column_named(header, names.ASSETS)
        asset = names.match(header, self.keys.asset) if self.keys.asset else asset
        if asset is None or (named := self.keys.price if self.of_prices else self.keys.shares):
            return asset, asset and names.match(header, named)
        if self.of_prices:
            return asset, column_named(header, (*_LATEST_PRICES, *names.known().closes, "mid"))
        broker = _broker_of(header)
        return asset, column_named(header, (*_SHARES, *words(broker.shares if broker else "")))

    def _choose(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """The positions among the tables. Those of several accounts have one header."""
        held = [one for one in tables if self.of_prices or not _lists_trades(one)]
        held = [one for one in held if names.usual(one, ["openpositions"])] or held
        if not held:
            raise InputError(
                "It is a list of trades, which may not be complete. Export your positions instead."
            )
        if len({self._columns(list(one.columns)) for one in held}) > 1:
            raise InputError("It has several tables that could be meant. Keep one of them.")
        for other in (one for one in tables if not any(one is kept for kept in held)):
            self.result.left_out += [(line, "", "in another table") for line in other.index]
        accounts = [one.assign(**{"(table)": str(number)}) for number, one in enumerate(held)]
        return pd.concat(accounts).fillna("")

    def _named(self, pattern: str) -> list[Hashable]:
        columns = self.table.columns.drop([self.asset, self.value])
        return [name for name in columns if re.fullmatch(pattern, names.fold(name))]

    def _any(self, columns: Sequence[Hashable], pattern: str) -> Bools:
        """The rows in which any of the columns matches."""
        search, found = re.compile(pattern, re.IGNORECASE).search, np.zeros(len(self.table), bool)
        for name in columns:
            found |= np.array([search(cell) is not None for cell in self.table[name]], dtype=bool)
        return found

    def _leave_out(self, rows: Any, reason: str) -> None:
        for line, row in self.table[rows].iterrows():
            content = row[self.asset] or next(filter(None, row))
            self.result.left_out.append((int(str(line)), content, reason))
        self.table = self.table[~rows]

    @property
    def _labels(self) -> "pd.Index[Any]":
        return pd.Index([spell(label) for label in self.table[self.asset]], dtype=object)

    def _drop_what_is_not_a_share(self) -> None:
        table, asset, everything = self.table, [self.asset], list(self.table.columns)
        codes, distinct = self._labels.factorize()
        is_ours = (match_labels(self.assets, pd.Index(distinct)) >= 0)[codes]
        is_blank = table[self.asset].map(is_missing).to_numpy(bool) & ~is_ours
        has_number = table[self.value].map(is_number).to_numpy(bool)
        is_alone = ((table != "").sum(axis=1) == 2).to_numpy() & (len(everything) > 4)
        is_text = self._any(asset, r"^[#`]|^(?-i:(?=.*[a-z])).* ") | is_blank | is_alone
        kinds, described = self._named(_KIND), self._named(".*(description|name|product)")
        described = [name for name in described if name not in self._named(_ACCOUNT)]
        is_derivative = self._any(self._named("strike(price)?|right|putcall"), "[1-9]|^[CP]")
        reasons = {
            "a total": ~is_ours
            & (self._any(asset, _TOTAL) | is_blank & self._any(everything, _TOTAL)),
            "cash": self._any(asset, _CASH) & ~(is_ours & has_number)
            | self._any(described, _CASH) & ~is_ours
            | self._any([name for name in kinds if names.fold(name) != "type"], "^cash"),
            "not shares": self._any(kinds, _NOT_SHARES)
            | is_derivative
            | self._any(asset, _OPTION_SYMBOL),
            "a remark": is_text & ~has_number & ~is_ours,
        }
        for reason, rows in reasons.items():
            self._leave_out(pd.Series(rows, table.index)[self.table.index].to_numpy(bool), reason)
        is_wrong = (self.table[self.asset] == "") | (self.table[EXTRA_CELLS] != "")
        if is_wrong.any():
            raise InputError(
                f"Line {is_wrong.idxmax()} has no asset, or more cells than the header. Put quotes "
                "round a number such as 1,200."
            )

    def _require_one_currency(self) -> None:
        for name, cells in self.table.drop(columns=self.asset).items():
            units = set(cells) - {""}
            if name == self.value:
                units = {
                    unit
                    for cell in units
                    for unit in re.findall(r"[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}", cell)
                }
            elif not (
                units <= set(_CURRENCIES) or re.fullmatch("(currency|ccy).*", names.fold(name))
            ):
                continue
            if len(units) > 1:
                raise InputError(
                    f"Column {name!r} mixes the currencies or units {listing(sorted(units))}. "
                    "Orders need one, which is that of your capital."
                )

    def _numbers(self, column: Hashable) -> Floats:
        """A column as numbers. Other columns show whether 12,500 has a decimal mark."""
        cells, options = self.table[column], self.options
        text = (
            cells[[not isinstance(cell, StoredNumber) for cell in cells]] if len(cells) else cells
        )
        others = self.table.drop(columns=self.asset).iloc[:200].to_numpy().ravel()
        marks = decimal_evidence(cell for cell in others if not isinstance(cell, StoredNumber))
        is_open = self.delimiter != "," and any("," in cell for cell in text)
        shown = marks.pop() if len(marks) == 1 else None
        default = shown or (None if marks or is_open or self.delimiter in (";", None) else ".")
        decimal = None if shown and options.is_shared else options.decimal
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        numbers[text.index] = parse_numbers(
            text, lambda row: f"line {text.index[row]}", Audit(), decimal=decimal, default=default
        )
        return np.asarray(numbers, dtype=float)

    def _days(self, column: Hashable) -> "pd.Series[Any]":
        cells, order = self.table[column], self.options.date_order
        stamps = parse_dates(cells, lambda row: f"line {cells.index[row]}", Audit(), order)
        return pd.Series(np.maximum(day_numbers(stamps), 0), cells.index)

    def _date_columns(self) -> list[Hashable]:
        """The columns in which more than one date occurs."""
        if self.keys.date:
            return [names.require(self.table, self.keys.date)]
        return [
            name
            for name in self._named(".*")
            if self.table[name].nunique() > 1
            and holds_dates(self.table[name])
            and (
                re.search("dat|day|time|asof", names.fold(name))
                or not self.table[name].map(is_number).any()
            )
        ]

    def _quotes(self) -> "pd.Series[float]":
        dated = [
            name
            for name in self._date_columns()
            if not re.search("divid|earn|expir", names.fold(name))
        ]
        for column in dated[:1]:
            days = self._days(column)
            is_old = days < days.groupby(self.table[self.asset]).transform("max")
            is_old |= (days > 0) & (days < days.max() - _STALE_QUOTE_DAYS)
            self._leave_out(is_old.to_numpy(), "an older quote")
            older = self._labels[(days < days.max())[~is_old]]
            self.result.notes.append(
                f"The quotes are of {np.datetime64(int(days.max()), 'D')}"
                + (f", but those of {listing(older)} are older." if len(older) else ".")
            )
        is_halted = self._any(self._named(".*(status|state|halt).*"), "halt|suspend|inactive")
        is_halted |= self._any(self._named("(is)?(halted|suspended)"), r"^(true|yes|y|1|1\.0)$")
        is_halted |= self._any(self._named("(is)?trade?able"), r"^(false|no|n|0|0\.0)$")
        is_idle = self._any(self._named("volume|vol"), r"^0([.,]0*)?$")
        if (
            self._named("volume|vol") and is_idle.mean() < 0.5
        ):  # before the open, nothing has traded
            is_halted, self.result.has_volumes = is_halted | is_idle, True
        self.result.halted = list(self._labels[is_halted])
        prices = pd.Series(self._numbers(self.value), self._labels)
        prices = prices[~prices.reset_index().duplicated().to_numpy()]
        if prices.index.has_duplicates:
            raise InputError(
                f"It has several prices for {listing(prices.index[prices.index.duplicated()], 3)}."
            )
        return prices

    def _holdings(self) -> "pd.Series[float]":
        accounts = ["(table)", *self._named(_ACCOUNT)]
        stated = re.findall(
            r"as of\b.*?(\d+[-/.]\d+[-/.]\d+)",
            " ".join(text for _, text, _ in self.result.left_out),
            re.IGNORECASE,
        )
        if len(set(stated)) > 1 and self.table["(table)"].nunique() > 1:
            raise InputError(
                f"It has holdings as of several dates: {listing(stated)}. Keep the latest."
            )
        for column in self._date_columns():
            self._keep_latest(column, accounts[1:])
        self._drop_lots_of_summaries(accounts)
        if (count := len(self.table[accounts].drop_duplicates())) > 1:
            self.result.notes.append(f"The positions of {count} accounts are added up.")
        shares = pd.Series(self._signed(self._numbers(self.value)), self._labels)
        both = (shares > 0).groupby(level=0).any() & (shares < 0).groupby(level=0).any()
        if both.any() and self._date_columns() and count == 1:
            raise InputError(
                f"It has dated rows that add to and take from {listing(both.index[both], 3)}, like "
                "a list of trades, which may not be complete. Export your positions instead."
            )
        return shares.groupby(level=0, sort=False).sum().mask(shares.isna().groupby(level=0).any())

    def _keep_latest(self, column: Hashable, accounts: list[Hashable]) -> None:
        name, labels = names.fold(column), self.table[self.asset]
        is_sure = bool(self.keys.date) or re.fullmatch(_SNAPSHOT_DATE, name)
        is_plain = name in names.DATES or labels.duplicated().any()
        if not is_sure and (re.fullmatch(_OTHER_DATE, name) or not is_plain):
            return
        is_latest = (days := self._days(column)) == days.max()
        latest = set(labels[is_latest])
        looks_whole = 2 * len(latest) > labels.nunique() and labels[~is_latest].isin(latest).any()
        lost = any(set(self.table[one]) - set(self.table[one][is_latest]) for one in accounts)
        if not is_latest.all() and (lost or not (is_sure or looks_whole)):
            raise InputError(
                f"Column {column!r} has several dates, and the latest may not list all that you "
                "hold. Keep today's holdings alone. If the rows are lots, call the column 'bought'."
            )
        self._leave_out(~is_latest.to_numpy(), "of an earlier date")
        self.result.notes.append(
            f"The holdings are those of the latest date, {np.datetime64(int(days.max()), 'D')}."
        )

    def _drop_lots_of_summaries(self, accounts: list[Hashable]) -> None:
        """A summary row is marked as such, or has no date and equals the sum of the dated rows."""
        positions = [self.table[name] for name in (self.asset, *accounts)]
        is_summary = pd.Series(self._any(self._named(".*"), "^(summary|total)$"), self.table.index)
        shares = pd.Series(self._numbers(self.value), self.table.index)
        for column in self._date_columns():
            is_undated = self.table[column].map(lambda cell: not re.search(r"\d", cell))
            balance = shares.where(is_undated, -shares).groupby(positions).transform("sum")
            is_summary |= is_undated & (balance.abs() < 1e-9)
        has_summary = is_summary.groupby(positions).transform("any")
        self._leave_out((has_summary & ~is_summary).to_numpy(bool), "a lot of a summary row")

    def _signed(self, shares: Floats) -> Floats:
        named = (
            [names.require(self.table, self.keys.side)] if self.keys.side else self._named(_SIDE)
        )
        for column in named or self._named(".*"):
            sides, name = [names.fold(cell) for cell in self.table[column]], names.fold(column)
            is_short = np.array([_SIDES.get(side, 1) < 0 for side in sides], dtype=bool)
            odd = sorted(set(sides) - set(_SIDES))
            if odd and named and name != "position":
                raise InputError(f"A holding's side is long or short, not {listing(odd, 3)}.")
            if not odd and (named or name in ("type", "positiontype")):
                return np.where(is_short, -np.abs(shares), shares)
            is_doubtful = "short" in np.array(sides)[shares > 0]
            if is_doubtful and not re.fullmatch(_HOLDING_PERIOD, name):
                raise InputError(
                    f"Column {column!r} says short beside a positive number of shares. If it is "
                    "the side, make those numbers negative. If it is not, remove it."
                )
        return shares


def _broker_of(header: list[str]) -> Broker | None:
    folded = set(map(names.fold, header))
    return next((one for one in BROKERS if folded >= set(words(one.signature))), None)


def _lists_trades(table: pd.DataFrame) -> bool:
    for name, cells in table.items():
        is_opinion = re.search("rating|recommend|analyst|signal|name|description", names.fold(name))
        is_trade = [re.match(_BUY_OR_SELL, cell, re.IGNORECASE) for cell in cells if cell]
        if re.fullmatch(_OF_TRADES, names.fold(name)) or (
            not is_opinion
            and 2 * sum(map(bool, is_trade)) > len(is_trade)
            and names.fold(name) not in names.ASSETS
        ):
            return True
    return False
