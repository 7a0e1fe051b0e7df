"""Trade a blend of alphas in Zipline, with your own factor among its characteristics.

zipline run -f examples/zipline_algorithm.py -b BUNDLE -s 2019-01-02 -e 2019-12-31 --no-benchmark

The bundle needs three and a half years of prices before the start.
"""

from zipline import api
from zipline.pipeline.factors import AverageDollarVolume, Returns

import alpha_plugin as ap
from alpha_plugin.zipline import Rebalancer, RollingAlpha


def initialize(context):
    liquid = AverageDollarVolume(window_length=21).top(500)
    mine = {"half_year": Returns(window_length=126)}
    alpha = RollingAlpha("alpha_blend", mine, ["strev", "vol"], window=24, mask=liquid)
    rule = ap.Portfolio.trading(max_turnover=0.5, risk_window=24)
    context.trader = Rebalancer(alpha, portfolio=rule, cost_bps=10)
    context.trader.attach()
    api.schedule_function(context.trader.rebalance, api.date_rules.month_start())
