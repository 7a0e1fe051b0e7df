"""Validate and convert the arguments of the public API."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

from alpha_plugin.engine.estimator import Window
from alpha_plugin.engine.factor import Factor
from alpha_plugin.errors import unknown
from alpha_plugin.factors.learned import is_sklearn_estimator
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.reading.holdings import Statement
from alpha_plugin.reading.options import PathLike
from alpha_plugin.scale.blocks import AnyPanel
from alpha_plugin.scale.scan import ScannedPanel
from alpha_plugin.settings import Frame

FactorLike = str | Factor | Callable[[Window], Any]
ByAssetOrFile: TypeAlias = "Mapping[Any, float] | Frame | PathLike | Statement"
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def suggests_keywords(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make a misspelt keyword raise a TypeError that suggests the closest valid keyword."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        for keyword in keywords.keys() - known.keys():
            raise TypeError(str(unknown("keyword", keyword, known)))
        return function(*arguments, **keywords)

    return checked


def as_list(items: Any) -> list[Any]:
    if items is None:
        return []
    # A random forest is iterable too.
    is_one = isinstance(items, str) or is_sklearn_estimator(items)
    return list(items) if isinstance(items, Iterable) and not is_one else [items]


def open_panel(panel: Panel | ScannedPanel) -> AnyPanel:
    return panel if isinstance(panel, ScannedPanel) else data_of(panel)


def resolve_factors(
    factors: FactorLike | Iterable[FactorLike], registry: Registry
) -> tuple[Factor, ...]:
    return tuple(map(registry.resolve, as_list(factors)))
