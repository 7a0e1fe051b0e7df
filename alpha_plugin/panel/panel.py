"""Define the panel: a cross-section per rebalance date, paired with the next period's returns."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.panel.parsed_rows import ParsedRows
from alpha_plugin.panel.roles import VOLATILITY, Roles
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.identifiers import kind_of, label_text
from alpha_plugin.settings import Day
from alpha_plugin.timing.grid import Grid, span_of
from alpha_plugin.timing.sessions import to_dates

VOLUME_SESSIONS = 21
_IDLE_SESSIONS = 3  # with no volume, after which an asset is taken as halted


@dataclass(frozen=True, eq=False)
class TableColumns:
    series: "dict[Hashable, pd.Series[Any]]"
    rows: Sequence[Ints]  # by date, the positions of the universe's rows in `series`
    value_traded: Sequence[Floats] | None  # by date, if a daily table has closes and volumes
    last_closes: "pd.Series[float] | None"  # unadjusted, by asset; the Series' name is their date
    idle: Sequence[Hashable] = ()  # the assets with no volume in the table's last days
    roles: Roles = field(default_factory=Roles)
    flags: Mapping[Hashable, tuple[Ints, Ints]] = field(default_factory=dict)  # see `flags_in`

    @property
    def market_value(self) -> Hashable | None:
        return self.roles.market_value if self.roles.market_value in self.series else None

    def at(self, name: str, t: int) -> Floats:
        column = self.series[names.require(self.series, name)]
        return np.asarray(column.array.take(self.rows[t]).to_numpy(float, na_value=np.nan))

    def volume_at(self, name: str, t: int) -> Floats:
        """Daily value traded. A volume in shares is multiplied by the close."""
        column = self.roles.columns[names.require(self.series, name)]
        if column.unit == VOLATILITY:
            raise InputError(f"Column {name!r} is mostly under 1, so it is taken as a volatility.")
        if column.role != "volume":
            return self.at(name, t)
        if self.value_traded is None:
            raise InputError(
                f"Column {name!r} is named like a number of shares, and the table has no daily "
                f"closes to value them. {self.roles.price_faults}Give the daily value traded, "
                "under a name such as 'traded'."
            )
        return self.value_traded[t]

    def since(self, first: int) -> "TableColumns":
        traded = None if self.value_traded is None else self.value_traded[first:]
        return replace(self, rows=self.rows[first:], value_traded=traded)


NO_COLUMNS = TableColumns({}, (), None, None)


def keep_columns(
    placed: GridRows, steps: Ints, rows: Sequence[Ints], parsed: ParsedRows
) -> TableColumns:
    """Keep the numeric columns. `rows` are each step's universe."""
    frame, spec, roles = placed.frame, parsed.spec, parsed.inputs.roles
    series = {
        name: one for name, one in frame.items() if one.dtype.kind in "fiub" and name != "asset"
    }
    close, unadjusted, volume = (
        name if name in series else None for name in (roles.close, roles.raw_close, roles.volume)
    )
    traded = None
    if placed.grid.frequency == "daily" and close is not None and volume is not None:
        values = (series[close].abs() * series[volume]).to_numpy(float, na_value=np.nan)
        traded = _trailing_means(placed, placed.spread(roles.lot * values), steps, rows)
    closes = None if unadjusted is None else _last_closes(frame, series[unadjusted], spec.end)
    idle = [] if volume is None else _idle(frame, series[volume], spec.end, placed.grid)
    sizes = [len(one) for one in rows]
    if 2 * sum(sizes) < len(frame):  # copy these few rows so that the table can be freed
        kept = np.concatenate(rows)
        series = {name: one.iloc[kept].reset_index(drop=True) for name, one in series.items()}
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return TableColumns(series, rows, traded, closes, idle, roles)


def _trailing_means(
    placed: GridRows, flat: Floats, steps: Ints, rows: Sequence[Ints]
) -> list[Floats]:
    codes = np.full(len(placed.frame), -1)
    codes[placed.rows] = placed.codes
    means = []
    for step, today in zip(steps.tolist(), rows, strict=True):
        window = placed.spans.window(flat, codes[today], step - VOLUME_SESSIONS + 1, step)
        counts = (~np.isnan(window)).sum(axis=0)
        means.append(np.nansum(window, axis=0) / np.where(counts > 0, counts, np.nan))
    return means


def _idle(frame: pd.DataFrame, volumes: "pd.Series[Any]", end: Day | None, grid: Grid) -> list[Any]:
    last = (
        len(grid.stamps) if end is None else np.searchsorted(grid.stamps, span_of(end)[1], "right")
    )
    first, last = to_dates(
        grid.stamps[[max(last - (_IDLE_SESSIONS if grid.frequency == "daily" else 1), 0), last - 1]]
    )
    is_recent = frame["date"].between(first, last)
    is_idle = volumes[is_recent].groupby(frame["asset"][is_recent], observed=True).max() == 0
    return is_idle.index[is_idle].tolist() if 2 * is_idle.sum() < len(is_idle) else []


def _last_closes(
    frame: pd.DataFrame, closes: "pd.Series[Any]", end: Day | None
) -> "pd.Series[float] | None":
    dates = frame["date"][closes.notna()]
    date = (dates if end is None else dates[dates <= to_dates(span_of(end))[1]]).max()
    if pd.isna(date):
        return None
    last = frame["date"] == date
    prices = pd.Series(
        closes[last].to_numpy(float, na_value=np.nan), frame["asset"][last].tolist(), name=date
    )
    return prices[~prices.index.duplicated()].abs()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The universe at one rebalance date. The arrays are read-only and own their memory."""

    assets: Ints  # (n,) ascending positions in `PanelData.assets`
    x: Floats  # (n, L) known at this date's close
    next_returns: Floats  # (n,) ending at the next date; NaN if not wholly observed
    groups: Ints | None  # (n,) positions in `PanelData.groups`
    is_missing: Bools | None = None  # (n, L) where `x` has the middle rank for a missing value
    redundant: Floats | None = None  # (n, k) the `given` values of dropped characteristics

    @property
    def given(self) -> Floats:
        """`x`, with NaN for the missing values."""
        return self.x if self.is_missing is None else np.where(self.is_missing, np.nan, self.x)


class Derivation(NamedTuple):
    """The derived characteristics (the last columns of X) and their inputs, for recomputing."""

    characteristics: Sequence[Characteristic]
    fields: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class PanelData:
    """The contents of a `Panel`, for use by the library's other packages."""

    assets: "pd.Index[Any]"
    characteristics: tuple[str, ...]  # the constant comes first
    groups: tuple[str, ...]
    snapshots: tuple[Snapshot, ...]
    steps: Ints  # the grid position of each snapshot
    following: Ints  # the later rebalance steps, if this is a block of a longer panel
    asset_returns: AssetReturns
    audit: Audit
    settings: dict[str, Any]
    columns: TableColumns = NO_COLUMNS
    derivation: Derivation | None = None
    # The characteristics before redundant ones were dropped, if any were. A screen shows them all.
    undropped: tuple[str, ...] = ()

    @property
    def given_names(self) -> tuple[str, ...]:
        """The characteristics that were asked for, without the constant."""
        return (self.undropped or self.characteristics)[1:]

    def given_values(self, t: int) -> Floats:
        """(n, k) the `given_names` on date `t`, with NaN for the missing values."""
        snapshot = self.snapshots[t]
        if snapshot.redundant is None:
            return snapshot.given[:, 1:]
        is_kept = np.isin(self.given_names, self.characteristics)
        values = np.empty((len(snapshot.assets), len(is_kept)))
        values[:, is_kept], values[:, ~is_kept] = snapshot.given[:, 1:], snapshot.redundant
        return values

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return to_dates(self.grid.days[self.steps])

    @property
    def grid(self) -> Grid:
        return self.asset_returns.grid

    @property
    def identifier_kind(self) -> str | None:
        """What the assets' labels are, such as permno, if the table's column said so."""
        return kind_of(self.audit.keys.get("asset"))

    @property
    def frequency(self) -> str:
        return self.grid.schedule

    @property
    def periods_per_year(self) -> float:
        return self.grid.periods_per_year

    def to_frame(self, *, next_return: bool) -> pd.DataFrame:
        """The characteristics as the model sees them, with `next_return`, by (date, asset)."""
        snapshots = self.snapshots
        frame = pd.DataFrame(
            np.concatenate([snapshot.x for snapshot in snapshots]),
            index=row_index(self.dates, self.assets, [snapshot.assets for snapshot in snapshots]),
            columns=list(self.characteristics),
        )
        if next_return:
            returns = np.concatenate([snapshot.next_returns for snapshot in snapshots])
            frame.insert(frame.shape[1], "next_return", returns, allow_duplicates=True)
        if self.groups:
            codes = np.concatenate([np.asarray(snapshot.groups) for snapshot in snapshots])
            groups = pd.Series(pd.Categorical.from_codes(codes, pd.Index(self.groups)), frame.index)
            frame.insert(frame.shape[1], "group", groups, allow_duplicates=True)
        return frame

    @cached_property
    def digests(self) -> list[str]:
        """By date, a hash of the data first known then. Saved runs store it, so never change it."""
        labels = pd.util.hash_array(label_text(self.assets).to_numpy(), categorize=False)
        digests, ended = [], np.empty(0)
        for snapshot in self.snapshots:
            digest = hashlib.sha256(labels[snapshot.assets].astype("<u8").tobytes())
            for values in (snapshot.x, np.nan_to_num(ended, nan=-9)):
                digest.update(np.ascontiguousarray(values, "<f8").data)
            digests.append(digest.hexdigest()[:16])
            ended = snapshot.next_returns
        return digests

    def for_refits(self, first: int, stop: int) -> "PanelData":
        """The dates `first:stop` without the assets' returns, small enough to send to a worker."""
        asset_returns = replace(self.asset_returns, values=np.empty(0), delisted=None, exits=None)
        return replace(
            self,
            snapshots=self.snapshots[first:stop],
            steps=self.steps[first:stop],
            asset_returns=asset_returns,
            columns=NO_COLUMNS,
            derivation=None,
        )

    def for_evaluation(self, first: int, *, whole: bool) -> "PanelData":
        """The dates from `first` on. Characteristics and columns are kept only if `whole`."""
        snapshots = self.snapshots[first:]
        panel = replace(
            self,
            snapshots=snapshots
            if whole
            else tuple(replace(one, x=np.empty((0, 0)), is_missing=None) for one in snapshots),
            steps=self.steps[first:],
            asset_returns=replace(self.asset_returns),
            columns=self.columns.since(first)
            if whole
            else replace(self.columns, series={}, rows=(), value_traded=None, flags={}),
            derivation=None,
        )
        vars(panel)["digests"] = self.digests[first:]
        return panel


def row_index(
    dates: pd.DatetimeIndex, labels: "pd.Index[Any]", assets: Sequence[Ints]
) -> pd.MultiIndex:
    """Build a (date, asset) index. `assets` has, for each date, positions in `labels`."""
    date_codes = np.repeat(np.arange(len(dates)), [len(codes) for codes in assets])
    return coded_index(dates, date_codes, labels, np.concatenate([np.arange(0), *assets]))


def coded_index(
    dates: "pd.Index[Any]", date_codes: Ints, labels: "pd.Index[Any]", asset_codes: Ints
) -> pd.MultiIndex:
    """A (date, asset) index with no unused labels, which would scramble the order of `unstack`."""
    levels: list[Any] = []
    codes: list[Any] = []
    for level, positions in ((dates, date_codes), (labels, asset_codes)):
        is_used = np.bincount(positions, minlength=len(level)) > 0
        levels.append(level[is_used])
        codes.append(positions if is_used.all() else (np.cumsum(is_used) - 1)[positions])
    return pd.MultiIndex(levels, codes, names=["date", "asset"], verify_integrity=False)


class Panel:
    """Validated returns and characteristics, with one cross-section per rebalance date.

    Make one with `panel_from_returns` or `panel_from_prices`. A panel is immutable. The
    characteristics dated t are known at t's close, and are paired with the return that starts then.

    Examples
    --------
    >>> table = ap.simulate.market(50, 24).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value"])
    >>> len(panel.dates), panel.frequency, panel.characteristics
    (24, 'monthly', ('const', 'size', 'value'))
    """

    def __init__(self, data: PanelData) -> None:
        self._data = data

    @property
    def assets(self) -> "pd.Index[Any]":
        """The identifiers of all the table's assets, sorted as text."""
        return self._data.assets

    @property
    def characteristics(self) -> tuple[str, ...]:
        """The names of the L characteristics. The constant comes first."""
        return self._data.characteristics

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups, if the panel has any."""
        return self._data.groups

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The rebalance dates."""
        return self._data.dates

    @property
    def frequency(self) -> str:
        """The rebalance schedule: "monthly", "weekly", "daily", "explicit"..."""
        return self._data.frequency

    @property
    def periods_per_year(self) -> float:
        """The number of rebalances in a year, used to annualise results."""
        return self._data.periods_per_year

    @property
    def losses(self) -> dict[str, int]:
        """How many rows or values were dropped or filled, by cause."""
        return dict(self._data.audit.losses)

    @property
    def notes(self) -> list[str]:
        """Notes on how the data was interpreted, followed by any warnings."""
        return self._data.audit.notes + self._data.audit.warnings

    @property
    def flagged(self) -> pd.DataFrame:
        """Every row that a warning points to: its `date`, `asset`, `return` and `reason`."""
        rows = pd.DataFrame(self._data.audit.flagged, columns=["date", "asset", "return", "reason"])
        return rows.astype({"date": "datetime64[ns]", "return": float})

    def to_frame(self, *, next_return: bool = True) -> pd.DataFrame:
        """Return the characteristics as the model uses them, after any ranking.

        Parameters
        ----------
        next_return : bool, default True
            Include the return that starts on each row's date. It is **not known** on that date, so
            never use it to compute a signal.

        Returns
        -------
        DataFrame
            By (date, asset): the L characteristics, `next_return`, and `group` if there is one.
        """
        return self._data.to_frame(next_return=next_return)

    def __repr__(self) -> str:
        n_rows = sum(len(snapshot.assets) for snapshot in self._data.snapshots)
        return (
            f"Panel({len(self.assets):,} assets, {len(self.dates):,} {self.frequency} dates from "
            f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, {n_rows:,} rows; "
            f"characteristics: {', '.join(self.characteristics)})"
        )

    def _repr_html_(self) -> str:
        sizes = [len(snapshot.assets) for snapshot in self._data.snapshots]
        span = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        facts = {
            "Dates": f"{len(sizes):,} {self.frequency}, {span}",
            "Assets": f"{len(self.assets):,}; {min(sizes):,} to {max(sizes):,} on a date",
            "Characteristics": ", ".join(self.characteristics),
            "Groups": f"{len(self.groups):,}",
            **{cause.capitalize(): f"{count:,}" for cause, count in self.losses.items()},
        }
        with pd.option_context("display.max_colwidth", None):
            return pd.Series(facts).to_frame("Panel").to_html()


def data_of(panel: object) -> PanelData:
    if not isinstance(panel, Panel):
        raise InputError(
            f"Expected a Panel, not a {type(panel).__name__}. Make one with panel_from_returns "
            "or panel_from_prices."
        )
    return panel._data
