"""Hold the results of a rolling run: signals, weights, coefficients and skipped dates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.engine.estimator import COEFFICIENT_COLUMNS
from alpha_plugin.engine.factor import GatedSignal
from alpha_plugin.errors import InputError, listing, nearest, require_choice, unknown
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.model.inference import critical_values, p_values, t_ratios
from alpha_plugin.panel.panel import PanelData, coded_index, row_index
from alpha_plugin.reading.identifiers import label_text, match_labels, values_of
from alpha_plugin.timing import asof
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.sessions import day_numbers, to_dates

ROW_COLUMNS = ["alpha", "std_error", "degrees_of_freedom", "signal", "weight"]
GATE_COLUMNS = ["estimated", "passed", "by_chance"]

TRIALS = "chosen_among"  # in a set's settings: the size of the library that it was taken from
WARMING_UP = "waiting for a full window"
DETAILS = ("alpha", "std_error", "p_value", "signal", "weight")


@dataclass(frozen=True, eq=False)
class SignalHistory:
    rows: pd.DataFrame  # ROW_COLUMNS by (date, asset), for the dates that were fitted
    gates: pd.DataFrame  # GATE_COLUMNS and diagnostics, by date; by_chance is NaN without a test
    causes: dict[pd.Timestamp, str]  # why a date has no signal or no position
    coefficients: pd.DataFrame | None = None  # COEFFICIENT_COLUMNS by (date, characteristic)

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> "SignalHistory":
        causes = {date: cause for date, cause in self.causes.items() if first <= date <= last}
        table = self.coefficients
        if table is not None:
            dates = table.index.get_level_values("date")
            is_inside = (dates >= first) & (dates <= last)
            table = table[is_inside] if is_inside.any() else None
        return SignalHistory(self.rows.loc[first:last], self.gates.loc[first:last], causes, table)

    def outline(self) -> "SignalHistory":
        """Drop the per-asset rows, and keep the per-date counts and causes."""
        index = row_index(pd.DatetimeIndex([]), pd.Index([], dtype=object), [])
        return replace(self, rows=pd.DataFrame(index=index, columns=ROW_COLUMNS, dtype=float))


def join_histories(histories: Sequence[SignalHistory]) -> SignalHistory:
    """Concatenate histories that cover consecutive date ranges."""
    causes = {date: cause for history in histories for date, cause in history.causes.items()}
    histories = [history for history in histories if len(history.gates)] or histories[:1]
    gates = pd.concat([history.gates for history in histories])
    indexes: list[Any] = [history.rows.index for history in histories]
    labels = pd.Index(np.concatenate([index.levels[1] for index in indexes])).unique()
    labels = labels[label_text(labels).argsort()]
    dates = np.concatenate(
        [gates.index.get_indexer(one.levels[0])[one.codes[0]] for one in indexes]
    )
    assets = np.concatenate([labels.get_indexer(one.levels[1])[one.codes[1]] for one in indexes])
    index = coded_index(gates.index, dates, labels, assets)
    values = np.concatenate([history.rows.to_numpy().T for history in histories], axis=1)
    rows = pd.DataFrame(values.T, index, ROW_COLUMNS, copy=False)
    tables = [one.coefficients for one in histories if one.coefficients is not None]
    return SignalHistory(rows, gates, causes, pd.concat(tables) if tables else None)


class SignalHistoryBuilder:
    """Collects a history date by date. Dates are positions in the panel."""

    def __init__(self) -> None:
        self._dates: list[int] = []
        self._columns: dict[str, list[Floats]] = {name: [] for name in ROW_COLUMNS}
        self._gates: list[dict[str, float]] = []
        self._causes: dict[int, str] = {}
        self._coefficients: dict[int, Floats] = {}

    def add(self, t: int, gated: GatedSignal, weights: Floats, cause: str | None) -> None:
        estimate = gated.estimate
        std_error = np.nan if estimate.std_error is None else estimate.std_error
        row = (estimate.alpha, std_error, estimate.degrees_of_freedom, gated.values, weights)
        for column, values in zip(self._columns.values(), row, strict=True):
            column.append(np.full(len(weights), values, dtype=float))
        missing = int(np.count_nonzero(np.isnan(gated.values)))
        passed = int(np.count_nonzero(gated.values)) - missing
        self._dates.append(t)
        counts = (len(weights) - missing, passed, gated.by_chance)
        self._gates.append({**dict(zip(GATE_COLUMNS, counts, strict=True)), **gated.diagnostics})
        if estimate.coefficients is not None:
            self._coefficients[t] = estimate.coefficients
        if cause:
            self.explain(t, cause)

    def explain(self, t: int, cause: str) -> None:
        self._causes[t] = cause

    def build(self, panel: PanelData, others: Iterable[SignalHistory] = ()) -> SignalHistory:
        """Build the history. To save memory, reuse the index of any of `others` with its dates."""
        dates, assets = panel.dates[self._dates], [panel.snapshots[t].assets for t in self._dates]
        same = [one.rows.index for one in others if one.gates.index.equals(dates)]
        index = same[0] if same else row_index(dates, panel.assets, assets)
        # Free each column's pieces before joining the next column, to limit peak memory.
        columns = {
            name: np.concatenate([np.empty(0), *self._columns.pop(name)]) for name in ROW_COLUMNS
        }
        table = None
        if self._coefficients:
            fitted, values = list(self._coefficients), np.array(list(self._coefficients.values()))
            table = coefficient_table(panel.dates[fitted], panel.characteristics, values)
        return SignalHistory(
            pd.DataFrame(columns, index, copy=False),
            pd.DataFrame(self._gates, dates, None if self._gates else GATE_COLUMNS, dtype=float),
            dict(zip(panel.dates[list(self._causes)], self._causes.values(), strict=True)),
            table,
        )


def coefficient_table(
    dates: pd.DatetimeIndex, names: Sequence[str], values: Floats
) -> pd.DataFrame:
    """Label `values`, which are by date, characteristic and column."""
    index = pd.MultiIndex.from_product([dates, names], names=["date", "characteristic"])
    return pd.DataFrame(values.reshape(-1, values.shape[-1]), index, COEFFICIENT_COLUMNS)


def coefficients(name: str, history: SignalHistory) -> pd.DataFrame:
    """A signal's coefficients by (date, characteristic), with 95% confidence intervals."""
    if history.coefficients is None:
        raise InputError(
            f"{name!r} has no coefficients. An inside alpha and alpha_blend have them, and so can "
            "a plugin's Estimate. If it was saved by an earlier release, compute it again."
        )
    table = history.coefficients.copy()
    degrees = table.pop("degrees_of_freedom")
    ratios = {one: float(critical_values(0.05, one)) for one in degrees.dropna().unique()}
    margins = table["std_error"] * degrees.map(ratios)
    return table.assign(low=table["coefficient"] - margins, high=table["coefficient"] + margins)


def explain(
    name: str,
    history: SignalHistory,
    panel: PanelData,
    asset: object,
    last_day: pd.Timestamp | None,
) -> pd.DataFrame:
    """One asset's alpha by characteristic, on the latest rebalance date up to `last_day`."""
    fitted = coefficients(name, history)
    t = len(panel.dates) - 1 if last_day is None else int((panel.dates <= last_day).sum()) - 1
    date, snapshot = panel.dates[max(t, 0)], panel.snapshots[max(t, 0)]
    if t < 0 or date not in history.gates.index:
        cause = history.causes.get(date, "the requested date is before its first signal")
        raise InputError(f"{name!r} has no signal on {date:%Y-%m-%d}: {cause}.")
    labels, wanted = panel.assets[snapshot.assets], pd.Index([asset])
    rows = history.rows.loc[date]
    (row,), (own_row,) = match_labels(labels, wanted), match_labels(rows.index, wanted)
    if row < 0 or own_row < 0 or np.isnan(alpha := rows["alpha"].iloc[own_row]):
        hint = nearest(asset, labels) if match_labels(panel.assets, wanted)[0] < 0 else ""
        raise InputError(f"{str(asset)!r} has no estimate on {date:%Y-%m-%d}.{hint}")
    if date not in fitted.index:
        raise InputError(f"{name!r} has no coefficients on {date:%Y-%m-%d}.")
    table = pd.DataFrame(fitted.loc[date])[["coefficient", "std_error"]].dropna(axis="columns")
    outside = None
    if tuple(table.index) == panel.characteristics:
        outside = _outside_part(values_of(rows["alpha"], labels), snapshot.x, table["coefficient"])
    if outside is None:
        raise InputError(
            f"This is not the panel on which {name!r} was computed, or its coefficients are not "
            "those of its alphas on the characteristics."
        )
    table.insert(0, "value", snapshot.x[row])
    table["contribution"] = table["value"] * table["coefficient"]
    if outside.any() or "std_error" not in table:
        rest = {"contribution": [alpha - table["contribution"].sum()], "part": "outside"}
        last = pd.DataFrame(rest, pd.Index(["outside_forecast"], name="characteristic"))
        table = pd.concat([table.assign(part="inside"), last])
    table["share"] = table["contribution"] / (alpha or np.nan)
    return table.sort_values("contribution", key=np.abs, ascending=False)


def _outside_part(alphas: Floats, x: Floats, slopes: "pd.Series[float]") -> Floats | None:
    """What the slopes leave of the alphas, or None unless it is orthogonal to `x`."""
    known = ~np.isnan(alphas)
    inside = x[known] @ slopes.to_numpy()
    if np.allclose(inside, alphas[known], rtol=1e-6, atol=1e-12):
        return np.zeros(len(inside))
    outside = alphas[known] - inside
    scale = np.abs(x).max() * np.abs(alphas[known]).sum()
    return outside if np.allclose(outside @ x[known], 0, atol=1e-8 * scale) else None


class SignalSet:
    """Signals by name. A row dated t uses nothing later than t's close."""

    def __init__(
        self,
        histories: dict[str, SignalHistory],
        left_out: dict[pd.Timestamp, str],
        settings: dict[str, Any],
    ) -> None:
        self.histories = histories
        self.left_out = left_out
        self.settings = settings

    @property
    def names(self) -> list[str]:
        return list(self.histories)

    def __iter__(self) -> Iterator[str]:
        return iter(self.histories)

    def __len__(self) -> int:
        return len(self.histories)

    def details(self, name: str) -> pd.DataFrame:
        """alpha, std_error, p_value (not adjusted), signal and weight, by (date, asset)."""
        return pd.DataFrame({column: self.column(name, column) for column in DETAILS})

    def to_frame(self, column: str = "signal", *, copy: bool = True) -> pd.DataFrame:
        """One of the columns of `details` for every factor, by (date, asset)."""
        series = [self.column(name, column, copy=copy) for name in self]
        index = series[0].index
        if all(one.index.equals(index) for one in series):
            columns = {one.name: pd.Series(one.array, index, copy=False) for one in series}
            return pd.DataFrame(columns, copy=False)
        return pd.concat(series, axis=1).sort_index()

    def gates(self, name: str) -> pd.DataFrame:
        """By date: how many assets had an estimate, passed the gate, and would pass by chance."""
        return self.history(name).gates.copy()

    @property
    def skipped(self) -> pd.DataFrame:
        """Each date on which a factor has no signal or no position, with the cause."""
        rows = [
            (date, name, why) for name in self for date, why in self.history(name).causes.items()
        ]
        return pd.DataFrame(rows, columns=["date", "factor", "cause"])

    @property
    def periods_left_out(self) -> pd.DataFrame:
        """Each period that no window could use, by the date it starts on, with the cause."""
        return pd.DataFrame(list(self.left_out.items()), columns=["date", "cause"])

    def between(self, dates: pd.DatetimeIndex) -> "SignalSet":
        histories = {
            name: history.between(dates[0], dates[-1]) for name, history in self.histories.items()
        }
        return SignalSet(histories, self.left_out, self.settings)

    def select(self, names: Sequence[str]) -> "SignalSet":
        if len(names) == 0:
            raise InputError("Name at least one signal.")
        settings = self.settings
        if "factors" in settings:
            by_name = {one["name"]: one for one in settings["factors"]}
            settings = settings | {"factors": [by_name[name] for name in names if name in by_name]}
        return SignalSet({name: self.history(name) for name in names}, self.left_out, settings)

    @property
    def trials(self) -> int:
        """The number of signals that were tried, as far as is known."""
        return max(len(self), _largest_library(self.settings))

    @property
    def is_outline(self) -> bool:
        """Whether the per-asset rows were dropped, as in a streamed run."""
        return any(len(one.gates) and one.rows.empty for one in self.histories.values())

    def outline(self) -> "SignalSet":
        histories = {name: history.outline() for name, history in self.histories.items()}
        return SignalSet(histories, self.left_out, self.settings)

    def history(self, name: str) -> SignalHistory:
        if name not in self.histories:
            raise unknown("signal", name, self.histories)
        return self.histories[name]

    def column(self, name: str, column: str, *, copy: bool = True) -> "pd.Series[float]":
        require_choice("column", column, DETAILS)
        rows = self.history(name).rows
        if column == "p_value":
            ratios = t_ratios(rows["alpha"].to_numpy(), rows["std_error"].to_numpy())
            values = p_values(ratios, rows["degrees_of_freedom"].to_numpy())
        else:
            values = rows[column].to_numpy(copy=copy)
        return pd.Series(values, rows.index, name=name, copy=False)


def _largest_library(settings: dict[str, Any]) -> int:
    """Merged and combined signals keep the settings of their parts."""
    parts = [*settings.get("runs", []), *filter(None, [settings.get("parts")])]
    return max([int(settings.get(TRIALS, 0)), *map(_largest_library, parts)])


def join_signals(parts: Sequence[SignalSet]) -> SignalSet:
    """Concatenate signal sets that have the same factors and cover consecutive date ranges."""
    histories = {name: join_histories([part.history(name) for part in parts]) for name in parts[0]}
    return SignalSet(histories, _all_left_out(parts), parts[0].settings)


def merge_signals(runs: Sequence[SignalSet]) -> SignalSet:
    """Combine signal sets that have different factors."""
    histories: dict[str, SignalHistory] = {}
    for run in runs:
        if repeated := histories.keys() & run.histories.keys():
            raise InputError(
                f"More than one signal is called {listing(sorted(repeated))}. Rename one."
            )
        histories |= run.histories
    settings = [run.settings for run in runs if run.settings]
    return SignalSet(
        histories, _all_left_out(runs), settings[0] if len(settings) == 1 else {"runs": settings}
    )


def _all_left_out(parts: Sequence[SignalSet]) -> dict[pd.Timestamp, str]:
    return {date: cause for part in parts for date, cause in part.left_out.items()}


def by_session(
    rows: pd.DataFrame, history: SignalHistory, own_calendar: str, calendar: str, lag: int = 0
) -> pd.DataFrame:
    """Repeat each rebalance date's rows on every session of `calendar` until the next rebalance.

    `rows` come from `history`, are indexed by (date, asset) and were computed on `own_calendar`.
    A skipped rebalance date also ends the previous signal, so stale values are not carried forward.
    """
    dates = np.union1d(
        day_numbers(history.gates.index), day_numbers(pd.DatetimeIndex(list(history.causes)))
    )
    edges = _closes(dates, own_calendar)
    sessions = cal.sessions_between(calendar, edges[0], edges[-1] + 7 * lag + 200)
    firsts = np.searchsorted(sessions, edges) + lag
    index: Any = rows.index
    row_dates = np.searchsorted(dates, day_numbers(index.levels[0]))[index.codes[0]]
    offsets = np.searchsorted(row_dates, np.arange(len(dates) + 1))
    date_of_session = np.repeat(np.arange(len(dates)), np.diff(firsts))
    sizes = np.diff(offsets)[date_of_session]
    taken = np.arange(sizes.sum()) + np.repeat(
        offsets[date_of_session] - np.cumsum(sizes) + sizes, sizes
    )
    daily = coded_index(
        to_dates(sessions[firsts[0] : firsts[-1]]),
        np.repeat(np.arange(len(sizes)), sizes),
        index.levels[1],
        index.codes[1][taken],
    )
    return rows.reset_index(drop=True).take(taken).set_axis(daily)


def _closes(dates: Ints, calendar: str) -> Ints:
    """The day on which each signal became known, followed by the next expected rebalance day."""
    dating = asof.read_stamps(dates, np.zeros(len(dates), dtype=np.int64), calendar)
    if dating.frequency in cal.MONTHS_PER_PERIOD:
        due = cal.add_months(dating.ends[-1:], cal.MONTHS_PER_PERIOD[dating.frequency])
    else:
        due = dates[-1:] + (int(np.median(np.diff(dates))) if len(dates) > 1 else 1)
    if not dating.names_periods:
        return np.append(dates, due)
    # A period's label may fall on a weekend, so use the last session on or before it.
    return cal.last_sessions(calendar, np.append(dates, due))
