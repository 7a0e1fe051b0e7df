"""The factor library: the model's alphas, and the characteristics that can be derived."""

from alpha_plugin.factors.alphas import InsideAlpha, OutsideAlpha, OutsideShock, TotalAlpha

__all__ = ["InsideAlpha", "OutsideAlpha", "OutsideShock", "TotalAlpha"]
