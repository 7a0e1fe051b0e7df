"""`--config study.toml`: flags from a file, and the file that repeats a command."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from alpha_plugin.cli import terminal
from alpha_plugin.errors import InputError, nearest

_HEADER = "# Written by alpha-plugin, and replaced when the command next writes to this folder.\n"
_PATHS = ("files", "out", "accounts", "signals", "holdings", "quotes", "run", "file")
_NOT_REPEATED = ("config", "update")
_GIVEN = ("COMMANDLINE", "DEFAULT_MAP")


def _load(context: typer.Context, path: Path | None) -> Path | None:
    if path is not None:
        try:
            context.default_map = read_config(path, context)
        except InputError as error:
            terminal.complain("Error", f"In {str(path)!r}: {error}")
            raise typer.Exit(2) from None
    return path


Config = Annotated[
    Path | None,
    typer.Option(
        help="A TOML file of options. Flags override it.",
        metavar="FILE",
        is_eager=True,
        callback=_load,
    ),
]


def read_config(path: Path, context: Any) -> dict[str, Any]:
    """Keys at the top serve every command that has them, and a table such as [run] one alone."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"It is not TOML in UTF-8: {error}.") from None
    commands = {
        name: {one.name: one for one in command.params if one.name != "config"}
        for name, command in context.find_root().command.commands.items()
    }
    tables = {key: content.pop(key) for key in list(content) if isinstance(content[key], dict)}
    chosen = _checked(content, {name for options in commands.values() for name in options}, "")
    for name, table in tables.items():
        if name not in commands:
            raise InputError(f"Unknown command [{name}].{nearest(name, commands)}")
        own = _checked(table, set(commands[name]), f" in [{name}]")
        chosen |= own if name == context.command.name else {}
    options = commands[context.command.name]
    return {
        key: _as_typed(value, options[key], path.parent)
        for key, value in chosen.items()
        if key in options
    }


def _checked(table: Mapping[str, Any], known: set[str], where: str) -> dict[str, Any]:
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in sorted(values.keys() - known):
        raise InputError(f"Unknown key {key!r}{where}.{nearest(key, sorted(known))}")
    if len(values) < len(table):
        raise InputError(f"A key is given twice{where}, once with - and once with _.")
    return values


def _as_typed(value: Any, option: Any, folder: Path) -> Any:
    """As text, so that it is checked like a flag. Paths start from the file's own folder."""
    if getattr(option, "is_flag", False):
        if not isinstance(value, bool):
            raise InputError(f"{option.name} is true or false, not {value!r}.")
        return value
    texts = [str(one) for one in (value if isinstance(value, list) else [value])]
    if option.name in _PATHS:
        texts = [os.path.normpath(folder.resolve() / os.path.expanduser(text)) for text in texts]
    return texts if option.multiple or option.nargs == -1 else ",".join(texts)


def write_config(context: Any, values: Mapping[str, Any], shared: set[str]) -> None:
    """Into the output folder. The `shared` options go at the top, for other commands to use."""
    from alpha_plugin.storage.publishing import write_whole

    name, folder = context.command.name, Path(values["out"])
    path = folder / f"{name}.toml"
    if os.path.lexists(path) and not (
        path.is_file() and path.read_bytes().startswith(_HEADER.strip().encode())
    ):
        terminal.complain("Warning", f"{str(path)!r} is not ours, so the options were not saved.")
        return
    lines = {
        key: f"{key} = {json.dumps(_plain(key, value, folder), ensure_ascii=False)}\n"
        for key, value in values.items()
        if key not in _NOT_REPEATED
        and context.get_parameter_source(key).name in _GIVEN
        and value is not None
    }
    top, own = (
        "".join(line for key, line in lines.items() if (key in shared) == side)
        for side in (True, False)
    )
    text = (
        f"{_HEADER}# To repeat it: alpha-plugin {name} --config {path.name}\n{top}\n[{name}]\n{own}"
    )
    write_whole(path, lambda file: file.write_text(text, "utf-8", errors="backslashreplace"))


def _plain(key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(key, one, folder) for one in value]
    if key == "keys":  # by the file's name alone, which holds from any folder
        file, _, pairs = value.rpartition(":")
        return f"{Path(file).name}:{pairs}"
    if key not in _PATHS:
        return value
    try:
        return Path(os.path.relpath(value.absolute(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(value.absolute())
