"""What all commands share: groups of options, and one clear message for bad input."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import typer

from alpha_plugin.cli import terminal
from alpha_plugin.errors import DataWarning, InputError, PluginWarning


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Make `function` a command. A parameter whose type is a dataclass becomes its fields."""
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(
            parameter.annotation
        ):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def command(**values: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("once", DataWarning)
            warnings.simplefilter("once", PluginWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.complain("Warning", message)
            try:
                for name, group in groups.items():
                    keys = inspect.signature(group).parameters
                    values[name] = group(**{key: values.pop(key) for key in keys})
                function(**values)
            except (InputError, MemoryError) as error:
                terminal.complain("Error", str(error) or "The machine ran out of memory.")
                raise typer.Exit(2) from None

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return command
