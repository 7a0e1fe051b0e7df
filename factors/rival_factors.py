"""Define the rival factors. They have no standard errors per asset, so no significance test."""

from alpha_plugin.engine.factor import Factor
from alpha_plugin.estimators.rivals import IPCA, FamaMacBeth, Zhang


class IpcaAlpha(Factor):
    """IPCA's alpha, held as its pure-alpha portfolio.

    It is refitted on each trailing window and has no significance test.

    Parameters
    ----------
    model : IPCA, optional
        The estimator. The default is `IPCA()`.
    name : str, default "ipca_alpha"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import IpcaAlpha
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, IpcaAlpha(ap.IPCA(1)), window=36)
    Signals(ipca_alpha: 12 dates)
    """

    def __init__(self, model: IPCA | None = None, *, name: str = "ipca_alpha") -> None:
        super().__init__(model or IPCA(), name=name)


class ZhangAlpha(Factor):
    """The inside plus the outside alpha of a model after Zhang.

    It is refitted on each trailing window and has no significance test.

    Parameters
    ----------
    model : Zhang, optional
        The estimator. The default is `Zhang()`.
    name : str, default "zhang_alpha"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import ZhangAlpha
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, ZhangAlpha(ap.Zhang(1)), window=36)
    Signals(zhang_alpha: 12 dates)
    """

    def __init__(self, model: Zhang | None = None, *, name: str = "zhang_alpha") -> None:
        super().__init__(model or Zhang(), name=name)


class FamaMacBethForecast(Factor):
    """The expected return from mean cross-sectional slopes, risk premia included.

    It is refitted on each trailing window and has no significance test.

    Parameters
    ----------
    name : str, default "fama_macbeth"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import FamaMacBethForecast
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, FamaMacBethForecast(), window=36)
    Signals(fama_macbeth: 12 dates)
    """

    def __init__(self, *, name: str = "fama_macbeth") -> None:
        super().__init__(FamaMacBeth(), name=name)
