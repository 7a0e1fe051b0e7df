"""Hold the options for building a panel, and find the columns that they refer to."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.panel.evidence import Evidence, examine
from alpha_plugin.panel.roles import Column, Roles, settle_roles
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.columns import is_later_return, later_columns
from alpha_plugin.reading.numbers import looks_numeric
from alpha_plugin.reading.options import MAX_CHARACTERISTICS
from alpha_plugin.reading.tidy import VALUE
from alpha_plugin.reading.vendors import recognise
from alpha_plugin.settings import PanelOptions

CONSTANT = "const"
COLUMN_TIMING = "column timing"  # the topic of warnings that a column may hold later values


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelSpec(PanelOptions):
    """The arguments of `panel_from_returns`, with `derive` resolved to `Characteristic` objects."""

    kind: Literal["returns", "prices"]
    column: str | None = None
    derive: Sequence[Characteristic] = ()
    evidence: Evidence | None = None  # given to the blocks of a scanned panel, so that they agree

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.forward and self.kind == "prices":
            raise InputError("forward applies to returns. A price always belongs to its own date.")
        if (self.top is None) != (self.by is None):
            raise InputError("top and by go together: the largest `top` assets by the column `by`.")

    @property
    def has_frames(self) -> bool:
        """Whether the characteristics are given as separate frames, not as the table's columns."""
        return isinstance(self.characteristics, Mapping) and bool(self.characteristics)

    def describe(self) -> dict[str, Any]:
        """Return the panel's options as plain data, to be stored in run.json."""
        options = [field.name for field in fields(self) if field.name != "evidence"]
        return {name: _plain(getattr(self, name)) for name in options}


def _plain(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Characteristic):
        return value.name
    if isinstance(value, pd.DataFrame | pd.Series | Mapping):
        return f"<{type(value).__name__}>"
    if isinstance(value, Sequence | pd.Index):
        return [_plain(item) for item in value]
    return str(value)


@dataclass(frozen=True)
class Inputs:
    value: Hashable  # returns or prices
    characteristics: list[Hashable]
    derived: list[Characteristic]
    fields: dict[str, Hashable]  # the columns that the derived characteristics read
    group: Hashable | None
    universe: Hashable | None
    by: Hashable | None
    risk_free: Hashable | None
    delisting: Hashable | None
    lead: int  # see `make_grid`
    roles: Roles

    @property
    def used(self) -> list[Hashable]:
        roles = [self.value, self.group, self.universe, self.by, self.risk_free, self.delisting]
        columns = [*roles, *self.characteristics, *self.fields.values()]
        return [column for column in dict.fromkeys(columns) if column is not None]


def find_inputs(frame: pd.DataFrame, spec: PanelSpec, audit: Audit) -> Inputs:
    columns: list[Hashable] = list(frame.columns.drop(["date", "asset"]))

    def named(choice: object) -> Hashable | None:
        return names.require(columns, choice) if isinstance(choice, str) else None

    value = value_column(columns, spec.kind, spec.column)
    group, universe, risk_free = named(spec.group), named(spec.universe), named(spec.risk_free)
    if spec.universe is None:
        universe = names.usual(columns, audit.universe_columns)
    delisting = named(spec.delisting) or names.usual(columns, names.DELISTING)
    for column in (value, risk_free, delisting):
        if str(column) in audit.carried_columns:
            raise InputError(
                f"Column {column!r} was joined from a table of another frequency, which repeats or "
                f"skips its values. Put the table of {spec.kind} first; give a risk-free rate at "
                "the same frequency, or as a Series."
            )
    by, is_prices = named(spec.by), spec.kind == "prices"
    picked = {
        by: Column("size", "it ranks the universe"),
        group: Column("label", "it gives the groups"),
        universe: Column("label", "it marks the universe"),
        risk_free: Column("return", "it gives the risk-free rate"),
        delisting: Column("return", "it gives the delisting returns"),
        value: Column("price" if is_prices else "return", f"it gives the panel's {spec.kind}"),
    }
    lead = _lead(value, [*columns, *audit.keys.values()], spec, audit)
    evidence = spec.evidence or examine(frame, value, is_prices=is_prices, is_forward=lead > 0)
    roles = settle_roles(frame, audit.keys, picked, value if is_prices else None, evidence)
    _report_evidence(roles, audit)
    derived = list(spec.derive)
    if spec.characteristics is None:
        taken = [value, group, universe, risk_free, delisting, *evidence.adjustments]
        taken += [name for name, one in roles.columns.items() if one.is_sure_volume]
        taken += [names.match(columns, name) for name in audit.restricting_columns]
        taken += evidence.amounts if roles.lot > 1 else []  # a part of an exchange's raw bars
        chosen = _default_characteristics(frame, taken, audit)
        derived = [one for one in derived if names.match(chosen, one.name) is None]
        audit.note(f"Characteristics from the table: {listing(chosen, 50) or 'none'}.")
        audit.note(f"Derived characteristics: {listing(one.name for one in derived) or 'none'}.")
    elif isinstance(spec.characteristics, Mapping):
        chosen = []
    else:
        chosen = [names.require(columns, name) for name in spec.characteristics]
    given = spec.characteristics if isinstance(spec.characteristics, Mapping) else ()
    later = {*later_columns(columns, audit.keys.values()), *later_columns(given)}
    if suspect := [
        one for one in (*chosen, *given, by, universe) if one in later or (one == value and lead)
    ]:
        audit.warn(
            f"An input is used as known on its date, but seems to hold later values: "
            f"{listing(suspect)}. If so, every result has look-ahead bias. Lag it or leave it out.",
            topic=COLUMN_TIMING,
            is_serious=True,
        )
    if delisting is not None:
        audit.note(f"Delisting returns are taken from column {delisting!r}.")
    roles = roles.with_characteristics(chosen, [*map(str, given), *(one.name for one in derived)])
    fields = _find_fields(columns, derived, roles, audit)
    return Inputs(
        value, chosen, derived, fields, group, universe, by, risk_free, delisting, lead, roles
    )


def _report_evidence(roles: Roles, audit: Audit) -> None:
    evidence = roles.evidence
    if roles.price_faults:
        audit.note(f"{roles.price_faults}Such a price sets no order.")
    for name, reason in evidence.adjustments.items():
        audit.note(f"Column {name!r} {reason}, so it is a characteristic only if you name it.")
    for name, unit in evidence.amounts.items():
        if roles.volume is not None and (unit != "ones" or roles.lot > 1):
            audit.note(
                f"Column {name!r} is the value traded in {unit} of the price's currency, and "
                f"{roles.volume!r} is in {roles.columns[roles.volume].unit}."
            )
    if evidence.conflict:
        audit.warn(
            f"Column {evidence.conflict}, in any one unit. One of them may be adjusted, rescaled "
            "or in several currencies. Check them before you rely on sizes or estimated costs.",
            topic="market values",
        )


def characteristic_names(inputs: Inputs, spec: PanelSpec) -> tuple[str, ...]:
    given = spec.characteristics if isinstance(spec.characteristics, Mapping) else ()
    listed = [*inputs.characteristics, *given, *(one.name for one in inputs.derived)]
    result = (CONSTANT, *map(str, listed))
    if len(result) == 1:
        raise InputError("The panel needs at least one characteristic, from a column or derived.")
    if len(listed) > MAX_CHARACTERISTICS:
        raise InputError(
            f"{len(listed):,} characteristics are more than the limit of {MAX_CHARACTERISTICS:,}. "
            "Name the ones to use."
        )
    if repeated := {name for name in result if result.count(name) > 1}:
        raise InputError(
            f"More than one characteristic is called {listing(sorted(repeated))}. Keep one of "
            f"each; the constant {CONSTANT!r} is always added."
        )
    return result


def value_column(columns: list[Hashable], kind: str, name: str | None) -> Hashable:
    if columns == [VALUE] or (len(columns) == 1 and name is None):
        return columns[0]
    if name is not None:
        return names.require(columns, name)
    found = names.usual(
        columns, names.known().returns if kind == "returns" else names.known().prices
    )
    if found is None:
        raise InputError(
            f"Which of {listing(columns)} holds the {kind}? Name it with --{kind} "
            f"({kind}= in Python)."
        )
    return found


def _default_characteristics(
    frame: pd.DataFrame, taken: Sequence[Hashable], audit: Audit
) -> list[Hashable]:
    columns, keys = frame.columns[2:], audit.keys.values()
    chosen = [
        column
        for column in names.possible_characteristics(columns, keys)
        if column not in taken and looks_numeric(frame[column]) and frame[column].notna().any()
    ]
    if later := [column for column in later_columns(columns, keys) if column in chosen]:
        audit.warn(
            f"Not taken as characteristics, as they seem to hold later values: {listing(later)}.",
            topic=COLUMN_TIMING,
        )
    if shared := [one for one in chosen if one not in later and _is_same_for_all(frame, one)]:
        audit.note(f"Not taken as characteristics, as all assets share them: {listing(shared)}.")
    return [column for column in chosen if column not in later + shared]


def _is_same_for_all(frame: pd.DataFrame, column: Hashable) -> bool:
    """Whether all assets share one value on each date. A sample rules most columns out quickly."""
    for rows in (frame.iloc[:: max(1, len(frame) // 2000)], frame):
        by_date = rows[column].groupby(rows["date"])
        if by_date.nunique().max() > 1:
            return False
    # A flag that is either 1 or blank still tells assets apart.
    return bool(
        by_date.count().sum() > 0.5 * by_date.size()[by_date.count() > 0].sum()
        and by_date.count().max() > 1
    )


def _lead(value: Hashable, columns: list[Hashable], spec: PanelSpec, audit: Audit) -> int:
    if spec.kind == "prices" or spec.forward is False:
        return 0
    if is_later_return(value, columns):
        if spec.forward is None:
            audit.warn(
                f"Column {value!r} is taken as the next period's return, as its name says. Confirm "
                "it with --forward, or say --no-forward if it ends on its row's date (forward= in "
                "Python).",
                topic=COLUMN_TIMING,
            )
        return 1
    lagging = [vendor.name for vendor in recognise(columns) if vendor.current is not None]
    if lagging and spec.forward is None:
        audit.warn(
            f"This looks like {lagging[0]}, whose characteristics are a month older than their "
            "row's date. They are now paired with a return that is a month too late. Add "
            "--forward, or --no-forward if you have re-dated them yourself (forward= in Python).",
            topic=COLUMN_TIMING,
            is_serious=True,
        )
    return 0 if not spec.forward else -1 if lagging else 1


def _find_fields(
    columns: list[Hashable], derived: list[Characteristic], roles: Roles, audit: Audit
) -> dict[str, Hashable]:
    others = {
        "price": roles.close,
        "volume": roles.volume,
        "market_cap": roles.market_value,
        "be": names.usual(columns, ("bookequity", "ceq")),
        "be_prior": names.usual(columns, ("bookequityprior", "ceqprior")),
    }
    wanted = dict.fromkeys(field for one in derived for field in one.fields)
    columns = [name for name in columns if name not in roles.evidence.false_prices]
    found = {field: names.match(columns, field) or others.get(field) for field in wanted}
    if names.fold(size := found.get("market_cap")).endswith("lag"):
        audit.note(f"Derived characteristics use {size!r}, a lagged value, as the market value.")
    lacking = [
        f"{one.name!r} needs {listing(absent)}"
        for one in derived
        if (absent := [field for field in one.fields if found[field] is None])
    ]
    if lacking:
        raise InputError(
            f"The table lacks columns for derived characteristics: {'; '.join(lacking)}. "
            f"{roles.price_faults}Add the columns (accounting fields come from join_accounts), or "
            "derive fewer."
        )
    return found
