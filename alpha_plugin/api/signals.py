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
from alpha_plugin.scale.blocks import AnyPanel, Job, refit_in_blocks
from alpha_plugin.scale.scan import ScannedPanel, header_of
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
    """A collection of named signals, from `compute_signals` or `load_signals`.

    A row dated t uses no data later than the close of t. ``signals[name]`` is a Series by
    (date, asset). It holds the alpha where the alpha passes the significance test (the *gate*), 0
    where it does not, and NaN where there is no estimate. ``signals[[name, ...]]`` selects a
    smaller `Signals`, which keeps the hedged weights. In every method, `name` is one of `names`.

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
        """The names of the signals, in the order in which they were requested."""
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
        """Return the estimates, tests and weights of one signal.

        Returns
        -------
        DataFrame
            Indexed by (date, asset), with the columns `alpha`, `std_error`, `p_value` (not adjusted
            for multiple tests), `signal` and `weight` (before any portfolio rule). A blend's
            `alpha` and `signal` are its weights, and not a return per period.
        """
        return self._signals.details(name)

    def to_frame(self, column: str = "signal") -> pd.DataFrame:
        """Return a table indexed by (date, asset), with a column per signal.

        Parameters
        ----------
        column : str, default "signal"
            The column of `details` that supplies the values.
        """
        return self._signals.to_frame(column)

    def wide(self, name: str, column: str = "signal") -> pd.DataFrame:
        """Return one signal as a table of dates by assets.

        Parameters
        ----------
        column : str, default "signal"
            The column of `details` that supplies the values.
        """
        return self._signals.column(name, column).unstack("asset")

    def daily(
        self, name: str, calendar: str | None = None, *, column: str = "signal", lag: int = 0
    ) -> "pd.Series[float]":
        """Return one signal by (date, asset) for every trading session, as known at its close.

        A value is carried forward to the next rebalance date, even if its asset stops trading. The
        last value is carried for one period, so the result runs past the end of the data.

        Parameters
        ----------
        calendar : str, optional
            The trading calendar that supplies the sessions. By default it is the panel's.
        column : str, default "signal"
            The column of `details` that supplies the values.
        lag : int, default 0
            The delay of each value, in sessions. Use 1 if a backtester reads it before the close.
        """
        require_count("lag", lag, 0)
        rows, history = self._signals.column(name, column).to_frame(), self._signals.history(name)
        return by_session(rows, history, self._calendar, calendar or self._calendar, lag)[name]

    def coefficients(self, name: str) -> pd.DataFrame:
        """Return the alpha per unit of each characteristic, at each rebalance date.

        An inside alpha has these, and so has any factor whose `Estimate` gives them. Those of
        `alpha_blend` are weights, with no standard errors.

        Returns
        -------
        DataFrame
            Indexed by (date, characteristic): the `coefficient`, its `std_error`, and a 95%
            confidence interval from `low` to `high`. For a ranked characteristic, one unit is the
            distance from the lowest asset to the highest.
        """
        return coefficients(name, self._signals.history(name))

    def explain(
        self, name: str, asset: object, date: Day | None = None, *, panel: Panel | None = None
    ) -> pd.DataFrame:
        """Split one asset's alpha into a contribution per characteristic, largest first.

        The signal must have `coefficients`. For `alpha_blend` it splits the asset's weight. What
        is orthogonal to the characteristics is one more row, `outside_forecast`, and the column
        `part` then says whether a row belongs to the inside or the outside part.

        Parameters
        ----------
        asset : label
            The asset's identifier in the panel.
        date : str or date, optional
            A day, month or year. The last rebalance date up to its end is used. By default the
            last rebalance date of all is used.
        panel : Panel, optional
            The source of the characteristics. Only loaded or streamed signals need it.

        Returns
        -------
        DataFrame
            A row per characteristic: the asset's `value`, the `coefficient`, its `std_error`, the
            `contribution` (value times coefficient) and its `share` of the alpha. See `details` for
            whether the alpha is significant. If it is not, the asset may still be held as a hedge.
        """
        data = self._panel if panel is None else data_of(panel)
        if data is None or not data.snapshots:
            raise InputError("Loaded or streamed signals have no characteristics. Pass panel=.")
        last_day = None if date is None else to_dates(span_of(date))[1]
        return explain(name, self._signals.history(name), data, asset, last_day)

    def export(self, path: PathLike, column: str = "signal", *, wide: str | None = None) -> None:
        """Write the signals to a file. An existing file is replaced only once writing succeeds.

        Parameters
        ----------
        path : path
            A .parquet or .csv file.
        column : str, default "signal"
            The column of `details` to write. "weight" is before the portfolio rule; for the
            weights after it, see `Report.weights`.
        wide : str, optional
            The name of one signal to write as dates by assets. By default each signal is a column.
        """
        export_signals(self._signals, Path(path), column, wide)

    def gates(self, name: str) -> pd.DataFrame:
        """Count, for each date, the assets whose alpha passed the significance test.

        Returns
        -------
        DataFrame
            The numbers of assets that were `estimated`, that `passed`, and that are expected to
            pass `by_chance`. `outside_forecast` and the blends add a t-ratio per band of lags.
        """
        return self._signals.gates(name)

    @property
    def skipped(self) -> pd.DataFrame:
        """Each `date` on which a `factor` has no signal or no position, with the `cause`."""
        return self._signals.skipped

    @property
    def periods_left_out(self) -> pd.DataFrame:
        """The periods that no fit could use, each with its start `date` and the `cause`."""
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
    """Compute each factor's signal by refitting on a trailing window at every rebalance date.

    The signal dated t is fitted only on periods that have ended by the close of t.

    Parameters
    ----------
    panel : Panel or ScannedPanel
        The returns and characteristics.
    factors : str, Factor, function, or a list of these
        Registered names, `Factor` objects, or functions of a `Window`. Add `_ungated` to a name to
        keep insignificant alphas too. The default is `inside_alpha`, `outside_alpha`, `total_alpha`
        and `outside_shock`.
    window : int, default 60
        The number of past periods in each fit.
    expanding : bool, default False
        Fit on all past periods, once there are `window` of them.
    max_missing : float, default 0.2
        The share of a window's periods that may be unusable.
    plugins : list, optional
        Objects or modules that implement hooks, in addition to the installed plugins.
    jobs : int, default 1
        The number of local processes to refit on.
    client : distributed.Client, optional
        A Dask client to refit on, instead of local processes.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown only on a terminal.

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
    """Load the signals of a run that was saved by this release or an earlier one.

    Parameters
    ----------
    folder : path
        A folder written by `run`, `Report.save` or ``alpha-plugin run``.
    bundle : str, optional
        The Zipline bundle that the assets came from. Labels such as ``Equity(8 [AMD])`` then become
        Zipline's asset objects, so they join to a Pipeline's output. All other labels are strings.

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
    """Compute the signals of all dates in memory. Return a `SignalSet` per plan of the job."""
    if isinstance(panel, PanelData) and panel.settings.get("balanced"):
        panel.audit.warn(
            "The panel was balanced with hindsight: it holds only the assets that survived, which "
            "flatters a backtest.",
            is_serious=True,
        )
    if isinstance(panel, PanelData) and workers.is_serial:
        runs = roll(panel, job.plans, job.observer, progress)
    else:
        runs = refit_in_blocks(panel, job, workers, progress)
    for signals in runs:
        require_some_signal(signals, header_of(panel).audit)
    return runs
