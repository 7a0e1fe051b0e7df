"""`Report`: the results of an evaluation, as tables, charts, pages and orders."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from alpha_plugin.api.arguments import ByAssetOrFile, as_list
from alpha_plugin.api.signals import Signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import attribution, comparison
from alpha_plugin.evaluation.attribution import LAGS
from alpha_plugin.evaluation.comparison import over_periods, read_factor_returns
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import HORIZONS
from alpha_plugin.evaluation.scenarios import orders_of
from alpha_plugin.evaluation.sorts import sorts
from alpha_plugin.portfolio.simulator import FIGURES
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report.charts import figure_of
from alpha_plugin.report.run_page import TITLE, render_run, report_html
from alpha_plugin.report.sections import drop_redundant_net
from alpha_plugin.report.tear_sheet import render_tear_sheet, show_tear_sheet
from alpha_plugin.settings import Day, Frame, OrderOptions
from alpha_plugin.storage.publishing import write_whole
from alpha_plugin.storage.results import save_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report:
    """The backtest results of one or more signals, from `evaluate`, `run` or `trade`.

    In every method, `name` is the name of one signal. A row dated by *signal date* describes the
    holding period that starts on that date. `returns` and `net_returns` are instead dated by the
    end of the period. Each table is computed on first use.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> report = ap.evaluate(ap.compute_signals(panel, "inside_alpha", window=24), panel)
    >>> report.returns.shape
    (23, 1)
    >>> report.save("out").name
    'report.html'
    """

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation

    @property
    def signals(self) -> Signals:
        """The signals that were evaluated. Your own signals are aligned to the panel's dates."""
        self._require_rows()
        return Signals(self._evaluation.signals, self._evaluation.panel)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The rebalance dates that all signals have in common. Comparisons use only these dates."""
        return self._evaluation.dates

    @property
    def summary(self) -> pd.DataFrame:
        """Performance on `dates`, a row per signal. docs/statistics.md defines the columns."""
        return self._evaluation.summary

    @property
    def returns(self) -> pd.DataFrame:
        """Returns before costs, with a column per signal, dated by the end of each period.

        A column is NaN before its signal's first date and after its last. docs/alphalens.md shows
        how to get daily returns for pyfolio.
        """
        return self._evaluation.returns

    @property
    def net_returns(self) -> pd.DataFrame:
        """`returns` minus each period's borrowing fees and the cost of the trades at its start."""
        return self._evaluation.net_returns

    @property
    def turnover(self) -> pd.DataFrame:
        """Purchases plus sales as a share of capital, by signal date. It allows for price drift."""
        return self._evaluation.turnover

    @property
    def weights(self) -> pd.DataFrame:
        """The weights that the rule chose at each close, by (date, asset), a column per signal."""
        return self._evaluation.weights

    @property
    def losses(self) -> dict[str, int]:
        """The number of rows or values that were dropped or filled, by cause."""
        return self._evaluation.audit.losses.copy()

    def trades(self, name: str) -> pd.DataFrame:
        """Return the trading statistics of one signal's portfolio, by signal date.

        Returns
        -------
        DataFrame
            `turnover`, `cost`, `gross` exposure and `largest_weight` are shares of capital.
            `effective_names` is the number of equal positions with the same concentration.
            `predicted_volatility` is per period, and needs a risk model. `cause` says why the
            portfolio rule did not trade or could not meet a limit. `names` is the number of
            positions.
        """
        return self._evaluation.trades(name)[[*FIGURES[2:], "cause", "names"]]

    def orders(
        self,
        name: str,
        holdings: "ByAssetOrFile | None" = None,
        prices: "ByAssetOrFile | None" = None,
        capital: float | None = None,
        *,
        min_trade: float = OrderOptions.min_trade,
        lot: int = OrderOptions.lot,
        reserve: float = OrderOptions.reserve,
    ) -> pd.DataFrame:
        """Compute the orders for the panel's last date, using the backtest's portfolio rule.

        Parameters
        ----------
        holdings : Series, mapping, DataFrame or path, optional
            The number of shares held, by asset, negative if short. By default you hold only cash.
            A holding outside the universe is closed, unless a restriction keeps it. A frame or a
            file is read as ``--holdings`` is, so it may be a broker's export.
        prices : Series, mapping, DataFrame or path, optional
            Unadjusted prices by asset. The default is the input table's last unadjusted closes.
        capital : float, optional
            The portfolio's net value, cash included. It is required unless `Costs.capital` was set.
        min_trade : float, default 0
            The smallest value of an order, in the currency of the prices.
        lot : int, default 1
            Orders are multiples of this number of shares, unless they close a position.
        reserve : float, default 0
            The share of the capital to keep in cash. The rule invests the rest, within its limits.

        Returns
        -------
        DataFrame
            A row per order, largest first: `side`, signed `shares`, `price`, `value`, expected
            `cost`, the shares `held` before, the `weight` after, a `note`, and the `signal_date`
            and `signal_age_days`. `action` tells buy, sell, short and cover apart, and
            `closing_shares` is how much of the order closes a position.
        """
        options = OrderOptions(min_trade=min_trade, lot=lot, reserve=reserve)
        return orders_of(self._evaluation, name, holdings, prices, capital, options)

    def factor_data(self, name: str, column: str = "signal") -> pd.DataFrame:
        """Return Alphalens' `factor_data` table. Its first column is the next period's return.

        Parameters
        ----------
        column : {"signal", "weight"}, default "signal"
            Whether Alphalens' `factor` column holds the signal or the portfolio's weight. The
            weights are those that earn `returns`: as filled, and less any benchmark.
        """
        return self._evaluation.factor_data(name, column)

    def ic(self, name: str) -> "pd.Series[float]":
        """Return the IC by signal date: the rank correlation of signal and next period's return."""
        return self._evaluation.ic(name)

    def buckets(self, name: str) -> pd.DataFrame:
        """Return each bucket's mean return above the average asset, standard error and turnover.

        The buckets are quintiles of the signal, or short, flat and long for a gated signal.
        """
        return self._evaluation.buckets(name)

    def by_group(self, name: str) -> pd.DataFrame:
        """Return each group's mean IC, and its buckets' mean returns above the average asset."""
        return self._evaluation.by_group(name)

    def decay(self, horizons: Sequence[int] = HORIZONS) -> pd.DataFrame:
        """Return the mean IC at each horizon, with a row per signal and a column per horizon.

        Parameters
        ----------
        horizons : list of int, default (1, 2, 3, 6, 12)
            The numbers of periods ahead, where 1 is the next period. Each horizon uses the return
            of that single period, not the cumulative return.
        """
        return self._evaluation.decay(horizons)

    def signal_correlations(self) -> pd.DataFrame:
        """Return the cross-sectional rank correlations between signals, averaged over dates."""
        return self._evaluation.signal_correlations()

    def return_correlations(self) -> pd.DataFrame:
        """Return the correlations between the signals' portfolio returns, before costs."""
        return self._evaluation.return_correlations()

    def sharpe_differences(self, *, draws: int = 1999, seed: int = 0) -> pd.DataFrame:
        """Test the difference in net Sharpe ratio of each pair of signals, with a 95% interval.

        Parameters
        ----------
        draws : int, default 1999
            The number of block-bootstrap draws.
        seed : int, default 0
            The seed of the bootstrap.
        """
        return self._evaluation.sharpe_differences(draws=draws, seed=seed)

    def spanning(self, on: str | Sequence[str] | None = None, *, net: bool = False) -> pd.DataFrame:
        """Regress each signal's returns on other signals', and test the annual alpha.

        Parameters
        ----------
        on : str or list of str, optional
            The signals to use as regressors, such as those you already trade. By default each
            signal is regressed on all the others, so similar signals hide each other's alpha.
        net : bool, default False
            Use all returns after costs. Decide on this: an alpha before costs often goes in costs.
        """
        return self._evaluation.spanning(None if on is None else as_list(on), net=net)

    def sorts(
        self,
        name: str,
        bins: int = 5,
        weight: "str | Frame | None" = None,
        within: "str | Frame | None" = None,
        breakpoints: "str | Frame | None" = None,
    ) -> pd.DataFrame:
        """Sort the assets by the signal on each of `dates`, and average each bin's next return.

        Each column is a name in the input table or numbers by (date, asset), as known on the date.

        Parameters
        ----------
        bins : int, default 5
            The number of bins, cut as by `pandas.qcut`. A gated signal has short, flat and long.
        weight : str, Series or DataFrame, optional
            The weights within a bin, such as the market value. By default they are equal.
        within : str, Series or DataFrame, optional
            Split the assets into thirds by this column first, and sort within each third.
        breakpoints : str, Series or DataFrame, optional
            A column of 1 or 0 that marks the assets whose values set the bins, such as NYSE stocks.

        Returns
        -------
        DataFrame
            A row per bin, from 1 (lowest), and "high-low": the `annual_return` before costs, its
            Newey-West `t`, and the mean number of `names`. `within` adds a first level, 1 to 3.
        """
        return sorts(self._evaluation, name, bins, weight, within, breakpoints)

    def exposures(self, name: str) -> pd.DataFrame:
        """Return the portfolio's exposure to each characteristic and group, by signal date.

        The exposure to a characteristic is the sum of weight times value, so `const` is the net
        exposure. The exposure to a group is the sum of its weights. With `long_only`, the weights
        are active weights, relative to the benchmark.
        """
        return attribution.exposures(self._evaluation, name)

    def attribution(self, name: str) -> pd.DataFrame:
        """Split `returns` into the contribution of each exposure and a `specific` residual.

        Each period's asset returns are regressed on the characteristics and groups known at its
        start. Like `returns`, the table is before costs and dated by the end of each period.
        """
        return self._evaluation.by_period_end(attribution.attribution(self._evaluation, name))

    def alphas(
        self,
        factor_returns: "Frame",
        *,
        net: bool = False,
        unit: Literal["decimal", "percent"] | None = None,
    ) -> pd.DataFrame:
        """Regress each signal's returns on your own factor returns, with Newey-West errors.

        Parameters
        ----------
        factor_returns : DataFrame or Series
            Excess returns, with a column per factor, dated by the end of each period. A file from
            Kenneth French's library, read by `read_table`, also works. Returns of a higher
            frequency than the panel's are compounded, and a column `RF` is ignored.
        net : bool, default False
            Use the signals' returns after costs.
        unit : {"decimal", "percent"}, optional
            The unit of `factor_returns`. The default is decimal, but French's percents are found.

        Returns
        -------
        DataFrame
            A row per signal: the annual `alpha`, its `t` and `p_value`, `r_squared`, each factor's
            `beta_<name>` and `t_<name>`, and the number of `periods` that the factors cover.
        """
        evaluation, series = self._evaluation, read_factor_returns(factor_returns, unit)
        dates, panel = evaluation.dates, evaluation.panel
        factors = over_periods(series, evaluation.calendar.loc[dates], panel.grid)
        returns = evaluation.net if net else evaluation.gross
        return comparison.factor_alphas(returns.loc[dates], factors, panel.periods_per_year)

    def by_year(self) -> pd.DataFrame:
        """Return `return`, `net_return`, mean `turnover` and `periods` for each (signal, year)."""
        return attribution.by_year(self._evaluation)

    def rolling_sharpe(self, periods: int | None = None) -> pd.DataFrame:
        """Return each signal's annualised Sharpe ratio after costs, over a trailing window.

        Parameters
        ----------
        periods : int, optional
            The length of the window, in periods. By default it is three years.
        """
        return attribution.rolling_sharpe(self._evaluation, periods)

    def by_side(self, name: str) -> pd.DataFrame:
        """Split the annual return before costs into `long`, `short` and `net exposure` rows.

        Each side's return is measured against the average asset. The columns are as in `by`.
        """
        return attribution.sides(self._evaluation, name)

    def by(self, name: str, column: "str | Frame", bins: int = 3) -> pd.DataFrame:
        """Split the annual return before costs among bins of assets, such as size terciles.

        Parameters
        ----------
        column : str, Series or DataFrame
            The values to bin by, as known on each signal date: a numeric column of the input table,
            a characteristic, "group", or numbers by (date, asset).
        bins : int, default 3
            The number of equal-sized bins on each date. Tied values share a bin.

        Returns
        -------
        DataFrame
            A row per bin: the `annual_return` earned against the bin's average asset, its `t` and
            `p_value`, the mean `gross` exposure, and the return `per_gross`. The last row is the
            return from net positions in whole bins. The rows add up to the annual return.
        """
        return attribution.by_column(self._evaluation, name, column, bins)

    def best_positions(self, name: str, count: int = 10) -> pd.DataFrame:
        """List the single-period positions that earned the most, by (signal date, asset).

        Parameters
        ----------
        count : int, default 10
            The largest number of positions to list.

        Returns
        -------
        DataFrame
            The `weight`, the asset's `return`, their product (`contribution`), and its `share` of
            the summed portfolio return before costs. The share is NaN unless that sum is positive.
        """
        return attribution.best_positions(self._evaluation, name, count)

    def by_lag(self, lags: Sequence[int] = LAGS) -> pd.DataFrame:
        """Repeat the backtest with delayed trades, a row per (signal, lag). It needs daily data.

        Parameters
        ----------
        lags : list of int, default (0, 1, 2, 5)
            The numbers of trading sessions from the signal to the trade.
        """
        return attribution.by_lag(self._evaluation, lags)

    def between(self, start: Day | None = None, end: Day | None = None) -> "Report":
        """Restrict the report to the periods that end in a date range, keeping the same trades.

        Parameters
        ----------
        start, end : str or date, optional
            The limits of the range, each a year, a month or a day. Both are included.
        """
        return Report(self._evaluation.between(start, end))

    def plot(self, kind: str = "returns", name: str | None = None) -> "Figure":
        """Return one chart of the HTML report as a matplotlib figure.

        Parameters
        ----------
        kind : str, default "returns"
            "returns", "rolling_sharpe", "decay" and "correlations" show all signals. "ic",
            "buckets", "gate", "bands", "exposures", "attribution", "years" and "coefficients" show
            one signal.
        name : str, optional
            The signal to show. It is required if the chart shows one and the report has several.
        """
        return figure_of(self._evaluation, kind, name)

    def tear_sheet(
        self, name: str, prices: "Frame | None" = None, *, save: PathLike | None = None
    ) -> None:
        """Show Alphalens' full tear sheet, corrected for signals that are gated or not daily.

        Parameters
        ----------
        prices : DataFrame or Series, optional
            Adjusted daily closes, wide or long. With prices, the sheet uses every session and
            forward returns of 1, 5 and 21 sessions. Without them, it uses the rebalance dates.
        save : path, optional
            An HTML file to write instead of showing the sheet. An existing file is replaced.
        """
        if save is None:
            show_tear_sheet(self._evaluation, name, prices)
        else:
            page = render_tear_sheet(self._evaluation, name, prices)
            write_whole(Path(save), lambda path: path.write_text(page, encoding="utf-8"))

    def to_html(self, title: str = TITLE) -> str:
        """Return the report as a self-contained HTML page, with `title` as its heading."""
        return render_run(self._evaluation, title)

    def save(self, folder: PathLike, *, title: str = TITLE) -> Path:
        """Write the signals, weights, summary, report.html and run.json. Return the page's path.

        Parameters
        ----------
        folder : path
            The folder to write to. An earlier run in it is replaced, but other files never are.
        title : str, default "Alpha report"
            The title of report.html.
        """
        self._require_rows()
        return save_run(Path(folder), self._evaluation, lambda: self.to_html(title))

    def _require_rows(self) -> None:
        if self._evaluation.signals.is_outline:
            raise InputError(
                "A streamed run writes its rows to its folder and keeps none. Open them with "
                "load_signals(folder)."
            )

    def __repr__(self) -> str:
        shown = ["ic", "ic_t", "sharpe", "net_sharpe", "turnover", "periods"]
        return repr(drop_redundant_net(self.summary).filter(shown))

    def _repr_html_(self) -> str:
        return report_html(self._evaluation)


def evaluation_of(report: Report) -> Evaluation:
    return report._evaluation
