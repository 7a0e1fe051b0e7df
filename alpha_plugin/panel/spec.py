"""The choices that turn a table into a panel."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import pandas as pd

from alpha_plugin.errors import InputError, require_choice, require_count
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.reading.dates import DATE_ORDERS, DateOrder
from alpha_plugin.reading.tidy import Frame
from alpha_plugin.reading.vendors.codes import RETURN_UNITS, ReturnUnit
from alpha_plugin.timing import DEFAULT_CALENDAR
from alpha_plugin.timing.grid import Day

Rebalance = str | Iterable[object]
Groups: TypeAlias = "str | Mapping[Any, Any] | pd.Series[Any]"
Characteristics: TypeAlias = "Sequence[str] | Mapping[str, Frame]"
RiskFree: TypeAlias = "str | float | pd.Series[Any]"


@dataclass(frozen=True, eq=False)
class PanelSpec:
    """The arguments of `panel_from_returns`, with library names already made objects."""

    kind: Literal["returns", "prices"]
    column: str | None = None
    date: str | None = None
    asset: str | None = None
    group: "Groups | None" = None
    characteristics: "Characteristics | None" = None  # None: the numeric ones
    derive: Sequence[Characteristic] = ()
    normalize: Literal["rank", "none"] = "rank"
    rebalance: Rebalance | None = None
    calendar: str = DEFAULT_CALENDAR
    start: Day | None = None
    end: Day | None = None
    risk_free: "RiskFree | None" = None
    universe: "str | Frame | None" = None
    top: int | None = None
    by: str | None = None
    balanced: bool = False
    delisting: str | None = None
    delisting_return: float = 0.0
    return_unit: ReturnUnit | None = None
    date_order: DateOrder | None = None
    forward: bool | None = None  # None: as the column's name says
    risk_free_unit: ReturnUnit | None = None
    max_return: float | None = None

    def __post_init__(self) -> None:
        require_choice("normalization", self.normalize, ("rank", "none"))
        if self.return_unit is not None:
            require_choice("return unit", self.return_unit, RETURN_UNITS)
        if self.risk_free_unit is not None:
            require_choice("risk-free unit", self.risk_free_unit, RETURN_UNITS)
        if self.forward and self.kind == "prices":
            raise InputError("forward describes a column of returns. A price is of its own date.")
        if self.max_return is not None and not self.max_return > 0:
            raise InputError(f"max_return is a decimal, as 3 for 300%, not {self.max_return!r}.")
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
        if (self.top is None) != (self.by is None):
            raise InputError("top and by go together: the largest `top` assets by the column `by`.")
        if self.top is not None:
            require_count("top", self.top, 1)
        if not -1 <= self.delisting_return <= 1:
            raise InputError(
                f"delisting_return is a decimal between -1 and 1, not {self.delisting_return!r}."
            )

    @property
    def has_frames(self) -> bool:
        """Whether the characteristics come in frames of their own, beside the table."""
        return isinstance(self.characteristics, Mapping) and bool(self.characteristics)

    def describe(self) -> dict[str, Any]:
        """The choices as plain data, for a saved run."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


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
