"""The result of a rolling run: each factor's signals, weights and recorded causes."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from alpha_plugin.engine.coefficients import without_coefficients
from alpha_plugin.engine.history import SignalHistory, join_histories
from alpha_plugin.errors import InputError, listing, require_choice, unknown
from alpha_plugin.model.significance import p_values, t_ratios

WARMING_UP = "waiting for a full window"
DETAILS = ("alpha", "std_error", "p_value", "signal", "weight")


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
        return without_coefficients(self.history(name).gates).copy()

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
    def is_outline(self) -> bool:
        """Whether the rows were let go, as in a streamed run."""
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


def join_signals(parts: Sequence[SignalSet]) -> SignalSet:
    """The same factors over consecutive dates, end to end."""
    histories = {name: join_histories([part.history(name) for part in parts]) for name in parts[0]}
    return SignalSet(histories, _all_left_out(parts), parts[0].settings)


def merge_signals(runs: Sequence[SignalSet]) -> SignalSet:
    """Different signals side by side."""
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
