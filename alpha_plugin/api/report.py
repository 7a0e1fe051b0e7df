"""`Report`: the results of an evaluation, as tables, charts, pages and orders."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from alpha_plugin.api.arguments import as_list
from alpha_plugin.api.signals import Signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import attribution, comparison
from alpha_plugin.evaluation.attribution import LAGS
from alpha_plugin.evaluation.comparison import over_periods, read_factor_returns
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import HORIZONS
from alpha_plugin.evaluation.scenarios import orders_of
from alpha_plugin.portfolio.simulator import FIGURES
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report.charts import figure_of
from alpha_plugin.report.run_page import TITLE, render_run, report_html
from alpha_plugin.report.sections import without_free_net
from alpha_plugin.report.tear_sheet import render_tear_sheet, show_tear_sheet
from alpha_plugin.settings import Day, Frame, OrderOptions
from alpha_plugin.storage.publishing import write_whole
from alpha_plugin.storage.results import save_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report:
    """Signals set against the next period's returns, from `evaluate` or `run`.

    Each table is computed when it is first asked for. Tables by signal date describe the period
    that starts on that date; `returns` and `net_returns` are dated by the period's end.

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
        """The signals evaluated, with the user's own placed on the panel's dates."""
        self._require_rows()
        return Signals(self._evaluation.signals, self._evaluation.panel)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The rebalance dates within every signal's span. All comparisons use these alone."""
        return self._evaluation.dates

    @property
    def summary(self) -> pd.DataFrame:
        """A row per signal, over the common dates. docs/statistics.md defines each column."""
        return self._evaluation.summary

    @property
    def returns(self) -> pd.DataFrame:
        """Returns before costs, a column per signal, by the date on which each period ends.

        A column is NaN outside its signal's span. docs/alphalens.md makes it daily for pyfolio.
        """
        return self._evaluation.returns

    @property
    def net_returns(self) -> pd.DataFrame:
        """`returns` less the cost of the trades that opened each period, and its borrowing fees."""
        return self._evaluation.net_returns

    @property
    def turnover(self) -> pd.DataFrame:
        """By signal date: purchases plus sales against the drifted weights, over capital."""
        return self._evaluation.turnover

    @property
    def weights(self) -> pd.DataFrame:
        """The weights held after the portfolio rule, by (date, asset), a column per signal."""
        return self._evaluation.weights

    @property
    def losses(self) -> dict[str, int]:
        """How many rows or values were dropped or filled, by cause."""
        return self._evaluation.audit.losses.copy()

    def trades(self, name: str) -> pd.DataFrame:
        """What the portfolio rule did on each signal date.

        Parameters
        ----------
        name : str

        Returns
        -------
        DataFrame
            `turnover`, `cost`, `gross` exposure and `largest_weight`, as shares of capital;
            `effective_names`; `predicted_volatility` over the period, if a risk model was used; and
            the `cause` if the rule did not trade or a limit gave way.
        """
        return self._evaluation.trades(name)[[*FIGURES[2:], "cause"]]

    def orders(
        self,
        name: str,
        holdings: "Mapping[Any, float] | pd.Series[Any] | None" = None,
        prices: "Mapping[Any, float] | pd.Series[Any] | None" = None,
        capital: float | None = None,
        *,
        min_trade: float = OrderOptions.min_trade,
        lot: int = OrderOptions.lot,
    ) -> pd.DataFrame:
        """What to buy and sell now, by the backtested rule, on the panel's last date's signal.

        Parameters
        ----------
        name : str
        holdings : Series or mapping, optional
            The shares held, by asset; negative if short. None means cash. A holding outside the
            universe is sold, whatever its size.
        prices : Series or mapping, optional
            Unadjusted prices by asset. By default the table's last raw closes, if it has any.
        capital : float
            The portfolio's net value, cash included. By default that of the costs.
        min_trade : float
            The smallest value worth an order.
        lot : int
            Orders are whole multiples of it, unless they close a position.

        Returns
        -------
        DataFrame
            A row per order, largest first: `side`, signed `shares`, `price`, `value`, expected
            `cost`, the shares `held` before, the `weight` after, a `note`, and the `signal_date`
            and `signal_age_days`.
        """
        return orders_of(self._evaluation, name, holdings, prices, capital, min_trade, lot)

    def factor_data(self, name: str, column: str = "signal") -> pd.DataFrame:
        """Alphalens' format, by (date, asset). Its first column is the next period's return.

        Parameters
        ----------
        name : str
        column : {"signal", "weight"}
            What Alphalens takes as the factor: the signal, or the weight held.
        """
        return self._evaluation.factor_data(name, column)

    def ic(self, name: str) -> "pd.Series[float]":
        """By signal date, the rank correlation of the signal with the next return.

        Parameters
        ----------
        name : str
        """
        return self._evaluation.ic(name)

    def buckets(self, name: str) -> pd.DataFrame:
        """By quintile, or by sign for a gated signal: return over the average, and turnover.

        Parameters
        ----------
        name : str
        """
        return self._evaluation.buckets(name)

    def by_group(self, name: str) -> pd.DataFrame:
        """A row per group: the mean IC within it, and each bucket's return over the average.

        Parameters
        ----------
        name : str
        """
        return self._evaluation.by_group(name)

    def decay(self, horizons: Sequence[int] = HORIZONS) -> pd.DataFrame:
        """The mean IC with a single later period's return, as signals by horizons.

        Parameters
        ----------
        horizons : list of int
            How many periods ahead; 1 is the next.
        """
        return self._evaluation.decay(horizons)

    def signal_correlations(self) -> pd.DataFrame:
        """The mean over dates of each pair's rank correlation across assets."""
        return self._evaluation.signal_correlations()

    def return_correlations(self) -> pd.DataFrame:
        """The correlation of each pair's returns before costs."""
        return self._evaluation.return_correlations()

    def sharpe_differences(self, *, draws: int = 1999, seed: int = 0) -> pd.DataFrame:
        """Each pair's difference in net Sharpe ratio, with an interval and a test.

        Parameters
        ----------
        draws, seed : int
            Of the block bootstrap.
        """
        return self._evaluation.sharpe_differences(draws=draws, seed=seed)

    def spanning(self, on: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The annual return of each signal that others do not explain, before costs.

        Parameters
        ----------
        on : str or list of str, optional
            The signals that you already have. Each of the rest is regressed on these alone. By
            default each is regressed on all the others, its own near copies too.
        """
        return self._evaluation.spanning(None if on is None else as_list(on))

    def exposures(self, name: str) -> pd.DataFrame:
        """By signal date, the held weights times each characteristic, and their sum in each group.

        `const` is the net exposure. Under `long_only` the weights are those over the benchmark.

        Parameters
        ----------
        name : str
        """
        return attribution.exposures(self._evaluation, name)

    def attribution(self, name: str) -> pd.DataFrame:
        """The return that each exposure brought, and a `specific` rest. They add up to `returns`.

        Each period's returns are regressed on the characteristics and groups known at its start.
        Like `returns`, it is before costs and dated by the period's end.

        Parameters
        ----------
        name : str
        """
        return self._evaluation.by_period_end(attribution.attribution(self._evaluation, name))

    def alphas(
        self,
        factor_returns: "Frame",
        *,
        net: bool = False,
        unit: Literal["decimal", "percent"] | None = None,
    ) -> pd.DataFrame:
        """Each signal's alpha and betas against factors of your own, with Newey-West errors.

        Parameters
        ----------
        factor_returns : DataFrame or Series
            Excess returns by the date they end on, a column per factor; or French's file from
            `read_table`. More frequent ones are compounded, and a column `RF` is left out.
        net : bool
            Use returns after costs.
        unit : {"decimal", "percent"}, optional
            Decimal by default, but French's percents are recognised.

        Returns
        -------
        DataFrame
            A row per signal: the annual `alpha`, its `t` and `p_value`, `r_squared`, each factor's
            `beta_` and `t_`, and the `periods` that the factors cover.
        """
        evaluation, series = self._evaluation, read_factor_returns(factor_returns, unit)
        dates, panel = evaluation.dates, evaluation.panel
        factors = over_periods(series, evaluation.calendar.loc[dates], panel.grid)
        returns = evaluation.net if net else evaluation.gross
        return comparison.factor_alphas(returns.loc[dates], factors, panel.periods_per_year)

    def by_year(self) -> pd.DataFrame:
        """By (signal, year): the compounded `return` and `net_return`, `turnover` and `periods`."""
        return attribution.by_year(self._evaluation)

    def rolling_sharpe(self, periods: int | None = None) -> pd.DataFrame:
        """Each signal's annual Sharpe ratio after costs, over the periods up to each period's end.

        Parameters
        ----------
        periods : int, optional
            Three years of them by default.
        """
        return attribution.rolling_sharpe(self._evaluation, periods)

    def by_side(self, name: str) -> pd.DataFrame:
        """What the longs and the shorts each added over the average asset, before costs.

        The columns are those of `by`. With the `net exposure` they add up to the annual return.

        Parameters
        ----------
        name : str
        """
        return attribution.sides(self._evaluation, name)

    def by(self, name: str, column: "str | Frame", bins: int = 3) -> pd.DataFrame:
        """Where the return before costs was earned: by size, say, as it was known at each signal.

        Parameters
        ----------
        name : str
        column : str, Series or DataFrame
            A numeric column of the table, a characteristic, "group", or numbers by (date, asset).
        bins : int
            Equal bins on each date. Ties stay together.

        Returns
        -------
        DataFrame
            A row per bin: the `annual_return` that it added over its own average, with its `t` and
            `p_value`; its mean `gross` exposure; and the return `per_gross`. With the last row, for
            bets between bins, they add up to the annual return.
        """
        return attribution.by_column(self._evaluation, name, column, bins)

    def best_positions(self, name: str, count: int = 10) -> pd.DataFrame:
        """The stock-periods that earned most, by (signal date, asset).

        Parameters
        ----------
        name : str
        count : int

        Returns
        -------
        DataFrame
            Each one's `weight`, `return`, their product as its `contribution`, and its `share` of
            the summed return before costs, if that is positive.
        """
        return attribution.best_positions(self._evaluation, name, count)

    def by_lag(self, lags: Sequence[int] = LAGS) -> pd.DataFrame:
        """By (signal, lag): the result of entering that many sessions late. It needs daily data.

        Parameters
        ----------
        lags : list of int
        """
        return attribution.by_lag(self._evaluation, lags)

    def between(self, start: Day | None = None, end: Day | None = None) -> "Report":
        """The same backtest, on the periods that end within a span. Nothing is traded afresh.

        Parameters
        ----------
        start, end : str or date, optional
            A year, a month or a day; both are included.
        """
        return Report(self._evaluation.between(start, end))

    def plot(self, kind: str = "returns", name: str | None = None) -> "Figure":
        """One chart of the page, as a matplotlib figure.

        Parameters
        ----------
        kind : str
            Of all signals: "returns", "rolling_sharpe", "decay" or "correlations". Of one: "ic",
            "buckets", "gate", "bands", "exposures", "attribution", "years" or "coefficients".
        name : str, optional
            The signal, if the chart shows one and the report has several.
        """
        return figure_of(self._evaluation, kind, name)

    def tear_sheet(
        self, name: str, prices: "Frame | None" = None, *, save: PathLike | None = None
    ) -> None:
        """Alphalens' full tear sheet, with turnover and cumulative returns that suit the signal.

        Parameters
        ----------
        name : str
        prices : DataFrame or Series, optional
            Adjusted daily closes, wide or long. With them the sheet is by session, with forward
            returns of 1, 5 and 21 sessions. Without them it is by rebalance.
        save : path, optional
            Write it to this HTML file, replacing any, instead of showing it.
        """
        if save is None:
            show_tear_sheet(self._evaluation, name, prices)
        else:
            page = render_tear_sheet(self._evaluation, name, prices)
            write_whole(Path(save), lambda path: path.write_text(page, encoding="utf-8"))

    def to_html(self, title: str = TITLE) -> str:
        """One self-contained page.

        Parameters
        ----------
        title : str
        """
        return render_run(self._evaluation, title)

    def save(self, folder: PathLike, *, title: str = TITLE) -> Path:
        """Write the signals, weights, summary, page and run.json, and return the page's path.

        Parameters
        ----------
        folder : path
            An earlier run in it is replaced, but no file that alpha-plugin did not write.
        title : str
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
        return repr(without_free_net(self.summary).filter(shown))

    def _repr_html_(self) -> str:
        return report_html(self._evaluation)


def evaluation_of(report: Report) -> Evaluation:
    return report._evaluation
