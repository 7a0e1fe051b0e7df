"""Signals become Alphalens results, portfolios and comparisons."""
