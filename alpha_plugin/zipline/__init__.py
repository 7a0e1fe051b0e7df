"""Compute, serve and trade signals inside Zipline, and read Zipline's data. Needs its extra."""

from importlib.util import find_spec

from alpha_plugin.errors import missing_extra

if find_spec("zipline") is None:
    raise missing_extra("zipline", "Zipline backtests")

from alpha_plugin.zipline.bundles import table_from_bundle, table_from_pipeline
from alpha_plugin.zipline.pipeline import PipelineSignals
from alpha_plugin.zipline.rebalancer import Rebalancer
from alpha_plugin.zipline.rolling_alpha import RollingAlpha

__all__ = [
    "PipelineSignals",
    "Rebalancer",
    "RollingAlpha",
    "table_from_bundle",
    "table_from_pipeline",
]
