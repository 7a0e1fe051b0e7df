"""Time a Zipline algorithm with RollingAlpha, beside the same one with Zipline's own Returns.

    python examples/benchmarks/benchmark_pipeline.py sp500_daily.parquet --start 2011 --end 2015

The bars need nine years of history before the start. Both algorithms rank their term each month,
and hold the top and bottom 50 stocks.
"""

import argparse
import warnings

import pandas as pd
from benchmark_commands import compare, timed
from zipline import api, run_algorithm
from zipline.pipeline import Pipeline
from zipline.pipeline.domain import EquityCalendarDomain
from zipline.pipeline.factors import Returns

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.zipline import RollingAlpha
from alpha_plugin.zipline.bars import read_bars
from alpha_plugin.zipline.scratch_bundle import Bundle, scratch_bundle

NAMES = 50


def backtest(term: object, bundle: Bundle, start: str, end: str) -> None:
    def initialize(context):
        domain = EquityCalendarDomain("US", bundle.calendar.name)
        api.attach_pipeline(Pipeline({"value": term}, term.notnan(), domain), "values")
        api.schedule_function(rebalance, api.date_rules.month_start())

    def rebalance(context, data):
        ranked = api.pipeline_output("values")["value"].sort_values().index
        weights = dict.fromkeys(context.portfolio.positions, 0.0)
        weights |= dict.fromkeys(ranked[:NAMES], -0.5 / NAMES)
        weights |= dict.fromkeys(ranked[-NAMES:], 0.5 / NAMES)
        for asset, weight in weights.items():
            if data.can_trade(asset):
                api.order_target_percent(asset, weight)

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
    terms = {"Returns": Returns(window_length=252), "RollingAlpha": RollingAlpha().alpha}
    with scratch_bundle(
        read_bars(ap.read_table(options.bars), "adj_close", Audit()), "NYSE"
    ) as bundle:
        runs = {
            name: timed(lambda term=term: backtest(term, bundle, options.start, options.end))
            for name, term in terms.items()
        }
        compare(f"{options.start} to {options.end}", options.repeats, **runs)


if __name__ == "__main__":
    main()
