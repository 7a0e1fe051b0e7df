"""What the user may say about a file."""

import codecs
import os
from dataclasses import dataclass

from alpha_plugin.errors import InputError
from alpha_plugin.progress import Progress, progress_bar
from alpha_plugin.settings import FileOptions

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadOptions(FileOptions):
    main_column: str | None = None  # the returns or prices, if the user has named them
    several: bool = False  # `date` and `asset` may then fit only some of the files
    progress: bool | None = False  # None: only on a terminal
    evenings: bool | None = None  # see `parse_dates`; set where one file cannot show it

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
    """What one file calls its date, asset and publication date."""

    date: str | None = None
    asset: str | None = None
    published: str | None = None
