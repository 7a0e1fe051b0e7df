"""Every signal evaluated on one panel, by one portfolio rule, over the dates they share."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.panel import Panel
from alpha_plugin.data.ranks import rank_correlation
from alpha_plugin.errors import InputError, require_choice, require_count
from alpha_plugin.estimation.hypotheses import generator
from alpha_plugin.estimation.signals import Signals
from alpha_plugin.evaluation import comparison, statistics
from alpha_plugin.evaluation.book import open_book
from alpha_plugin.evaluation.lens import Lens
from alpha_plugin.evaluation.outcomes import Outcomes
from alpha_plugin.evaluation.portfolio import Portfolio, trade
from alpha_plugin.model.arrays import Floats


class Evaluation:
    """Tables and series are computed when first asked for."""

    def __init__(
        self,
        signals: Signals,
        outcomes: Outcomes,
        portfolio: Portfolio,
        cost_bps: float,
        trials: int | None,
        audit: Audit,
    ) -> None:
        if not 0 <= cost_bps < 10_000:
            raise InputError(f"cost_bps is in basis points, such as 10, not {cost_bps!r}.")
        if trials is not None:
            require_count("trials, which includes the signals given,", trials, len(signals))
        self.signals = signals
        self._panel: Panel = outcomes.panel
        self._outcomes = outcomes
        self._portfolio = portfolio
        self._cost_bps = cost_bps
        self._trials = trials or len(signals)
        self._audit = audit
        self._books = {name: open_book(name, signals._track(name), outcomes) for name in signals}
        self._trades = {
            name: trade(book, outcomes, portfolio) for name, book in self._books.items()
        }
        self._lenses: dict[str, Lens] = {}
        # A signal that never has a result must not take every date away from the others.
        dated = [book.has_signal & outcomes.is_known for book in self._books.values()]
        dated = [dates for dates in dated if dates.any()] or [np.zeros_like(outcomes.is_known)]
        self._common = np.logical_and.reduce(dated)
        for name, trades in self._trades.items():
            unseen = (
                (trades.weight != 0) & ~outcomes.has_data & outcomes.is_known[outcomes.date_codes]
            )
            audit.count(f"{name}: positions with no next return", unseen.sum())

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The signal dates that every signal shares. All comparisons use these alone."""
        return self._panel.dates[self._common]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per signal, over the common dates. docs/comparing.md defines each column."""
        return self._summarize(
            [np.asarray(self.ic(name).reindex(self.dates)) for name in self.signals]
        )

    @property
    def returns(self) -> pd.DataFrame:
        """Returns before costs, a column per signal, by the date on which each period ends.

        A column is in the form that pyfolio and empyrical take. It covers the signal's own span.
        """
        return self._by_period({name: trades.returns for name, trades in self._trades.items()})

    @property
    def net_returns(self) -> pd.DataFrame:
        """`returns` less the cost of the trades that opened each period."""
        return self._by_period({name: self._net(name) for name in self.signals})

    @property
    def turnover(self) -> pd.DataFrame:
        """By signal date: purchases plus sales against the drifted weights, over capital."""
        columns = {name: trades.turnover for name, trades in self._trades.items()}
        return pd.DataFrame(columns, self._panel.dates).dropna(how="all")

    @property
    def weights(self) -> pd.DataFrame:
        """The weights held after the portfolio rule, by (date, asset)."""
        spans = {
            name: trades.in_span[self._outcomes.date_codes] for name, trades in self._trades.items()
        }
        rows = np.logical_or.reduce(list(spans.values()))
        columns = {
            name: np.where(spans[name], trades.weight, np.nan)[rows]
            for name, trades in self._trades.items()
        }
        return pd.DataFrame(columns, self._outcomes.index[rows])

    @property
    def losses(self) -> dict[str, int]:
        """How many rows or values were dropped or filled, by cause."""
        return dict(self._audit.losses)

    def factor_data(self, name: str, column: str = "signal") -> pd.DataFrame:
        """Alphalens' format, with the `signal` or the held `weight` as its factor."""
        require_choice("column", column, ("signal", "weight"))
        lens = self._lens(name)
        if column == "weight":
            trades = self._trades[name]
            lens = Lens(trades.weight, self._outcomes, trades.in_span, sparse=True)
        return lens.factor_data()

    def ic(self, name: str) -> "pd.Series[float]":
        """By signal date, the rank correlation of the signal with the next return."""
        return self._lens(name).ic.rename(name)

    def buckets(self, name: str) -> pd.DataFrame:
        """By quintile, or by sign for a gated signal: return over the average, and turnover."""
        lens = self._filled_lens(name)
        return lens.bucket_returns().assign(turnover=lens.bucket_turnover())

    def by_group(self, name: str) -> pd.DataFrame:
        """A row per group: the mean IC within it, and each bucket's return over the average."""
        if not self._panel.groups:
            raise InputError("The panel has no groups. Build it with --group (group= in Python).")
        lens = self._filled_lens(name)
        return lens.bucket_returns_by_group().assign(ic=lens.ic_by_group())

    def decay(self, horizons: Sequence[int] = (1, 2, 3, 6, 12)) -> pd.DataFrame:
        """The mean IC with the return of the single period that many ahead."""
        columns = {}
        for horizon in horizons:
            require_count("A horizon", horizon, 1)
            columns[horizon] = [statistics.mean_test(ics).mean for ics in self._rank_ics(horizon)]
        return pd.DataFrame(columns, self._performance.index).rename_axis(columns="horizon")

    def signal_correlations(self) -> pd.DataFrame:
        """The mean over dates of each pair's rank correlation across assets."""
        table = pd.DataFrame(np.eye(len(self.signals)), self.signals.names, self.signals.names)
        for first, second in combinations(self.signals, 2):
            by_date = self._correlate(self._books[first].signal, self._books[second].signal)
            table.loc[first, second] = table.loc[second, first] = statistics.mean_test(by_date).mean
        return table

    def return_correlations(self) -> pd.DataFrame:
        """The correlation of each pair's returns before costs."""
        return self._common_returns(net=False).corr(min_periods=statistics.MIN_PERIODS)

    def sharpe_differences(self, *, draws: int = 1999, seed: int = 0) -> pd.DataFrame:
        """Each pair's difference in net Sharpe ratio, with an interval and a bootstrap test."""
        returns, per_year = self._common_returns(net=True), self._panel.periods_per_year
        return comparison.sharpe_differences(returns, per_year, draws, generator(draws, seed))

    def spanning(self) -> pd.DataFrame:
        """The annual return of each signal that the others do not explain, before costs."""
        return comparison.spanning(self._common_returns(net=False), self._panel.periods_per_year)

    def _common_returns(self, *, net: bool) -> pd.DataFrame:
        columns = {
            name: self._net(name) if net else self._trades[name].returns for name in self.signals
        }
        return pd.DataFrame(columns)[self._common]

    def _correlate(self, first: Floats, second: Floats) -> Floats:
        dates = map(self._outcomes.at, np.flatnonzero(self._common).tolist())
        return np.array([rank_correlation(first[rows], second[rows]) for rows in dates])

    def _rank_ics(self, horizon: int) -> list[Floats]:
        """Each signal's IC on the common dates. At horizon 1 it equals Alphalens', far sooner."""
        returns = self._outcomes.later_returns(horizon)
        return [self._correlate(book.signal, returns) for book in self._books.values()]

    def _summarize(self, ics: list[Floats]) -> pd.DataFrame:
        tests = [statistics.mean_test(values) for values in ics]
        table = self._performance.copy()
        table.insert(0, "ic", [test.mean for test in tests])
        table.insert(1, "ic_t", [test.t for test in tests])
        no_ic = table["ic_t"].isna() & (table["note"] == "")
        table.loc[no_ic, "note"] = f"fewer than {statistics.MIN_PERIODS} dates have an IC"
        return table

    def _describe(self) -> dict[str, Any]:
        return {"cost_bps": self._cost_bps, "trials": self._trials, **asdict(self._portfolio)}

    def _settings(self) -> dict[str, Any]:
        return {
            "panel": {**self._panel._settings, "characteristics_used": self._panel.characteristics},
            "signals": self.signals._settings,
            "evaluation": self._describe(),
        }

    def _lens(self, name: str) -> Lens:
        self.signals._track(name)
        if name not in self._lenses:
            book = self._books[name]
            self._lenses[name] = Lens(
                book.signal, self._outcomes, book.has_signal, sparse=book.is_gated
            )
        return self._lenses[name]

    def _filled_lens(self, name: str) -> Lens:
        if self._lens(name).is_empty:
            raise InputError(f"Signal {name!r} has no date whose next return is known.")
        return self._lens(name)

    def _net(self, name: str) -> Floats:
        trades = self._trades[name]
        return trades.returns - trades.turnover * self._cost_bps / 1e4

    def _by_period(self, columns: dict[str, Floats]) -> pd.DataFrame:
        ends = self._outcomes.ends
        trimmed = {name: values[: len(ends)] for name, values in columns.items()}
        return pd.DataFrame(trimmed, ends).dropna(how="all")

    @cached_property
    def _performance(self) -> pd.DataFrame:
        """The part of the summary that needs no Alphalens."""
        rows = {name: self._measure(name) for name in self.signals}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("signal")
        table["p_adjusted"] = statistics.holm(table["p_value"].to_numpy(), self._trials)
        return table

    def _measure(self, name: str) -> dict[str, Any]:
        dates = self._common & self._books[name].has_signal
        trades, per_year = self._trades[name], self._panel.periods_per_year
        gross, net = trades.returns[dates], self._net(name)[dates]
        gates = self.signals._track(name).gates.reindex(self._panel.dates[dates]).mean()
        mean, turnover = (
            statistics.mean_test(gross).mean,
            statistics.mean_test(trades.turnover[dates]).mean,
        )
        net_test = statistics.mean_test(net)
        note = ""
        if len(gross) < statistics.MIN_PERIODS:
            note = f"{len(gross)} common periods; ratios and tests need {statistics.MIN_PERIODS}"
        elif not statistics.varies(gross):
            note = "its returns never vary" if gross.any() else "it never holds a position"
        sharpes = zip(
            [
                "sharpe",
                "sharpe_low",
                "sharpe_high",
                "net_sharpe",
                "net_sharpe_low",
                "net_sharpe_high",
            ],
            statistics.sharpe(gross, per_year) + statistics.sharpe(net, per_year),
            strict=True,
        )
        return {
            "annual_return": mean * per_year,
            "annual_volatility": gross.std(ddof=1) * np.sqrt(per_year)
            if len(gross) > 1
            else np.nan,
            "net_annual_return": net_test.mean * per_year,
            **dict(sharpes),
            "turnover": turnover,
            "break_even_bps": 1e4 * mean / turnover if turnover > 0 else np.nan,
            "max_drawdown": statistics.max_drawdown(net),
            "p_value": net_test.p_value,
            "p_adjusted": np.nan,
            "passed": gates["passed"] if self._books[name].is_gated else np.nan,
            "by_chance": gates["by_chance"],
            "periods": len(gross),
            "note": note,
        }
