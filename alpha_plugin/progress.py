"""A progress bar, for a person at a terminal."""

import sys
from collections.abc import Callable, Iterable, Sequence

Progress = Callable[[Sequence[int]], Iterable[int]]


def progress_bar(description: str, show: bool | None) -> Progress:
    """By default, only if standard error is a terminal."""
    if not (sys.stderr.isatty() if show is None else show):
        return iter
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    # A file's name in the description is text, and not markup or an escape code.
    shown = escape(repr(description)[1:-1])
    return lambda steps: track(steps, shown, console=Console(stderr=True), transient=True)
