"""Backtest signals and compute their performance, attribution and robustness statistics."""
