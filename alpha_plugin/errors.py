"""Define the library's errors and warnings, and helpers that build their messages."""

import difflib
import inspect
import warnings
from collections.abc import Iterable

_NOT_THE_USER = ("alpha_plugin", "contextlib", "functools", "zipline")


class InputError(ValueError):
    """The data or a setting cannot be used. The message gives the cause and the remedy.

    Examples
    --------
    >>> ap.Portfolio(lag=-1)
    Traceback (most recent call last):
    alpha_plugin.errors.InputError: lag must be a whole number of at least 0, not -1.
    """


class FitError(Exception):
    """An estimation window cannot be fitted. That date is skipped, with the message as its cause.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> def not_in_june(window):
    ...     if window.date.month == 6:
    ...         raise ap.FitError("it is June")
    ...     return window.characteristics[:, 1]
    >>> ap.compute_signals(panel, not_in_june, window=36).skipped["cause"].iloc[-1]
    'it is June'
    """


class PluginError(InputError):
    """A plugin or a factor failed, or returned an invalid result. The message names it.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, ap.Factor(lambda window: [1.0], name="short"), window=36)
    Traceback (most recent call last):
    alpha_plugin.errors.PluginError: Factor 'short' failed on 2008-01-31: its alpha has shape ...
    """


class EmptyTableError(InputError):
    """A table has no value at all."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class DataWarning(UserWarning):
    """The data was used, but it may contain a mistake that you should check.

    Examples
    --------
    To turn these warnings into errors:

    >>> import warnings
    >>> warnings.simplefilter("error", ap.DataWarning)
    """


class PluginWarning(UserWarning):
    """A plugin could not be loaded, and was skipped.

    Examples
    --------
    To make a broken plugin stop the program:

    >>> import warnings
    >>> warnings.simplefilter("error", ap.PluginWarning)
    """


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(name: object, choices: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the closest choice, or "" if none is close."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices."""
    choices = list(choices)
    return InputError(
        f"Unknown {kind} {str(name)!r}.{nearest(name, choices)} Choices: {listing(choices, 20)}."
    )


def require_choice(kind: str, name: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if name not in choices:
        raise unknown(kind, name, choices)


def require_count(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_level(level: float | None, name: str = "level") -> None:
    """Refuse a significance or confidence level outside (0, 1)."""
    if level is None or not 0 < level < 1:
        raise InputError(f"{name} must be between 0 and 1, not {level!r}.")


def missing_extra(extra: str, purpose: str) -> MissingExtraError:
    return MissingExtraError(
        f"For {purpose}, install the {extra!r} extra, as with "
        f'pip install ".[{extra}]" in a clone of alpha-plugin.'
    )


def warn(text: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own call, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
