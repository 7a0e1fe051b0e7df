"""How an option is declared: its default, its check, its help text and its flag."""

from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import MISSING, dataclass, field, fields
from math import inf
from typing import Any, ClassVar, Literal, get_args, get_origin

from alpha_plugin.errors import InputError, require_choice, require_count

REQUIRED: Any = MISSING
Check = Callable[[str, Any], None]  # takes the option's name and a value, and raises InputError
IN_COMMAND = ContextVar("in_command", default=False)


def spelled(flag: str, python: str | None = None) -> str:
    """An option as the present caller writes it: "--cost-bps" in a command, else "cost_bps=".

    Give `python` if it does not follow from the flag. A worker process counts as Python.
    """
    return flag if IN_COMMAND.get() else python or f"{flag.removeprefix('--').replace('-', '_')}="


@dataclass(frozen=True)
class Option:
    help: str
    check: Check | None = None
    metavar: str | None = None  # what the help shows after the flag, such as COL
    flag: str | None = None  # the flag's name, if it is not the option's
    flag_type: Any = None  # what the flag takes, if Python takes more
    parse: Callable[[Any], Any] | None = None  # turns the flag's value into Python's
    commands: tuple[str, ...] | None = None  # set if only some commands with the group have it
    is_argument: bool = False  # it is typed without a flag
    may_name_file: bool = False  # its text is a path if there is such a file
    is_saved: bool = True  # it goes into the TOML file that repeats a command


def option(default: Any, text: str, check: Check | None = None, **details: Any) -> Any:
    """A field of a group of options. The details are the other fields of `Option`."""
    return field(default=default, metadata={"option": Option(text, check, **details)})


@dataclass(frozen=True, eq=False)
class Options:
    """A group of options. Each value is checked when the group is made."""

    _section: ClassVar[str]  # the group's heading in the help

    def __post_init__(self) -> None:
        self._check(**vars(self))

    @classmethod
    def _check(cls, **values: Any) -> None:
        for one in fields(cls):
            value = values.get(one.name, one.default)
            if "option" not in one.metadata or value is one.default:
                continue
            if choices := choices_in(one.type):
                require_choice(one.name.replace("_", " "), value, choices)
            elif check := one.metadata["option"].check:
                check(one.name, value)


def require_valid(group: type[Options], **values: Any) -> None:
    """Check some of a group's options, for a function that takes them as arguments."""
    group._check(**values)


def choices_in(annotation: Any) -> tuple[Any, ...]:
    """The values of a `Literal`, with or without `| None`. It is empty for any other type."""
    literals = (one for one in (annotation, *get_args(annotation)) if get_origin(one) is Literal)
    return get_args(next(literals, None))


def at_least(minimum: int) -> Check:
    """The check of a whole number."""
    return lambda name, value: require_count(name, value, minimum)


def between(
    low: float,
    high: float,
    meaning: str,
    closed: Literal["left", "right", "both", "neither"] = "neither",
    *,
    or_by_asset: bool = False,
) -> Check:
    """The check of a number. With `or_by_asset`, a column's name or a table passes too."""
    has_low, has_high = closed in ("left", "both"), closed in ("right", "both")
    bounds = f"{'at least' if has_low else 'above'} {low:,g}"
    if high < inf:
        bounds += f" and {'at most' if has_high else 'under'} {high:,g}"

    def check(name: str, value: Any) -> None:
        is_number = hasattr(value, "__float__") and not getattr(value, "ndim", 0)
        if or_by_asset and not is_number and value is not None:
            return
        if not is_number or not (
            low < value < high or (has_low and value == low) or (has_high and value == high)
        ):
            raise InputError(f"{name} is {meaning}. It must be {bounds}, not {value!r}.")

    return check


def is_term(value: object) -> bool:
    """Whether a value is a term of a Zipline Pipeline. Asking does not import Zipline."""
    return any(kind.__module__ == "zipline.pipeline.term" for kind in type(value).__mro__)


def split_commas(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


@dataclass(frozen=True)
class Flag:
    """An option as one command offers it."""

    name: str  # also its key in a TOML file
    field: str  # the option's name in its group
    type: Any
    default: Any
    option: Option
    section: str

    def takes(self, kind: Any) -> bool:
        return kind in (self.type, *get_args(self.type))

    @property
    def metavar(self) -> str | None:
        if self.takes(bool):
            return None
        choices = "|".join(choices_in(self.type))
        return self.option.metavar or choices or ("N" if self.takes(int) else "X")

    @property
    def spelling(self) -> str:
        """How it is typed, such as "--window N"."""
        word = self.name.replace("_", "-")
        if self.metavar is None:
            return f"--{word}" if self.default is False else f"--{word}, --no-{word}"
        return self.metavar if self.option.is_argument else f"--{word} {self.metavar}"

    @property
    def description(self) -> str:
        """The help text, with the default."""
        if self.default is REQUIRED:
            return self.option.help if self.option.is_argument else f"{self.option.help} Required."
        if self.default is None or self.default is False:
            return self.option.help
        shown = f"{self.default:g}" if isinstance(self.default, float) else self.default
        return f"{self.option.help} Default: {'on' if shown is True else shown}."


def flags_of(group: type[Options], command: str, defaults: Mapping[str, Any]) -> Iterator[Flag]:
    for one in fields(group):
        declared: Option = one.metadata["option"]
        if declared.commands is not None and command not in declared.commands:
            continue
        name = declared.flag or one.name
        kind: Any = declared.flag_type or one.type
        default = defaults.get(name, one.default)
        if isinstance(default, tuple):
            default = ",".join(str(item).lower() for item in default) if any(default) else None
        if declared.flag_type and (default is None or not isinstance(default, kind)):
            kind, default = kind | None, None
        yield Flag(name, one.name, kind, default, declared, _section_of(group, one.name))


def _section_of(group: type[Options], name: str) -> str:
    """The heading of the group that first declared an option."""
    owners = [one for one in group.__mro__ if name in getattr(one, "__dataclass_fields__", ())]
    owner: type[Options] = owners[-1]
    return owner._section
