"""How much of a portfolio's time is spent in cash, and how much of it rests on one name."""

from collections.abc import Mapping

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import counted, listing
from alpha_plugin.portfolio.rule import Portfolio

# One name dominates with this share of the gross exposure, if it is this much of the capital too.
_OF_GROSS, _OF_CAPITAL = 0.2, 0.05
_MOST_NAMED = 4
_LEAST_EVENNESS = 0.2
_BY_VALUES = "its values less their mean"


def concentration(figures: pd.DataFrame) -> dict[str, float]:
    """The summary's columns, from a backtest's figures by date."""
    return {
        "cash_dates": int((figures["gross"] == 0).sum()),
        "largest_weight": figures["largest_weight"].max(),
        "effective_names": figures["effective_names"].mean(),
        "largest_gross": figures["gross"].max(),
    }


def warn_of_concentration(
    by_signal: Mapping[str, pd.DataFrame], rule: Portfolio, audit: Audit
) -> None:
    found, can_rank = [], False
    for name, figures in by_signal.items():
        largest = figures["largest_weight"]
        # Among a handful of assets, every weight is large.
        share = (5 / figures["universe"]).clip(lower=_OF_GROSS)
        dominated = largest[(largest > share * figures["gross"]) & (largest > _OF_CAPITAL)]
        if len(dominated):
            can_rank |= weighting_of(figures, rule) == _BY_VALUES
            found.append(
                f"{name} on {counted(len(dominated), 'date')}, with up to {dominated.max():.0%} of "
                f"capital ({dominated.idxmax():%Y-%m-%d})"
            )
    if found:
        shown = "; ".join(found[:_MOST_NAMED])
        more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        audit.warn(
            f"One name holds over {_OF_GROSS:.0%} of the gross exposure in {shown}{more}. "
            "Cap it with --max-weight (max_weight= in Python)."
            + " A signal that is weighted by its values is spread evenly by --weighting rank."
            * can_rank
        )


def weighting_of(figures: pd.DataFrame, rule: Portfolio) -> str:
    """How a signal's values became weights, for a sentence."""
    if rule.weighting == "rank":
        return "its ranks less their mean"
    return (
        _BY_VALUES
        if rule.weighting == "demeaned" or figures["is_demeaned"].min() == 1
        else "the factor's own, with any hedge"
    )


def is_led_by_outliers(figures: pd.DataFrame, rule: Portfolio) -> bool:
    evenness = figures["evenness"].dropna()
    is_uneven = len(evenness) > 0 and evenness.median() < _LEAST_EVENNESS
    return bool(is_uneven and weighting_of(figures, rule) == _BY_VALUES)


def warn_of_outliers(by_signal: Mapping[str, pd.DataFrame], rule: Portfolio, audit: Audit) -> None:
    if found := [name for name, figures in by_signal.items() if is_led_by_outliers(figures, rule)]:
        audit.warn(
            f"A few extreme values take over the portfolio of {listing(found)}, which is weighted "
            'by its values. Use --weighting rank (Portfolio(weighting="rank") in Python).'
        )
