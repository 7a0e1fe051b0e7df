"""Estimate the pricing-error model and its rivals, on a rolling window or on a whole panel."""
