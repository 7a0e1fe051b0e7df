"""`study` and `placebo`: run the tests of Choi and Yuan, and measure false-positive rates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from alpha_plugin.estimators.fit import ModelFit
from alpha_plugin.estimators.pricing_model import PricingErrorModel
from alpha_plugin.estimators.study import make_study
from alpha_plugin.evaluation.robustness import sign_flip_test
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import fit_page as page
from alpha_plugin.settings import FitOptions, PlaceboOptions, WindowOptions
from alpha_plugin.storage.publishing import require_writable


def study(
    panel: Panel,
    out: PathLike,
    model: PricingErrorModel | None = None,
    *,
    assets: Sequence[str] | None = None,
    draws: int = FitOptions.draws,
    seed: int = FitOptions.seed,
    title: str = "Pricing errors",
) -> ModelFit:
    """Fit the whole panel once and write the paper's tests, as ``alpha-plugin fit`` does.

    The estimates are in sample, so they must not be used as trading signals.

    Parameters
    ----------
    panel : Panel
        The returns and characteristics.
    out : path
        The folder for fit.html and its tables.
    model : PricingErrorModel, optional
        The model to fit. The default is ``PricingErrorModel()``, the variant adapted for trading.
    assets : list of str, optional
        The assets whose alphas are plotted. The default is a few with the longest histories.
    draws : int, default 500
        The number of bootstrap draws.
    seed : int, default 0
        The seed of the bootstrap.
    title : str, default "Pricing errors"
        The title of fit.html.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.study(panel, "study", ap.PricingErrorModel(1), draws=19).n_factors
    1
    >>> Path("study/fit.html").exists()
    True
    """
    require_writable(Path(out), page.MANIFEST, page.FILES)
    result = make_study(panel, model or PricingErrorModel(), assets, draws, seed)
    page.save_study(result, out, title)
    return result.fit


def placebo(
    panel: Panel,
    model: PricingErrorModel | None = None,
    window: int = WindowOptions.window,
    *,
    draws: int = PlaceboOptions.draws,
    level: float = PlaceboOptions.level,
    seed: int = PlaceboOptions.seed,
    fresh: bool = PlaceboOptions.fresh,
    block: int = PlaceboOptions.block,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure how often the tests find a significant alpha in data that has no alpha.

    Each draw multiplies each period's cross-section of returns by a random sign, which removes all
    alphas. The model is then refitted on a trailing window at every rebalance date.

    Parameters
    ----------
    panel : Panel
        The returns and characteristics.
    model : PricingErrorModel, optional
        The model to test. The default is ``PricingErrorModel()``, the variant adapted for trading.
    window : int, default 60
        The number of past periods in each fit.
    draws : int, default 50
        The number of times that the signs are drawn.
    level : float, default 0.05
        The significance level of the tests.
    seed : int, default 0
        The seed of the random signs.
    fresh : bool, default False
        Recompute the derived characteristics from the flipped returns. Use this to test the outside
        alpha when the characteristics are computed from past returns.
    block : int, default 1
        The number of consecutive periods that share a sign. Longer blocks keep serial dependence.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown only on a terminal.

    Returns
    -------
    DataFrame
        A row per kind of alpha and variance estimator (robust, or the paper's). `rate` is the mean
        share of significant alphas, with its `std_error` and its `lowest` and `highest` draw.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.placebo(panel, window=36, draws=2).shape
    (4, 4)
    """
    data, bar = data_of(panel), progress_bar("Placebo draws", progress)
    model = model or PricingErrorModel()
    return sign_flip_test(data, model, window, draws, level, seed, bar, block=block, fresh=fresh)
