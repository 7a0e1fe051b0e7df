"""`alpha-plugin check` reports how the input files are read, without fitting anything."""

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING

from alpha_plugin.cli import terminal
from alpha_plugin.errors import counted
from alpha_plugin.settings import CheckOptions, InputOptions

if TYPE_CHECKING:
    import pandas as pd

    from alpha_plugin.cli.inputs import Inputs


def check(data: InputOptions, options: CheckOptions) -> None:
    """Show how your files are read, without fitting anything.

    It lists the columns, dates and assets, and everything that is dropped or filled.
    """
    import pandas as pd

    from alpha_plugin.audit import Audit
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.panel.spec import value_column
    from alpha_plugin.report.page import describe_panel, table

    inputs = Inputs.of(data)
    frame = inputs.table()
    terminal.say(
        f"{len(frame):,} rows, {counted(frame['asset'].nunique(), 'asset')}, from "
        f"{frame['date'].min():%Y-%m-%d} to {frame['date'].max():%Y-%m-%d}."
    )
    terminal.show(table(_describe_columns(frame), "s"))
    if inputs.returns is None and inputs.prices is None:
        inputs = _with_likely_column(inputs, frame)
    if inputs.returns is None and inputs.prices is None:
        terminal.show_audit(Audit.of(frame))
        terminal.say("No column of returns or prices was found. Name one to check the panel too.")
        return
    spec = inputs.spec()
    column = value_column(list(frame.columns[2:]), spec.kind, spec.column)
    terminal.say(f"The {spec.kind} are taken from column {column!r}.")
    if data.returns is None and data.prices is None:
        terminal.say(
            f"That is a guess. Other commands must be told: --{spec.kind} "
            f"{shlex.quote(str(column))}"
        )
    panel = inputs.panel_of(frame)
    roles = pd.DataFrame(dict(data_of(panel).columns.roles.columns), ["Role", "Why", "Unit"]).T
    terminal.show(table(roles[["Role", "Unit", "Why"]].rename_axis("column"), "s"))
    terminal.show_audit(data_of(panel).audit)
    terminal.say(describe_panel(data_of(panel)))
    if options.flagged:
        rows = panel.flagged.set_index("asset")
        columns = {
            "date": ("Date", "%Y-%m-%d"),
            "return": ("Return", "+.1%"),
            "reason": ("Why", "s"),
        }
        terminal.show(table(rows, columns, "Flagged rows"))


def _describe_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    rows = {}
    for name, column in frame.drop(columns="date").items():
        present = column.dropna()
        if column.dtype.kind in "fiu" and len(present):
            kind = "number"
            values = f"{present.min():.6g} to {present.max():.6g}, median {present.median():.6g}"
        else:
            distinct = present.unique()
            kind = "text" if len(present) else "empty"
            values = ", ".join(map(str, distinct[:4])) + (", ..." if len(distinct) > 4 else "")
        rows[name] = (kind, f"{len(column) - len(present):,}", values)
    described = pd.DataFrame.from_dict(rows, orient="index", columns=["Type", "Missing", "Values"])
    return described.rename_axis("column")


def _with_likely_column(data: "Inputs", frame: "pd.DataFrame") -> "Inputs":
    from alpha_plugin.audit import Audit
    from alpha_plugin.reading import columns as names
    from alpha_plugin.reading.columns import later_columns
    from alpha_plugin.reading.tidy import VALUE

    columns = list(frame.columns[2:])
    returns = names.usual(columns, names.known().returns)
    prices = names.usual(columns, names.known().prices)
    later = later_columns(columns, Audit.of(frame).keys.values())
    if returns is None and prices is None and later:
        returns = later[0]
    if columns == [VALUE]:
        returns, prices = (VALUE, None) if (frame[VALUE] < 0).mean() > 0.1 else (None, VALUE)
    if returns is not None:
        return replace(data, returns=str(returns))
    return data if prices is None else replace(data, prices=str(prices))
