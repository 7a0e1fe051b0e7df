"""Turn a function of option groups into a command, with its flags, its help and its errors."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from alpha_plugin.cli import terminal
from alpha_plugin.cli.config import config_of, load_config, saving_config
from alpha_plugin.errors import DataWarning, InputError, PluginWarning
from alpha_plugin.settings.option import IN_COMMAND, REQUIRED, Flag, Options, flags_of

_SHOW_ALL = "alpha_plugin.help_all"
_COMMON_FLAGS = [
    ("--config FILE", "Read options from a TOML file. Flags override it."),
    ("-h, --help", "Show the main options."),
    ("--help-all", "Show every option."),
]


@dataclass(frozen=True, eq=False)
class Command:
    """`function` takes one group of options from `settings` per parameter, and maybe `config`."""

    function: Callable[..., None]
    main: str  # the flags that the short help shows, separated by spaces
    examples: Sequence[str]
    defaults: Mapping[str, Any] = field(default_factory=dict)  # where it differs from the groups'

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.function.__doc__ or "").partition("\n")[0]

    @cached_property
    def groups(self) -> dict[str, type[Options]]:
        parameters = inspect.signature(self.function).parameters
        return {name: one.annotation for name, one in parameters.items() if name != "config"}

    @cached_property
    def flags(self) -> dict[str, Flag]:
        """If two groups have a flag of one name, both get its value and the later describes it."""
        return {
            flag.name: flag
            for group in self.groups.values()
            for flag in flags_of(group, self.name, self.defaults)
        }

    def run(self, context: typer.Context, values: dict[str, Any]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("once", DataWarning)
            warnings.simplefilter("once", PluginWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.complain("Warning", message)
            outside = IN_COMMAND.set(True)
            try:
                config = config_of(context, self.flags)
                # Typer converts a default to its flag's type, which would lose a `DefaultCost`.
                values |= {
                    key: one for key, one in self.defaults.items() if key not in config.given
                }
                arguments: dict[str, Any] = {
                    key: self._fill(one, values) for key, one in self.groups.items()
                }
                if "config" in inspect.signature(self.function).parameters:
                    arguments["config"] = config
                saving = saving_config(self.name, config, self.flags, values)
                with (
                    _registered_vendors() if "files" in values else nullcontext(),
                    saving if values.get("out") is not None else nullcontext(),
                ):
                    self.function(**arguments)
            except (InputError, MemoryError) as error:
                terminal.complain("Error", str(error) or "The machine ran out of memory.")
                raise typer.Exit(2) from None
            finally:
                IN_COMMAND.reset(outside)

    def _fill(self, group: type[Options], values: Mapping[str, Any]) -> Options:
        return group(
            **{
                flag.field: flag.option.parse(value) if flag.option.parse else value
                for flag in flags_of(group, self.name, self.defaults)
                if (value := values[flag.name]) is not None
            }
        )

    def write_help(self, formatter: Any, *, show_all: bool) -> None:
        arguments = [one for one in self.flags.values() if one.option.is_argument]
        usage = " ".join([*(one.spelling for one in arguments), "[OPTIONS]"])
        formatter.write_usage(f"alpha-plugin {self.name}", usage)
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(self.function.__doc__ or ""))
        sections: dict[str, list[tuple[str, str]]] = {}
        main = [self.flags[name] for name in self.main.split()]
        for flag in self.flags.values() if show_all else main:
            title = flag.section if show_all else "Main options"
            sections.setdefault(title, []).append((flag.spelling, flag.description))
        sections.setdefault("Other" if show_all else "Main options", []).extend(_COMMON_FLAGS)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=21)
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  alpha-plugin {self.name} {example}".rstrip() + "\n")


def _registered_vendors() -> AbstractContextManager[None]:
    from alpha_plugin.hooks.manager import Registry

    return Registry().reading()


def make_app(commands: Sequence[Command], typed: Sequence[str] | None = None) -> typer.Typer:
    """Given the `typed` words, only the command among them gets its flags, which saves time."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for command in commands:
        if typed is None or command.name in typed:
            _register(app, command, commands)
        else:
            app.command(command.name, short_help=command.summary)(lambda: None)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        typer.echo(f"alpha-plugin {metadata.version('alpha-plugin')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find and trade mispricing in a panel of stocks, by the method of Choi and Yuan."""


def _register(app: typer.Typer, command: Command, commands: Sequence[Command]) -> None:
    class WithOurHelp(TyperCommand):
        def format_help(self, ctx: Any, formatter: Any) -> None:
            command.write_help(formatter, show_all=ctx.meta.get(_SHOW_ALL, False))

        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            _warn_of_repeated_files(command, args)
            return super().parse_args(ctx, args)

    def on_config(context: typer.Context, path: Path | None) -> None:
        if path is not None:
            load_config(context, path, {one.name: one.flags for one in commands})

    def callback(context: typer.Context, **values: Any) -> None:
        command.run(context, values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    config = Annotated[Path | None, typer.Option(is_eager=True, callback=on_config)]
    help_all = Annotated[bool, typer.Option("--help-all", is_eager=True, callback=_show_all)]
    parameters = [
        *map(_as_parameter, command.flags.values()),
        inspect.Parameter("config", keyword, default=None, annotation=config),
        inspect.Parameter("help_all", keyword, default=False, annotation=help_all),
        inspect.Parameter("context", keyword, annotation=typer.Context),
    ]
    callback.__annotations__ = {one.name: one.annotation for one in parameters}
    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(command.name, cls=WithOurHelp, short_help=command.summary)(callback)


def _warn_of_repeated_files(command: Command, words: Sequence[str]) -> None:
    """The last value wins, as for any flag. But a second --holdings looks as if it adds up."""
    typed = [word.partition("=")[0] for word in words]
    for flag in command.flags.values():
        if typed.count(name := flag.spelling.split()[0]) < 2:
            continue
        if flag.option.may_name_file:  # a restriction must not be dropped
            terminal.complain("Error", f"{name} takes one column or file. Put all assets in one.")
            raise typer.Exit(2)
        if flag.type == Path | None:
            terminal.complain(
                "Warning", f"{name} takes one file, so only the last is read. Put all rows in one."
            )


def _as_parameter(flag: Flag) -> inspect.Parameter:
    kind = typer.Argument if flag.option.is_argument else typer.Option
    return inspect.Parameter(
        flag.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if flag.default is REQUIRED else flag.default,
        annotation=Annotated[flag.type, kind(metavar=flag.metavar)],
    )


def _show_all(context: typer.Context, asked: bool) -> None:
    if asked:
        context.meta[_SHOW_ALL] = True
        typer.echo(context.get_help())
        raise typer.Exit
