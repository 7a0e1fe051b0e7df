"""Options that tell the reader how to interpret a file."""

import codecs
import os
from dataclasses import dataclass

from alpha_plugin.errors import InputError
from alpha_plugin.progress import Progress, progress_bar
from alpha_plugin.settings import FileOptions

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadOptions(FileOptions):
    main_column: str | None = None  # the return or price column, if the user named one
    several: bool = False  # with several files, `date` and `asset` may apply to only some
    progress: bool | None = False  # None shows the progress bar only on a terminal
    evenings: bool | None = None  # see `parse_dates`; set if one file is too short to tell

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            codecs.encode("", self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or gbk.") from None

    def bar(self, description: str, is_long: bool) -> Progress:
        return progress_bar(description, self.progress if is_long else False)


@dataclass(frozen=True)
class Keys:
    """The names of one file's date, asset and publication-date columns."""

    date: str | None = None
    asset: str | None = None
    published: str | None = None
