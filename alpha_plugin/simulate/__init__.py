"""Seeded simulations whose true alphas are known."""

from alpha_plugin.simulate.designs import SimulatedPanel, calibrated, power
from alpha_plugin.simulate.markets import SimulatedMarket, market

__all__ = ["SimulatedMarket", "SimulatedPanel", "calibrated", "market", "power"]
