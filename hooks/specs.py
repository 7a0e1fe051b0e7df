"""The hooks that a plugin may implement."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import pluggy

from alpha_plugin.engine.estimator import Estimator
from alpha_plugin.engine.factor import Factor
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.reading.vendors import Vendor

PROJECT = "alpha_plugin"  # also the entry-point group

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""Marks a plugin's `register_*` and `after_refit` functions."""


@hookspec
def register_factors() -> Iterable[Factor]:  # type: ignore[empty-body]
    """Return the factors that this plugin adds. Each name must be unique across plugins."""


@hookspec
def register_characteristics() -> Iterable[Characteristic]:  # type: ignore[empty-body]
    """Return the characteristics that this plugin lets a panel derive."""


@hookspec
def register_vendors() -> Iterable[Vendor]:  # type: ignore[empty-body]
    """Return the layouts of data files that this plugin lets the reader recognise."""


@hookspec
def after_refit(date: pd.Timestamp, estimator: Estimator, fit: Any) -> None:
    """Observe what an estimator returned at a date. Called once, however many factors share it."""
