"""Combine several signals into one, giving each a stated share of the predicted risk."""

from collections.abc import Mapping

import numpy as np

from alpha_plugin.engine.factor import require_name, untested
from alpha_plugin.engine.signal_set import SignalHistoryBuilder, SignalSet
from alpha_plugin.errors import InputError, warn
from alpha_plugin.model.arrays import one_blas_thread
from alpha_plugin.model.risk_model import blend
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.risk import RollingRisk
from alpha_plugin.portfolio.targets import place_targets
from alpha_plugin.settings import FEWEST_RISK_PERIODS, PortfolioOptions
from alpha_plugin.settings.option import require_valid


def combine_signals(
    signals: SignalSet, outcomes: Outcomes, shares: Mapping[str, float], name: str, risk_window: int
) -> SignalSet:
    require_name(name)
    require_valid(PortfolioOptions, risk_window=risk_window)
    if not (all(0 <= share < np.inf for share in shares.values()) and any(shares.values())):
        raise InputError(f"Shares of risk must not be negative, or all zero: {dict(shares)}.")
    placed = place_targets({one: signals.history(one) for one in shares if shares[one]}, outcomes)
    parts = [(targets, shares[one]) for one, targets in placed.items()]
    history, rolling = SignalHistoryBuilder(), RollingRisk(outcomes, risk_window)
    with one_blas_thread():
        for t in range(len(outcomes.is_known)):
            has_signal = any(targets.has_signal[t] for targets, _ in parts)
            risk = rolling.at(t) if has_signal else "no part has a signal"
            if isinstance(risk, str):
                history.explain(t, risk)
                continue
            weights = blend([(one.weight[t], share) for one, share in parts], risk)
            history.add(
                t,
                untested(weights),
                weights,
                None if weights.any() else "no position: no part has one, or they cancel",
            )
    combined = history.build(outcomes.panel)
    if combined.gates.empty:
        raise InputError(
            f"No date has both a signal and the {FEWEST_RISK_PERIODS} usable periods that a risk "
            "model needs."
        )
    is_combined = outcomes.panel.dates.isin(combined.gates.index)
    for one, targets in placed.items():
        if len(dates := outcomes.panel.dates[is_combined & ~targets.has_signal]):
            warn(
                f"{name!r} is made without {one!r}, which has no signal, on {len(dates):,} of its "
                f"{is_combined.sum():,} dates, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. "
                "To backtest the whole mix alone, give its parts the same dates."
            )
    settings = {
        "shares": {one: float(share) for one, share in shares.items()},
        "risk_window": risk_window,
        "parts": signals.settings,
    }
    return SignalSet({name: combined}, signals.left_out, settings)
