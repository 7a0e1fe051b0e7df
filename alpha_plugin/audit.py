"""The record of how the data was understood, and of all that was dropped or filled."""

import hashlib
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path
from threading import Event

import pandas as pd

from alpha_plugin.errors import DataWarning

_KEY = "alpha_plugin"


@dataclass
class Audit:
    losses: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)  # SHA-256 by input file
    percent_columns: list[str] = field(default_factory=list)  # already divided by 100
    carried_columns: list[str] = field(default_factory=list)  # joined from another frequency
    damaged_columns: dict[str, str] = field(default_factory=dict)  # the error, should one be used
    joined_columns: list[str] = field(default_factory=list)
    keys: dict[str, str] = field(default_factory=dict)  # what the date and asset were first called
    key_sample: list[str] = field(default_factory=list)  # shows whether they were replaced since
    flagged: list[tuple[str, str, float, str]] = field(default_factory=list)  # see `Panel.flagged`

    def count(self, cause: str, amount: object) -> None:
        number = int(amount)  # type: ignore[call-overload]
        if number:
            self.losses[cause] = self.losses.get(cause, 0) + number

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            warnings.warn(text, DataWarning, stacklevel=2)

    def absorb(self, other: "Audit") -> None:
        """Take over another record, whose warnings were already shown."""
        for cause, amount in other.losses.items():
            self.count(cause, amount)
        self.notes = list(dict.fromkeys(self.notes + other.notes))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))
        self.percent_columns = list(dict.fromkeys(self.percent_columns + other.percent_columns))
        self.carried_columns = list(dict.fromkeys(self.carried_columns + other.carried_columns))
        self.joined_columns = list(dict.fromkeys(self.joined_columns + other.joined_columns))
        self.flagged = list(dict.fromkeys(self.flagged + other.flagged))
        if not self.keys:
            self.keys, self.key_sample = dict(other.keys), list(other.key_sample)
        self.digests |= other.digests
        self.damaged_columns |= other.damaged_columns

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """Let a table that we made carry the record, as plain data that Parquet can store."""
        table.attrs[_KEY] = asdict(self)
        return table

    @classmethod
    def copy_of(cls, other: "Audit") -> "Audit":
        copy = cls()
        copy.absorb(other)
        return copy

    @classmethod
    def of(cls, *tables: object) -> "Audit":
        """A copy of the records that the tables carry."""
        audit = cls()
        for table in tables:
            audit.absorb(cls(**getattr(table, "attrs", {}).get(_KEY, {})))
        return audit


def digest(path: Path, give_up: Event | None = None) -> str:
    sha256 = hashlib.sha256()
    with path.open("rb") as file:
        # In large pieces, since a thread must wait for the interpreter after each.
        while not (give_up and give_up.is_set()) and (piece := file.read(2**23)):
            sha256.update(piece)
    return sha256.hexdigest()
