"""`alpha-plugin factors`: what the installed plugins provide."""

import inspect
import textwrap
from typing import TYPE_CHECKING

from alpha_plugin.cli import terminal

if TYPE_CHECKING:
    from alpha_plugin.engine.factor import Factor


def factors() -> None:
    """List the registered factors and characteristics, with their plugins."""
    import pandas as pd

    from alpha_plugin.engine.factor import UNGATED
    from alpha_plugin.hooks.manager import Registry
    from alpha_plugin.report.page import table

    registry = Registry()
    rows = [
        (entry.plugin, entry.version, _purpose(entry.item)) for entry in registry.factors.values()
    ]
    index = pd.Index(list(registry.factors), name="factor")
    terminal.show(table(pd.DataFrame(rows, index, ["Plugin", "Version", "What it is"]), "s"))
    terminal.say(f"Add {UNGATED} to a name for the factor without its gate.")
    by_plugin: dict[str, list[str]] = {}
    for name, entry in registry.characteristics.items():
        by_plugin.setdefault(f"{entry.plugin} {entry.version}", []).append(name)
    for plugin, names in by_plugin.items():
        terminal.say("", *textwrap.wrap(f"Characteristics from {plugin}: {', '.join(names)}", 80))


def _purpose(factor: "Factor") -> str:
    from alpha_plugin.engine.factor import Factor, source_of

    documented = source_of(factor) if type(factor) is Factor else factor
    return inspect.cleandoc(documented.__doc__ or "").partition("\n")[0]
