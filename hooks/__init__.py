"""The plugin system: hook specifications, their manager, and the built-in plugin."""

from alpha_plugin.hooks.specs import hookimpl

__all__ = ["hookimpl"]
