"""Inside and outside alphas, by the method of Choi and Yuan, as factors for Alphalens and Zipline.

The public interface is the names below and those that `factors`, `simulate` and `zipline` export.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

# `factors` and `hooks` install inside this package but live beside it in a checkout.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from alpha_plugin import simulate
    from alpha_plugin.api.backtests import evaluate, run, sweep
    from alpha_plugin.api.panels import panel_from_prices, panel_from_returns, scan_panel
    from alpha_plugin.api.report import Report
    from alpha_plugin.api.screening import screen
    from alpha_plugin.api.signals import Signals, compute_signals, load_signals
    from alpha_plugin.api.studies import placebo, study
    from alpha_plugin.api.tables import join_accounts, join_as_of, read_table
    from alpha_plugin.api.trading import backtest, combine, trade
    from alpha_plugin.engine.estimator import Estimate, Estimator, Window
    from alpha_plugin.engine.factor import Factor, GatedSignal
    from alpha_plugin.errors import DataWarning, FitError, InputError, PluginError, PluginWarning
    from alpha_plugin.estimators.fit import ModelFit
    from alpha_plugin.estimators.pricing_model import PricingErrorModel
    from alpha_plugin.estimators.rivals import IPCA, FamaMacBeth, Zhang
    from alpha_plugin.hooks import hookimpl
    from alpha_plugin.model.risk_model import RiskModel
    from alpha_plugin.panel.characteristic import Characteristic, History
    from alpha_plugin.panel.panel import Panel
    from alpha_plugin.portfolio.costs import Costs
    from alpha_plugin.portfolio.rule import Portfolio
    from alpha_plugin.reading.vendors import Vendor

__all__ = [
    "IPCA",
    "Characteristic",
    "Costs",
    "DataWarning",
    "Estimate",
    "Estimator",
    "Factor",
    "FamaMacBeth",
    "FitError",
    "GatedSignal",
    "History",
    "InputError",
    "ModelFit",
    "Panel",
    "PluginError",
    "PluginWarning",
    "Portfolio",
    "PricingErrorModel",
    "Report",
    "RiskModel",
    "Signals",
    "Vendor",
    "Window",
    "Zhang",
    "backtest",
    "combine",
    "compute_signals",
    "evaluate",
    "hookimpl",
    "join_accounts",
    "join_as_of",
    "load_signals",
    "panel_from_prices",
    "panel_from_returns",
    "placebo",
    "read_table",
    "run",
    "scan_panel",
    "screen",
    "simulate",
    "study",
    "sweep",
    "trade",
]

# A name is imported when it is first used, so that `alpha-plugin --help` does not wait for pandas.
_HOMES = {
    "api.panels": ("panel_from_prices", "panel_from_returns", "scan_panel"),
    "api.backtests": ("evaluate", "run", "sweep"),
    "api.report": ("Report",),
    "api.screening": ("screen",),
    "api.signals": ("Signals", "compute_signals", "load_signals"),
    "api.studies": ("placebo", "study"),
    "api.tables": ("join_accounts", "join_as_of", "read_table"),
    "api.trading": ("backtest", "combine", "trade"),
    "engine.estimator": ("Estimate", "Estimator", "Window"),
    "engine.factor": ("Factor", "GatedSignal"),
    "model.risk_model": ("RiskModel",),
    "reading.vendors": ("Vendor",),
    "errors": ("DataWarning", "FitError", "InputError", "PluginError", "PluginWarning"),
    "estimators.fit": ("ModelFit",),
    "estimators.pricing_model": ("PricingErrorModel",),
    "estimators.rivals": ("IPCA", "FamaMacBeth", "Zhang"),
    "hooks": ("hookimpl",),
    "panel.characteristic": ("Characteristic", "History"),
    "panel.panel": ("Panel",),
    "portfolio.costs": ("Costs",),
    "portfolio.rule": ("Portfolio",),
}
_MODULES = ("errors", "factors", "hooks", "simulate")

if not TYPE_CHECKING:  # or else a misspelt name would pass a type checker

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
