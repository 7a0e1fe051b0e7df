"""What a portfolio rule knows at one signal's close."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.costs import AssetCosts
from alpha_plugin.portfolio.outcomes import Traits

MARKET = "market"  # as an exposure, the predicted beta


@dataclass(frozen=True, eq=False)
class Close:
    """All that a rule knows at a signal's close, but for the holdings. Arrays are by asset."""

    date: pd.Timestamp
    labels: pd.Index[Any]  # of all the panel's assets
    codes: Ints  # today's among them
    signal: Floats  # NaN where there is none
    weights: Floats  # the signal's own
    risk: RiskModel | str  # or why there is none
    costs: AssetCosts
    groups: Ints | None
    benchmark: Floats  # zero unless long-only
    periods_per_year: float
    has_signal: bool = True
    assets_before: int = 0  # how many the date before had
    x: Floats | None = None  # (N, L) the characteristics
    names: tuple[str, ...] = ()  # theirs
    group_names: tuple[str, ...] = ()
    is_frozen: Bools | None = None  # which assets cannot be traded
    restricted: Bools | None = None  # (3, N) which cannot be bought, sold and shorted
    n_outside: int = 0  # this many, at the end, are holdings outside the universe
    sold: float = 0.0  # the size of any further such holdings, which are all sold

    @cached_property
    def assets(self) -> pd.Index[Any]:
        return self.labels[self.codes]

    @cached_property
    def is_outside(self) -> Bools:
        return np.arange(len(self.codes)) >= len(self.codes) - self.n_outside

    @cached_property
    def named_groups(self) -> Ints:
        """The groups that today's assets are in, as positions in `group_names`."""
        present = np.flatnonzero(np.bincount(np.arange(0) if self.groups is None else self.groups))
        return present[present < len(self.group_names)]

    @cached_property
    def members(self) -> Floats:
        """(N, g) 1 where an asset is in one of the `named_groups`."""
        groups = np.zeros(len(self.codes)) if self.groups is None else self.groups
        return np.asarray(groups[:, None] == self.named_groups, dtype=float)

    @cached_property
    def exposures(self) -> dict[str, Floats]:
        """By name, each characteristic. With a risk model there is also the predicted beta."""
        exposures = {} if self.x is None else dict(zip(self.names, self.x.T, strict=True))
        market = self.benchmark if self.benchmark.any() else 1.0 * ~self.is_outside
        if isinstance(risk := self.risk, RiskModel) and market.any():
            market = market / market.sum()
            shared = risk.to_assets(risk.to_factors(market)) + risk.specific_variances * market
            exposures[MARKET] = shared / (market @ shared)
        return exposures

    def with_outsiders(
        self, labels: pd.Index[Any], traits: Traits | None, costs: AssetCosts | None = None
    ) -> Close:
        """Add the holdings that are outside the universe, so that the limits count them."""
        count, risk, x, groups = len(labels), self.risk, self.x, self.groups

        def padded(values: Any, fill: float = 0) -> Any:
            return None if values is None else np.append(values, np.full(count, fill))

        if count == 0:
            return self
        if isinstance(risk, RiskModel):  # each is taken as a typical asset, with no group's risk
            risk = RiskModel(
                np.vstack([risk.loadings, np.tile(risk.loadings.mean(axis=0), (count, 1))]),
                padded(risk.specific_variances, np.median(risk.specific_variances)),
                padded(risk.groups, len(risk.group_loadings)),
                risk.group_loadings if risk.groups is None else np.append(risk.group_loadings, 0),
            )
        traits = traits or Traits.unknown(count, len(self.names))
        if groups is not None:
            unnamed = max(len(self.group_names), groups.max(initial=-1) + 1)
            groups = np.append(groups, np.where(traits.groups < 0, unnamed, traits.groups))
        return replace(
            self,
            labels=self.assets.append(labels),
            codes=np.arange(len(self.codes) + count),
            signal=padded(self.signal, np.nan),
            weights=padded(self.weights),
            risk=risk,
            costs=self.costs.extend(count, costs),
            groups=groups,
            benchmark=padded(self.benchmark),
            x=None if x is None else np.vstack([x, traits.x]),
            n_outside=count,
        )
