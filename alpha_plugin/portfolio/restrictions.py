"""Which assets cannot be bought, sold or shorted, and when.

A user's list, file, column or frame becomes a list of flags. A dated flag holds for its own date
alone, and an undated one for every date.
"""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing, unknown
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.panel.universe import as_mask
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.holdings import read_asset_list
from alpha_plugin.reading.identifiers import column_of, factorize, match_labels, spell
from alpha_plugin.reading.membership import NO, YES, spell_columns
from alpha_plugin.reading.tidy import as_pandas, tidy
from alpha_plugin.settings import RESTRICTIONS, PortfolioOptions
from alpha_plugin.timing.grid import span_of
from alpha_plugin.timing.sessions import day_numbers

_FORBIDDEN = "(restrict|suspen|halt|frozen|block|banned|flag|hardtoborrow|htb|limit)"
# By its folded name, a column marks the assets that are restricted, or those that are not.
_FORBIDS = rf".*(cannot|no(buy|sell|short)|{_FORBIDDEN}).*"
_PERMITS = (
    r"(is)?(shortable|borrowable|tradea?ble|easytoborrow|etb|allowed|approved|permitted|eligible"
    rf"|can(buy|sell|short).*|(un|no[nt]?){_FORBIDDEN}.*)"
)


def allowed_weights(restricted: Bools, held: Floats) -> tuple[Floats, Floats]:
    """The least and the most that may be held. `restricted` has a row for each of RESTRICTIONS."""
    no_buy, no_sell, no_short = restricted
    least = np.where(no_short, np.minimum(held, 0), -np.inf)
    return np.where(no_sell, held, least), np.where(no_buy, held, np.inf)


def is_stuck(restricted: Bools, held: Floats) -> Bools:
    """Which positions cannot be closed."""
    no_buy, no_sell, _ = restricted
    return np.asarray(np.where(held > 0, no_sell, no_buy & (held < 0)))


class _Flags(NamedTuple):
    labels: "pd.Index[Any]"  # of the assets that have a flag
    codes: Ints  # each label's position in the panel's assets, or -1
    members: Ints  # each flag's position in `labels`
    steps: Ints | None  # each flag's step, ascending, or -1 if it has none. None if undated.

    def at(self, step: int) -> Ints:
        if self.steps is None:
            return self.members
        return self.members[slice(*np.searchsorted(self.steps, [step, step + 1]))]


class Restrictions:
    """A rule's restrictions, placed on a panel. Each result has a row for each of RESTRICTIONS."""

    def __init__(self, rule: PortfolioOptions, panel: PanelData, audit: Audit) -> None:
        self._panel = panel
        self._flags = {
            option: _place(option, given, panel, audit)
            for option in RESTRICTIONS
            if (given := getattr(rule, option)) is not None
        }

    def at(self, step: int, assets: Ints, is_outside: Bools | bool) -> Bools:
        """The restrictions of a backtest on one day. `is_outside` marks assets that have left."""
        returns = self._panel.asset_returns
        marks = np.zeros((len(RESTRICTIONS), len(self._panel.assets) + 1), dtype=bool)
        for option, flags in self._flags.items():
            if flags.steps is not None or option != "cannot_sell":
                marks[RESTRICTIONS.index(option), flags.codes[flags.at(step)]] = True
        marks = marks[:, assets]
        # A standing list says nothing of an asset that has no row, and a delisting ends any flag.
        has_no_row = np.isnan(returns.spans.window(returns.values, assets, step, step)[0])
        for option, flags in self._flags.items():
            if flags.steps is None:
                marks[RESTRICTIONS.index(option), is_outside & has_no_row] = False
        if returns.exits is not None:
            marks[:, is_outside & (returns.exits.reported[assets] <= step)] = False
        return marks

    def for_orders(self, labels: "pd.Index[Any]") -> Bools:
        """Today's: those of the signal's date, of the table's last date, and the undated ones."""
        marks = np.zeros((len(RESTRICTIONS), len(labels)), dtype=bool)
        for option, flags in self._flags.items():
            today = flags.labels[np.unique(np.concatenate(list(map(flags.at, self._today))))]
            marks[RESTRICTIONS.index(option)] = match_labels(today, labels) >= 0
        return marks

    def unmatched(self, labels: "pd.Index[Any]") -> "dict[str, pd.Index[Any]]":
        """By option, the assets that are neither in the panel nor among `labels`."""
        strangers = {option: one.labels[one.codes < 0] for option, one in self._flags.items()}
        left = {option: one[match_labels(labels, one) < 0] for option, one in strangers.items()}
        return {option: one for option, one in left.items() if len(one)}

    def hindsight(self) -> list[str]:
        """What the reader of a backtest must know of the undated lists."""
        return [
            f"{option} has no dates, so it applies to the orders only, and not to the backtest."
            if option == "cannot_sell"
            else f"{option} has no dates, so today's list applies to every past date too. That is "
            "hindsight."
            for option, flags in self._flags.items()
            if flags.steps is None
        ]

    @property
    def _today(self) -> tuple[int, int]:
        panel, end = self._panel, self._panel.settings.get("end")
        grid, signal = panel.grid, int(panel.steps[-1])
        last = len(grid.days) - 1 - max(grid.trailing_steps, 0)
        if end is not None:
            last = min(last, int(np.searchsorted(grid.closes, span_of(end)[1], "right")) - 1)
        return signal, max(signal, last)


def check_restrictions(rule: PortfolioOptions, panel: PanelData, audit: Audit) -> None:
    """Say how the restrictions were read, and warn of those that cannot apply."""
    restrictions = Restrictions(rule, panel, audit)
    for text in restrictions.hindsight():
        audit.note(text)
    for option, labels in restrictions.unmatched(panel.assets[:0]).items():
        audit.warn(f"These assets of {option} are not in the table: {listing(labels)}.")


def _place(option: str, given: Any, panel: PanelData, audit: Audit) -> _Flags:
    if isinstance(given, str):
        return _of_column(option, given, panel, audit)
    try:
        assets, days = flagged(option, given, panel.identifier_kind, audit)
    except InputError as error:
        raise InputError(f"{option} cannot be used. {error}") from None
    members, labels = factorize(assets.dropna().astype(object).map(spell))
    codes = match_labels(panel.assets, labels, panel.identifier_kind)
    if isinstance(given, PathLike):
        when = "" if days is None else f", on {counted(len(np.unique(days)), 'date')}"
        audit.note(f"{Path(given).name} puts {counted(len(labels), 'asset')} under {option}{when}.")
    if days is None:
        return _Flags(labels, codes, members, None)
    steps = panel.grid.steps_on(days)
    if (is_later := days > panel.grid.cutoffs[-1]).any():
        audit.warn(
            f"{option} has flags dated after the table's last date, for "
            f"{listing(labels[np.unique(members[is_later])])}. They restrict no order. Give "
            "today's restrictions as a list with no dates.",
            is_serious=True,
        )
    elif len(steps) and (steps < 0).all():
        audit.warn(f"No flag of {option} is dated on one of the table's dates.", is_serious=True)
    order = np.argsort(steps, kind="stable")
    return _Flags(labels, codes, members[order], steps[order])


def _of_column(option: str, name: str, panel: PanelData, audit: Audit) -> _Flags:
    columns = panel.columns
    column = names.match(columns.roles.columns, name)
    if column is None:
        hint = unknown("column of true and false", name, columns.flags) if columns.flags else ""
        raise InputError(
            f"{option} is a column, a file or a list of assets, and there is no such column or "
            f"file as {name!r}. Write a list of one asset as [{name!r}] in Python, or with a comma "
            f"after it on the command line. {hint}".strip()
        )
    if column not in columns.flags:
        raise InputError(f"Column {column!r} of {option} must be true or false, or 1 or 0.")
    if column in panel.given_names:
        audit.warn(
            f"Column {column!r} of {option} is a characteristic too. If it should not be, store "
            "it as true and false, or name the characteristics."
        )
    steps, members = columns.flags[column]
    return _Flags(panel.assets, np.arange(len(panel.assets)), members, steps)


def flagged(
    option: str, given: Any, kind: str | None, audit: Audit
) -> "tuple[pd.Series[Any], Ints | None]":
    """The asset of each flag that is set, and its day if the flags are dated."""
    is_file = isinstance(given, PathLike)
    data: Any = read_asset_list(Path(given), kind, audit) if is_file else as_pandas(given)
    data = pd.Series(data) if isinstance(data, Mapping) else data
    if is_file and len(data) == 0:  # as a failed export leaves it
        audit.warn(f"{Path(given).name} lists no asset for {option}.", is_serious=True)
        data = []
    if _lists_assets(data):
        return pd.Series(list(data), dtype=object), None
    frame = data.to_frame("flag") if isinstance(data, pd.Series) else data
    is_dated = frame.index.nlevels > 1 or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and isinstance(data, pd.Series) and data.index.nlevels == 1:
        raise InputError("It must be by asset, or by date and asset; not by date alone.")
    if len(spells := spell_columns(frame)) > 1:
        raise InputError(
            f"It has spells, in {listing(spells)}, and a flag holds on one date alone. Give a row "
            "for each date and asset, or today's list with no dates."
        )
    if is_dated := is_dated or names.usual([frame.index.name, *frame], names.DATES) is not None:
        frame = tidy(frame, Audit())
    elif (column := column_of(kind, frame) or names.usual(frame, names.ASSETS)) is not None:
        frame = frame.drop(columns=column).assign(asset=frame[column])
    else:
        frame = frame.assign(asset=frame.index)
    others = frame.drop(columns=["date", "asset"], errors="ignore")
    frame = frame[_is_set(option, others, is_file, audit)]
    if is_dated and is_file and frame["asset"].is_unique:
        audit.warn(
            f"{Path(given).name} has a column of dates, so each asset is under {option} on its own "
            "date alone. If the list stands from day to day, remove that column.",
            is_serious=True,
        )
    return frame["asset"], day_numbers(frame["date"]) if is_dated else None


def _lists_assets(data: Any) -> bool:
    """A Series may be flags by asset, or a column of tickers that was cut from a table."""
    if not isinstance(data, pd.Series):
        return not isinstance(data, pd.DataFrame)
    is_text = isinstance(data.index, pd.RangeIndex) and data.dtype.kind not in "bif"
    return is_text or (data.index.dtype.kind == "i" and as_mask(data) is None)


def _is_set(option: str, columns: pd.DataFrame, may_have_notes: bool, audit: Audit) -> Bools:
    """The one column of true and false. A table with none lists the flagged rows alone."""
    masks = {name: as_mask(cells) for name, cells in columns.items()}
    found = [name for name, mask in masks.items() if mask is not None]
    named = names.match(columns, option)
    if may_have_notes:  # a blank column is no flag, and one with a damaged cell is no note
        found = [name for name, cells in columns.items() if _is_mostly_flags(cells[cells != ""])]
    if named is None and not found and (may_have_notes or columns.empty):
        return np.ones(len(columns), dtype=bool)
    column = named or (found[0] if len(found) == 1 else None)
    if column is None or (mask := masks[column]) is None:
        raise InputError(
            f"It needs one column of true and false with no other value, or one such called "
            f"{option!r}. It has {listing(found or columns)}."
        )
    if re.fullmatch(_PERMITS, names.fold(column)):
        raise InputError(f"Column {column!r} seems to mark what is allowed. Mark what is not.")
    if may_have_notes and not (mask.all() or re.fullmatch(_FORBIDS, names.fold(column))):
        audit.warn(
            f"Column {column!r} is taken as the flag of {option}, so "
            f"{counted((~mask).sum(), 'row')} of its file will restrict nothing. If that is right, "
            f"call the column {option!r}. If not, remove it.",
            is_serious=True,
        )
    return mask


def _is_mostly_flags(cells: "pd.Series[str]") -> bool:
    is_bit = pd.to_numeric(cells, errors="coerce").isin([0, 1])
    return bool((is_bit | cells.str.casefold().isin(YES | NO)).mean() >= 0.5)
