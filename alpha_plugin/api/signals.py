"""Compute signals, read them, and load saved ones."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, overload

import pandas as pd

from alpha_plugin.api.arguments import FactorLike, as_list, open_panel, resolve_factors
from alpha_plugin.engine.rolling import Plan, require_some_signal, roll
from alpha_plugin.engine.signal_set import SignalSet, by_session, coefficients, explain
from alpha_plugin.errors import InputError, require_count
from alpha_plugin.evaluation.user_signals import TAKEN_FROM
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import Panel, PanelData, data_of
from alpha_plugin.progress import Progress, progress_bar
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report.run_page import signals_html
from alpha_plugin.scale.blocks import AnyPanel, Job
from alpha_plugin.scale.scan import ScannedPanel, header_of
from alpha_plugin.scale.streaming import refit_in_blocks
from alpha_plugin.scale.workers import Workers
from alpha_plugin.settings import (
    DEFAULT_CALENDAR,
    DEFAULT_FACTORS,
    Day,
    ScaleOptions,
    WindowOptions,
)
from alpha_plugin.storage.results import SavedRun
from alpha_plugin.storage.table_files import export_signals
from alpha_plugin.timing.grid import span_of
from alpha_plugin.timing.sessions import to_dates


class Signals:
    """Signals by name, from `compute_signals` or `load_signals`.

    A row dated t uses nothing later than t's close. ``signals[name]`` is a Series by (date, asset):
    the alpha where it is significant, 0 where it is not, and NaN where there is no estimate.
    ``signals[[name, ...]]`` is `Signals` again, and keeps each one's hedged weights.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "inside_alpha", window=24)
    >>> list(signals["inside_alpha"].index.names)
    ['date', 'asset']
    >>> signals.details("inside_alpha").columns.tolist()
    ['alpha', 'std_error', 'p_value', 'signal', 'weight']
    """

    def __init__(
        self, signals: SignalSet, panel: PanelData | None = None, calendar: str = DEFAULT_CALENDAR
    ) -> None:
        self._signals, self._panel = signals, panel
        self._calendar = calendar if panel is None else panel.grid.calendar

    @property
    def names(self) -> list[str]:
        """The signals' names, in the order in which they were asked for."""
        return self._signals.names

    @overload
    def __getitem__(self, name: str) -> "pd.Series[float]": ...

    @overload
    def __getitem__(self, name: list[str]) -> "Signals": ...

    def __getitem__(self, name: str | list[str]) -> "pd.Series[float] | Signals":
        if not isinstance(name, str) and isinstance(name, Iterable):
            return Signals(self._signals.select(list(name)), self._panel, self._calendar)
        series = self._signals.column(name, "signal")
        series.attrs[TAKEN_FROM] = name
        return series

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def details(self, name: str) -> pd.DataFrame:
        """All that is known of one signal.

        Parameters
        ----------
        name : str

        Returns
        -------
        DataFrame
            By (date, asset): `alpha`, `std_error`, `p_value` (not adjusted), `signal`, and the
            factor's own `weight`, before any portfolio rule.
        """
        return self._signals.details(name)

    def to_frame(self, column: str = "signal") -> pd.DataFrame:
        """Every signal side by side.

        Parameters
        ----------
        column : str
            One of the columns of `details`.

        Returns
        -------
        DataFrame
            By (date, asset), with a column per signal.
        """
        return self._signals.to_frame(column)

    def wide(self, name: str, column: str = "signal") -> pd.DataFrame:
        """One signal as dates by assets.

        Parameters
        ----------
        name : str
        column : str
            One of the columns of `details`.
        """
        return self._signals.column(name, column).unstack("asset")

    def daily(
        self, name: str, calendar: str | None = None, *, column: str = "signal", lag: int = 0
    ) -> "pd.Series[float]":
        """One signal by (date, asset) for every session, as it was known at that session's close.

        A value lasts until the next rebalance, even if its asset stops trading. The last one lasts
        one period, and so runs past the end of the data.

        Parameters
        ----------
        name : str
        calendar : str, optional
            Whose sessions to use. By default the panel's.
        column : str
            One of the columns of `details`.
        lag : int
            Delay each value by this many sessions. Use 1 for a library that is read before the
            close.
        """
        require_count("lag", lag, 0)
        rows, history = self._signals.column(name, column).to_frame(), self._signals.history(name)
        return by_session(rows, history, self._calendar, calendar or self._calendar, lag)[name]

    def coefficients(self, name: str) -> pd.DataFrame:
        """What a unit of each characteristic adds to an inside alpha, at each refit.

        Parameters
        ----------
        name : str

        Returns
        -------
        DataFrame
            By (date, characteristic): the `coefficient`, its `std_error`, and a 95% band from `low`
            to `high`. A ranked characteristic runs over one unit, from its lowest to its highest.
        """
        return coefficients(name, self._signals.history(name))

    def explain(
        self, name: str, asset: object, date: Day | None = None, *, panel: Panel | None = None
    ) -> pd.DataFrame:
        """Why one asset has its inside alpha: each characteristic's part, largest first.

        Parameters
        ----------
        name : str
        asset : label
        date : str or date, optional
            The latest rebalance up to this day, month or year is used. By default the last.
        panel : Panel, optional
            Needed only for signals that were loaded or streamed.

        Returns
        -------
        DataFrame
            By characteristic: the asset's `value`, the `coefficient` with its `std_error`, their
            product as the `contribution`, and its `share` of the alpha. `details` says whether that
            alpha passed the gate; an asset that did not may still be held as a hedge.
        """
        data = self._panel if panel is None else data_of(panel)
        if data is None or not data.snapshots:
            raise InputError("These signals do not hold their characteristics. Pass panel=.")
        last_day = None if date is None else to_dates(span_of(date))[1]
        return explain(name, self._signals.history(name), data, asset, last_day)

    def export(self, path: PathLike, column: str = "signal", *, wide: str | None = None) -> None:
        """Write one table, replacing the file only once the new one is whole.

        Its `weight` is the factor's own. `Report.weights` are those held after the portfolio rule.

        Parameters
        ----------
        path : path
            A .parquet or .csv file.
        column : str
            One of the columns of `details`.
        wide : str, optional
            Write this signal alone, as dates by assets. By default there is a column per signal.
        """
        export_signals(self._signals, Path(path), column, wide)

    def gates(self, name: str) -> pd.DataFrame:
        """By date: how many assets were `estimated`, `passed` the gate, and would `by_chance`.

        `outside_forecast` and the blends also have the t-ratio of each band of lags.

        Parameters
        ----------
        name : str
        """
        return self._signals.gates(name)

    @property
    def skipped(self) -> pd.DataFrame:
        """Each `date` on which a `factor` has no signal or no position, with the `cause`."""
        return self._signals.skipped

    @property
    def periods_left_out(self) -> pd.DataFrame:
        """Each period that no window could use, by the `date` it starts on, with the `cause`."""
        return self._signals.periods_left_out

    def __repr__(self) -> str:
        histories = self._signals.histories
        parts = [f"{name}: {len(history.gates):,} dates" for name, history in histories.items()]
        return f"Signals({', '.join(parts)})"

    def _repr_html_(self) -> str:
        return signals_html(self._signals)


def set_of(signals: Signals) -> SignalSet:
    return signals._signals


def compute_signals(
    panel: Panel | ScannedPanel,
    factors: FactorLike | Iterable[FactorLike] = DEFAULT_FACTORS,
    window: int = WindowOptions.window,
    *,
    expanding: bool = WindowOptions.expanding,
    max_missing: float = WindowOptions.max_missing,
    plugins: Sequence[object] = (),
    jobs: int = ScaleOptions.jobs,
    client: Any = None,
    progress: bool | None = None,
) -> Signals:
    """Refit at every rebalance date on trailing data, and give each factor's signal.

    The signal dated t is fitted on the periods whose returns have ended by t's close.

    Parameters
    ----------
    panel : Panel or ScannedPanel
    factors : str, Factor, function, or a list of these
        Registered names (add `_ungated` to drop the gate), `Factor` objects, or plain functions of
        a `Window`.
    window : int
        The number of past periods; with `expanding`, the fewest to start with.
    expanding : bool
        Use every past period.
    max_missing : float
        The share of a window's periods that may be unusable.
    plugins : list
        Objects or modules with hooks, beside the installed ones.
    jobs : int
        How many local processes to refit on.
    client : distributed.Client, optional
        A Dask client to refit on instead.
    progress : bool, optional
        Show a bar. By default only on a terminal.

    Returns
    -------
    Signals

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, ["inside_alpha", "outside_alpha"], window=36)
    Signals(inside_alpha: 12 dates, outside_alpha: 12 dates)
    """
    registry = Registry(as_list(plugins))
    plan = Plan(resolve_factors(factors, registry), window, expanding, max_missing)
    job, bar = Job((plan,), registry), progress_bar("Refitting", progress)
    source = open_panel(panel)
    (signals,) = refit(source, job, Workers(jobs, client), bar)
    kept = source if isinstance(source, PanelData) else None
    return Signals(signals, kept, str(header_of(source).settings["calendar"]))


def load_signals(folder: PathLike, *, bundle: str | None = None) -> Signals:
    """The signals of a saved run, from this release or any earlier one.

    Parameters
    ----------
    folder : path
        Written by `run`, `Report.save` or ``alpha-plugin run``.
    bundle : str, optional
        The Zipline bundle that the assets came from. Those saved as ``Equity(8 [AMD])`` come back
        as its own objects, which join to a Pipeline's output. Other labels stay text.

    Returns
    -------
    Signals
        With the assets as text, unless `bundle` gives them back.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> _ = ap.run(panel, "out", "inside_alpha", window=36)
    >>> ap.load_signals("out")
    Signals(inside_alpha: 12 dates)
    """
    run = SavedRun(Path(folder))
    signals = run.signals(list(run.manifest["signals"]))
    if bundle is not None:
        from alpha_plugin.zipline.bundles import with_assets

        signals = with_assets(signals, bundle)
    settings = run.manifest["settings"].get("panel", {})
    return Signals(signals, calendar=settings.get("calendar", DEFAULT_CALENDAR))


def refit(panel: AnyPanel, job: Job, workers: Workers, progress: Progress) -> list[SignalSet]:
    """Every date's signals, in memory, for each of the job's plans."""
    if isinstance(panel, PanelData) and panel.settings.get("balanced"):
        panel.audit.warn(
            "The panel was balanced with hindsight: it holds only the assets that survived, which "
            "flatters a backtest."
        )
    if isinstance(panel, PanelData) and workers.is_serial:
        runs = roll(panel, job.plans, job.observer, progress)
    else:
        runs = refit_in_blocks(panel, job, workers, progress)
    for signals in runs:
        require_some_signal(signals)
    return runs
