"""The table or panel that the data options describe."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from alpha_plugin.api.panels import make_spec
from alpha_plugin.api.tables import join_accounts
from alpha_plugin.audit import Audit
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import ScaleOptions, split
from alpha_plugin.errors import InputError, require_choice
from alpha_plugin.panel.build import build_panel
from alpha_plugin.panel.panel import Panel
from alpha_plugin.panel.spec import PanelSpec
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.files import stem
from alpha_plugin.reading.folders import read_paths
from alpha_plugin.reading.limits import available_memory
from alpha_plugin.reading.options import Keys, ReadOptions
from alpha_plugin.reading.tidy import VALUE
from alpha_plugin.scale.scan import ScannedPanel, scan

_MEMORY_PER_BYTE_STORED = 8


@dataclass(frozen=True)
class Inputs(DataOptions):
    @classmethod
    def of(cls, options: DataOptions) -> "Inputs":
        return cls(**vars(options))

    def spec(self) -> PanelSpec:
        if (self.returns is None) == (self.prices is None):
            raise InputError(
                "Give one of --returns COL and --prices COL. For a single wide file, any name "
                "will do. `alpha-plugin check FILE` lists the columns, and suggests one."
            )
        is_list = self.rebalance is not None and any(letter.isdigit() for letter in self.rebalance)
        options = {
            "group": self.group,
            "characteristics": split(self.characteristics),
            "derive": self.derive if self.derive == "paper" else split(self.derive),
            "normalize": self.normalize,
            "rebalance": split(self.rebalance) if is_list else self.rebalance,
            "calendar": self.calendar,
            "start": self.start,
            "end": self.end,
            "risk_free": self.risk_free,
            "universe": self.universe,
            "top": self.top,
            "by": self.by,
            "delisting": self.delisting,
            "delisting_return": self.delisting_return,
            "return_unit": self.return_unit,
            "forward": self.forward,
            "risk_free_unit": self.risk_free_unit,
            "max_return": self.max_return,
        }
        if self.prices is not None:
            return make_spec("prices", self.prices, options)
        return make_spec("returns", self.returns, options)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            self.date,
            self.asset,
            self.date_order,
            self.decimal,
            self.encoding,
            self.sheet,
            self.calendar,
            self.returns or self.prices,
            progress=None,
        )

    def table(self, others: Sequence[Path] = ()) -> pd.DataFrame:
        """The files, joined. `others` are the further files that --keys may name."""
        keys, reading = self._keys(others), replace(self.reading, several=self.accounts is not None)
        table = read_paths(self.files, reading, keys)
        if self.accounts is None:
            return table
        # --date and --asset serve whichever of the two has such a column.
        said, own = names.fold(Audit.of(table).notes), keys.get(self.accounts, Keys())
        unused = {
            role: name if name and names.fold(f"column {name}") not in said else None
            for role, name in (("date", self.date), ("asset", self.asset))
        }
        own = replace(own, date=own.date or unused["date"], asset=own.asset or unused["asset"])
        accounts = self._read_alone(self.accounts, own)
        return join_accounts(table, accounts, published=own.published, calendar=self.calendar)

    def read_signals(self, paths: Sequence[Path]) -> list[pd.DataFrame]:
        keys, tables = self._keys(paths), []
        for path in paths:
            own = keys.get(path, Keys())
            table = self._read_alone(path, own)
            if own.published is not None:
                table = table.rename(
                    columns={names.require(table.columns, own.published): "published"}
                )
            tables.append(table)
        return tables

    def _read_alone(self, path: Path, keys: Keys) -> pd.DataFrame:
        """A second kind of file, with its own columns but the same spelling of values."""
        table = read_paths(
            [path],
            replace(self.reading, date=keys.date, asset=keys.asset, sheet=None, main_column=None),
        )
        return table.rename(columns={VALUE: stem(path)}) if len(table.columns) == 3 else table

    def _keys(self, others: Sequence[Path]) -> dict[Path, Keys]:
        paths = [*self.files, *filter(None, [self.accounts]), *others]
        keys: dict[Path, Keys] = {}
        for text in self.keys or []:
            file, _, pairs = text.rpartition(":")
            named = [path for path in paths if file and (Path(file) == path or file == path.name)]
            if not named:
                raise InputError(
                    "--keys starts with one of the files and a colon, as in "
                    f"{paths[-1].name}:date=COL; not {text!r}."
                )
            columns = dict(pair.partition("=")[::2] for pair in split(pairs) or [])
            for role, column in columns.items():
                require_choice("key", role, ("date", "asset", "published"))
                if not column:
                    raise InputError(f"--keys needs a column after {role}=, in {text!r}.")
            keys |= dict.fromkeys(named, Keys(**columns))
        return keys

    @property
    def title(self) -> str:
        return self.files[0].absolute().name

    def panel(self, others: Sequence[Path] = (), *, balanced: bool = False) -> Panel:
        spec = replace(self.spec(), balanced=balanced)
        return Panel(build_panel(self.table(others), spec))

    def source(self, scale: ScaleOptions, others: Sequence[Path] = ()) -> Panel | ScannedPanel:
        """The panel, scanned if that is asked for, or is possible and called for."""
        folder, is_alone = (
            self.files[0],
            len(self.files) == 1 and self.accounts is None and not self.keys,
        )
        if scale.stream and not is_alone:
            raise InputError("--stream takes one folder, with no other file to join.")
        if scale.stream:
            return scan(folder, self.spec(), replace(self.reading, progress=False))
        if scale.stream is None and is_alone and folder.is_dir():
            stored = sum(path.stat().st_size for path in folder.rglob("*.parquet"))
            if scale.scheduler or _MEMORY_PER_BYTE_STORED * stored > available_memory():
                with suppress(InputError):  # reading it whole reports any fault in the data
                    return scan(folder, self.spec(), replace(self.reading, progress=False))
        return self.panel(others)
