"""Printing. Names from the data are shown as plain text, never as markup or escape codes."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.text import Text

    from alpha_plugin.audit import Audit
    from alpha_plugin.report.page import Table


def say(*lines: object) -> None:
    from rich.console import Console

    for line in lines:
        Console().print(_text(line), soft_wrap=True)


def complain(kind: str, message: object) -> None:
    from rich.console import Console
    from rich.text import Text

    Console(stderr=True).print(
        Text.assemble((f"{kind}: ", "bold red"), _text(message)), soft_wrap=True
    )


def show(table: "Table") -> None:
    import rich.box
    import rich.table
    from rich.console import Console

    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading, is_text in zip(table.header, table.is_text, strict=True):
        shown.add_column(_text(heading), justify="left" if is_text else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(_text, row))
    if table.caption:
        say("", f"{table.caption}:")
    Console(width=None if sys.stdout.isatty() else 200).print(shown)


def show_audit(audit: "Audit") -> None:
    from alpha_plugin.report.page import loss_table

    say(*audit.notes)
    if audit.losses:
        show(loss_table(audit.losses))


def _text(content: object) -> "Text":
    from rich.text import Text

    from alpha_plugin.report.page import printable

    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(content).encode(encoding, "backslashreplace").decode(encoding))
