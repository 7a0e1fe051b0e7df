"""Record how the data was read, and everything that was dropped or filled."""

import hashlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from threading import Event

import pandas as pd

from alpha_plugin.errors import warn
from alpha_plugin.settings import DateOrder

_KEY = "alpha_plugin"
COLUMNS_ENDED = "characteristics that run out"  # the topic of a warning


@dataclass
class Audit:
    """The record of one data set. Code must not depend on the wording of notes or warnings.

    Users save tables that carry these fields, so a field may be added but never renamed.
    """

    losses: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    serious: list[str] = field(default_factory=list)  # warnings that can change a verdict or orders
    topics: dict[str, str] = field(default_factory=dict)  # what a warning is about, by its text
    digests: dict[str, str] = field(default_factory=dict)  # SHA-256 by input file
    percent_columns: list[str] = field(default_factory=list)  # already divided by 100
    carried_columns: list[str] = field(default_factory=list)  # joined from another frequency
    damaged_columns: dict[str, str] = field(default_factory=dict)  # the error to raise on use
    joined_columns: list[str] = field(default_factory=list)
    universe_columns: list[str] = field(default_factory=list)  # made from a list of members
    restricting_columns: list[str] = field(default_factory=list)  # so not characteristics
    keys: dict[str, str] = field(default_factory=dict)  # original date and asset column names
    key_sample: list[str] = field(default_factory=list)  # detects later changes to the keys
    key_columns: list[str] = field(default_factory=list)  # every long file's date and asset columns
    date_orders: list[DateOrder] = field(default_factory=list)  # how 01/02/2020 was read
    evenings: bool = False  # whether evening timestamps were read as the next day
    times: dict[str, str] = field(default_factory=dict)  # the latest time of day, by date
    flagged: list[tuple[str, str, float, str]] = field(default_factory=list)  # see `Panel.flagged`

    def count(self, cause: str, amount: object) -> None:
        number = int(amount)  # type: ignore[call-overload]
        if number:
            self.losses[cause] = self.losses.get(cause, 0) + number

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, topic: str | None = None, *, is_serious: bool = False) -> None:
        """Warn once. Give a `topic` if the text varies: a streamed run warns once per topic."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.topics[text] = topic or text
            if is_serious:
                self.serious.append(text)
            warn(text)

    def about(self, topic: str) -> list[str]:
        """The warnings on a topic."""
        return [text for text in self.warnings if self.topics.get(text) == topic]

    def absorb(self, other: "Audit") -> None:
        """Add another record to this one, without showing its warnings again."""
        for cause, amount in other.losses.items():
            self.count(cause, amount)
        if not self.keys:
            self.keys, self.key_sample = dict(other.keys), list(other.key_sample)
        for name, theirs in vars(other).items():
            if isinstance(theirs, list) and name != "key_sample":
                setattr(self, name, list(dict.fromkeys(getattr(self, name) + theirs)))
        self.topics |= other.topics
        self.digests |= other.digests
        self.damaged_columns |= other.damaged_columns
        self.evenings |= other.evenings
        self.times |= {day: max(one, self.times.get(day, "")) for day, one in other.times.items()}

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """Store the record in a table's attributes, as plain data that Parquet can keep."""
        table.attrs[_KEY] = asdict(self)
        return table

    @classmethod
    def copy_of(cls, other: "Audit") -> "Audit":
        copy = cls()
        copy.absorb(other)
        return copy

    @classmethod
    def of(cls, table: object) -> "Audit":
        """A copy of the record that a table carries, which may be empty."""
        return cls.copy_of(cls(**getattr(table, "attrs", {}).get(_KEY, {})))


def digest(path: Path, cancel: Event | None = None) -> str:
    sha256 = hashlib.sha256()
    with path.open("rb") as file:
        # Read large pieces, because the thread must wait for the GIL after each one.
        while not (cancel and cancel.is_set()) and (piece := file.read(2**23)):
            sha256.update(piece)
    return sha256.hexdigest()
