"""Load the plugins and collect what they register."""

import warnings
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from importlib import metadata
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import pandas as pd
import pluggy

from alpha_plugin.engine.estimator import Estimator
from alpha_plugin.engine.factor import UNGATED, Factor
from alpha_plugin.errors import FitError, PluginError, PluginWarning, unknown
from alpha_plugin.hooks import specs
from alpha_plugin.panel.characteristic import Characteristic

_Item = TypeVar("_Item", Factor, Characteristic)
# Each error of one hook call, with the plugins that it passed through, innermost first.
_Raised = list[tuple[BaseException, str]]
_ENDED = object()


@dataclass(frozen=True)
class Registered(Generic[_Item]):
    item: _Item
    plugin: str
    version: str


class Registry:
    """What the installed plugins, and those passed in, provide. Nothing is global."""

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self._passed_in = plugins = tuple(plugins)
        self.factors: dict[str, Registered[Factor]] = {}
        self.characteristics: dict[str, Registered[Characteristic]] = {}
        self._manager = pluggy.PluginManager(specs.PROJECT)
        self._manager.add_hookspecs(specs)
        for entry in metadata.entry_points(group=specs.PROJECT):
            try:
                plugin = entry.load()
            except (Exception, SystemExit) as error:
                _warn_skipped(entry.name, error)
            else:
                self._add(plugin, entry.name, entry.dist.version if entry.dist else "")
        for plugin in plugins:
            name = getattr(plugin, "__name__", type(plugin).__name__)
            self._add(plugin, name, getattr(plugin, "__version__", ""))
        # pluggy ends a call at the first error, so each observer is called through a stand-in.
        self._observers = pluggy.PluginManager(specs.PROJECT)
        for observer in self._manager.hook.after_refit.get_hookimpls():
            self._observers.register(_stand_in(observer))

    def __reduce__(self) -> tuple[type["Registry"], tuple[object]]:
        """A worker loads the plugins installed on it, beside those that were passed in."""
        return Registry, (self._passed_in,)

    def factor(self, name: str) -> Factor:
        """A registered factor, or its ungated form."""
        if name in self.factors:
            return self.factors[name].item
        if (gated := str(name).removesuffix(UNGATED)) in self.factors:
            return self.factors[gated].item.ungated()
        raise unknown("factor", name, self.factors)

    def characteristic(self, name: str) -> Characteristic:
        for key in (name, str(name).strip().casefold()):
            if key in self.characteristics:
                return self.characteristics[key].item
        raise unknown("derived characteristic", name, self.characteristics)

    def after_refit(self, date: pd.Timestamp, estimator: Estimator, fit: Any) -> None:
        if not hasattr(self._observers.hook, "observe"):
            return
        raised: _Raised = []
        try:
            self._observers.hook.observe(
                offered={"date": date, "estimator": estimator, "fit": fit}, raised=raised
            )
        except Exception as error:
            owner = next((name for one, name in raised if one is error), "a plugin")
            raise PluginError(
                f"after_refit of {owner} raised {error!r} on {date:%Y-%m-%d}."
            ) from error

    def _add(self, plugin: object, name: str, version: str) -> None:
        if self._manager.is_registered(plugin):
            return
        while self._manager.has_plugin(name):
            name += "'"
        try:
            plugin = plugin() if isinstance(plugin, type) else plugin
            self._manager.register(plugin, name)
            self._manager.check_pending()
            if not self._manager.get_hookcallers(plugin):
                raise TypeError("it has no function marked with @alpha_plugin.hookimpl")
            factors = self._ask(plugin, "register_factors", Factor)
            characteristics = self._ask(plugin, "register_characteristics", Characteristic)
        except Exception as error:
            self._manager.unregister(name=name)
            _warn_skipped(name, error)
            return
        for factor in factors:
            _claim(self.factors, Registered(factor, name, version))
        for characteristic in characteristics:
            _claim(self.characteristics, Registered(characteristic, name, version))

    def _ask(self, plugin: object, hook: str, kind: type[_Item]) -> list[_Item]:
        """Call one plugin alone, so that each item and each failure has an owner."""
        others = [other for other in self._manager.get_plugins() if other is not plugin]
        answers = self._manager.subset_hook_caller(hook, others)()
        items = [item for answer in answers for item in answer]
        for item in items:
            if not isinstance(item, kind):
                raise TypeError(f"{hook} must return {kind.__name__} objects, not {item!r}")
        return items


def _stand_in(observer: pluggy.HookImpl) -> object:
    """A plugin that calls `observer`, notes its errors as its own, and stops its FitError.

    A part of a fit is computed when it is read, so a FitError concerns only the one who read it.
    """

    def call(offered: dict[str, Any], raised: _Raised) -> Any:
        optional = {name: offered[name] for name in observer.kwargnames if name in offered}
        try:
            answer: Any = observer.function(
                *(offered[name] for name in observer.argnames), **optional
            )
            if is_wrapper and next(answer, _ENDED) is _ENDED:
                raise RuntimeError("a hook wrapper must yield")
        except FitError:
            return None
        except Exception as error:
            raised.append((error, observer.plugin_name))
            raise
        return answer

    def wrap(offered: dict[str, Any], raised: _Raised) -> Generator[None, Any, None]:
        steps = call(offered, raised)
        outcome = yield
        if steps is not None:
            _resume(steps, outcome, takes_outcome=observer.hookwrapper)
        if outcome.exception is not None:
            raised.append((outcome.exception, observer.plugin_name))

    is_wrapper = observer.wrapper or observer.hookwrapper
    mark = specs.hookimpl(hookwrapper=is_wrapper)
    return SimpleNamespace(observe=mark(wrap if is_wrapper else call))


def _resume(
    steps: Generator[Any, Any, Any], outcome: pluggy.Result[Any], *, takes_outcome: bool
) -> None:
    """Run a wrapper after its yield. Its FitError leaves the others' outcome as it was."""
    try:
        if takes_outcome:
            steps.send(outcome)
        elif outcome.exception is not None:
            steps.throw(outcome.exception)
        else:
            steps.send(outcome.get_result())
        raise RuntimeError("a hook wrapper must yield only once")
    except StopIteration as stop:
        if not takes_outcome:
            outcome.force_result(stop.value)
    except FitError:
        pass
    except Exception as error:
        outcome.force_exception(error)


def _claim(registered: dict[str, Registered[_Item]], entry: Registered[_Item]) -> None:
    name = entry.item.name
    if name in registered:
        raise PluginError(
            f"The name {name!r} is registered by both plugin {registered[name].plugin!r} and "
            f"plugin {entry.plugin!r}. Rename one, or remove a plugin."
        )
    registered[name] = entry


def _warn_skipped(name: str, error: BaseException) -> None:
    warnings.warn(f"Plugin {name!r} was skipped: {error!r}", PluginWarning, stacklevel=2)
