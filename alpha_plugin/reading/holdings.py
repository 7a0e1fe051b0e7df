"""Read holdings and quotes: one number per asset, from a file or frame that may hold much else.

Orders are placed from these numbers, so a table that could be read in two ways is refused.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit, digest
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.files import read_undated
from alpha_plugin.reading.formats.decoding import naming, read_utf8
from alpha_plugin.reading.formats.layout import clean_label, column_named
from alpha_plugin.reading.identifiers import column_of
from alpha_plugin.reading.options import Keys, ReadOptions
from alpha_plugin.reading.statement_table import (
    ACCOUNT,
    CURRENCIES,
    KIND,
    POSITIONS,
    SECTION,
    TABLE,
    StatementTable,
)
from alpha_plugin.reading.vendors import words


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
_LATEST_PRICES = words(
    "last lastprice lastsale lastsaleprice lasttrade lasttradeprice lasttradedprice ltp pxlast "
    "latest latestprice current currentprice liveprice marketprice regularmarketprice mark "
    "markprice price quote closeunadj"
)
_OTHER_PRICES = words("shareprice unitprice close closeprice closing closingprice cmp kurs")
_SIDES = {"long": 1, "l": 1, "short": -1, "s": -1}
_STALE_QUOTE = pd.Timedelta(days=7)
# Patterns of folded column names.
_SIDE = r"(position|quantity)?(side|direction)|long(or)?short|ls"
_PERHAPS_SIDE = r"(pos|position)?type|pos|position|leg|book"  # if every cell is long or short
_SNAPSHOT_DATE = r".*(snapshot|report|asof|position|statement|holding|valuation|business).*"
_BOUGHT = r".*(acqui|bought|purchas|open|added|entry|trade|lot|since|kauf).*"
_PURCHASE_DATE = rf"(?=.*(date|acquired|bought|purchased|since)){_BOUGHT}"
_OTHER_DATE = rf"{_BOUGHT}|.*(divid|earn|sold|close).*"
_QUOTE_DATE = r"(quote|price|close|last|latest|asof|update|(regular)?market|trade|trading).*"
_HOLDING_PERIOD = r".*(term|period|holding|tax|gain|stlt|ltst).*"
_VOLUME = r"(day|todays?|total|regularmarket|last|px)?vol(ume)?(today|traded)?"
_MARKET_VALUE = (
    r"(market|mark|mkt|current|cur|present|position|total)?val(ue)?"
    rf"(marketvalue|(in)?({'|'.join(CURRENCIES).lower()}))?"
)
_NOT_CURRENT = r".*(cost|avg|average|paid|purchase|buy|entry|earn|book|sales)"
_COUNT = r"qty|quantity|shares|units|holding|balance|数量"
_NO_COUNT = r".*(value|price|amount|date|pct|percent|cash|outstanding)"
_SET_ASIDE = (
    r"unsettled|pendingsettle|intransit|(^|qty|quantity|shares)t(plus)?[12]|pledge|collateral|"
    r"encumber|(?<!c)lien|b?lock|frozen|discrepan|onloan|loaned|(?<!a)lent|mtf|冻结|质押"
)
_YES, _NO = r"^(true|yes|y|x|1|1\.0)$", r"^(false|no|n|0|0\.0)$"


@dataclass
class Statement:
    """The shares or prices by asset, with an account of how they were read."""

    values: "pd.Series[float]"
    notes: list[str] = field(default_factory=list)
    left_out: list[tuple[int, str, str]] = field(default_factory=list)  # line, content and reason
    halted: list[object] = field(default_factory=list)
    has_volumes: bool = False
    currency: str | None = None
    own_prices: pd.DataFrame = field(default_factory=pd.DataFrame)  # of holdings, only as a check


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
    arguments = assets, kind, options or ReadOptions(), keys or Keys(), of_prices
    if isinstance(source, pd.DataFrame):
        return _read(source, "the frame", *arguments)
    with naming(source):
        statement = _read(source, source.name, *arguments)
        audit.digests[source.name] = digest(source)
    return statement


def read_asset_list(path: Path, kind: str | None, audit: Audit) -> pd.DataFrame | list[str]:
    """Read a table with a column of assets, or else bare tickers in lines or between commas."""

    def asset_column(row: list[str]) -> Any:
        found = column_of(kind, row) or column_named(row, names.ASSETS)
        return None if re.fullmatch("(?!ISIN)[A-Z]{,4}", str(found)) else found  # such as TIC

    with naming(path):
        audit.digests[path.name] = digest(path)
        if tables := read_undated(path, ReadOptions(), asset_column, Audit()).tables:
            named = [
                one.rename(columns={asset_column(list(one.columns)): "asset"}) for one in tables
            ]
            table = pd.concat(named, ignore_index=True).fillna("")
            return table[table["asset"] != ""]
        text = re.sub(r"(?m)^#.*", "", read_utf8(path, None, Audit()).decode())
        cells = [clean_label(cell.strip(' "')) for cell in re.split(r"[,;\t\r\n]", text)]
        if any(re.match(r"\d+([-/.])\d+\1\d", cell) for cell in cells):
            raise InputError("It has dates, so it needs a header, such as date,ticker.")
        return list(filter(None, cells))


def _read(
    source: Path | pd.DataFrame,
    title: str,
    assets: "pd.Index[Any]",
    kind: str | None,
    options: ReadOptions,
    keys: Keys,
    of_prices: bool,
) -> Statement:
    role = "price" if of_prices else "shares"
    key_columns = partial(_key_columns, kind, keys, of_prices)
    found = read_undated(source, options, lambda row: None not in key_columns(row), Audit())
    if not found.tables:
        usual = ("last", "price", "close") if of_prices else _SHARES[:4]
        raise InputError(
            f"It needs a header with a column of assets, such as 'ticker', and one such as "
            f"{listing(usual)}. Or name them: --keys {title}:asset=COL,{role}=COL."
        )
    table = StatementTable(found, key_columns, assets, options, of_prices=of_prices)
    amounts = [] if of_prices else list(filter(None, _price_and_value(table)))
    broker, currency = _broker_of(list(table.rows.columns)), table.currency(amounts)
    dated = [names.require(table.rows, keys.date)] if keys.date else table.date_columns()
    if of_prices and not keys.date:
        dated = _quote_date(table, dated)
    statement = _quotes(table, dated) if of_prices else _holdings(table, dated, keys)
    statement.notes.insert(
        0,
        f"Read from {title}{f' ({broker.name})' if broker else ''}, with assets in column "
        f"{table.asset!r} and {role} in {table.value!r}.",
    )
    statement.left_out, statement.currency = sorted(table.left_out), currency
    return statement


def _key_columns(
    kind: str | None, keys: Keys, of_prices: bool, header: list[str]
) -> tuple[Any, Any]:
    """The columns of assets and of numbers, each None if this row does not name it."""
    asset = column_of(kind, header) or column_named(header, (*names.ASSETS, "financialinstrument"))
    asset = names.match(header, keys.asset) if keys.asset else asset
    if asset is None or (named := keys.price if of_prices else keys.shares):
        return asset, asset and names.match(header, named)
    if of_prices:
        return asset, column_named(header, (*_LATEST_PRICES, *names.known().closes, "mid"))
    broker = _broker_of(header)
    return asset, column_named(header, (*_SHARES, *words(broker.shares if broker else "")))


def _broker_of(header: list[str]) -> Broker | None:
    folded = set(map(names.fold, header))
    return next((one for one in BROKERS if folded >= set(words(one.signature))), None)


def _quote_date(table: StatementTable, dated: list[Hashable]) -> list[Hashable]:
    """The column, if any, that dates the quotes and not a listing, a dividend or a purchase."""
    meant = table.named("timestamp|datetime") or table.named("date")
    usual = ".*" if table.labels.has_duplicates else "|".join((_QUOTE_DATE, *names.DATES))
    meant = meant or table.named(rf"(?!.*(divid|earn|split))({usual})")
    return [one for one in dated if one in meant][:1]


def _quotes(table: StatementTable, dated: list[Hashable]) -> Statement:
    notes = []
    for column in dated:
        stamps = table.stamps(column)
        days, newest = stamps.dt.normalize(), stamps.groupby(table.labels.values).transform("max")
        is_old = (stamps != newest) & newest.notna() | (days < days.max() - _STALE_QUOTE)
        table.leave_out(is_old.to_numpy(), "an older quote")
        older = table.labels[(days != days.max())[~is_old]]
        notes.append(
            f"The quotes are of {days.max():%Y-%m-%d}"
            + (f", but those of {listing(older)} are older." if len(older) else ".")
        )
    is_halted = table.any(table.named(), r"\b(halt(ed)?|suspended|delisted)\b(?<!not halted)")
    is_halted |= table.any(table.named(".*(status|state|halt).*"), "^(h$|halt|susp|inactive|pause)")
    is_halted |= table.any(table.named("(is|trading)?(halt(ed)?|suspended)"), _YES)
    is_halted |= table.any(table.named("(is)?trade?able"), _NO)
    is_idle = table.any(table.named(_VOLUME), r"^0([.,]0*)?$")
    has_volumes = bool(table.named(_VOLUME) and is_idle.mean() < 0.5)  # or it is before the open
    prices = pd.Series(table.numbers(table.value), table.labels)
    prices = prices[~prices.reset_index().duplicated().to_numpy()]
    if prices.index.has_duplicates:
        raise InputError(
            f"It has several prices for {listing(prices.index[prices.index.duplicated()], 3)}."
        )
    halted = list(table.labels[is_halted | is_idle & has_volumes])
    return Statement(prices, notes, halted=halted, has_volumes=has_volumes)


def _holdings(table: StatementTable, dated: list[Hashable], keys: Keys) -> Statement:
    titles = " ".join(text for _, text, _ in table.left_out)
    stated = re.findall(r"as of\b.*?(\d+[-/.]\d+[-/.]\d+)", titles, re.IGNORECASE)
    if len(set(stated)) > 1 and table.rows[TABLE].nunique() > 1:
        raise InputError(
            f"It has holdings as of several dates: {listing(stated)}. Keep the latest."
        )
    is_closed = table.any(table.named(".*status|state"), "^(closed|sold)$")
    is_closed |= table.any(table.named("(date)?(sold|closed)(date|on)?|(sale|exit)date"), "[1-9]")
    table.leave_out(is_closed, "a closed position")
    notes = [note for one in dated if (note := _keep_latest(table, one, bool(keys.date)))]
    _count_summaries_once(table, dated)
    shares = pd.Series(_signed(table, _all_shares(table, notes), dated, keys), table.labels)
    _require_one_instrument(table, np.asarray(shares, dtype=float))
    if (count := len(table.rows[[TABLE, *table.named(ACCOUNT)]].drop_duplicates())) > 1:
        notes.append(f"The positions of {count} accounts are added up.")
    elif shares.index.has_duplicates:
        repeated = shares.index[shares.index.duplicated()].unique()
        notes.append(f"The rows of {listing(repeated)} are added up, as lots.")
    both = (shares > 0).groupby(level=0).any() & (shares < 0).groupby(level=0).any()
    if both.any() and dated and count == 1:
        raise InputError(
            f"It has dated rows that add to and take from {listing(both.index[both], 3)}, like "
            "a list of trades, which may not be complete. Export your positions instead."
        )
    totals = shares.groupby(level=0, sort=False).sum()
    totals = totals.mask(shares.isna().groupby(level=0).any())
    return Statement(totals, notes, own_prices=_own_prices(table, shares))


def _keep_latest(table: StatementTable, column: Hashable, is_named: bool) -> str | None:
    """If `column` dates whole lists of holdings, keep the latest list and return a note."""
    name, labels, accounts = names.fold(column), table.rows[table.asset], table.named(ACCOUNT)
    is_sure = is_named or re.fullmatch(_SNAPSHOT_DATE, name)
    is_shared = 2 * table.rows[column].nunique() <= len(labels)
    is_plain = name in names.DATES or labels.duplicated().any() or is_shared
    if labels.empty or (not is_sure and (re.fullmatch(_OTHER_DATE, name) or not is_plain)):
        return None
    stamps = table.stamps(column)
    is_latest = (days := stamps.dt.normalize()) == days.max()
    latest, kept = set(labels[is_latest]), table.rows[is_latest]
    looks_whole = 2 * len(latest) > labels.nunique() and labels[~is_latest].isin(latest).any()
    lost = any(set(table.rows[one]) - set(kept[one]) for one in accounts)
    times = stamps[is_latest].groupby([kept[one] for one in (table.asset, *accounts)]).nunique()
    if (times > 1).any() or (not is_latest.all() and (lost or not (is_sure or looks_whole))):
        raise InputError(
            f"Column {column!r} has several dates or times, and the latest may not list all that "
            "you hold. Keep today's holdings alone. If the rows are lots, call the column 'bought'."
        )
    table.leave_out(~is_latest.to_numpy(), "of an earlier date")
    return f"The holdings are those of the latest date, {days.max():%Y-%m-%d}."


def _count_summaries_once(table: StatementTable, dated: list[Hashable]) -> None:
    """Leave out the rows that another row sums up, and refuse if that can only be suspected."""
    accounts, of_lots = table.named(ACCOUNT), [*dated, *table.named(f"{_BOUGHT}|{_HOLDING_PERIOD}")]
    for column in [*table.named(), SECTION]:
        within = [] if column in (*accounts, SECTION) else [*accounts, TABLE]
        positions = [table.labels.values, *(table.rows[one] for one in within)]
        is_summary = table.any([column], "^(summary|total)$")
        if (is_lot := table.any([column], r"^(tax ?)?lots?$|^details?$")).any():
            is_summary |= ~is_lot & ~table.any([column], "^$")
        # A blank or "all" marks a summary only if it equals the sum of the other rows.
        is_open = table.any(
            [column], r"^(all( \w+s)?$|(consolidated|combined|aggregate|position)\b)"
        )
        is_open |= table.any([column], r"^\W*$|^(various|multiple)") & (column in of_lots)
        if is_open.any():
            shares = pd.Series(table.numbers(table.value), table.rows.index)
            balance = shares.where(is_open, -shares).groupby(positions).transform("sum")
            is_summary |= is_open & (balance.abs() < 1e-9).to_numpy()
        if is_summary.any():
            has_summary = (
                pd.Series(is_summary, table.rows.index).groupby(positions).transform("any")
            )
            table.leave_out(has_summary.to_numpy(bool) & ~is_summary, "part of a summary row")
    alike = [table.rows[one] for one in (table.asset, SECTION, *accounts, *of_lots)]
    shares = pd.Series(table.numbers(table.value), table.rows.index)
    groups = shares.groupby(alike)
    is_sum = ((2 * shares - groups.transform("sum")).abs() < 1e-9).groupby(alike).transform("any")
    is_repeated = groups.transform("size") > 1
    # Two equal lots that differ in another cell are no summary if other stocks have one row.
    is_pair = (groups.transform("size") == 2) & ~table.rows.drop(columns=TABLE).duplicated(
        keep=False
    )
    is_sum &= ~is_pair | bool(is_repeated.all())
    if is_repeated.sum() > 2 and is_sum[is_repeated].all():
        raise InputError(
            f"One row of {listing(table.labels[is_repeated].unique(), 3)} equals the sum of the "
            "others, so the shares may be listed twice. Keep one row for each position."
        )


def _all_shares(table: StatementTable, notes: list[str]) -> Floats:
    """The shares, with the unsettled and pledged ones, which only some brokers include in them."""
    shares, name = table.numbers(table.value), names.fold(table.value)
    is_described = table.any([table.asset], r"\w \w+ \w")
    if (is_parted := np.isnan(shares[:-1]) & is_described[1:]).any():
        raise InputError(
            f"The rows of {listing(table.labels[:-1][is_parted], 3)} have no shares, which seem to "
            "be in the row below. Export the account statement instead of the position statement, "
            "or put each symbol in the row of its shares."
        )
    price, value = (_numbers_or_nan(table, one) for one in _price_and_value(table))

    def is_worth(count: Floats) -> bool:
        return np.allclose(np.abs(count * price), np.abs(value), rtol=0.002)

    counts = {
        one: np.nan_to_num(_numbers_or_nan(table, one))
        for one in table.named(f"(?!{_NO_COUNT})(.*({_COUNT}).*|({_SET_ASIDE})(ed|d|in)?)")
        if "%" not in str(one)
    }
    is_free = re.search("avail|free|settled|sellable", name)
    # Under any name, shares count if the value includes them, or if they exceed the free ones.
    parts = [
        one
        for one, count in counts.items()
        if (count.any() and re.search(_SET_ASIDE, names.fold(one)))
        or (is_worth(shares + count) and not is_worth(shares))
        or (is_free and (count > np.abs(shares)).any())
    ]
    if not parts:
        return shares
    aside = np.sum([counts.pop(one) for one in parts], axis=0)
    adds_up = any(np.allclose(shares, count + aside) for count in counts.values() if count.any())
    is_whole = "total" in name or adds_up or (is_worth(shares) and not is_free)
    if is_whole and (np.abs(aside) <= np.abs(shares)).all():
        notes.append(f"The shares in {listing(parts)} are taken as a part of {table.value!r}.")
        return shares
    if is_worth(shares + aside) and not is_worth(shares):
        notes.append(f"The shares in {listing(parts)} are added, as the market values count them.")
        return np.asarray(shares + aside)
    raise InputError(
        f"It has shares in {listing(parts)}, which {table.value!r} may or may not include. "
        "Unsettled and pledged shares are yours too, so put each whole position in "
        f"{table.value!r} and remove those columns."
    )


def _price_and_value(table: StatementTable) -> tuple[Hashable | None, Hashable | None]:
    """The holdings' own columns of current price and of market value. A cost is neither."""
    header = [str(one) for one in table.named(f"(?!{_NOT_CURRENT}).*")]
    price = column_named(header, (*_LATEST_PRICES, *_OTHER_PRICES))
    value = next(iter(table.named(_MARKET_VALUE)), None)
    if names.fold(value) == "value" and not (np.abs(_numbers_or_nan(table, value)) > 100).any():
        value = None  # a score on the value factor, not money
    return price, value


def _own_prices(table: StatementTable, shares: "pd.Series[float]") -> pd.DataFrame:
    """What the file says that a share is worth: by its price, and by its value over the shares."""
    price, value = _price_and_value(table)
    if names.fold(price) == "price" and table.named(_PURCHASE_DATE):
        price = None  # beside the date of a purchase, it may be the price paid
    prices, values = (_numbers_or_nan(table, one) for one in (price, value))
    stated = pd.DataFrame({"price": prices, "value": values / shares}).abs()[shares != 0]
    return stated.where(stated > 0).groupby(level=0, sort=False).first()


def _signed(table: StatementTable, shares: Floats, dated: list[Hashable], keys: Keys) -> Floats:
    """The shares, negative if short. Only a column or a heading that means side gives a sign."""
    shares = np.where(table.any([SECTION], f"^short{POSITIONS}"), -np.abs(shares), shares)
    named = [names.require(table.rows, keys.side)] if keys.side else table.named(_SIDE)
    for column in named or [*table.named(rf"(?!{ACCOUNT}$|.*(description|name)).*"), SECTION]:
        sides, name = [names.fold(cell) for cell in table.rows[column]], names.fold(column)
        is_short = np.array([_SIDES.get(side, 1) < 0 for side in sides], dtype=bool)
        odd = sorted(set(sides) - set(_SIDES))
        if odd and named:
            raise InputError(f"A holding's side is long or short, not {listing(odd, 3)}.")
        is_side = not odd and (named or re.fullmatch(_PERHAPS_SIDE, name))
        is_certain = keys.side or re.search("side|direction", name)
        if is_side and (is_certain or not _are_newest(table, dated, is_short & (shares > 0))):
            return np.where(is_short, -np.abs(shares), shares)
        says_short = table.any([column], r"^(sold )?short( (sale|margin|position|stock))?$")
        says_short |= is_short & (not odd and "l" in sides)
        is_doubtful = says_short & (shares > 0) & (not re.fullmatch(_HOLDING_PERIOD, name))
        if re.fullmatch("(is)?short(ed|quantity|qty|shares|position)?", name):
            is_doubtful |= table.any([column], rf"{_YES}|[1-9]") & ~(shares < 0)
        if is_doubtful.any():
            raise InputError(
                f"Column {column!r} says short beside a positive number of shares. If it is "
                "the side, say so with --keys FILE:side=COL. If it is not, remove it."
            )
    return shares


def _are_newest(table: StatementTable, dated: list[Hashable], is_short: Any) -> bool:
    """Whether the short rows were bought last, as they would be if "short" is a holding period."""
    bought = [table.stamps(one) for one in dated if re.fullmatch(_BOUGHT, names.fold(one))]
    return any(one[is_short].min() > one[~is_short].max() for one in bought)


def _require_one_instrument(table: StatementTable, shares: Floats) -> None:
    """Check the shares against what else the file says of them."""
    for column in table.named(KIND):
        kinds = table.rows[column].where(table.rows[column] != "").groupby(table.labels.values)
        if (is_mixed := kinds.nunique() > 1).any():
            raise InputError(
                f"The rows of {listing(is_mixed.index[is_mixed], 3)} differ in {column!r}, so they "
                "may not all be the same share. Remove those that are not."
            )
    price, value = _price_and_value(table)
    values = _numbers_or_nan(table, value)
    if (is_negative := (values < 0) & (shares > 0)).any():
        raise InputError(
            f"{listing(table.labels[is_negative], 3)} has a negative {value!r} beside a "
            "positive number of shares. If it is short, make the shares negative."
        )
    ratios = (pd.Series(values) / shares / _numbers_or_nan(table, price)).abs()
    if (ratios / ratios[ratios > 0].min()).between(90, 110).any():
        raise InputError(
            f"In some rows {value!r} is 100 times off the shares times {price!r}, as it is "
            "for options, bonds and prices in pence. Keep only shares, in one unit."
        )


def _numbers_or_nan(table: StatementTable, column: Hashable | None) -> Floats:
    """A column that only serves as a check must not stop the file from being read."""
    with suppress(InputError):
        if column is not None:
            return table.numbers(column)
    return np.full(len(table.rows), np.nan)
