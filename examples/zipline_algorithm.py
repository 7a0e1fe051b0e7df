"""Trade the inside alpha in Zipline, with your own factor among its characteristics.

zipline run -f examples/zipline_algorithm.py -b BUNDLE -s 2019-01-02 -e 2019-12-31 --no-benchmark

The bundle needs three and a half years of prices before the start. For a csvdir bundle, give the
Pipeline `domain=EquityCalendarDomain("??", "XNYS")`.
"""

from zipline import api
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import AverageDollarVolume, Returns

from alpha_plugin.zipline import RollingAlpha


def initialize(context):
    liquid = AverageDollarVolume(window_length=21).top(500)
    mine = {"half_year": Returns(window_length=126)}
    alpha = RollingAlpha("inside_alpha_ungated", mine, ["strev", "vol"], window=24, mask=liquid)
    api.attach_pipeline(Pipeline({"weight": alpha.weight}, screen=alpha.weight.notnan()), "alphas")
    api.schedule_function(rebalance, api.date_rules.month_start())


def rebalance(context, data):
    weights = api.pipeline_output("alphas")["weight"]
    for asset in sorted({*weights.index, *context.portfolio.positions}):
        if data.can_trade(asset):
            api.order_target_percent(asset, weights.get(asset, 0))
