"""Read index members and sectors that come as lists, as spells, or with no dates at all."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.identifiers import kind_of
from alpha_plugin.reading.lookup import FOREVER
from alpha_plugin.reading.numbers import looks_numeric, sample_cells
from alpha_plugin.reading.tidy import holds_dates
from alpha_plugin.settings import DateOrder
from alpha_plugin.timing.sessions import day_numbers, to_dates

MEMBER = "member"
YES, NO = {"true", "1", "1.0", "yes", "y", "t"}, {"false", "0", "0.0", "no", "n", "f", ""}
_MEMBERSHIP = r".*(member|constituent|index|universe|sp\d+|spx|russell|ftse|included).*"
_OF_SPELL = "(date|mbr|index|ind|valid|effective|eff|member|membership)?(%s)(date|dt)?"
_START = _OF_SPELL % "start|from|begin|added|entry|join(ed)?|in|first|inclusion|included"
_END = _OF_SPELL % "end(ing)?|to|thru|through|until|removed|exit|left|out|last|exclusion|excluded"
_LAST_DAY_IN = r".*(thru|through|last|ending|mbrend).*"  # these name the last day as a member
_INDEX = r"index(name|code|id)?|indno|gvkeyx"
_WEIGHT = r"(index)?weight"
_LISTS = ("tickers", "symbols", "members", "constituents", "assets", "components")
_GROUP = r".*(sector|industry|gics|sic|naics|group).*|ff\d+"
_ALWAYS = -60_000  # a day number earlier than any date in the data


class Spells(NamedTuple):
    """Rows that each hold from their `date` to a last day."""

    table: pd.DataFrame
    last_days: Ints | None  # None if each date is a whole list, which holds until the next
    asset: str  # the original name of the asset column
    is_universe: bool


def could_be_header(row: list[str]) -> bool:
    return names.usual(row, (*names.ASSETS, *_LISTS)) is not None


def spell_columns(frame: pd.DataFrame) -> list[Any]:
    """The columns of dates that are named as the start or the end of a spell."""
    return [one for one in _matching(frame, f"{_START}|{_END}") if holds_dates(frame[one])]


def could_be_spells(head: pd.DataFrame) -> bool:
    """False if a table's first rows show that it has prices, or figures by date and asset."""
    if names.usual(head, _LISTS):
        return True
    if _prices_in(head):
        return False
    is_dated = any(holds_dates(head[one]) for one in head if names.fold(one) in names.DATES)
    others = head.drop(columns=_matching(head, _START))
    return bool(_matching(head, _END) or not is_dated or not _has_figures(_numeric(others)))


def as_spells(frame: pd.DataFrame, order: DateOrder | None, audit: Audit) -> Spells | None:
    """The frame as spells, or None if it is an ordinary table with a row per date and asset."""
    asset, lists = names.usual(frame, names.ASSETS), names.usual(frame, _LISTS)
    prices = _prices_in(frame)
    if frame.empty or not (asset or lists) or (prices and not lists):
        return None
    frame = frame.copy(deep=False)
    for end in _matching(frame, _END):
        frame[end] = frame[end].mask(frame[end].astype(str).str.match("(?i)9999|present|current"))
    starts = [one for one in _matching(frame, _START) if holds_dates(frame[one])]
    ends = [
        one
        for one in _matching(frame, _END)
        if not (cells := sample_cells(frame[one]))
        # With no start beside it, 2,010 in a column such as "last" is a figure and not a year.
        or (holds_dates(frame[one]) and (starts or not re.fullmatch(r"\d{4,5}(\.\d*)?", cells[0])))
    ]
    dated = [
        one
        for one in frame.columns
        if one not in (asset, lists)
        and holds_dates(frame[one])
        and (
            names.fold(one) in names.DATES or not looks_numeric(frame[one]) or one in starts + ends
        )
    ]

    def days_of(column: Any, blank: int) -> Ints:
        stamps = parse_dates(
            frame[column], lambda row: f"row {row + 1} of {column!r}", audit, order
        )
        return np.where(np.isnat(stamps), blank, day_numbers(stamps))

    if dated and lists and asset not in (None, lists):
        # Beside a column of assets, "assets" is more likely a line of the balance sheet.
        lists = None if frame[dated[0]].duplicated().any() or looks_numeric(frame[lists]) else lists
    if dated and (members := _members_by_row(frame, lists, asset)) is not None:
        table = pd.DataFrame({"day": days_of(dated[0], _ALWAYS), "asset": members})
        table = table.explode("asset").dropna()
        audit.note(f"Each date's list of {lists or asset!r} is the universe until the next list.")
        table = table.assign(date=to_dates(table.pop("day").to_numpy(np.int64)), **{MEMBER: "yes"})
        label = "ticker" if names.fold(lists) in ("tickers", "symbols") else asset
        return Spells(table, None, str(label) if kind_of(label) else "asset", True)
    if asset is None or prices:
        return None
    starts = starts or [one for one in dated if ends and names.fold(one) == "date"]
    others = frame.drop(columns=[asset, *dated, *ends])
    numeric = _numeric(others)
    has_figures = _has_figures(numeric)
    if not has_figures:
        _refuse_changes(others)
    if set(dated) - {*starts, *ends}:
        return None
    table = frame.drop(columns=[*dated, *ends, *numeric]).rename(columns={asset: "asset"})
    if starts and ends and not has_figures:
        is_inclusive = re.fullmatch(_LAST_DAY_IN, names.fold(ends[0]))
        first, last = days_of(starts[0], _ALWAYS), days_of(ends[0], FOREVER) - (not is_inclusive)
        if (wrong := last + 1 < first).any():
            raise InputError(
                f"The spell of {listing(frame[asset][wrong], 3)} ends before it starts."
            )
        is_universe = not _is_history_of_groups(table, first, last)
        audit.note(
            f"An asset is {'in the universe' if is_universe else 'in a group'} from its "
            f"{starts[0]!r} to {'' if is_inclusive else 'the day before '}its {ends[0]!r}."
        )
        for column in (one for one in _matching(others, _INDEX) if frame[one].nunique() > 1):
            audit.warn(f"The members of every {column!r} in the file form one universe.")
    elif not ends and not frame.drop_duplicates()[asset].duplicated().any():
        groups = _matching(others, _GROUP)
        groups += [
            one for one in table.columns.drop("asset") if 1 < frame[one].nunique() <= len(frame) / 2
        ]
        if (is_universe := not groups) and numeric:
            return None
        first, last = np.full(len(frame), _ALWAYS), np.full(len(frame), FOREVER)
        _say_undated(list(dict.fromkeys(groups)), dated + numeric, audit)
    else:
        return None
    table = table.assign(date=to_dates(first)).reset_index(drop=True)
    if is_universe:
        # Spells that overlap are joined, so a short one does not end a longer one.
        order_of_start = np.lexsort((-last, first))
        table = table.iloc[order_of_start].assign(**{MEMBER: table.get(MEMBER, "yes")})
        last = (
            pd.Series(last[order_of_start])
            .groupby(table["asset"].to_numpy(), dropna=False)
            .cummax()
            .to_numpy()
        )
        is_first = ~table.duplicated(["asset", "date"]).to_numpy()
        table, last = table[is_first], last[is_first]
    return Spells(table, last, str(asset) if kind_of(asset) else "asset", is_universe)


def _matching(frame: pd.DataFrame, pattern: str) -> list[Any]:
    return [name for name in frame.columns if re.fullmatch(pattern, names.fold(name))]


def _prices_in(frame: pd.DataFrame) -> Any:
    return names.usual(frame, names.known().returns + names.known().prices)


def _numeric(frame: pd.DataFrame) -> list[Any]:
    """The columns of numbers, other than identifiers and the codes of groups."""
    return [
        one
        for one in names.possible_characteristics(frame.columns)
        if looks_numeric(frame[one]) and one not in _matching(frame, _GROUP)
    ]


def _has_figures(numeric: list[Any]) -> bool:
    """Whether any of these columns says more than which index an asset is in, at what weight."""
    return not all(
        re.fullmatch(f"{_INDEX}|{_WEIGHT}|iid|indfam", names.fold(one)) for one in numeric
    )


def _members_by_row(frame: pd.DataFrame, lists: Any, asset: Any) -> Any:
    """Each row's assets, if the frame has only dates and assets or a column of lists. Else None."""
    if lists:
        cells = frame[lists].map(lambda one: ",".join(map(str, one)) if is_list_like(one) else one)
        if any(re.search(r"\w\W*[,; |]\W*\w", cell) for cell in sample_cells(cells)):
            return (
                cells.dropna().astype(str).str.findall(r"[^\s,;|{}\[\]'\"]+").reindex(frame.index)
            )
    is_bare = asset and len(frame.columns) == 2 and frame[asset].duplicated().any()
    return frame[asset] if is_bare else None


def _refuse_changes(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        cells = {cell.casefold() for cell in sample_cells(column)}
        if cells and all(
            re.fullmatch("add(ed|ition)?|remov(e|ed|al)|delet(e|ed|ion)", one) for one in cells
        ):
            raise InputError(
                f"Column {name!r} lists additions and removals, which may not show who was a "
                "member at the start. Give a start and an end date for each member, or whole lists."
            )


def _is_history_of_groups(table: pd.DataFrame, first: Ints, last: Ints) -> bool:
    """Whether spells mostly end because a sector changes, and not because an asset leaves."""
    if not _matching(table, _GROUP):
        return False
    spells = pd.DataFrame({"asset": table["asset"].to_numpy(), "first": first, "last": last})
    spells = spells.sort_values("first")
    goes_on = spells.groupby("asset")["first"].shift(-1) - spells["last"] <= 5
    return bool(goes_on.any() or (last >= FOREVER - 1).all())


def _say_undated(groups: list[Any], unused: list[Any], audit: Audit) -> None:
    role = "does not limit" if groups else "becomes"
    text = (
        f"The list of {listing(groups, 3) or 'members'} has no dates, so today's is used for every "
        f"past date, which is hindsight. It {role} the universe."
    )
    if unused:
        text += f" Its numbers and dates are not used: {listing(unused)}."
    if groups:
        audit.note(text)
    else:
        audit.warn(text, is_serious=True)


def until_next(days: Ints) -> Ints:
    """The day before the next distinct one."""
    distinct = np.append(np.unique(days), FOREVER)
    return np.asarray(distinct[np.searchsorted(distinct, days, "right")] - 1)


def last_days_listed(
    frame: pd.DataFrame, known: Ints, universe: str | None, *, is_regular: bool
) -> Ints | None:
    """The last day on which each row of a tidy table of members holds. None for other tables.

    A whole list holds until the next list. A row that marks a change holds until the asset's next.
    """
    values = frame.iloc[:, 2:]
    cells = {name: {cell.casefold() for cell in sample_cells(values[name])} for name in values}
    flags = [name for name in values if cells[name] and cells[name] <= YES | NO]
    weights = _matching(values, _WEIGHT)
    has_figures = any(looks_numeric(values[one]) for one in values if one not in flags + weights)
    named = [
        name
        for name in flags
        if re.fullmatch(_MEMBERSHIP, names.fold(name))
        or names.fold(name) == names.fold(universe or "")
    ]
    # A flag that is always true says only that the asset is listed. Regular rows expire anyway.
    only_lists = not has_figures and (weights or any(cells[one] <= YES for one in flags))
    if not named and (is_regular or not only_lists):
        return None
    listed = frame.groupby("date")["asset"].agg(set).tolist()
    relisted = [len(old & new) / len(old) for old, new in pairwise(listed)]
    has_exits = named and values[named[0]].astype(str).str.casefold().isin(NO - {""}).any()
    if has_exits and relisted and np.median(relisted) < 0.5:
        return np.full(len(frame), FOREVER)
    is_whole = np.median([len(one) for one in listed]) > 0.1 * frame["asset"].nunique()
    return until_next(known) if is_whole else None
