"""`alpha-plugin fit`: the paper's empirical study, on one panel."""

from dataclasses import replace
from typing import Annotated, Literal

from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import Out, option, parse_n_factors, split


def fit(
    data: DataOptions,
    out: Out,
    paper: Annotated[
        bool, option("Model", "Use the paper's setting, not the trading one.")
    ] = False,
    balanced: Annotated[bool, option("Panel", "Keep only the assets present throughout.")] = False,
    n_factors: Annotated[
        str | None, option("Model", "Latent factors: a number or auto.", "K")
    ] = None,
    basis: Annotated[
        Literal["assets", "identity", "banded"] | None,
        option("Model", "The outside alpha's coordinates."),
    ] = None,
    debias: Annotated[bool, option("Model", "Correct Gamma for noise.")] = True,
    threshold: Annotated[float | None, option("Model", "The size of a shock, in sigmas.")] = None,
    lags: Annotated[int, option("Model", "Newey-West lags in the robust variances.")] = 0,
    assets: Annotated[
        str | None, option("Page", "The assets whose alphas are drawn.", "A,B")
    ] = None,
    draws: Annotated[int, option("Page", "Bootstrap draws.")] = 500,
    seed: Annotated[int, option("Page", "The bootstrap's seed.")] = 0,
) -> None:
    """Fit the model once to the whole panel, and write its tests, loadings and alphas as a page."""
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.estimators.pricing_model import PricingErrorModel
    from alpha_plugin.estimators.study import make_study
    from alpha_plugin.report import fit_page
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    require_writable(out, fit_page.MANIFEST, fit_page.FILES)
    preset = PricingErrorModel.paper() if paper else PricingErrorModel()
    model = replace(
        preset,
        n_factors=preset.n_factors if n_factors is None else parse_n_factors(n_factors),
        basis=basis or preset.basis,
        debias=debias,
        threshold=threshold,
        lags=lags,
    )
    panel = inputs.panel(balanced=balanced)
    result = make_study(panel, model, split(assets), draws, seed)
    page = fit_page.save_study(result, out, f"Pricing errors: {inputs.title}")
    terminal.show_audit(result.panel.audit)
    terminal.say(*result.fit.summary().lines)
    terminal.show(fit_page.tests_table(result))
    terminal.say(f"Report: {page}")
