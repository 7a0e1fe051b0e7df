"""`alpha-plugin placebo`: how often the tests find alpha where there is none."""

from pathlib import Path
from typing import Annotated

import typer

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import option, parse_n_factors

_MANIFEST, _FILE = "placebo.json", "placebo.csv"


def placebo(
    data: DataOptions,
    window: Annotated[int, option("Placebo", "Past periods in each fit.")] = 60,
    n_factors: Annotated[
        str | None, option("Placebo", "Latent factors: a number or auto.", "K")
    ] = None,
    level: Annotated[float, option("Placebo", "The level of the tests.")] = 0.05,
    draws: Annotated[int, option("Placebo", "How many times to flip the signs.")] = 50,
    seed: Annotated[int, option("Placebo", "The seed of the flips.")] = 0,
    fresh: Annotated[
        bool, option("Placebo", "Derive characteristics from the flipped returns.")
    ] = False,
    block: Annotated[int, option("Placebo", "Flip this many periods together.")] = 1,
    out: Annotated[
        Path | None, typer.Option(help="A folder to save the table in.", metavar="DIR")
    ] = None,
) -> None:
    """Flip the sign of each period's returns at random, and count the alphas still found."""
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.estimators.pricing_model import PricingErrorModel
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.report.page import table
    from alpha_plugin.storage.publishing import publish, require_writable
    from alpha_plugin.storage.results import provenance
    from alpha_plugin.storage.table_files import write_csv

    inputs = Inputs.of(data)
    if out is not None:
        require_writable(out, _MANIFEST, (_FILE,))
    model = PricingErrorModel(None if n_factors is None else parse_n_factors(n_factors))
    panel = inputs.panel()
    rates = ap.placebo(
        panel, model, window, draws=draws, level=level, seed=seed, fresh=fresh, block=block
    )
    if out is not None:
        settings = {
            "panel": data_of(panel).settings,
            "model": repr(model),
            "window": window,
            "level": level,
            "draws": draws,
            "seed": seed,
            "fresh": fresh,
            "block": block,
        }
        manifest = provenance(data_of(panel).audit, settings)
        publish(
            out, _MANIFEST, manifest, {_FILE: lambda path: write_csv(rates.reset_index(), path)}
        )
    terminal.show_audit(data_of(panel).audit)
    terminal.say(
        f"False positives at {100 * level:g}%, over {draws} draws with no alpha left in the "
        "returns:"
    )
    headings = ["Found significant", "Standard error", "Lowest draw", "Highest draw"]
    terminal.show(
        table(
            rates,
            {column: (heading, ".1%") for column, heading in zip(rates, headings, strict=True)},
        )
    )
    terminal.say(
        "A variance can be trusted on this panel if its rate is near the level, or below it."
    )
