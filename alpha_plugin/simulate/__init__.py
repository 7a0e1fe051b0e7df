"""Simulate reproducible data whose true alphas are known.

Examples
--------
>>> ap.simulate.market(50, 12).truth.columns.tolist()
['inside_alpha', 'outside_alpha']
"""

from alpha_plugin.simulate.designs import SimulatedPanel, calibrated, power
from alpha_plugin.simulate.markets import SimulatedMarket, market

__all__ = ["SimulatedMarket", "SimulatedPanel", "calibrated", "market", "power"]
