"""Describe each data vendor's column names, units and timing conventions, for use by the reader."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import lru_cache
from numbers import Real
from typing import Any

from alpha_plugin.errors import InputError

Names = tuple[str, ...]


def fold(name: object) -> str:
    """Normalise ("fold") a name for comparison, so that 'Adj Close' equals 'adj_close'."""
    return _fold(str(name))


@lru_cache(maxsize=4096)
def _fold(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


def words(text: str) -> Names:
    return tuple(text.split())


@dataclass(frozen=True, eq=False)
class Vendor:
    """The layout of one vendor's files, for the `register_vendors` hook.

    Column names match regardless of case, spaces and punctuation. Each parameter that lists columns
    takes one name or several, in order of preference. Other fields are for the built-in vendors.

    Parameters
    ----------
    name : str
        The vendor's name, which must be unique.
    signatures : list of lists of str
        A table is recognised if it has all the columns of any one of these.
    assumed : str, optional
        What the layout implies, in a sentence or two. Users are told this when it is recognised.
    dates, assets : list of str, optional
        The columns of dates and of asset identifiers.
    returns, adjusted_prices, closes, volumes, market_values : list of str, optional
        The columns of simple returns, adjusted and unadjusted closes, share volumes and sizes.
    percent : list of str, optional
        The returns that may be in percent, which is then inferred from their size.
    labels : list of str, optional
        Numeric columns that are never characteristics, such as codes.
    fiscal_dates, published : list of str, optional
        For accounts, the columns of fiscal period ends and of publication dates.
    usd_market_values, usd_volumes : mapping, optional
        For estimated costs, the US dollars in one unit of a column of market values, or of a column
        of daily share volumes times the close.

    Examples
    --------
    >>> ap.Vendor("Acme", signatures=[["As Of", "SecCode"]], dates="As Of", assets="SecCode").dates
    ('asof',)
    """

    name: str
    _: KW_ONLY
    signatures: Sequence[str | Sequence[str]]  # as text, the folded names with spaces between
    assumed: str = ""

    # Keys and timing
    dates: Names = ()
    assets: Names = ()
    fiscal_dates: Names = ()  # fiscal period ends, which say nothing about publication
    published: Names = ()
    # By column, the codes of restated rows, whose publication date cannot be trusted.
    restated: Mapping[str, Names] = field(default_factory=dict)
    forward: str = ""  # regex for the columns that hold forward returns
    daily_lead: int = 1  # the sessions from a row's date to the end of its forward return
    # Set only if a row's characteristics are a month old. It lists the columns that are not lagged.
    current: Names | None = None

    # Columns and units
    returns: Names = ()
    adjusted_prices: Names = ()
    closes: Names = ()
    volumes: Names = ()
    market_values: Names = ()
    # The US dollars in one unit of a market value, which may be a product of several columns...
    usd_market_values: Mapping[Any, float] = field(default_factory=dict)
    # ...and in one unit of a daily share volume times the close.
    usd_volumes: Mapping[Any, float] = field(default_factory=dict)
    lots: Mapping[str, int] = field(default_factory=dict)  # the shares in one unit of a volume
    percent: Names = ()  # returns that may be in percent, which is inferred from their magnitude
    labels: Names = ()  # never characteristics or signals
    numbers: Names = ()  # numeric columns whose names are labels in other sources

    # Repeated rows, delistings and identifier links
    preferred: Mapping[str, Names] = field(default_factory=dict)  # codes to keep among duplicates
    repeats_for: Names = ()  # a row is repeated for each event in these columns
    # For a return column that may include delisting returns: the flag column and codes that say so.
    holds_delistings: Mapping[str, tuple[str, Names]] = field(default_factory=dict)
    link_span: Names = ()  # the columns with the first and last day of an identifier link
    valid_links: Mapping[str, Names] = field(default_factory=dict)

    # Sheets with a column per asset
    header_rows: Names = ()  # first cells of the header rows: labels, names, then others
    failed: str = ""  # regex for the header or first cell of a series that was not delivered
    datatype: str = ""  # regex for the suffix of a label that names the variable
    dead: str = ""  # regex that captures the delisting day, month and year in a series name

    def __post_init__(self) -> None:
        if isinstance(self.signatures, str) or not all(self.signatures):
            raise InputError(f"The signatures of vendor {self.name!r} must be lists of columns.")
        folded: dict[str, Any] = {
            "signatures": [
                _folded(one.split() if isinstance(one, str) else one) for one in self.signatures
            ]
        }
        folded |= {
            one.name: _folded(getattr(self, one.name)) for one in fields(self) if one.type is Names
        }
        for name in ("usd_market_values", "usd_volumes"):
            folded[name] = {_folded(key): usd for key, usd in getattr(self, name).items()}
            if not all(isinstance(usd, Real) and float(usd) > 0 for usd in folded[name].values()):
                raise InputError(f"The {name} of vendor {self.name!r} must be positive numbers.")
        vars(self).update(folded)


def _folded(names: str | Iterable[str] | None) -> Names:
    return tuple(map(fold, [names] if isinstance(names, str) else () if names is None else names))


CRSP = Vendor(
    "CRSP",
    signatures=(
        "permno prc",
        "permno shrout ret",
        "permno dlret",
        "permno retx",
        "permno vwretd ret",
    ),
    assumed="RET is a decimal total return without the delisting return, so any DLRET is "
    "compounded into it once. Letters and -44 to -99 are missing returns, and a negative PRC is a "
    "bid-ask midpoint. PRC is not adjusted for splits.",
    usd_market_values={("prc", "shrout"): 1000},
    usd_volumes={"vol": 1},
    labels=words("dlstdt dlpdt nextdt namedt nameendt hexcd"),
)

CRSP_CIZ = Vendor(
    "CRSP (CIZ)",
    signatures=("mthret", "dlyret", "mthprc", "dlyprc", "delistingdt"),
    assumed="MthRet already holds the delisting return under MthDelFlg A, P and V, or if there is "
    "no flag column, and DlyRet holds it on the row with DlyDelFlg Y. DelRet is compounded in only "
    "otherwise, as under G and M. Rows repeated for each distribution count once. MthCap and "
    "DlyCap are the market value.",
    dates=words("mthcaldt dlycaldt yyyymm delistingdt"),
    market_values=words("mthcap dlycap"),
    usd_market_values={"mthcap": 1000, "dlycap": 1000},
    usd_volumes={"dlyvol": 1},
    labels=words("mthprevdt dlyprevdt deldlydt hdrcusip"),
    repeats_for=words(
        "disexdt disseqnbr disordinaryflg distype disfreqtype dispaymenttype disdetailtype "
        "distaxtype disorigcurtype disdivamt disfacpr disfacshr disdeclaredt disrecorddt dispaydt "
        "dispermno dispermco disamountsourcetype"
    ),
    holds_delistings={"mthret": ("mthdelflg", words("A P V")), "dlyret": ("dlydelflg", ("Y",))},
)

COMPUSTAT = Vendor(
    "Compustat",
    signatures=("gvkey datadate", "indfmt datadate", "gvkey fyear", "indfmt fyear"),
    assumed="In annual and quarterly files datadate ends a fiscal period: a row is used from its "
    "rdq, or else after a lag. Where an asset has rows in several formats, the INDL, STD, "
    "consolidated and domestic ones are kept. Rows match CRSP by LPERMNO, never by gvkey.",
    fiscal_dates=("datadate",),
    published=("rdq",),
    labels=words("fyear fyearq fqtr fyr iid"),
    preferred={"indfmt": ("INDL",), "datafmt": ("STD",), "consol": ("C",), "popsrc": ("D",)},
)

LINK_TABLE = Vendor(
    "the CRSP/Compustat link table",
    signatures=("linkdt lpermno",),
    assumed="Links of type LU or LC, marked primary by P or C, hold from LINKDT to LINKENDDT. A "
    "blank, E or 99999999 is a link that still holds.",
    dates=words("datadate linkdt"),
    labels=words("linkdt linkenddt liid"),
    link_span=words("linkdt linkenddt"),
    valid_links={"linktype": words("LU LC"), "linkprim": words("P C")},
)


SHARADAR_PRICES = Vendor(
    "Sharadar's prices",
    signatures=("closeadj closeunadj",),
    assumed="closeadj is adjusted for splits, dividends and spin-offs, and close for splits "
    "alone. lastupdated is the vendor's own edit date, and is not used.",
    usd_volumes={"volume": 1},
    labels=words("lastupdated closeunadj"),
)

SHARADAR_FUNDAMENTALS = Vendor(
    "Sharadar's fundamentals",
    signatures=("dimension reportperiod", "dimension calendardate"),
    assumed="A row describes reportperiod and is used from its filing date, datekey. Of several "
    "dimensions, ART is kept, or else ARY, or ARQ. The MR dimensions are restated and have no "
    "filing date, so they are lagged.",
    dates=words("reportperiod calendardate"),
    fiscal_dates=words("reportperiod calendardate"),
    published=words("datekey dateunused"),  # the vendor's own API calls it date
    restated={"dimension": words("MRT MRY MRQ")},
    labels=words("lastupdated fiscalperiod"),
    numbers=("assets",),
    preferred={"dimension": words("ART ARY ARQ MRT MRY MRQ")},
)


CSMAR = Vendor(
    "CSMAR",
    signatures=("stkcd trdmnt", "stkcd trddt", "stkcd accper"),
    assumed="Mretwd and Dretwd are decimal total returns. Accper ends a fiscal period: a row is "
    "used from its Annodt, or else after a lag, and consolidated statements (Typrep A) are kept. "
    "Daily data needs --calendar SSE.",
    dates=words("trdmnt trddt accper"),
    assets=("stkcd",),
    fiscal_dates=("accper",),
    published=("annodt",),
    returns=words("mretwd dretwd"),
    closes=words("mclsprc clsprc"),
    volumes=words("mnshrtrd dnshrtrd"),
    market_values=words("msmvttl dsmvtll"),
    labels=words("markettype trdsta mretnd dretnd"),
    preferred={"typrep": ("A",)},
)

TUSHARE = Vendor(
    "Tushare",
    signatures=("tscode tradedate", "tscode enddate"),
    assumed="close is not adjusted, and pct_chg is the adjusted return: in percent in daily files "
    "and a decimal in some others, so the unit is inferred. end_date ends a fiscal period, and a "
    "row is used from its f_ann_date or ann_date. In daily files vol is in lots of 100 shares, "
    "and amount is in thousands of yuan. Daily data needs --calendar SSE.",
    dates=words("tradedate enddate"),
    fiscal_dates=("enddate",),
    published=words("fanndate anndate"),
    returns=("pctchg",),
    market_values=("totalmv",),
    percent=("pctchg",),
    lots={"vol": 100},
    labels=words("preclose change adjfactor updateflag reporttype comptype endtype"),
)


JKP = Vendor(
    "Jensen, Kelly and Pedersen's data",
    signatures=("id eom excntry", "id eom retexclead1m", "id eom retexc"),
    assumed="Rows are keyed by id and known at eom. ret and ret_exc end at eom and hold any "
    "delisting return; ret_exc_lead1m is the next month's.",
    dates=("eom",),
    assets=("id",),
    usd_market_values={"me": 1e6, "marketequity": 1e6},
    labels=words("obsmain exchmain primarysec common sourcecrsp crspshrcd crspexchcd retlagdif"),
)

GU_KELLY_XIU = Vendor(
    "Gu, Kelly and Xiu's data",
    signatures=("mvel1 mom1m",),
    assumed="A row holds last month's characteristics and the return that ends on its date. With "
    "--forward, the characteristics are dated back a month, to when they were known.",
    current=("sic2",),
    market_values=("mvel1",),
    labels=("sic2",),
)

FRENCH = Vendor(
    "Kenneth French's factors",
    signatures=("mktrf rf",),
    assumed="A row is one date's returns, and percent is inferred from their magnitude. When "
    "joined to a table of assets, rows are matched by date alone and converted to decimals.",
    percent=words("mktrf smb hml rmw cma mom rf"),
)

ALPHALENS = Vendor(
    "Alphalens' factor data",
    signatures=("factor factorquantile", "factor 1d", "factor 5d", "factor 21d"),
    assumed="Columns such as 1D hold the returns that start on the row's date, so they are never "
    "signals or characteristics.",
    forward=r"(\d+(d|h|m|s))+",
    labels=("factorquantile",),
)

QLIB = Vendor(
    "qlib's frame",
    signatures=("datetime instrument",),
    assumed="Labels hold later returns, so they are never signals or characteristics. In daily "
    "data LABEL0 is taken as qlib's default, from the next close to the one after; if yours starts "
    "at the row's own close, rename it.",
    forward=r"label\d+",
    daily_lead=2,
)


DATASTREAM = Vendor(
    "Datastream",
    signatures=(),  # recognised by its header rows and labels instead
    assumed="Each series is an asset, labelled by its code if there is one. Failed series are "
    "left out. A dead stock's repeated last value ends at the day-first date in its name.",
    header_rows=words("code name currency"),
    failed=r"#ERROR|\$\$ER",
    datatype=r" - (TOT RETURN IND|MARKET VALUE|PRICE INDEX|UNADJUSTED PRICE|TURNOVER BY VOLUME"
    r"|MRKT VALUE TO BOOK|DIVIDEND YIELD|NUMBER OF SHARES)$"
    r"|\((RI|P|P#[ST]|UP|PI|MV|VO|DY|MTBV|NOSH)\)$",
    dead=r"\b(?:DEAD|DELIST\w*)\b[^/]*?(\d\d?)/(\d\d?)/(\d{4}|\d\d)\b",
)

BLOOMBERG = Vendor(
    "Bloomberg",
    signatures=("pxlast", "totreturnindexgrossdvds", "daytodaytotreturngrossdvds"),
    assumed="Each block of columns is a security, and #N/A is missing. PX_LAST is adjusted as the "
    "terminal's settings say, which the file does not show; TOT_RETURN_INDEX_GROSS_DVDS is "
    "preferred. DAY_TO_DAY_TOT_RETURN_GROSS_DVDS is read as percent if its values are large.",
    returns=("daytodaytotreturngrossdvds",),
    adjusted_prices=("totreturnindexgrossdvds",),
    closes=("pxlast",),
    volumes=("pxvolume",),
    market_values=("curmktcap",),
    percent=("daytodaytotreturngrossdvds",),
    failed=r"#N/A (Invalid|Authorization)",
)

STOOQ = Vendor(
    "Stooq",
    signatures=("ticker per vol openint", "dtyyyymmdd vol", "otwarcie zamkniecie"),
    assumed="<VOL> is the number of shares traded. <CLOSE> is taken as already adjusted.",
    labels=words("per time vol openint otwarcie najwyzszy najnizszy wolumen"),
)

SIMFIN = Vendor(
    "SimFin",
    signatures=("simfinid", "fiscalperiod reportdate publishdate"),
    assumed="SimFinId is an identifier. A statement describes its Report Date, and is used from "
    "its Publish Date. Its figures may have been restated since.",
    dates=("reportdate",),
    published=("publishdate",),
    labels=words("simfinid fiscalyear fiscalperiod restateddate currency"),
)


# If two vendors fit a table, the earlier one determines the date and asset columns.
VENDORS = (
    JKP,
    GU_KELLY_XIU,
    CRSP_CIZ,
    CRSP,
    COMPUSTAT,
    LINK_TABLE,
    SHARADAR_FUNDAMENTALS,
    SHARADAR_PRICES,
    CSMAR,
    TUSHARE,
    FRENCH,
    ALPHALENS,
    QLIB,
    BLOOMBERG,
    DATASTREAM,
    STOOQ,
    SIMFIN,
)


_ACTIVE: ContextVar[tuple[Vendor, ...]] = ContextVar("vendors", default=VENDORS)


def active_vendors() -> tuple[Vendor, ...]:
    return _ACTIVE.get()


@contextmanager
def using_vendors(vendors: Iterable[Vendor]) -> Iterator[None]:
    """Read with these vendors too. A plugin's layout is tried before the built-in ones."""
    built_in = {vendor.name for vendor in VENDORS}
    token = _ACTIVE.set((*(one for one in vendors if one.name not in built_in), *VENDORS))
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def recognise(columns: Iterable[object]) -> list[Vendor]:
    """The vendors whose signature columns are among these column names."""
    folded = {fold(column) for column in columns}
    return [vendor for vendor in active_vendors() if any(map(folded.issuperset, vendor.signatures))]
