"""Load the plugins and collect what they register."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Generic, TypeVar

import pandas as pd
import pluggy

from alpha_plugin.engine.estimator import Estimator, Window
from alpha_plugin.engine.factor import UNGATED, Factor
from alpha_plugin.errors import FitError, InputError, PluginError, PluginWarning, unknown, warn
from alpha_plugin.estimators.pricing_model import PricingErrorModel
from alpha_plugin.factors import PAPER_CHARACTERISTICS, Regressor
from alpha_plugin.factors.characteristics import RETURN_BASED
from alpha_plugin.factors.learned import is_sklearn_estimator
from alpha_plugin.hooks import specs
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.reading.vendors import Vendor, using_vendors

_Item = TypeVar("_Item", Factor, Characteristic, Vendor)
# Each error of one hook call, with the plugins that it passed through, innermost first.
_Raised = list[tuple[BaseException, str]]
_ENDED = object()


@dataclass(frozen=True)
class Registered(Generic[_Item]):
    item: _Item
    plugin: str
    version: str


class Registry:
    """The factors, characteristics, vendors and observers of installed and passed-in plugins."""

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self._passed_in = plugins = tuple(plugins)
        self.factors: dict[str, Registered[Factor]] = {}
        self.characteristics: dict[str, Registered[Characteristic]] = {}
        self.vendors: dict[str, Registered[Vendor]] = {}
        self._given: list[object] = []
        self._loaded: dict[str, object] = {}
        self._observers: list[pluggy.HookImpl] = []  # in calling order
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

    def __reduce__(self) -> tuple[type["Registry"], tuple[object]]:
        """A worker process loads its own installed plugins, and those that were passed in."""
        return Registry, (self._passed_in,)

    def reading(self) -> AbstractContextManager[None]:
        """A context in which tables are read with the registered vendors."""
        return using_vendors(one.item for one in self.vendors.values())

    def factor(self, name: str) -> Factor:
        """A registered factor, or its ungated form."""
        if name in self.factors:
            return self.factors[name].item
        if (gated := str(name).removesuffix(UNGATED)) in self.factors:
            return self.factors[gated].item.ungated()
        raise unknown("factor", name, self.factors)

    def resolve(self, factor: str | Factor | Callable[[Window], Any]) -> Factor:
        """A `Factor` from a name, a function, an estimator or a scikit-learn regressor."""
        if isinstance(factor, str):
            return self.factor(factor)
        if isinstance(factor, PricingErrorModel):
            raise InputError(
                "A model is not a factor. Use alpha_plugin.factors.InsideAlpha(model)."
            )
        if is_sklearn_estimator(factor):
            return Regressor(factor)
        return factor if isinstance(factor, Factor) else Factor(factor)

    def derived(self, derive: Any, *, by_default: bool) -> list[Characteristic]:
        """The characteristics that `derive` names. If it is None, the default ones or none."""
        if derive is None:
            return list(RETURN_BASED) if by_default else []
        if isinstance(derive, str | Characteristic):
            derive = PAPER_CHARACTERISTICS if derive == "paper" else [derive]
        return [
            one if isinstance(one, Characteristic) else self.characteristic(one) for one in derive
        ]

    def characteristic(self, name: str) -> Characteristic:
        for key in (name, str(name).strip().casefold()):
            if key in self.characteristics:
                return self.characteristics[key].item
        raise unknown("derived characteristic", name, self.characteristics)

    def after_refit(self, date: pd.Timestamp, estimator: Estimator, fit: Any) -> None:
        raised: _Raised = []
        try:
            _observe(self._observers, {"date": date, "estimator": estimator, "fit": fit}, raised)
        except Exception as error:
            owner = next((name for one, name in raised if one is error), "a plugin")
            raise PluginError(
                f"after_refit of {owner} raised {error!r} on {date:%Y-%m-%d}."
            ) from error

    def _add(self, plugin: object, name: str, version: str) -> None:
        if any(plugin is one for one in self._given):
            return
        self._given.append(plugin)
        while name in self._loaded:
            name += "'"
        try:
            plugin = plugin() if isinstance(plugin, type) else plugin
            hooks = _hooks_of(plugin, name)
            kinds: list[tuple[dict[str, Any], pluggy.HookCaller, Any]] = [
                (self.factors, hooks.register_factors, Factor),
                (self.characteristics, hooks.register_characteristics, Characteristic),
                (self.vendors, hooks.register_vendors, Vendor),
            ]
            offers = [(taken, one) for taken, hook, kind in kinds for one in _ask(hook, kind)]
            if any(one.name in taken for taken, one in offers) and plugin in self._loaded.values():
                raise ValueError("an equal plugin has already registered its names")
        except Exception as error:
            _warn_skipped(name, error)
            return
        self._loaded[name] = plugin
        self._observers = _in_order(self._observers, hooks.after_refit.get_hookimpls()[::-1])
        for taken, one in offers:
            _claim(taken, Registered(one, name, version))


def _hooks_of(plugin: object, name: str) -> pluggy.HookRelay:
    """One plugin's checked hooks. A manager with several would compare and hash them."""
    manager = pluggy.PluginManager(specs.PROJECT)
    manager.add_hookspecs(specs)
    manager.register(plugin, name)
    manager.check_pending()
    if not any(hook.get_hookimpls() for hook in vars(manager.hook).values()):
        raise TypeError(
            "it has no function marked with @alpha_plugin.hookimpl. If the hooks are in a "
            "class, its entry point must name the class, as module:Class"
        )
    return manager.hook


def _ask(hook: pluggy.HookCaller, kind: type[_Item]) -> list[_Item]:
    items = [item for answer in hook() for item in answer]
    for item in items:
        if not isinstance(item, kind):
            raise TypeError(f"{hook.name} must return {kind.__name__} objects, not {item!r}")
    return items


def _in_order(old: list[pluggy.HookImpl], new: list[pluggy.HookImpl]) -> list[pluggy.HookImpl]:
    """Pluggy's calling order: wrappers lead, and the newest is first unless it is `trylast`."""

    def rank(one: pluggy.HookImpl) -> tuple[bool, int]:
        return not (one.wrapper or one.hookwrapper), 1 if one.trylast else -one.tryfirst

    last = [one for one in new if one.trylast]
    return sorted([one for one in new if not one.trylast] + old + last, key=rank)


def _observe(observers: list[pluggy.HookImpl], offered: dict[str, Any], raised: _Raised) -> Any:
    """Call the observers as pluggy would, except that a FitError ends only its own observer.

    A part of a fit is computed when it is read, so a FitError concerns only its reader.
    """
    if not observers:
        return []
    observer, answers, wrapper = observers[0], [], None
    names = {*observer.argnames, *observer.kwargnames}
    with _isolated(observer, raised):
        answer: Any = observer.function(**{key: offered[key] for key in names & offered.keys()})
        if not (observer.wrapper or observer.hookwrapper):
            answers = [] if answer is None else [answer]
        elif next(answer, _ENDED) is _ENDED:
            raise RuntimeError("a hook wrapper must yield")
        else:
            wrapper = answer
    outcome = pluggy.Result.from_call(lambda: answers + _observe(observers[1:], offered, raised))
    if wrapper is not None:
        with _isolated(observer, raised):
            try:
                if outcome.exception is not None and observer.wrapper:
                    wrapper.throw(outcome.exception)
                else:
                    wrapper.send(outcome if observer.hookwrapper else outcome.get_result())
                raise RuntimeError("a hook wrapper must yield only once")
            except StopIteration as stop:
                if observer.wrapper:
                    outcome.force_result(stop.value or [])
    return outcome.get_result()


@contextmanager
def _isolated(observer: pluggy.HookImpl, raised: _Raised) -> Iterator[None]:
    try:
        yield
    except FitError:
        pass
    except Exception as error:
        raised.append((error, observer.plugin_name))
        raise


def _claim(registered: dict[str, Registered[_Item]], entry: Registered[_Item]) -> None:
    name = entry.item.name
    if name in registered:
        raise PluginError(
            f"The name {name!r} is registered by both plugin {registered[name].plugin!r} and "
            f"plugin {entry.plugin!r}. Rename one, or remove a plugin."
        )
    registered[name] = entry


def _warn_skipped(name: str, error: BaseException) -> None:
    warn(f"Plugin {name!r} was skipped: {error!r}", PluginWarning)
