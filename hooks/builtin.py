"""The plugin that registers the factors and vendors, found by its entry point like any other."""

from alpha_plugin.engine.factor import Factor
from alpha_plugin.factors import (
    AlphaBlend,
    FamaMacBethForecast,
    FullBlend,
    InsideAlpha,
    IpcaAlpha,
    OutsideAlpha,
    OutsideForecast,
    OutsideShock,
    TotalAlpha,
    ZhangAlpha,
)
from alpha_plugin.factors.characteristics import LIBRARY
from alpha_plugin.hooks.specs import hookimpl
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.reading.vendors import VENDORS, Vendor


@hookimpl
def register_factors() -> list[Factor]:
    return [
        InsideAlpha(),
        OutsideAlpha(),
        TotalAlpha(),
        OutsideShock(),
        OutsideForecast(),
        AlphaBlend(),
        FullBlend(),
        IpcaAlpha(),
        ZhangAlpha(),
        FamaMacBethForecast(),
    ]


@hookimpl
def register_characteristics() -> list[Characteristic]:
    return list(LIBRARY)


@hookimpl
def register_vendors() -> list[Vendor]:
    return list(VENDORS)
