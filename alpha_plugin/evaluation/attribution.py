"""Attribute a signal's return to exposures, years, sides, bins, positions and entry lags."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import DataWarning, InputError, require_count, unknown
from alpha_plugin.evaluation import statistics
from alpha_plugin.evaluation.evaluation import Evaluation, evaluate_in_memory
from alpha_plugin.evaluation.traded_signals import TradedSignals
from alpha_plugin.model import cross_section as model
from alpha_plugin.model.arrays import Floats, Ints, one_blas_thread
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.costs import place_values
from alpha_plugin.portfolio.rule import is_restricted
from alpha_plugin.reading import columns as names

GROUP = "group: "

LAGS = (0, 1, 2, 5)


def exposures(evaluation: Evaluation, name: str) -> pd.DataFrame:
    dates = evaluation.trades(name).index
    return evaluation.results.in_memory.measure(_exposures, name).loc[dates]


def attribution(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """Each exposure's return by signal date. The last column is the specific (residual) return."""
    dates, traded = evaluation.dates_of(name, common=False), evaluation.results.in_memory
    earned = traded.measure(_unit_returns).loc[dates]
    width = len(_exposure_names(evaluation.panel))
    table = traded.measure(_exposures, name).loc[dates] * earned.iloc[:, :width].to_numpy()
    rest = earned.iloc[:, width + list(traded.trades).index(name)]
    if is_restricted(evaluation.spec.portfolio):  # a kept position has returns of its own
        rest = evaluation.gross[name].loc[dates] - table.sum(axis=1)
    table.insert(width, "specific" if "specific" not in table else "specific rest", rest)
    return table


def by_kind(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """`attribution` on the common dates, with the characteristics and the groups each summed."""
    table = attribution(evaluation, name).loc[evaluation.dates_of(name)]
    width = len(evaluation.panel.characteristics)
    parts = {
        "net exposure": table.iloc[:, :1],
        "characteristics": table.iloc[:, 1:width],
        "groups": table.iloc[:, width:-1],
        "specific": table.iloc[:, -1:],
    }
    return pd.DataFrame({kind: part.sum(axis=1) for kind, part in parts.items() if part.shape[1]})


def tilts(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """Exposures in cross-sectional standard deviations, per unit of gross exposure."""
    dates, names = evaluation.dates_of(name), list(evaluation.panel.characteristics[1:])
    traded = evaluation.results.in_memory
    means, spreads = (
        pd.DataFrame(traded.measure(_moments)[kind]).loc[dates] for kind in ("mean", "std")
    )
    held = exposures(evaluation, name).reindex(dates)
    gross = evaluation.trades(name)["gross"].reindex(dates)
    centred = held[names] - means.mul(held.iloc[:, 0], axis=0)
    return (centred / spreads.where(spreads > 0)).div(gross.where(gross > 0), axis=0)


def _exposure_names(panel: PanelData) -> list[str]:
    return [*panel.characteristics, *(GROUP + group for group in panel.groups)]


def _moments(traded: TradedSignals) -> pd.DataFrame:
    """The cross-sectional mean and standard deviation of each characteristic, by date."""
    panel, names = traded.outcomes.panel, traded.outcomes.panel.characteristics[1:]
    values = np.full((len(traded.dates), 2 * len(names)), np.nan)
    for t in np.flatnonzero(traded.has_started).tolist():
        if (columns := panel.snapshots[t].x[:, 1:].T.copy()).size:
            values[t] = np.append(columns.mean(axis=1), columns.std(axis=1))
    return pd.DataFrame(values, traded.dates, pd.MultiIndex.from_product([["mean", "std"], names]))


def _exposures(traded: TradedSignals, name: str) -> pd.DataFrame:
    panel, weights = traded.outcomes.panel, traded.trades[name].active
    rows = np.zeros((len(traded.dates), len(_exposure_names(panel))))
    for t in np.flatnonzero(traded.trades[name].has_started).tolist():
        one, held = panel.snapshots[t], weights[traded.outcomes.at(t)]
        rows[t] = model.exposures(held, one.x, one.groups, len(panel.groups))
    for t, kept in traded.trades[name].outside.items():
        rows[t] += kept.exposures
    return pd.DataFrame(rows, traded.dates, _exposure_names(panel))


def _unit_returns(traded: TradedSignals) -> pd.DataFrame:
    """By date, the return per unit of each exposure, followed by each signal's specific return."""
    outcomes, panel = traded.outcomes, traded.outcomes.panel
    table = np.zeros((len(traded.dates), len(_exposure_names(panel)) + len(traded.trades)))
    with one_blas_thread():
        for t in np.flatnonzero(outcomes.is_known & traded.has_started).tolist():
            rows, one = outcomes.at(t), panel.snapshots[t]
            returns = np.nan_to_num(outcomes.earned[rows])
            units, rest = model.split_returns(returns, one.x, one.groups, len(panel.groups))
            table[t] = np.append(
                units, [held.active[rows] @ rest for held in traded.trades.values()]
            )
    return pd.DataFrame(table, traded.dates)


def by_year(evaluation: Evaluation) -> pd.DataFrame:
    return pd.concat(
        {name: years_of(evaluation, name, common=False) for name in evaluation.signals},
        names=["signal", "year"],
    )


def years_of(evaluation: Evaluation, name: str, *, common: bool = True) -> pd.DataFrame:
    figures = evaluation.of_dates(name, evaluation.dates_of(name, common=common))
    years = pd.DatetimeIndex(evaluation.calendar["end"][figures.index]).year.to_numpy()
    returns = pd.DataFrame(
        {"return": figures["returns"], "net_return": figures["returns"] - figures["cost"]}
    )
    table = (1 + returns).clip(lower=0).groupby(years).prod() - 1
    turnover = figures["turnover"].groupby(years)
    return table.assign(turnover=turnover.mean(), periods=turnover.size())


def rolling_sharpe(evaluation: Evaluation, periods: int | None = None) -> pd.DataFrame:
    per_year = evaluation.panel.periods_per_year
    periods = (
        max(statistics.MIN_PERIODS, round(3 * np.nan_to_num(per_year)))
        if periods is None
        else periods
    )
    require_count("periods", periods, statistics.MIN_PERIODS)
    recent = evaluation.net_returns.rolling(periods)
    deviations = recent.std().where(recent.max() > recent.min())
    return (recent.mean() / deviations).mul(np.sqrt(per_year)).dropna(how="all")


class _Held(NamedTuple):
    """A signal's active weights and the assets' returns on the date at position `t`."""

    t: int
    weights: Floats
    returns: Floats


def _held(evaluation: Evaluation, name: str) -> list[_Held]:
    dates, traded = evaluation.dates_of(name), evaluation.results.in_memory
    weights, outcomes = traded.trades[name].active, traded.outcomes
    return [
        _Held(t, weights[outcomes.at(t)], outcomes.earned[outcomes.at(t)])
        for t in traded.dates.get_indexer(dates).tolist()
    ]


def sides(evaluation: Evaluation, name: str) -> pd.DataFrame:
    held = _held(evaluation, name)
    is_short = ((one.weights < 0).astype(np.int64) for one in held)
    table = _split_return(
        evaluation, held, is_short, ["long", "short", "net exposure"], by_part=False
    )
    return table.rename_axis("side")


def by_column(evaluation: Evaluation, name: str, column: Any, bins: int) -> pd.DataFrame:
    require_count("bins", bins, 2)
    held, traded, panel = _held(evaluation, name), evaluation.results.in_memory, evaluation.panel
    is_named = isinstance(column, str)
    if is_named and panel.groups and column in ("group", panel.settings["group"]):
        codes = [np.asarray(panel.snapshots[one.t].groups) for one in held]
        labels = list(panel.groups)
    else:
        # All signals share a named column's bins.
        binned = traded.measure(_bins, column, bins) if is_named else _bins(traded, column, bins)
        by_row = binned["bin"].to_numpy()
        codes = [by_row[traded.outcomes.at(one.t)] for one in held]
        labels = ["1 (lowest)", *map(str, range(2, bins)), f"{bins} (highest)", "missing"]
    table = _split_return(evaluation, held, codes, [*labels, "between them"], by_part=True)
    counts = sum((np.bincount(one, minlength=len(labels)) for one in codes), np.zeros(len(labels)))
    return table[np.append(counts > 0, True)].rename_axis(column if is_named else "bin")


def size_column(evaluation: Evaluation) -> str | None:
    """The column or characteristic that ranks the assets by size, if the panel kept one."""
    panel = evaluation.panel
    size = panel.columns.roles.size
    return str(size) if size in (*panel.columns.series, *panel.characteristics) else None


def column_by_date(traded: TradedSignals, column: Any) -> Callable[[int], Floats]:
    """A numeric column of the table, a characteristic or a frame, as known on each date."""
    panel = traded.outcomes.panel
    if not isinstance(column, str) or names.match(panel.columns.series, column) is not None:
        return place_values("The column", column, traded.outcomes, Audit())
    if column not in panel.characteristics:
        known = dict.fromkeys([*panel.columns.series, *panel.characteristics[1:]])
        raise unknown("column of numbers", column, known)
    position = panel.characteristics.index(column)
    return lambda t: panel.snapshots[t].x[:, position]


def _bins(traded: TradedSignals, column: Any, bins: int) -> pd.DataFrame:
    """The quantile bin of each panel row within its date. A missing value gets the code `bins`."""
    outcomes = traded.outcomes
    dates = np.flatnonzero(traded.has_started & outcomes.is_known).tolist()
    by_date = map(column_by_date(traded, column), dates)
    codes = np.zeros(len(outcomes.assets), dtype=np.min_scalar_type(bins))
    for t, values in zip(dates, by_date, strict=True):
        known = ~np.isnan(values)
        middles = rank_normalize(values) + 0.5 - 0.5 / max(known.sum(), 1)
        codes[outcomes.at(t)] = np.where(known, middles * bins, bins)
    return pd.DataFrame({"bin": codes}, copy=False)


def _split_return(
    evaluation: Evaluation,
    held: list[_Held],
    codes: Iterable[Ints],
    labels: list[str],
    *,
    by_part: bool,
) -> pd.DataFrame:
    """Split the return among parts of the universe, each measured against a mean asset return.

    The mean is the part's own if `by_part`, else the universe's. The last label gets the remainder.
    """
    earned, gross = np.zeros((2, len(held), len(labels)))
    for period, ((_, weights, returns), parts) in enumerate(zip(held, codes, strict=True)):
        summed = partial(np.bincount, parts.astype(np.intp), minlength=len(labels))
        means = summed(returns) / np.maximum(summed(), 1) if by_part else returns.mean()
        by_means = summed(weights) * means
        earned[period] = summed(weights * returns) - by_means
        earned[period, -1], gross[period] = by_means.sum(), summed(np.abs(weights))
    gross[:, -1] = np.nan
    earned[np.abs(earned) < 1e-14] = 0  # so that rounding error gets no t-ratio
    table = pd.DataFrame(map(statistics.mean_test, earned.T), labels).rename(
        columns={"mean": "annual_return"}
    )
    table["annual_return"] *= evaluation.panel.periods_per_year
    table["gross"] = pd.DataFrame(gross, columns=labels).mean().to_numpy()
    return table.assign(per_gross=table["annual_return"] / table["gross"].where(table["gross"] > 0))


def best_positions(evaluation: Evaluation, name: str, count: int) -> pd.DataFrame:
    require_count("count", count, 1)
    dates, traded = evaluation.dates_of(name), evaluation.results.in_memory
    outcomes, weights = traded.outcomes, traded.trades[name].active
    earned = weights * outcomes.earned
    for t in np.flatnonzero(~traded.dates.isin(dates)).tolist():
        earned[outcomes.at(t)] = 0
    # For speed: a 1% sample gives a lower bound on the top gains, which excludes most rows.
    floor = np.sort(earned[::100])[-count:][0] if len(earned) > 100 * count else 0
    gains, total = np.flatnonzero((earned > 0) & (earned >= floor)), earned.sum()
    best = gains[pd.Series(earned[gains]).nlargest(count).index]
    columns = {
        "weight": weights[best],
        "return": outcomes.earned[best],
        "contribution": earned[best],
        "share": earned[best] / (total if total > 0 else np.nan),
    }
    return pd.DataFrame(columns, outcomes.index(best))


def by_lag(evaluation: Evaluation, lags: Sequence[int] = LAGS) -> pd.DataFrame:
    """Repeat the backtest at each lag, and compare the results on their common dates."""
    spec, traded = evaluation.spec, evaluation.results.in_memory
    if evaluation.panel.grid.frequency != "daily" or len(lags) == 0:
        raise InputError("Entry lags count sessions, so they need daily data and at least one lag.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the first backtest already warned
        runs = {
            lag: evaluation
            if lag == spec.portfolio.lag
            else evaluate_in_memory(
                [traded.signals],
                evaluation.panel,
                replace(spec, portfolio=replace(spec.portfolio, lag=lag)),
            )
            for lag in lags
        }
    rows = {}
    for name in evaluation.signals:
        dates = evaluation.dates_of(name)
        for run in runs.values():
            dates = dates.intersection(run.dates_of(name, common=False))
        for lag, run in runs.items():
            rows[name, lag] = run.performance_of(run.of_dates(name, dates))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["signal", "lag"])
    return table[["annual_return", "sharpe", "net_annual_return", "net_sharpe", "periods"]]
