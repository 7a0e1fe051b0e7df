"""Find columns by their usual names, and recognise the names of forward returns."""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from alpha_plugin.errors import InputError, listing, unknown
from alpha_plugin.reading.vendors import Names, Vendor, active_vendors, recognise, words
from alpha_plugin.reading.vendors import fold as fold

_LATER = (
    r"lead|next(?:month|week|day)?|nxt|forward|fwd|future|fut|ahead|tomorrow|tplus|target|label"
)
_RETURN = r"ret|rets|return|returns|rtn|r|exret|xret|retx|excess|logret|mthret|dlyret"
# A forecast of a future return is not look-ahead, so these words clear a column name.
_FORECAST = {
    *words("pred preds predicted prediction predictions ypred yhat"),
    *words("forecast expected exp hat est signal score"),
}
# Matches names such as ret_t+1, ret_f1, F1.ret and R1M_Usd.
_SHORTHAND = re.compile(
    r"t ?\+ ?\d|^f\d*[._]?ret(x|s|urns?)?(?![a-z])|ret\w*_(f|tp)\d+$|^retf\d+$|^r\d+m_usd"
)


# In order of preference: a table with both permno and ticker is keyed by permno.
DATES = words(
    "date eom datetime timestamp caldt mthcaldt dlycaldt tradedate tradingdate yyyymmdd yyyymm "
    "yearmonth monthend dates datadate periodend month period day time ym mdate dt dlstdt "
    "datum 日期 qdate quarter"
)
ASSETS = words(
    "asset permno assetid securityid sid gvkey id ticker symbol isin cusip sedol ric tic secid "
    "stock stockid security instrument tscode code assets tickers symbols firm entity 股票代码 代码"
)
_RETURNS = words("ret return returns retexcess excessreturn exret retexc totalreturn mthret dlyret")
_ADJUSTED_PRICES = words("adjclose adjustedclose closeadj adjprice adjustedprice adjusted")
CRSP_PRICES = words("prc altprc mthprc dlyprc")
_CLOSES: Names = (*words("close closelast closeprice price prices last 收盘价"), *CRSP_PRICES)
DELISTING = words("dlret delistingreturn delret")
_VOLUMES = words("volume mthvol dlyvol 成交量")
_MARKET_VALUES = words("marketcap mktcap me marketequity")
_FISCAL_DATES = words(
    "periodend periodenddate fiscaldate fiscalperiodend fiscaldateending fiscalyearend fye"
)
PUBLICATION_DATES = words(
    "published publicationdate publishdate rdq filingdate filed datekey fanndate anndate annodt "
    "announcementdate acceptancedatetime releasedate datefiled fileddate accepteddate"
)
DATES_OR_FLAGS = words("published filed")
DIVIDENDS = words("dividend dividends dividendamount divamt divcash cashdividend exdividend")
SPLITS = words("split splits stocksplits splitratio splitcoefficient splitfactor")
# Values that are adjusted backwards reveal later splits.
_ADJUSTED = r"(cum|split|div|un)?adj(usted|ustment)?|[qh]fq"
_ADJUSTABLE = r"open|high|low|close|price|vwap|volume|factor|dividends?"
ADJUSTMENT = re.compile(rf"({_ADJUSTED})({_ADJUSTABLE})|({_ADJUSTABLE})({_ADJUSTED})|ajex(di|q)")
# Classifications are labels, even when they are written in digits.
LABELS = words(
    "lpermno lpermco stkcd permco siccd sic hsiccd naics gics gsector exchcd shrcd dlstcd cik "
    "ncusip industry sector group"
)
_NEVER_CHARACTERISTICS = frozenset(
    DATES
    + ASSETS
    + DELISTING
    + DIVIDENDS
    + SPLITS
    + LABELS
    + tuple(name for name in PUBLICATION_DATES if name not in DATES_OR_FLAGS)
) | frozenset(
    words(
        "open high low bid ask bidlo askhi openprc vwap capitalgains cfacpr cfacshr "
        "retx dlretx rf year index 开盘价 最高价 最低价 前收盘"
    )
)


class UsualNames(NamedTuple):
    """The folded names of each kind of column: the common ones, and then the vendors' own."""

    returns: Names
    adjusted_prices: Names
    closes: Names
    volumes: Names
    market_values: Names
    fiscal_dates: Names

    @property
    def prices(self) -> Names:
        return self.adjusted_prices + self.closes


def known() -> UsualNames:
    return _usual_names(active_vendors())


@lru_cache(8)
def _usual_names(vendors: tuple[Vendor, ...]) -> UsualNames:
    common = UsualNames(
        _RETURNS, _ADJUSTED_PRICES, _CLOSES, _VOLUMES, _MARKET_VALUES, _FISCAL_DATES
    )
    return UsualNames(
        *(
            names + tuple(name for vendor in vendors for name in getattr(vendor, kind))
            for kind, names in zip(UsualNames.__annotations__, common, strict=True)
        )
    )


def match(columns: Iterable[Hashable], name: Hashable) -> Hashable | None:
    """The column called `name`: exactly, or else up to case and spacing."""
    columns = list(columns)
    if name in columns:
        return name
    found = [column for column in columns if fold(column) == fold(name) != ""]
    if len(found) > 1:
        raise InputError(f"{name!r} could mean any of {listing(found)}. Give the exact name.")
    return found[0] if found else None


def require(columns: Iterable[Hashable], name: Hashable) -> Hashable:
    columns = list(columns)
    found = match(columns, name)
    if found is None:
        raise unknown("column", name, columns)
    return found


def usual(columns: Iterable[Hashable], names: Sequence[str]) -> Hashable | None:
    """The column whose folded name comes first in `names`, or None if there is none."""
    by_folded = {fold(column): column for column in reversed(list(columns))}
    return next((by_folded[name] for name in names if name in by_folded), None)


def vendor_labels(columns: Iterable[Hashable]) -> set[str]:
    """The folded names that the table's vendors use for dates, flags and the like."""
    return {
        name
        for vendor in recognise(columns)
        for name in (*vendor.labels, *vendor.dates, *vendor.published, *vendor.repeats_for)
    }


def vendor_numbers(columns: Iterable[Hashable]) -> set[str]:
    return {name for vendor in recognise(columns) for name in vendor.numbers}


def possible_characteristics(
    columns: Iterable[Hashable], keys: Iterable[str] = ()
) -> list[Hashable]:
    """The columns that, if numeric, are used as characteristics when the user names none."""
    columns = list(columns)
    present, kinds = [*columns, *keys], known()
    never = {
        *_NEVER_CHARACTERISTICS,
        *kinds.returns,
        *kinds.prices,
        *kinds.volumes,
        *kinds.fiscal_dates,
    }
    never = (never | vendor_labels(present)) - vendor_numbers(present)
    if usual(columns, CRSP_PRICES):
        never |= {"vol"}  # share volume in CRSP, volatility elsewhere
    unfit = re.compile(rf"(unnamed\d*)?|{ADJUSTMENT.pattern}")
    return [one for one in columns if fold(one) not in never and not unfit.fullmatch(fold(one))]


def is_later_return(name: Hashable, columns: Iterable[Hashable]) -> bool:
    """Whether a column that is known to hold returns is named as a forward return."""
    in_layout = any(
        one.forward and re.fullmatch(one.forward, fold(name)) for one in recognise(columns)
    )
    return bool(in_layout or _SHORTHAND.search(str(name).casefold()) or _has_word(name, _LATER))


def later_columns(columns: Iterable[Hashable], keys: Iterable[str] = ()) -> list[Hashable]:
    """The columns whose names imply future values. A forward P/E or target price does not count."""
    columns = list(columns)
    patterns = [one.forward for one in recognise([*columns, *keys]) if one.forward]
    return [
        name
        for name in columns
        if any(re.fullmatch(pattern, fold(name)) for pattern in patterns) or _implies_future(name)
    ]


def horizon_days(name: Hashable) -> list[float]:
    """The calendar days that a return named like 5D, fwd_ret_3m or R12M_Usd may cover."""
    found = re.search(r"(\d+)_?([dwmy])(?![a-z])", str(name).casefold())
    units = {"d": (1.45, 1), "w": (7,), "m": (30.4,), "y": (365,)}  # sessions, or calendar days
    return [] if found is None else [int(found[1]) * days for days in units[found[2]]]


def is_forecast(name: Hashable) -> bool:
    return bool(_FORECAST & set(_words(name)))


def _implies_future(name: Hashable) -> bool:
    text = str(name).casefold()
    if is_forecast(name):
        return False
    is_whole = re.fullmatch(r"(target|label|y(test|true|train|val|valid|actual))\d*", fold(name))
    is_shifted = re.search(r"[_ .]lead_?\d+[a-z]?$|_lead$| \(label\)$", text)
    is_later_return = _has_word(name, _LATER) and _has_word(name, _RETURN)
    return bool(is_whole or is_shifted or is_later_return or _SHORTHAND.search(text))


def _words(name: Hashable) -> list[str]:
    """Split a name into words: ret_lead1m, retLead and retlead all give ret and lead."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()
    spaced = re.sub(
        rf"(?<![a-z])({_LATER})(?=ret)|(?<![a-z])(ret|return)(?={_LATER})", r"\g<0> ", spaced
    )
    return re.findall(r"[a-z]+", spaced)


def _has_word(name: Hashable, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))
