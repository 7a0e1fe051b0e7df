"""The answer that report.html and `run` open with: does a signal earn, or add to the user's own?"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation import comparison
from alpha_plugin.evaluation.evaluation import Evaluation, at_same_investment
from alpha_plugin.evaluation.statistics import LEVEL
from alpha_plugin.report import charts, plots
from alpha_plugin.report.page import (
    Element,
    Figure,
    Format,
    Headline,
    Table,
    p_value_text,
    printable,
    table,
    with_interval,
)
from alpha_plugin.report.sections import (
    account_chart,
    accounts_of,
    describe_cash,
    key_figures,
    verdict,
)
from alpha_plugin.report.verdict import (
    IF_COSTS_ARE_LOW,
    NOT_ESTABLISHED,
    SUPPORTED,
    advise,
    estimate_option,
)
from alpha_plugin.settings import TRADING_COST_BPS
from alpha_plugin.settings.option import spelled

YES, ALPHA_ONLY, NO_EVIDENCE = "yes", "alpha only", "no evidence"
_FLAT = "Small stocks cost more than a flat rate, so check with {} before you trade."
_MOST_NAMED = 3
_MOST_GAPS = 0.1  # of the dates


class Addition(NamedTuple):
    """What the computed signals add to the user's own, in words and as a table."""

    heading: str
    answer: str
    table: Table
    remarks: list[str]


def headline(evaluation: Evaluation) -> Headline:
    if (found := addition(evaluation)) is not None:
        return _addition_headline(evaluation, found)
    winners = evaluation.winners
    costs, named = evaluation.spec.costs, _names(winners)
    if not winners:
        heading, advice = "No signal is established", advise(NOT_ESTABLISHED, evaluation)
    elif costs.in_words():
        kind = SUPPORTED if evaluation.has_own_costs else IF_COSTS_ARE_LOW
        heading, advice = f"{named}: {kind[0].lower()}{kind[1:]}", advise(kind, evaluation)
    else:
        heading = f"{named}: positive before costs"
        advice = (
            f"Costs may take all of it, so add {spelled('--cost-bps')} or {estimate_option()} "
            "before you trade."
        )
    ratios = evaluation.performance["net_sharpe"].dropna()
    if ratios.empty:
        return Headline(heading, verdict(evaluation))
    best = str(ratios[winners or ratios.index].idxmax())
    accounts = {name: at_same_investment(one) for name, one in accounts_of(evaluation).items()}
    row, evidence = evaluation.performance.loc[best], evaluation.evidence[best]
    chart = account_chart(evaluation, accounts) or charts.pictures(charts.returns(evaluation))
    return Headline(
        heading,
        describe_cash(accounts[best]) + advice,
        f"The best Sharpe ratio: {printable(best)}"
        if len(evaluation.signals) > 1
        else printable(best),
        key_figures(evaluation, accounts[best], row, evidence),
        chart,
        [verdict(evaluation).removeprefix(describe_cash(accounts[best]))],
    )


def _names(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return printable(", ".join(names[:_MOST_NAMED])) + more


def _gaps(evaluation: Evaluation) -> pd.DatetimeIndex:
    """The dates on which a signal of the user's is blank or all equal. Anything beats its cash."""
    figures = [evaluation.of_dates(name, evaluation.dates) for name in evaluation.users_signals]
    # `is_demeaned` is blank where the signal gives no weights, whatever the rule then holds.
    is_held = [one["has_signal"] & one["is_demeaned"].notna() for one in figures]
    return pd.DatetimeIndex(evaluation.dates[~np.all(is_held, axis=0)])


def _net_returns(evaluation: Evaluation) -> pd.DataFrame:
    """A signal can seem to add only because trading is free, so a cost is always charged."""
    net = evaluation.net.loc[evaluation.dates.difference(_gaps(evaluation))]
    if evaluation.spec.costs.in_words():
        return net
    return net - TRADING_COST_BPS / 1e4 * evaluation.turnover.reindex(net.index)


def _additions(evaluation: Evaluation) -> pd.DataFrame:
    """`comparison.additions`, with each signal's answer. The most convincing signal is first."""
    per_year, own = evaluation.panel.periods_per_year, evaluation.users_signals
    net, dates = _net_returns(evaluation), evaluation.dates
    rows = comparison.additions(net, own, per_year, evaluation.trials - len(own))
    if len(net):  # zeros before a signal starts or after it ends are no gap, as blanks are not
        dates = dates[(dates >= net.index[0]) & (dates <= net.index[-1])]
    if (count := len(dates) - len(net)) > _MOST_GAPS * len(dates):
        # It would also pay to buy its whole portfolio again after each gap.
        rows[rows.columns.drop("note")] = np.nan
        rows["note"] = (
            f"a signal of yours is blank or all equal on {count:,} of {len(dates):,} dates, and "
            "holds cash on them. Carry its values forward, or rebalance as often as it changes"
        )
    # An alpha that needs the user's losing signal sold short, with its costs refunded, is no gain.
    has_alpha = (rows["alpha"] > 0) & (rows["p_alpha"] <= LEVEL)
    has_alpha &= rows["mix"] > rows["alone"].clip(lower=0)
    is_better = has_alpha & (rows["p_gain"] <= LEVEL)
    rows = rows.assign(rank=has_alpha.astype(int) + is_better)
    rows["answer"] = np.array([NO_EVIDENCE, ALPHA_ONLY, YES])[rows["rank"]]
    rows.loc[rows["t"].isna(), "answer"] = "no answer"
    return rows.sort_values(["rank", "t"], ascending=False)


def addition(evaluation: Evaluation) -> Addition | None:
    """It is None unless there are both computed signals and the user's own."""
    own, costs = evaluation.users_signals, evaluation.spec.costs
    if not 0 < len(own) < len(evaluation.signals):
        return None
    rows = evaluation.once(_additions)
    yours = printable(own[0]) if len(own) == 1 else f"your {len(own)} signals"
    best = rows.iloc[0]
    named = _names(list(rows.index[rows["answer"] == best["answer"]]))
    after = f"After costs of {costs.in_words() or f'{TRADING_COST_BPS:g} bp'}"
    question = f"Does it add to {yours}?"
    if best["answer"] == YES:
        heading = f"{question} Yes: {named}"
        answer = (
            f"{after}, there is a significant alpha against yours, and the mix has a significantly "
            "higher Sharpe ratio."
        )
        if not evaluation.has_own_costs:
            heading, answer = (
                f"{heading}, if costs are this low",
                f"{answer} {_FLAT.format(estimate_option())}",
            )
    elif best["answer"] == ALPHA_ONLY:
        heading = f"{question} Perhaps: {named}"
        answer = (
            f"{after}, there is a significant alpha against yours, but the mix's higher Sharpe "
            "ratio could be luck. Get more evidence before you add it."
        )
    else:
        is_tested = rows["t"].notna().any()
        heading = f"{question} {'No evidence that it does' if is_tested else 'No answer'}"
        answer = (
            f"{after}, no signal here has a significant alpha against yours that also improves the "
            "mix. Any lead could be luck, so this gives no reason to add one."
            if is_tested
            else f"It cannot be tested: {best['note']}."
        )
    columns: dict[str, tuple[str, Format]] = {
        "answer": ("Adds?", "s"),
        "alpha": ("Annual alpha", ".1%"),
        "t": ("t", ".1f"),
        "p_alpha": ("Adjusted p", p_value_text),
        "correlation": ("Correlation", ".2f"),
        "alone": ("Sharpe of yours", ".2f"),
        "mix": ("Sharpe of the mix", ".2f"),
        "interval": ("Gain (95% interval)", ""),
        "p_gain": ("Its adjusted p", p_value_text),
    }
    caption = f"Against {yours}, {after.lower()}"
    if evaluation.spec.portfolio.long_only:
        caption += ", over the benchmark"
    blend = spelled("--factors alpha_blend", 'factors="alpha_blend"')
    remarks = {
        f"{printable(best.name)} alone has a Sharpe ratio of {best['by_itself']:.2f}, above the "
        "mix's, so it may deserve more than half.": (
            best["answer"] != NO_EVIDENCE and best["by_itself"] > best["mix"]
        ),
        "The mix gives half of its risk to yours and half to the new signal. The tests allow for "
        "every signal tried, and the table's interval does not.": True,
        f"It leaves out {counted(len(_gaps(evaluation)), 'date')} on which yours holds cash.": (
            len(_gaps(evaluation)) > 0
        ),
        "Your signals count as one portfolio, with equal risk in each.": len(own) > 1,
        f"You set no cost, so this comparison charges {TRADING_COST_BPS:g} bp and the other "
        f"results are before costs. Set yours with {spelled('--cost-bps')}.": (
            not costs.in_words()
        ),
        f"To test alpha_blend, the signal that is made for trading, add {blend}.": (
            "alpha_blend" not in evaluation.signals.names
        ),
    }
    shown = table(rows.assign(interval=with_interval(rows, "gain")), columns, caption)
    return Addition(heading, answer, shown, [text for text, on in remarks.items() if on])


def _addition_headline(evaluation: Evaluation, found: Addition) -> Headline:
    rows = evaluation.once(_additions)
    name, best = str(rows.index[0]), rows.iloc[0]
    if np.isnan(best["t"]):
        return Headline(found.heading, found.answer)
    direction = "better" if best["gain"] > 0 else "worse"
    change = f"{'' if best['p_gain'] <= LEVEL else 'not '}significantly {direction}"
    figures = [
        Figure("Alpha a year", f"{best['alpha']:.1%}", f"t = {best['t']:.1f}"),
        Figure("Correlation", f"{best['correlation']:.2f}", "with your returns"),
        Figure("Yours alone", f"{best['alone']:.2f}", "net Sharpe ratio"),
        Figure("Mixed with it", f"{best['mix']:.2f}", change),
    ]
    net = _net_returns(evaluation)
    yours = comparison.equal_risk(net[evaluation.users_signals])
    mix = comparison.equal_risk(pd.concat([yours, net[name]], axis=1))
    curves = pd.DataFrame({"yours": yours, f"mixed with {name}": mix * yours.std() / mix.std()})
    title = "Cumulative net return, at equal volatility"
    chart: list[Element] = [
        *plots.pictures(title, [partial(charts.draw_wealth, evaluation, curves, title)])
    ]
    subject = f"The best candidate: {printable(name)}" if len(rows) > 1 else printable(name)
    return Headline(found.heading, found.answer, subject, figures, chart, found.remarks)
