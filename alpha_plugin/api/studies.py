"""Studies of the model itself: the paper's tests, and the placebo."""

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
    """Fit the whole panel once and write the paper's study, as ``alpha-plugin fit`` does.

    The results are in sample: study them, do not trade them.

    Parameters
    ----------
    panel : Panel
    out : path
        The folder for fit.html and its tables.
    model : PricingErrorModel, optional
        The trading setting by default.
    assets : list of str, optional
        The assets whose alphas are drawn.
    draws, seed : int
        Of the bootstrap tests.
    title : str
        The page's title.

    Returns
    -------
    ModelFit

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
    """The share of alphas found significant after every alpha has been removed.

    Each draw flips the sign of each period's returns at random, and refits at every date on
    trailing data.

    Parameters
    ----------
    panel : Panel
    model : PricingErrorModel, optional
        The trading setting by default.
    window : int
        The number of past periods in each fit.
    draws, seed : int
        Of the flips.
    level : float
        The level of the tests.
    fresh : bool
        Derive the characteristics again from the flipped returns, instead of holding them fixed.
        It is the true test of the outside alpha when they are made from past returns.
    block : int
        Flip this many consecutive periods together, which keeps serial dependence.
    progress : bool, optional
        Show a bar. By default only on a terminal.

    Returns
    -------
    DataFrame
        A row per alpha and variance (the robust one and the paper's): the mean `rate` over the
        draws, its `std_error`, and the `lowest` and `highest` single draw.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.placebo(panel, window=36, draws=2).shape
    (4, 4)
    """
    data, bar = data_of(panel), progress_bar("Placebo draws", progress)
    return sign_flip_test(
        data,
        model or PricingErrorModel(),
        window,
        draws,
        level,
        seed,
        bar,
        block=block,
        fresh=fresh,
    )
