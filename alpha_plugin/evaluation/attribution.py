"""What a signal is: its portfolio's exposures, and the return that each one brought."""

import numpy as np
import pandas as pd

from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.traded import TradedSignals
from alpha_plugin.model import attribution as model
from alpha_plugin.model.arrays import one_blas_thread
from alpha_plugin.panel.data import PanelData

GROUP = "group: "


def exposures(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """By signal date."""
    dates = evaluation.trades(name).index
    return evaluation.results.in_memory.measure(_exposures, name).loc[dates]


def attribution(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """By signal date, over the signal's span. The last column is the specific rest."""
    dates, traded = evaluation.dates_of(name, common=False), evaluation.results.in_memory
    earned = traded.measure(_unit_returns).loc[dates]
    width = len(_sources(evaluation.panel))
    table = traded.measure(_exposures, name).loc[dates] * earned.iloc[:, :width].to_numpy()
    rest = earned.iloc[:, width + list(traded.trades).index(name)]
    table.insert(width, "specific" if "specific" not in table else "specific rest", rest)
    return table


def by_kind(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """`attribution` on the common dates, with the characteristics and the groups each summed."""
    table, width = (
        attribution(evaluation, name).loc[evaluation.dates_of(name)],
        len(evaluation.panel.characteristics),
    )
    parts = {
        "net exposure": table.iloc[:, :1],
        "characteristics": table.iloc[:, 1:width],
        "groups": table.iloc[:, width:-1],
        "specific": table.iloc[:, -1:],
    }
    return pd.DataFrame({kind: part.sum(axis=1) for kind, part in parts.items() if part.shape[1]})


def tilts(evaluation: Evaluation, name: str) -> pd.DataFrame:
    """Exposures to the characteristics in their own standard deviations, per unit of gross."""
    dates, names = evaluation.dates_of(name), list(evaluation.panel.characteristics[1:])
    traded = evaluation.results.in_memory
    means, spreads = (
        pd.DataFrame(traded.measure(_moments)[kind]).loc[dates] for kind in ("mean", "std")
    )
    held, gross = (
        exposures(evaluation, name).reindex(dates),
        evaluation.trades(name)["gross"].reindex(dates),
    )
    centred = held[names] - means.mul(held.iloc[:, 0], axis=0)
    return (centred / spreads.where(spreads > 0)).div(gross.where(gross > 0), axis=0)


def _sources(panel: PanelData) -> list[str]:
    return [*panel.characteristics, *(GROUP + group for group in panel.groups)]


def _moments(traded: TradedSignals) -> pd.DataFrame:
    """The characteristics' means, and then their standard deviations."""
    panel, names = traded.outcomes.panel, traded.outcomes.panel.characteristics[1:]
    values = np.full((len(traded.dates), 2 * len(names)), np.nan)
    for t in np.flatnonzero(traded.has_started).tolist():
        if (columns := panel.snapshots[t].x[:, 1:].T.copy()).size:
            values[t] = np.append(columns.mean(axis=1), columns.std(axis=1))
    return pd.DataFrame(values, traded.dates, pd.MultiIndex.from_product([["mean", "std"], names]))


def _exposures(traded: TradedSignals, name: str) -> pd.DataFrame:
    panel, weights = traded.outcomes.panel, traded.trades[name].active
    rows = np.zeros((len(traded.dates), len(_sources(panel))))
    for t in np.flatnonzero(traded.trades[name].has_started).tolist():
        one, held = panel.snapshots[t], weights[traded.outcomes.at(t)]
        rows[t] = model.exposures(held, one.x, one.groups, len(panel.groups))
    return pd.DataFrame(rows, traded.dates, _sources(panel))


def _unit_returns(traded: TradedSignals) -> pd.DataFrame:
    """What a unit of each exposure earned, and then each signal's specific return."""
    outcomes, panel = traded.outcomes, traded.outcomes.panel
    table = np.zeros((len(traded.dates), len(_sources(panel)) + len(traded.trades)))
    with one_blas_thread():
        for t in np.flatnonzero(outcomes.is_known & traded.has_started).tolist():
            rows, one = outcomes.at(t), panel.snapshots[t]
            returns = np.nan_to_num(outcomes.earned[rows])
            units, rest = model.split_returns(returns, one.x, one.groups, len(panel.groups))
            table[t] = np.append(
                units, [held.active[rows] @ rest for held in traded.trades.values()]
            )
    return pd.DataFrame(table, traded.dates)
