"""What each data vendor's files mean: one short description each, which the reader looks up."""

import re
from collections.abc import Iterable, Mapping, Set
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


CRSP = Vendor(
    "CRSP",
    signs=("permno prc", "permno shrout ret", "permno dlret", "permno retx", "permno vwretd ret"),
    assumed="RET is a decimal total return without the delisting return, so any DLRET is "
    "compounded into it once. Letters and -44 to -99 are missing returns, and a negative PRC is a "
    "bid-ask midpoint. PRC is not adjusted for splits.",
    labels=words("dlstdt dlpdt nextdt namedt nameendt hexcd"),
)

CRSP_CIZ = Vendor(
    "CRSP (CIZ)",
    signs=("mthret", "dlyret", "mthprc", "dlyprc", "delistingdt"),
    assumed="MthRet already holds the delisting return under MthDelFlg A, P and V, or if there is "
    "no flag column, and DlyRet holds it on the row with DlyDelFlg Y. DelRet is compounded in only "
    "otherwise, as under G and M. Rows repeated for each distribution count once. MthCap and "
    "DlyCap are the market value.",
    dates=words("mthcaldt dlycaldt yyyymm delistingdt"),
    market_values=words("mthcap dlycap"),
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
    signs=("gvkey datadate", "indfmt datadate", "gvkey fyear", "indfmt fyear"),
    assumed="In annual and quarterly files datadate ends a fiscal period: a row is used from its "
    "rdq, or else after a lag. Where an asset has rows in several formats, the INDL, STD, "
    "consolidated and domestic ones are kept. It meets CRSP by LPERMNO, never by gvkey.",
    fiscal_dates=("datadate",),
    published=("rdq",),
    labels=words("fyear fyearq fqtr fyr iid"),
    preferred={"indfmt": ("INDL",), "datafmt": ("STD",), "consol": ("C",), "popsrc": ("D",)},
)

LINK_TABLE = Vendor(
    "the CRSP/Compustat link table",
    signs=("linkdt lpermno",),
    assumed="Links of type LU or LC, marked primary by P or C, hold from LINKDT to LINKENDDT. A "
    "blank, E or 99999999 is a link that still holds.",
    dates=words("datadate linkdt"),
    labels=words("linkdt linkenddt liid"),
    link_span=words("linkdt linkenddt"),
    valid_links={"linktype": words("LU LC"), "linkprim": words("P C")},
)


SHARADAR_PRICES = Vendor(
    "Sharadar's prices",
    signs=("closeadj closeunadj",),
    assumed="closeadj is adjusted for splits, dividends and spin-offs, and close for splits "
    "alone. lastupdated is the vendor's own edit date, and is not used.",
    labels=words("lastupdated closeunadj"),
)

SHARADAR_FUNDAMENTALS = Vendor(
    "Sharadar's fundamentals",
    signs=("dimension reportperiod", "dimension calendardate"),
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
    signs=("stkcd trdmnt", "stkcd trddt", "stkcd accper"),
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
    signs=("tscode tradedate", "tscode enddate"),
    assumed="close is not adjusted, and pct_chg is the adjusted return: in percent in daily files "
    "and a decimal in some others, so its size decides. end_date ends a fiscal period, and a row "
    "is used from its f_ann_date or ann_date. Daily data needs --calendar SSE.",
    dates=words("tradedate enddate"),
    fiscal_dates=("enddate",),
    published=words("fanndate anndate"),
    returns=("pctchg",),
    market_values=("totalmv",),
    percent=("pctchg",),
    labels=words("preclose change adjfactor updateflag reporttype comptype endtype"),
)


JKP = Vendor(
    "Jensen, Kelly and Pedersen's data",
    signs=("id eom excntry", "id eom retexclead1m", "id eom retexc"),
    assumed="Rows are keyed by id and known at eom. ret and ret_exc end at eom and hold any "
    "delisting return; ret_exc_lead1m is the next month's.",
    dates=("eom",),
    assets=("id",),
    labels=words("obsmain exchmain primarysec common sourcecrsp crspshrcd crspexchcd retlagdif"),
)

GU_KELLY_XIU = Vendor(
    "Gu, Kelly and Xiu's data",
    signs=("mvel1 mom1m",),
    assumed="A row holds last month's characteristics and the return that ends on its date. With "
    "--forward, the characteristics are dated back a month, to when they were known.",
    current=("sic2",),
    market_values=("mvel1",),
    labels=("sic2",),
)

FRENCH = Vendor(
    "Kenneth French's factors",
    signs=("mktrf rf",),
    assumed="A row is one date's returns, in percent if their size says so. Beside a table of "
    "assets, it is joined by date alone and turned into decimals.",
    percent=words("mktrf smb hml rmw cma mom rf"),
)

ALPHALENS = Vendor(
    "Alphalens' factor data",
    signs=("factor factorquantile", "factor 1d", "factor 5d", "factor 21d"),
    assumed="Columns such as 1D hold the returns that start on the row's date, so they are never "
    "signals or characteristics.",
    forward=r"(\d+(d|h|m|s))+",
    labels=("factorquantile",),
)

QLIB = Vendor(
    "qlib's frame",
    signs=("datetime instrument",),
    assumed="Labels hold later returns, so they are never signals or characteristics. In daily "
    "data LABEL0 is taken as qlib's default, from the next close to the one after; if yours starts "
    "at the row's own close, rename it.",
    forward=r"label\d+",
    daily_lead=2,
)


DATASTREAM = Vendor(
    "Datastream",
    signs=(),  # it is known by its header rows and labels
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
    signs=("pxlast", "totreturnindexgrossdvds", "daytodaytotreturngrossdvds"),
    assumed="Each block of columns is a security, and #N/A is missing. PX_LAST is adjusted as the "
    "terminal's settings say, which the file does not show; TOT_RETURN_INDEX_GROSS_DVDS is "
    "preferred. DAY_TO_DAY_TOT_RETURN_GROSS_DVDS is in percent if its size says so.",
    returns=("daytodaytotreturngrossdvds",),
    adjusted_prices=("totreturnindexgrossdvds",),
    closes=("pxlast",),
    volumes=("pxvolume",),
    market_values=("curmktcap",),
    percent=("daytodaytotreturngrossdvds",),
    failed=r"#N/A (Invalid|Authorization)",
)


# Of two that fit a table, the earlier names its keys.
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
)


def recognise(columns: Iterable[object]) -> list[Vendor]:
    """The vendors whose signs are among these column names."""
    folded = {fold(column) for column in columns}
    return [vendor for vendor in VENDORS if vendor.fits(folded)]
