"""Find the table of positions or prices in a broker's statement, and keep its rows of shares.

Every row that is left out is recorded with its reason.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.files import Undated
from alpha_plugin.reading.formats.layout import EXTRA_CELLS, StoredNumber
from alpha_plugin.reading.identifiers import match_labels, spell
from alpha_plugin.reading.numbers import decimal_evidence, is_missing, is_number, parse_numbers
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tidy import holds_dates
from alpha_plugin.reading.vendors import words

TABLE, SECTION = "(table)", "(section)"  # added columns: a row's table, and the heading above it
MINOR_UNITS = ("GBX", "GBp", "ZAc", "ILA", "pence", "cents")
CURRENCIES = words("USD EUR GBP CHF JPY CAD AUD SEK NOK DKK HKD CNY INR ZAR ILS")
_SPELLINGS = {  # a pattern of the codes that each may stand for
    r"\$|CENTS": "..D|MXN|BRL|CLP|COP|ARS",
    r"US\$": "USD",
    r"CA?\$": "CAD",
    r"AU?\$": "AUD",
    r"HK\$": "HKD",
    "€": "EUR",
    "£|GBX|PENCE": "GBP",
    "¥": "JPY|CNY",
    "RMB|CNH": "CNY",
    "₹": "INR",
    "ZAC": "ZAR",
    "ILA": "ILS",
}
# Patterns of folded column names.
ACCOUNT = r"(client)?account(id|number|name|no)?"
KIND = r"(sec|security|asset|instrument|product|investment)(type|class|category)"
_OF_TRADES = (
    r"action|activity(type)?|buysell|bs|trans(action)?(type|code|date|id)?|"
    r"(trade|order|exec|execution)type|(exec|execution|fill)(id|price|time)"
)
_OF_TRADES_OR_POSITIONS = r"settle(ment)?date|t(rade)?price|proceeds|(trade|order)id"
_OPINION = r"rating|recommend|analyst|signal|opinion|consensus|rank"
_OTHER_CURRENCY = r"(dividend|financial|reporting|cost|book).*"
# Patterns of cells.
_TOTAL = r"\b(sub|grand)?totals?\b|^(?-i:Sum|sum|Summe|Gesamt)\b"
_CASH = (
    r"^\W*(cash|pending activity)\b|money market|\b(sweep|deposit)\b|settlement fund|"
    r"^\w+\*\*$|^[A-Z]{3}XX$"
)
_SHARES_KIND = r"(common |ordinary )?(stocks?|stk|equit(y|ies)|shares?|etfs?|aktien?)"
_OTHER_KIND = (
    r"(\w+ )?(opt|options?|calls?|puts?|bonds?|debt|fixed income|treasur(y|ies)|t-bills?|fut|"
    r"futures?|fop|war|warrants?|rights|cfds?|forex|crypto\w*|money market)"
)
_NOT_SHARES = rf"^(?!.*etf).*(\b{_OTHER_KIND}\b|option|bond|future|fixed|bill|money)"
_CONTRACT = (
    r"\d{6}[CP]\d|\d (C|P)$|\d\b.*\b(call|put)s?\b|^(call|put)\b.*\d|\d ?%.*(due|\d{4}|/\d\d)"
)
_OTHER_SECTION = (
    r"(\w+ )?(orders|trades|transactions|dividends|watch ?list|history)|(closed|reali[sz]ed)\b.*"
)
POSITIONS = r"(s| (positions?|stocks?|equities|holdings|sales))"  # after "long" or "short"
_HEADING = rf"({_SHARES_KIND}|{_OTHER_KIND}|{_OTHER_SECTION}|(long|short){POSITIONS})[\W\d]*"
_BUY = r"(you |market |limit )?(buy|bought|bot|purchase|kauf|achat|köp|koop|compra)\b"
_SELL = r"(you |market |limit )?(sell|sold|sld|sale|verkauf|vente|sälj|verkoop|venta)\b"


class StatementTable:
    """The rows still in use, as text by line number, and those left out."""

    def __init__(
        self,
        found: Undated,
        key_columns: Callable[[list[str]], tuple[Any, Any]],
        assets: "pd.Index[Any]",
        options: ReadOptions,
        *,
        of_prices: bool,
    ) -> None:
        self._assets, self._options, self._delimiter = assets, options, found.delimiter
        self.left_out = [(line, text, "outside the table") for line, text in found.others]
        tables = [
            one
            for one in found.tables
            if of_prices or not _lists_trades(one, key_columns(list(one.columns))[0])
        ]
        tables = [one for one in tables if names.usual(one, ["openpositions"])] or tables
        if not tables:
            raise InputError(
                "It is a list of trades, which may not be complete. Export your positions instead."
            )
        for other in (one for one in found.tables if not any(one is kept for kept in tables)):
            self.left_out += [(line, "", "in another table") for line in other.index]
        several = InputError("It has several tables that could be meant. Keep one of them.")
        if len({key_columns(list(one.columns)) for one in tables}) > 1:
            raise several
        self.asset, self.value = key_columns(list(tables[0].columns))
        numbered = [one.assign(**{TABLE: str(number)}) for number, one in enumerate(tables)]
        self.rows = pd.concat(numbered).fillna("")
        self.rows[SECTION] = self._sections(found.others)
        self._leave_out_what_is_not_a_share()
        # Several accounts have one header. Another header means another kind of table.
        if len({frozenset(tables[int(one)].columns) for one in set(self.rows[TABLE])}) > 1:
            raise several

    @property
    def labels(self) -> "pd.Index[Any]":
        return pd.Index([spell(label) for label in self.rows[self.asset]], dtype=object)

    def named(self, pattern: str = ".*") -> list[Hashable]:
        """The file's other columns whose folded names match."""
        columns = self.rows.columns.drop([self.asset, self.value, TABLE, SECTION])
        return [name for name in columns if re.fullmatch(pattern, names.fold(name))]

    def any(self, columns: Sequence[Hashable], pattern: str) -> Bools:
        """The rows in which any of the columns matches."""
        search, found = re.compile(pattern, re.IGNORECASE).search, np.zeros(len(self.rows), bool)
        for name in columns:
            codes, cells = self.rows[name].factorize()
            found |= np.array([search(cell) is not None for cell in cells], dtype=bool)[codes]
        return found

    def leave_out(self, is_out: Any, reason: str) -> None:
        for line, row in self.rows[is_out].iterrows():
            content = row[self.asset] or next(filter(None, row))
            self.left_out.append((int(str(line)), content, reason))
        self.rows = self.rows[~is_out]

    def numbers(self, column: Hashable) -> Floats:
        """A column as numbers. Other columns show whether 12,500 has a decimal mark."""
        cells, options = self.rows[column], self._options
        text = cells[np.array([not isinstance(cell, StoredNumber) for cell in cells], dtype=bool)]
        others = self.rows.drop(columns=self.asset).iloc[:200].to_numpy().ravel()
        marks = decimal_evidence(cell for cell in others if not isinstance(cell, StoredNumber))
        is_open = self._delimiter != "," and any("," in cell for cell in text)
        shown = marks.pop() if len(marks) == 1 else None
        default = shown or (None if marks or is_open or self._delimiter in (";", None) else ".")
        decimal = None if shown and options.is_shared else options.decimal
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        numbers[text.index] = parse_numbers(
            text, lambda row: f"line {text.index[row]}", Audit(), decimal=decimal, default=default
        )
        return np.asarray(numbers, dtype=float)

    def stamps(self, column: Hashable) -> "pd.Series[Any]":
        cells, order = self.rows[column], self._options.date_order
        stamps = parse_dates(cells, lambda row: f"line {cells.index[row]}", Audit(), order)
        return pd.Series(stamps, cells.index)

    def date_columns(self) -> list[Hashable]:
        """The columns in which more than one date occurs."""
        return [
            name
            for name in self.named(rf"(?!{ACCOUNT}$).*")
            if self.rows[name].nunique() > 1
            and holds_dates(self.rows[name])
            and (
                re.search("dat|day|time|asof", names.fold(name))
                or not self.rows[name].map(is_number).any()
                or self.any([name], r"^(19|20)\d\d[01]\d([0-3]\d)?(\.0)?$").all()
            )
        ]

    def currency(self, amounts: Sequence[Hashable]) -> str | None:
        """The one currency or unit that the rows state, or else the columns of `amounts`."""
        stated = []
        for name, cells in self.rows.drop(columns=[self.asset, SECTION]).items():
            units = set(cells) - {""}
            if name in (self.value, *amounts):
                units = set(re.findall(r"[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}", " ".join(units)))
                units = units or set(re.findall("[A-Z]+", str(name).upper())) & set(CURRENCIES)
            elif re.fullmatch(_OTHER_CURRENCY, names.fold(name)) or not (
                units <= {*CURRENCIES, *MINOR_UNITS}
                or units & {"USD", "EUR", "GBP", "GBX", "pence"}
                or re.fullmatch(r"(\w*currency|ccy)\w*|curr?", names.fold(name))
            ):
                continue
            if len(units) > 1:
                raise InputError(
                    f"Column {name!r} mixes the currencies or units {listing(sorted(units))}. "
                    "Orders need one, which is that of your capital."
                )
            # An account may be kept in another currency than its shares are priced in.
            rank = bool(re.search("account|base", names.fold(name))), name in amounts
            stated += [(rank, one) for one in units if not is_number(one)]
        return min(stated, key=lambda one: one[0])[1] if stated else None

    def _sections(self, outside: list[tuple[int, str]]) -> list[str]:
        """The heading above each row in its table: a line with one cell, which is not a ticker."""
        headings, sections, current, last_table = dict(outside), [], "", None
        cells = self.rows.drop(columns=TABLE)
        for line, row in zip(cells.index, cells.to_numpy(), strict=True):
            filled = [cell for cell in row if cell]
            if len(filled) == 1 and not re.fullmatch(r"[A-Z\d.]{1,4}", filled[0]):
                headings[line] = filled[0]
        tables, pending = self.rows[TABLE].to_dict(), None
        for line in sorted({*headings, *cells.index}):
            if line in headings:
                current = pending = headings[line]
            else:
                current = current if pending or tables[line] == last_table else ""
                pending, last_table = None, tables[line]
            if line in tables:
                sections.append(current)
        return sections

    def _leave_out_what_is_not_a_share(self) -> None:
        rows, asset, (codes, distinct) = self.rows, [self.asset], self.labels.factorize()
        is_ours = (match_labels(self._assets, pd.Index(distinct)) >= 0)[codes]
        is_blank = rows[self.asset].map(is_missing).to_numpy(bool) & ~is_ours
        has_number = rows[self.value].map(is_number).to_numpy(bool)
        is_alone = (rows.drop(columns=[TABLE, SECTION]) != "").sum(axis=1).to_numpy() == 1
        is_text = self.any(asset, rf"^[#`]|^(?-i:(?=.*[a-z])).* |^{_HEADING}$") | is_blank
        is_text |= is_alone & (len(self.named()) > 2)
        described = self.named(rf"(?!{ACCOUNT}$).*(description|name|product)")
        # Whatever it is called, a column in which some rows say "Stock" gives the kind of asset.
        kinds = [one for one in self.named() if self.any([one], f"^{_SHARES_KIND}$").any()]
        kinds = [one for one in kinds if one not in self.named(ACCOUNT)]
        reasons = {
            "a total": ~is_ours
            & (self.any(asset, _TOTAL) | is_blank & self.any(self.named(), _TOTAL)),
            "cash": self.any(asset, _CASH) & ~(is_ours & has_number)
            | (self.any(described, _CASH) | rows[self.asset].isin(CURRENCIES)) & ~is_ours
            | self.any([*self.named(KIND), *kinds], "^cash"),
            "a remark": is_text & ~has_number & ~is_ours,
            "in another table": self.any([SECTION], rf"^({_OTHER_SECTION})[\W\d]*$"),
            "not shares": self.any(self.named(KIND), _NOT_SHARES)
            | self.any(self.named("type"), rf"^(?!.*etf).*\b{_OTHER_KIND}\b")
            | self.any([SECTION, *kinds], rf"^{_OTHER_KIND}[\W\d]*$")
            | self.any(self.named("strike(price)?|right|putcall|coupon"), "[1-9]|^[CP]")
            | self.any(self.named("(expir|matur).*"), r"^(?!9999)\W*\w*\W*[1-9]")
            | self.any(self.named("mult(iplier)?"), "^100?0")
            | self.any([*asset, *described], rf"^(?!.*\b(etf|fund)\b).*({_CONTRACT})"),
        }
        for reason, is_out in reasons.items():
            self.leave_out(pd.Series(is_out, rows.index)[self.rows.index].to_numpy(bool), reason)
        is_wrong = (self.rows[self.asset] == "") | (self.rows[EXTRA_CELLS] != "")
        if is_wrong.any():
            raise InputError(
                f"Line {is_wrong.idxmax()} has no asset, or more cells than the header. Put quotes "
                "round a number such as 1,200."
            )


def currencies_differ(first: str | None, second: str | None) -> bool:
    """Whether the two cannot be one currency. "$" may be any dollar, and pence count as pounds."""
    codes: list[str] = []
    for unit in (one.upper() for one in (first, second) if one):
        meant = [code for spelling, code in _SPELLINGS.items() if re.fullmatch(spelling, unit)]
        codes += meant or re.findall("^[A-Z]{3}$", unit)
    return len(codes) == 2 and not (re.match(codes[0], codes[1]) or re.match(codes[1], codes[0]))


def _lists_trades(table: pd.DataFrame, asset: Hashable) -> bool:
    header = [names.fold(name) for name in table.columns]
    hints = sum(bool(re.fullmatch(_OF_TRADES_OR_POSITIONS, name)) for name in header)
    is_dated = any(re.fullmatch("(run|trade)?(date|time)+", name) for name in header)
    if hints and hints + is_dated + table[asset][table[asset] != ""].duplicated().any() > 1:
        return True
    for folded, (_, column) in zip(header, table.items(), strict=True):
        cells = [cell.casefold() for cell in column if cell]
        is_opinion = re.search(_OPINION, folded) or {"hold", "keep", "neutral"} & set(cells)
        if folded in names.ASSETS or is_opinion or (len(table) and not cells):
            continue
        if re.fullmatch(_OF_TRADES, folded):
            return True
        # A company's name may start with such a word, but not go on with a number.
        then = r".*\d" if re.search("name|description|note|comment", folded) else ""
        buys, sells = (
            sum(bool(re.match(one + then, cell)) for cell in cells) for one in (_BUY, _SELL)
        )
        if 2 * (buys + sells) > len(cells) or (buys and sells) or set(cells) == {"b", "s"}:
            return True
    return False
