"""Compute the measures of a backtest: the result tables that are indexed by date.

The summary and the comparisons need only these small tables. A history that is too long for memory
can therefore be evaluated one block of dates at a time, and the blocks' tables concatenated.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from alpha_plugin.evaluation.traded_signals import Key, TradedSignals
from alpha_plugin.model.arrays import Floats
from alpha_plugin.model.ranks import RankedByDate
from alpha_plugin.panel.panel import PanelData, coded_index

HORIZONS = (1, 2, 3, 6, 12)
# Pairs grow with the square of the number of signals, so a page compares no more than this.
MOST_COMPARED = 12


def calendar(traded: TradedSignals) -> pd.DataFrame:
    """The start and end of each holding period, and whether its returns are known yet."""
    outcomes = traded.outcomes
    spans = pd.DataFrame(
        {"start": outcomes.starts, "end": outcomes.ends}, traded.dates[: len(outcomes.ends)]
    )
    return spans.reindex(traded.dates).assign(is_known=outcomes.is_known)


def digests(traded: TradedSignals) -> pd.DataFrame:
    return pd.DataFrame({"digest": traded.outcomes.panel.digests}, traded.dates)


def trades(traded: TradedSignals, name: str) -> pd.DataFrame:
    held, outcomes = traded.trades[name], traded.outcomes
    unseen = np.flatnonzero((held.weight != 0) & ~outcomes.has_data)
    return held.figures.assign(
        has_signal=held.is_live,
        unseen=np.diff(np.searchsorted(unseen, outcomes.offsets)) * outcomes.is_known,
        universe=np.diff(outcomes.offsets),
        **_weighting_diagnostics(traded, name),
    )


def _weighting_diagnostics(traded: TradedSignals, name: str) -> dict[str, Floats]:
    """By date, whether the weights are the demeaned signal, and how evenly the signal is spread.

    `evenness` is the effective number of assets over the actual number: 0.64 for normal values.
    """
    targets = traded.targets[name]
    is_demeaned, evenness = np.full((2, len(traded.dates)), np.nan)
    for t in np.flatnonzero(targets.has_signal).tolist():
        signal, weights = targets.signal[t], targets.weight[t]
        known = ~np.isnan(signal)
        centred = signal[known]
        centred -= centred.mean()
        if weights.any() and (gross := np.abs(centred).sum()) > 0:
            is_demeaned[t] = np.abs(centred / gross - weights[known]).max() < 1e-9
            evenness[t] = (
                np.nan if targets.is_sparse else gross**2 / (centred @ centred * len(centred))
            )
    return {"is_demeaned": is_demeaned, "evenness": evenness}


def last_positions(traded: TradedSignals, name: str) -> pd.DataFrame:
    """Signal and weight, by (date, asset), on the last date that has a signal."""
    dates = np.flatnonzero(traded.targets[name].has_signal)
    rows = traded.outcomes.at(int(dates[-1])) if len(dates) else slice(0)
    columns = {
        "signal": traded.targets[name].signal[dates[-1]] if len(dates) else np.empty(0),
        "weight": traded.trades[name].weight[rows],
    }
    return pd.DataFrame(columns, traded.outcomes.index(rows), copy=True)


def ic(traded: TradedSignals, name: str) -> pd.DataFrame:
    """Alphalens' IC, on the dates that have both a signal and a known next return."""
    return traded.signal_data(name).ic().to_frame("ic")


def buckets(traded: TradedSignals, name: str) -> pd.DataFrame:
    return traded.signal_data(name).bucket_returns(by_group=False)


def group_buckets(traded: TradedSignals, name: str) -> pd.DataFrame:
    return traded.signal_data(name).bucket_returns(by_group=True)


def bucket_turnover(traded: TradedSignals, name: str) -> pd.DataFrame:
    return traded.signal_data(name).bucket_turnover()


def rank_ics(traded: TradedSignals, horizon: int) -> pd.DataFrame:
    """Each signal's IC with the return `horizon` periods ahead, on arrays, for many at once."""
    returns = RankedByDate(traded.outcomes.later_returns(horizon, traded.has_started))
    signals = traded.ranked_signals
    return pd.DataFrame(returns.correlate(list(signals.values())), traded.dates, list(signals))


def correlations(traded: TradedSignals) -> pd.DataFrame:
    """Rank correlations by date, with a column per pair of signals in `combinations` order."""
    signals = list(traded.ranked_signals.values())
    columns = [first.correlate(signals[i + 1 :]) for i, first in enumerate(signals)]
    return pd.DataFrame(np.hstack(columns), traded.dates)


def weights(traded: TradedSignals) -> pd.DataFrame:
    """Held weights by (date, asset), NaN before a signal starts. Shares the backtest's memory."""
    outcomes, columns = traded.outcomes, {}
    first = outcomes.offsets[np.count_nonzero(~traded.has_started)]
    for name, one in traded.trades.items():
        start = outcomes.offsets[np.count_nonzero(~one.has_started)]
        held = one.weight[start:]
        columns[name] = held if start == first else np.append(np.full(start - first, np.nan), held)
    inside = pd.DataFrame(columns, outcomes.index(slice(first, None)), copy=False)
    if not any(one.outside for one in traded.trades.values()):
        return inside
    # A restriction kept these rows outside the universe.
    kept = {
        name: {
            (t, asset): weight
            for t, one in trades.outside.items()
            for asset, weight in zip(one.assets, one.weights, strict=True)
            if weight
        }
        for name, trades in traded.trades.items()
    }
    cells = np.array(sorted(set().union(*kept.values())), dtype=np.int64).reshape(-1, 2)
    dates = np.append(outcomes.date_codes[first:], cells[:, 0])
    assets = np.append(outcomes.assets[first:], cells[:, 1])
    order = np.lexsort([assets, dates])
    for name, by_cell in kept.items():
        others = np.where(traded.trades[name].has_started, 0.0, np.nan)
        more = [by_cell.get((t, asset), others[t]) for t, asset in cells]
        columns[name] = np.append(columns[name], more)[order]
    panel = outcomes.panel
    return pd.DataFrame(
        columns, coded_index(panel.dates, dates[order], panel.assets, assets[order])
    )


def for_summary(names: Sequence[str]) -> list[Key]:
    """The measures that the summary table needs. A sweep needs no others."""
    return [(calendar,), (rank_ics, 1), *((trades, name) for name in names)]


def for_page(names: Sequence[str], panel: PanelData) -> list[Key]:
    """The measures that are needed to render and save a report."""
    keys = [*for_summary(names), (digests,), *((rank_ics, horizon) for horizon in HORIZONS)]
    if len(names) <= MOST_COMPARED:
        keys.append((correlations,))
    by_signal = [last_positions, ic, buckets, bucket_turnover]
    if panel.groups:
        by_signal.append(group_buckets)
    return keys + [(measure, name) for measure in by_signal for name in names]
