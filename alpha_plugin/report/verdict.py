"""The verdict on one traded signal. People act on it, so it claims no more than was shown."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation import attribution
from alpha_plugin.evaluation.evaluation import Evaluation, has_own_costs
from alpha_plugin.evaluation.scenarios import ESTIMATED, UNOPTIMISED, Scenarios
from alpha_plugin.report.charts import benchmark_phrase
from alpha_plugin.report.sections import FEW_YEARS, describe_cash, describe_evidence
from alpha_plugin.settings import FEWEST_RISK_PERIODS
from alpha_plugin.settings.option import spelled

NOT_ESTABLISHED = "Not established"
IF_COSTS_ARE_LOW = "Positive, if costs are really this low"
SUPPORTED = "Supported by the backtest"
TOO_SMALL = "The account is too small for this portfolio"
_MOST_MISSED = 0.2  # of the gross exposure that the rule wants
_ADVICE = {
    TOO_SMALL: "The figures below are those of a larger account.",
    NOT_ESTABLISHED: "Any {gain} could be luck. Do not trade on this evidence.",
    IF_COSTS_ARE_LOW: "The {gain} is significant after costs of {costs}. Small stocks often cost "
    "more, so check with {estimate} before you trade.",
    SUPPORTED: "The {gain} is significant after each stock's own cost. It may not continue.",
}


class Verdict(NamedTuple):
    heading: str
    reasons: list[str]
    remarks: list[str]  # on the span that was judged
    opening: str = ""  # what must be said of the account, before anything else


def estimate_option() -> str:
    return spelled("--estimate-costs", "costs=Costs.estimated()")


def advise(heading: str, evaluation: Evaluation) -> str:
    """What a verdict means for the reader's decision."""
    over, costs = benchmark_phrase(evaluation), evaluation.spec.costs.in_words()
    return _ADVICE[heading].format(gain=f"gain{over}", costs=costs, estimate=estimate_option())


def judge(scenarios: Scenarios, orders: pd.DataFrame | None = None) -> Verdict:
    """The verdict on the backtest, unless the account cannot hold what was tested."""
    heading, reasons, remarks, _ = _judge_backtest(scenarios)
    opening = describe_cash(scenarios.account)
    if orders is not None and (missed := orders.attrs["missed"]) > _MOST_MISSED:
        if heading == NOT_ESTABLISHED:
            opening += "The backtest establishes no gain either. "
        heading = TOO_SMALL
        opening = (
            f"Whole lots make today's orders miss {missed:.0%} of the portfolio, so set "
            f"{spelled('--max-names', 'max_names')} to hold fewer names. {opening}"
        )
    return Verdict(heading, reasons, remarks, opening)


def _judge_backtest(scenarios: Scenarios) -> Verdict:
    name, dates, evaluation = scenarios.name, scenarios.dates, scenarios.evaluation
    if len(dates) == 0 and len(evaluation.dates):
        reason = (
            f"{name} could not be traded in any of its {counted(len(evaluation.dates), 'period')}, "
            f"because the rule needs a risk model, and that needs {FEWEST_RISK_PERIODS} periods."
        )
        return Verdict(NOT_ESTABLISHED, [reason], [])
    evidence, row = scenarios.evidence[scenarios.judged], scenarios.summary.loc[scenarios.judged]
    in_cash, remarks = _kept_in_cash(scenarios), _late_start(scenarios) if len(dates) else []
    if np.isnan(evidence.sharpe):
        return Verdict(
            NOT_ESTABLISHED, in_cash or [f"{name} cannot be judged: {row['note']}."], remarks
        )
    charged = scenarios.costs.in_words()
    result = (
        f"Over {len(dates):,} periods, with signals from {dates[0]:%Y-%m-%d} to "
        f"{dates[-1]:%Y-%m-%d}, {name} {'earned' if evidence.sharpe > 0 else 'lost'} "
        f"{abs(row['net_annual_return']):.1%} a year"
        f"{' against its benchmark' if evaluation.spec.portfolio.long_only else ''} "
        f"{f'after paying {charged}' if charged else 'with no costs'}. That is a Sharpe ratio of "
        f"{describe_evidence(evidence)}."
    )
    remarks += _dominant_period(scenarios)
    if ESTIMATED in scenarios.figures:
        remarks.append(
            f"The verdict rests on the row {ESTIMATED}. The other rows and the orders use "
            f"{evaluation.spec.costs.in_words() or 'no costs'}. Add {estimate_option()} "
            "to trade with the estimates."
        )
    if not evidence.is_positive:
        if (years := len(dates) / evaluation.panel.periods_per_year) < FEW_YEARS:
            sooner = spelled(
                "--derive strev,mom,vol --window 24", 'derive=["strev", "mom", "vol"] and window=24'
            )
            remarks.append(
                f"A backtest of {years:.1f} years can establish very little. Add history, or start "
                f"sooner with, for example, {sooner}."
            )
        return Verdict(NOT_ESTABLISHED, [result, *in_cash], remarks)
    if evaluation.trials == 1:
        remarks.append(
            "If you tried other signals or settings first, give their number as "
            f"{spelled('--trials')}."
        )
    if has_own_costs(scenarios.account):
        return Verdict(SUPPORTED, [result, *_left_out(scenarios), *in_cash], remarks)
    alone = " even with no other cost" if scenarios.costs.at_flat(0).in_words() else ""
    cheap = (
        f"The same trades would earn nothing at {row['break_even_bps']:.0f} bp{alone}, and small "
        f"stocks often cost over 50 bp. Add {estimate_option()} to charge each asset its own cost."
    )
    if scenarios.costs.is_by_asset:
        cheap = f"The spreads are the same for all assets, so they count as a flat cost. {cheap}"
    return Verdict(
        IF_COSTS_ARE_LOW, [result, cheap, *_smallest_third(scenarios), *in_cash], remarks
    )


def _kept_in_cash(scenarios: Scenarios) -> list[str]:
    """Say so if the signal often had a portfolio and the rule would not pay for it."""
    rule, ours = scenarios.evaluation.spec.portfolio, scenarios.figures[scenarios.judged]
    has_portfolio = scenarios.figures[UNOPTIMISED]["gross"] > 0
    count = int((has_portfolio & (ours["gross"] == 0) & (ours["cause"] == "")).sum())
    if not rule.cost_aware or count <= 0.1 * len(ours):
        return []
    return [
        f"The rule stayed in cash in {count:,} of {counted(len(ours), 'period')}, because no trade "
        f"covered its cost. It expects a Sharpe ratio of {rule.sharpe:g}, and gives a trade "
        f"holding={rule.holding:g} rebalances to pay back. Raise "
        f"{spelled('--holding', 'holding= in the Portfolio')} if the signal lasts longer than that."
    ]


def _left_out(scenarios: Scenarios) -> list[str]:
    costs, returns = scenarios.costs, scenarios.evaluation.panel.asset_returns
    has_shorts = not scenarios.evaluation.spec.portfolio.long_only
    omissions = {
        "borrowing fees": has_shorts and not costs.has_borrowing_fees,
        "market impact": not costs.impact,
        "delisting returns, unless your returns include them": (
            returns.exits is None and returns.delisted is None
        ),
    }
    omitted = [what for what, is_omitted in omissions.items() if is_omitted]
    return [f"Still left out: {'; '.join(omitted)}."] if omitted else []


def _smallest_third(scenarios: Scenarios) -> list[str]:
    evaluation = scenarios.evaluation
    if (column := evaluation.panel.columns.market_value) is None:
        return []
    thirds = attribution.by_column(evaluation, scenarios.name, column, 3)[
        ["gross", "annual_return"]
    ]
    if "1 (lowest)" not in thirds.index:
        return []
    held, gained = thirds.loc["1 (lowest)"] / thirds.sum()
    active = "active " if evaluation.spec.portfolio.long_only else ""
    return [
        f"The smallest third of the assets by {column} make up {held:.0%} of the {active}positions "
        f"by value, and {gained:.0%} of the gain before costs."
    ]


def _late_start(scenarios: Scenarios) -> list[str]:
    dates = scenarios.evaluation.dates
    waited = dates[dates < scenarios.dates[0]]
    if waited.empty:
        return []
    return [
        f"That leaves out the signal's first {counted(len(waited), 'date')}, from "
        f"{waited[0]:%Y-%m-%d}, with no risk model yet. It needs {FEWEST_RISK_PERIODS} "
        f"periods after the characteristics' look-back. Choose shorter ones with "
        f"{spelled('--derive')}."
    ]


def _dominant_period(scenarios: Scenarios) -> list[str]:
    """The interval allows for such a period, and is then far wider than a reader expects."""
    returns = scenarios.figures[scenarios.judged]["returns"]
    squares = (returns - returns.mean()) ** 2
    if len(returns) < 36 or squares.max() <= squares.sum() / 3:
        return []
    date = squares.idxmax()
    return [
        f"One period, which ended on {scenarios.evaluation.calendar['end'][date]:%Y-%m-%d} and "
        f"returned {returns[date]:+.1%}, is {squares.max() / squares.sum():.0%} of the variance. "
        "That widens the interval; check its data."
    ]
