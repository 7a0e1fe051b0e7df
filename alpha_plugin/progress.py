"""Show a progress bar on standard error."""

import sys
from collections.abc import Callable, Iterable, Sequence

Progress = Callable[[Sequence[int]], Iterable[int]]


def progress_bar(description: str, show: bool | None) -> Progress:
    """Return a wrapper that tracks a loop. With `show=None`, it draws only on a terminal."""
    if not (sys.stderr.isatty() if show is None else show):
        return iter
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    # The description may hold a file name, which must not be read as markup or an escape code.
    shown = escape(repr(description)[1:-1])
    return lambda steps: track(steps, shown, console=Console(stderr=True), transient=True)
