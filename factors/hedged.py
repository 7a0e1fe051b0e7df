"""Define `Hedged`: one characteristic's portfolio, without its exposure to common risk."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from alpha_plugin.engine.estimator import Estimate, Window
from alpha_plugin.engine.factor import NOTHING_LEFT, Factor, GatedSignal
from alpha_plugin.errors import FitError, InputError, unknown
from alpha_plugin.model import screen as model
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.cross_section import Period
from alpha_plugin.settings import ScreenOptions
from alpha_plugin.settings.option import require_valid

# Each period is regressed once, for all the windows that hold it.
_REGRESSIONS: WeakKeyDictionary[Period, tuple[Floats, Floats, Bools]] = WeakKeyDictionary()


@dataclass(frozen=True)
class CommonRisk:
    """The estimator of `Hedged`. It gives every characteristic's raw and hedged weights."""

    n_factors: int

    def __post_init__(self) -> None:
        require_valid(ScreenOptions, n_factors=self.n_factors)

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        if len(window.names) - 1 < model.FEWEST_COLUMNS:
            raise InputError(
                f"Hedged needs at least {model.FEWEST_COLUMNS} characteristics to tell risk from "
                f"noise, and there are {len(window.names) - 1}. Add some with derive=."
            )
        z, varies, *_ = _columns(window.characteristics, window.is_missing)
        grams, slopes, varied = map(np.array, zip(*map(_regress, window.periods), strict=True))
        is_in = model.columns_in_model(varies, varied.sum(axis=0), len(varied))
        if not is_in.any():
            raise FitError(f"fewer than {model.FEWEST_COLUMNS} characteristics vary")
        raw = model.raw_weights(z, is_in)
        loadings = model.loadings(z, grams.mean(axis=0), slopes, is_in, self.n_factors)
        return raw, model.hedge(raw, loadings)


class Hedged(Factor):
    """A characteristic's rank portfolio, hedged against the latent factors that `screen` finds.

    The factors are estimated from all the panel's characteristics, of which there must be at least
    six. The signal is the hedged weights, at a gross exposure of 1. Its sign is never flipped.

    Parameters
    ----------
    characteristic : str
        The name of one of the panel's characteristics.
    n_factors : int, default 5
        The largest number of latent factors. At most one is used for every three characteristics.
    name : str, optional
        The signal's name. The default adds "_hedged" to the characteristic's.

    Examples
    --------
    >>> from alpha_plugin.factors import Hedged
    >>> panel = ap.panel_from_returns(ap.simulate.market(60, 48).table, derive=["strev"],
    ...     characteristics=["size", "value", "quality", "growth", "leverage"])
    >>> ap.compute_signals(panel, Hedged("quality"), window=36)
    Signals(quality_hedged: 11 dates)
    """

    def __init__(
        self,
        characteristic: str,
        n_factors: int = ScreenOptions.n_factors,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(CommonRisk(n_factors), name=name or f"{characteristic}_hedged")
        self.characteristic = characteristic

    def unused_settings(self) -> set[str]:
        return {"hedge"}

    def signal(self, fit: tuple[Floats, Floats], window: Window) -> GatedSignal:
        if self.characteristic not in window.names[1:]:
            raise unknown("characteristic", self.characteristic, window.names[1:])
        raw, hedged = (one[:, window.names.index(self.characteristic) - 1] for one in fit)
        if not raw.any():
            raise FitError(f"{self.characteristic!r} does not vary today and in half of the window")
        if (weights := model.scaled_hedge(raw, hedged)) is None:
            raise FitError(NOTHING_LEFT)
        return GatedSignal(Estimate(weights, weights=weights), weights)


def _columns(x: Floats, is_missing: Bools | None) -> model.Columns:
    given = x if is_missing is None else np.where(is_missing, np.nan, x)
    return model.rank_columns(given.T[1:], None)


def _regress(period: Period) -> tuple[Floats, Floats, Bools]:
    if period not in _REGRESSIONS:
        z, varies, *_ = _columns(period.x, period.is_missing)
        gram = model.ridge_gram(z, varies)
        _REGRESSIONS[period] = gram, model.ridge_slopes(z, gram, period.returns), varies
    return _REGRESSIONS[period]
