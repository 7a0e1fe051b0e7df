"""Time Zipline algorithms with RollingAlpha and Rebalancer, beside ones with Zipline's own Returns.

    python examples/benchmarks/benchmark_pipeline.py sp500_daily.parquet --start 2011 --end 2015

The bars need nine years of history before the start. All trade monthly. The first pair holds the
top and bottom 50 stocks of its term. In the second, one orders every stock's demeaned rank, and the
other trades alpha_blend by the default rule.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import pandas as pd
from benchmark_commands import compare, timed
from zipline import api, run_algorithm
from zipline.pipeline import Pipeline
from zipline.pipeline.domain import EquityCalendarDomain
from zipline.pipeline.factors import Returns

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.zipline import Rebalancer, RollingAlpha
from alpha_plugin.zipline.bars import read_bars
from alpha_plugin.zipline.scratch_bundle import Bundle, scratch_bundle

NAMES = 50


def extremes(values: pd.Series) -> pd.Series:
    ranked = values.sort_values().index
    return pd.concat([pd.Series(-0.5, ranked[:NAMES]), pd.Series(0.5, ranked[-NAMES:])]) / NAMES


def ranks(values: pd.Series) -> pd.Series:
    centred = values.rank() - values.rank().mean()
    return centred / centred.abs().sum()


def ordering(term: object, weigh: Callable, calendar: str) -> Callable:
    """The `initialize` of an algorithm that orders a term's weights."""

    def initialize(context):
        domain = EquityCalendarDomain("US", calendar)
        api.attach_pipeline(Pipeline({"value": term}, term.notnan(), domain), "values")
        api.schedule_function(rebalance, api.date_rules.month_start())

    def rebalance(context, data):
        weights = dict.fromkeys(context.portfolio.positions, 0.0)
        weights |= weigh(api.pipeline_output("values")["value"]).to_dict()
        for asset, weight in weights.items():
            if data.can_trade(asset):
                api.order_target_percent(asset, weight)

    return initialize


def with_rebalancer(context) -> None:
    trader = Rebalancer(RollingAlpha("alpha_blend"))
    trader.attach()
    api.schedule_function(trader.rebalance, api.date_rules.month_start())


def backtest(initialize: Callable, bundle: Bundle, start: str, end: str) -> None:
    results = run_algorithm(
        pd.Timestamp(f"{start}-01-01"),
        pd.Timestamp(f"{end}-12-31"),
        initialize,
        capital_base=1e7,
        bundle=bundle.name,
        trading_calendar=bundle.calendar,
        environ=bundle.environ,
        default_extension=False,
    )
    assert results["gross_leverage"].iloc[-1] > 0.5


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("bars", help="a file of daily bars with a column adj_close")
    parser.add_argument("--start", default="2011")
    parser.add_argument("--end", default="2015")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    bars, stock = (
        read_bars(ap.read_table(options.bars), "adj_close", Audit()),
        Returns(window_length=252),
    )
    with scratch_bundle(bars, "NYSE") as bundle:
        name = bundle.calendar.name
        pairs = [
            {
                "Returns": ordering(stock, extremes, name),
                "RollingAlpha": ordering(RollingAlpha().alpha, extremes, name),
            },
            {"Returns": ordering(stock, ranks, name), "Rebalancer": with_rebalancer},
        ]
        for pair in pairs:
            runs = {
                label: timed(partial(backtest, one, bundle, options.start, options.end))
                for label, one in pair.items()
            }
            compare(f"{options.start} to {options.end}", options.repeats, **runs)


if __name__ == "__main__":
    main()
