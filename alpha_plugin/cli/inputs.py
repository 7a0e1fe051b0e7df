"""Turn a command's options into the arguments of the public functions: a panel and factors."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

import alpha_plugin as ap
from alpha_plugin.api.arguments import resolve_factors
from alpha_plugin.api.panels import make_spec
from alpha_plugin.audit import Audit
from alpha_plugin.cli.config import split_keys
from alpha_plugin.engine.factor import Factor, vary, with_n_factors
from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import InputError, listing, require_choice, warn
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import data_of
from alpha_plugin.panel.spec import PanelSpec
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.folders import read_paths
from alpha_plugin.reading.holdings import Statement, read_statement
from alpha_plugin.reading.library import ChosenColumns, read_named, read_signal_path
from alpha_plugin.reading.options import Keys, ReadOptions, available_memory
from alpha_plugin.scale.scan import ScannedPanel, scan
from alpha_plugin.settings import (
    RESTRICTIONS,
    FileOptions,
    InputOptions,
    PanelOptions,
    PortfolioOptions,
    ScaleOptions,
    SignalOptions,
)
from alpha_plugin.settings.option import split_commas

_MEMORY_PER_BYTE_STORED = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs(InputOptions):
    """The files that a command names, as a table or a panel."""

    others: Sequence[Path] = ()  # the command's further files, which --keys may name too
    restricting: Sequence[str] = ()  # columns that are no default characteristics

    @classmethod
    def of(
        cls,
        options: InputOptions,
        others: Sequence[Path] = (),
        rule: PortfolioOptions | None = None,
    ) -> "Inputs":
        given = [getattr(rule, option, None) for option in RESTRICTIONS]
        columns = [one for one in given if isinstance(one, str)]
        return cls(**vars(options), others=others, restricting=columns)

    def spec(self) -> PanelSpec:
        if (self.returns is None) == (self.prices is None):
            raise InputError(
                "Give one of --returns COL and --prices COL. For a single wide file, any name "
                "will do. `alpha-plugin check FILE` lists the columns, and suggests one."
            )
        if self.prices is not None:
            return make_spec("prices", self.prices, self._panel_options, Registry())
        return make_spec("returns", self.returns, self._panel_options, Registry())

    @property
    def _panel_options(self) -> dict[str, Any]:
        """Reading the files has already applied the options that find and parse the keys."""
        applied = ("date", "asset", "date_order")
        return {
            one.name: getattr(self, one.name)
            for one in fields(PanelOptions)
            if one.name not in applied
        }

    @property
    def reading(self) -> ReadOptions:
        given = {one.name: getattr(self, one.name) for one in fields(FileOptions)}
        universe = self.universe if isinstance(self.universe, str) else None
        main, is_shared = self.returns or self.prices, len(self._paths) > 1
        return ReadOptions(
            **given, main_column=main, universe=universe, is_shared=is_shared, progress=None
        )

    @property
    def _paths(self) -> list[Path]:
        return [*self.files, *filter(None, [self.accounts]), *self.others]

    def table(self) -> pd.DataFrame:
        """The files, joined."""
        keys, reading = self._keys(), replace(self.reading, several=self.accounts is not None)
        table = read_paths(self.files, reading, keys)
        if self.accounts is None:
            return table
        # --date and --asset serve whichever of the two has such a column.
        used = set(map(names.fold, Audit.of(table).key_columns))
        own = keys.get(self.accounts, Keys())
        unused = {
            role: name if name and names.fold(name) not in used else None
            for role, name in (("date", self.date), ("asset", self.asset))
        }
        own = replace(own, date=own.date or unused["date"], asset=own.asset or unused["asset"])
        accounts = read_named(self.accounts, self._reading_alone(own))
        return ap.join_accounts(table, accounts, published=own.published, calendar=self.calendar)

    def read_signals(self, paths: Sequence[Path], columns: Sequence[str] | None) -> list[Any]:
        """The user's signals, as `evaluate` takes them. `columns` alone refer to the main file."""
        keys, sources = self._keys(), list[Any]()
        for path in paths:
            own = keys.get(path, Keys())
            for source in read_signal_path(path, self._reading_alone(own), columns or ()):
                sources.append(_with_publication(source, own.published))
        return [ChosenColumns(sources or [self.table()], columns)] if columns else sources

    def read_statement(
        self, path: Path | None, panel: ap.Panel, *, of_prices: bool
    ) -> Statement | None:
        """Read a file of holdings or quotes."""
        if path is None:
            return None
        data, keys = data_of(panel), self._keys().get(path, Keys())
        options = keys.applied_to(self.reading)
        return read_statement(
            path, data.assets, data.identifier_kind, data.audit, options, keys, of_prices=of_prices
        )

    def _reading_alone(self, keys: Keys) -> ReadOptions:
        """For a second kind of file, with its own columns but the same spelling of values."""
        shared = replace(self.reading, date=None, asset=None, sheet=None, main_column=None)
        return keys.applied_to(shared)

    def _keys(self) -> dict[Path, Keys]:
        paths = self._paths
        keys: dict[Path, Keys] = {}
        for text in self.keys or []:
            file, pairs = split_keys(text)
            named = [path for path in paths if file and (Path(file) == path or file == path.name)]
            if not named:
                raise InputError(
                    "--keys starts with one of the files and a colon, as in "
                    f"{paths[-1].name}:date=COL; not {text!r}."
                )
            columns = dict(pair.partition("=")[::2] for pair in split_commas(pairs))
            for role, column in columns.items():
                require_choice("key", role, [one.name for one in fields(Keys)])
                if not column:
                    raise InputError(f"--keys needs a value after {role}=, in {text!r}.")
            keys |= dict.fromkeys(named, Keys(**columns))
        return keys

    @property
    def title(self) -> str:
        return self.files[0].absolute().name

    def panel(self) -> ap.Panel:
        self.spec()  # refuse bad options before reading
        return self.panel_of(self.table())

    def panel_of(self, table: pd.DataFrame) -> ap.Panel:
        options = self._panel_options
        replace(Audit.of(table), restricting_columns=list(self.restricting)).attach(table)
        if self.prices is None:
            return ap.panel_from_returns(table, self.returns, **options)
        del options["forward"]  # `spec` refuses it for prices
        return ap.panel_from_prices(table, self.prices, **options)

    def source(self, scale: ScaleOptions) -> ap.Panel | ScannedPanel:
        """The panel, scanned if that is asked for, or is possible and called for."""
        folder = self.files[0]
        is_alone = len(self.files) == 1 and self.accounts is None and not self.keys
        if scale.stream and not is_alone:
            raise InputError("--stream takes one folder, with no other file to join.")
        if scale.stream:
            return scan(folder, self.spec(), replace(self.reading, progress=False))
        if scale.stream is None and is_alone and folder.is_dir():
            stored = sum(path.stat().st_size for path in folder.rglob("*.parquet"))
            if scale.scheduler or _MEMORY_PER_BYTE_STORED * stored > available_memory():
                with suppress(InputError):  # reading it whole reports any fault in the data
                    return scan(folder, self.spec(), replace(self.reading, progress=False))
        return self.panel()


def _with_publication(source: Any, column: str | None) -> Any:
    """Give the column that --keys names the usual name of publication dates."""
    if column is None:
        return source
    if isinstance(source, dict):
        return {name: _with_publication(table, column) for name, table in source.items()}
    return source.rename(columns={names.require(source.columns, column): "published"})


def choose_factors(options: SignalOptions, default: Iterable[str]) -> list[Factor]:
    """The factors that are named, each adjusted by the other options."""

    def adjust(factor: Factor) -> Factor:
        if options.paper and isinstance(factor.estimator, ap.PricingErrorModel):
            factor = vary(factor, estimator=ap.PricingErrorModel.paper())
        if options.n_factors is not None:
            factor = with_n_factors(factor, options.n_factors)
        return vary(
            factor,
            level=factor.level if options.level is None else options.level,
            correction=options.correction or factor.correction,
            hedge=options.hedge and factor.hedge,
        )

    return list(map(adjust, resolve_factors(options.factors or default, Registry())))


def warn_of_unused_flags(
    options: SignalOptions, factors: Sequence[Factor], signals: SignalSet, weighting: str
) -> None:
    """Warn of the signal options that were changed and make no difference to any of the factors."""

    def has_effect(name: str, factor: Factor) -> bool:
        # Only the results show whether a plugin's estimator gives standard errors.
        is_tested = bool(signals.gates(factor.name)["by_chance"].notna().any())
        effects = {
            "paper": isinstance(factor.estimator, ap.PricingErrorModel),
            "n_factors": with_n_factors(factor, 1) is not factor,
            "level": is_tested,
            "correction": is_tested,
            "hedge": weighting == "own",
        }
        return effects.get(name, True) and name not in factor.unused_settings()

    unused = [
        f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
        for name, value in vars(options).items()
        if value != getattr(SignalOptions, name)
        and not any(has_effect(name, factor) for factor in factors)
    ]
    if unused:
        chosen = listing(factor.name for factor in factors) or "a file of --signals"
        verb = "has" if len(unused) == 1 else "have"
        warn(f"{', '.join(unused)} {verb} no effect on {chosen}.")
