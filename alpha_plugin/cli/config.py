"""`--config study.toml`: read options from a file, and write the file that repeats a command."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import typer

from alpha_plugin.cli import terminal
from alpha_plugin.errors import InputError, nearest
from alpha_plugin.settings import InputOptions
from alpha_plugin.settings.option import Flag
from alpha_plugin.storage import OPTIONS_HEADER

_LOADED = "alpha_plugin.config"
_LONG_KEY = re.compile(r"""(\.[ \t]*([\w-]+|"[^".]*"|'[^'.]*')[ \t]*){50}""")
_DATED_CAPITAL = re.compile(r"^capital = .*# for the signal of (\d{4}-\d\d-\d\d)\s*$", re.MULTILINE)


@dataclass
class Config:
    """Where a command's options came from, and what to save of them."""

    path: Path | None
    typed: set[str]
    given: set[str]  # typed, or in the file. These are saved.
    signal_date: str | None = None  # saved beside the capital, which goes out of date

    def saved_signal_date(self) -> str | None:
        """The date of the signal for which the file's capital was first given, if it is known."""
        if self.path is None:
            return None
        text = self.path.read_text(encoding="utf-8-sig")
        if found := _DATED_CAPITAL.search(text):
            return found[1]
        # Earlier releases saved no date, but wrote the last date's weights beside the file.
        weights = self.path.with_name("trade_weights.csv")
        if text.startswith(OPTIONS_HEADER) and weights.is_file():
            found = re.search(
                r"^\d{4}-\d\d-\d\d", weights.read_text("utf-8", "replace"), re.MULTILINE
            )
        return found[0] if found else None


def load_config(context: Any, path: Path, commands: Mapping[str, Mapping[str, Flag]]) -> None:
    """Make the file's options the command's defaults. `commands` has each command's flags."""
    try:
        context.default_map, ignored = _read_config(path, context.command.name, commands)
    except InputError as error:
        terminal.complain("Error", f"In {str(path)!r}: {error}")
        raise typer.Exit(2) from None
    context.meta[_LOADED] = path, ignored


def config_of(context: Any, flags: Mapping[str, Flag]) -> Config:
    """Also warn of the options that the file gives to other commands only."""
    sources = {key: context.get_parameter_source(key).name for key in flags}
    typed = {key for key, source in sources.items() if source == "COMMANDLINE"}
    given = typed | {key for key, source in sources.items() if source == "DEFAULT_MAP"}
    path, ignored = context.meta.get(_LOADED, (None, {}))
    for table, keys in ignored.items():
        if unused := [key for key in keys if key not in typed and key != "out"]:
            terminal.complain(
                "Warning",
                f"{context.command.name} ignores these options under [{table}] in {str(path)!r}: "
                f"{', '.join(unused)}. Type them as flags, or move them to the top of the file.",
            )
    return Config(path, typed, given)


def _read_config(
    path: Path, command: str, commands: Mapping[str, Mapping[str, Flag]]
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Keys at the top apply to every command that has them, and a table such as [run] to one.

    If the command has no table, the keys of other tables that a user might expect to apply are
    returned too.
    """
    try:
        text = path.read_text(encoding="utf-8-sig")
        if _LONG_KEY.search(text):
            raise RecursionError  # parsing it takes time and memory as the square of its length
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError("It is nested too deeply. An option takes a value or a list.") from None
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"It is not TOML in UTF-8: {error}.") from None
    known = {name for flags in commands.values() for name in flags}
    tables = {
        key: content.pop(key)
        for key in list(content)
        if isinstance(content[key], dict)
        and (key in commands or key.replace("-", "_") not in known)
    }
    chosen = _checked(content, known, "")
    flags, ignored = commands[command], {}
    for name, table in tables.items():
        if name not in commands:
            raise InputError(f"Unknown command [{name}].{nearest(name, commands)}")
        own = _checked(table, set(commands[name]), f" in [{name}]")
        chosen |= own if name == command else {}
        ignored[name] = [key for key in own if command not in tables and key in flags]
    values = {
        key: _as_typed(value, flags[key], path.parent)
        for key, value in chosen.items()
        if key in flags
    }
    return values, ignored


def _checked(table: Mapping[str, Any], known: set[str], where: str) -> dict[str, Any]:
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in sorted(values.keys() - known):
        raise InputError(f"Unknown key {key!r}{where}.{nearest(key, sorted(known))}")
    if len(values) < len(table):
        raise InputError(f"A key is given twice{where}, once with - and once with _.")
    return values


def _as_typed(value: Any, flag: Flag, folder: Path) -> Any:
    """Turn a value into text, so that it is checked like a flag. Paths start from `folder`."""
    items = value if isinstance(value, list) else [value]
    if isinstance(value, dict) and "=" in str(flag.metavar):
        items = [one if isinstance(one, dict) else f"{key}={one}" for key, one in value.items()]
    if any(isinstance(one, list | dict) for one in items):
        raise InputError(f"{flag.name} is nested too deeply. An option takes a value or a list.")
    if flag.takes(bool):
        if not isinstance(value, bool):
            raise InputError(f"{flag.name} is true or false, not {value!r}.")
        return value
    texts = [str(one) for one in items]
    paths = [os.path.normpath(folder.resolve() / os.path.expanduser(text)) for text in texts]
    if flag.option.may_name_file and isinstance(value, list):
        return ",".join(texts) + ","  # so that even one name is read as a list
    is_file = flag.option.may_name_file and os.path.isfile(paths[0])
    if is_file or flag.takes(Path) or flag.takes(list[Path]):
        texts = paths
    return texts if flag.takes(list[Path]) or flag.takes(list[str]) else ",".join(texts)


@contextmanager
def saving_config(
    name: str, config: Config, flags: Mapping[str, Flag], values: Mapping[str, Any]
) -> Iterator[None]:
    """Commit the options together with each result that is published in the output folder."""
    from alpha_plugin.storage.publishing import ADD_OPTIONS, is_saved_options, seal

    def add(folder: Path, staging: Path) -> None:
        path = folder / f"{name}.toml"
        if folder != Path(values["out"]):
            return
        if os.path.lexists(path) and not is_saved_options(path):
            terminal.complain(
                "Warning",
                f"{str(path)!r} was not written by alpha-plugin, so the options were not saved.",
            )
            return
        text = _as_toml(name, config, flags, values)
        (staging / path.name).write_text(text, "utf-8", errors="backslashreplace")
        seal(staging / path.name)

    outside = ADD_OPTIONS.set(add)
    try:
        yield
    finally:
        ADD_OPTIONS.reset(outside)


def _as_toml(
    name: str, config: Config, flags: Mapping[str, Flag], values: Mapping[str, Any]
) -> str:
    """The options of the input go at the top, for any command."""
    folder, shared = Path(values["out"]), {one.name for one in fields(InputOptions)}
    lines = {
        key: f"{key} = {json.dumps(_plain(flag, values[key], folder), ensure_ascii=False)}\n"
        for key, flag in flags.items()
        if flag.option.is_saved and key in config.given and values[key] is not None
    }
    if "capital" in lines and config.signal_date:
        lines["capital"] = (
            f"{lines['capital'].rstrip()}  # for the signal of {config.signal_date}\n"
        )
    top, own = (
        "".join(line for key, line in lines.items() if (key in shared) == side)
        for side in (True, False)
    )
    repeat = f"# To repeat it: alpha-plugin {name} --config {name}.toml"
    return f"{OPTIONS_HEADER}\n{repeat}\n{top}\n[{name}]\n{own}"


def split_keys(text: str) -> tuple[str, str]:
    """Split a value of --keys into its file and its pairs. Either may hold a colon."""
    found = re.fullmatch(r"(.*?):(\s*\w+=.*)", text, re.DOTALL)
    return (found[1], found[2]) if found else text.rpartition(":")[::2]


def _plain(flag: Flag, value: Any, folder: Path) -> Any:
    if flag.option.may_name_file and os.path.isfile(value):
        value = Path(value)
    if isinstance(value, list | tuple):
        return [_plain(flag, one, folder) for one in value]
    if flag.name == "keys":  # by the file's name alone, which holds from any folder
        file, pairs = split_keys(value)
        return f"{Path(file).name}:{pairs}"
    if not isinstance(value, Path):
        return value
    try:
        return Path(os.path.relpath(value.absolute(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(value.absolute())
