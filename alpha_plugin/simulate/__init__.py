"""Seeded simulations whose true alphas are known."""

from alpha_plugin.simulate.markets import SimulatedMarket, market

__all__ = ["SimulatedMarket", "market"]
