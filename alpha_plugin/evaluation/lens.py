"""The bridge to Alphalens.

Alphalens' own price handling fills gaps, drops rows with hindsight and takes a month for a day,
so we hand it finished rebalance-to-rebalance returns, labelled with their length in sessions.
"""

import contextlib
import io
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.evaluation.outcomes import Outcomes
from alpha_plugin.model.arrays import Bools, Floats

QUANTILES = 5
_SIGN_BINS = [-np.inf, -np.finfo(float).smallest_subnormal, 0, np.inf]
_SIGNS = ["short", "flat", "long"]


@contextlib.contextmanager
def _alphalens() -> Iterator[Any]:
    import alphalens

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        # A date on which nothing passes the gate has no IC, which SciPy announces every time.
        warnings.filterwarnings("ignore", "An input array is constant")
        yield alphalens


class Lens:
    """Alphalens' view of one column of values, on the rows of `dates` that have one."""

    def __init__(self, values: Floats, outcomes: Outcomes, dates: Bools, *, sparse: bool) -> None:
        self._outcomes = outcomes
        self._rows = np.flatnonzero(
            (dates & outcomes.is_known)[outcomes.date_codes] & ~np.isnan(values)
        )
        self._values = values[self._rows]
        self._by_sign = sparse or 2 * np.count_nonzero(self._values) < len(self._values)
        self.buckets = _SIGNS if self._by_sign else [f"Q{n + 1}" for n in range(QUANTILES)]
        per_year = outcomes.panel.periods_per_year
        self._period = f"{max(1, round(252 / per_year)) if per_year > 0 else 1}D"

    @property
    def is_empty(self) -> bool:
        return len(self._rows) == 0

    def factor_data(self) -> pd.DataFrame:
        """Alphalens' own format, with the panel's asset labels."""
        return self._data.set_axis(self._outcomes.index[self._rows].remove_unused_levels())

    @cached_property
    def ic(self) -> "pd.Series[float]":
        """By date, the rank correlation with the next return."""
        if self.is_empty:
            return pd.Series(index=pd.DatetimeIndex([], name="date"), dtype=float)
        with _alphalens() as alphalens:
            ic = alphalens.performance.factor_information_coefficient(self._slim("factor"))
        return pd.Series(ic[self._period])

    def ic_by_group(self) -> "pd.Series[float]":
        with _alphalens() as alphalens:
            ic = alphalens.performance.mean_information_coefficient(self._data, by_group=True)
        return pd.Series(ic[self._period])

    def bucket_returns(self) -> pd.DataFrame:
        """Each bucket's mean return per period over the date's average, and its standard error."""
        with _alphalens() as alphalens:
            mean, error = alphalens.performance.mean_return_by_quantile(
                self._relative, demeaned=False
            )
        table = pd.DataFrame({"mean_return": mean[self._period], "std_error": error[self._period]})
        return table.rename(index=self._bucket_name).rename_axis("bucket")

    def bucket_returns_by_group(self) -> pd.DataFrame:
        with _alphalens() as alphalens:
            mean, _ = alphalens.performance.mean_return_by_quantile(
                self._relative, by_group=True, demeaned=False
            )
        table = mean[self._period].unstack("factor_quantile").rename(columns=self._bucket_name)
        return pd.DataFrame(table.rename_axis(columns="bucket"))

    def bucket_turnover(self) -> "pd.Series[float]":
        """The mean share of the two end buckets' names that were not there one rebalance before."""
        quantiles, shares = self._data["factor_quantile"], {}
        dates = self._outcomes.date_codes[self._rows]
        with _alphalens() as alphalens:
            for number in (1, len(self.buckets)):
                if (quantiles == number).any():
                    turnover = alphalens.performance.quantile_turnover(quantiles, number, period=1)
                    # Alphalens steps over dates on which a bucket is empty; after one, all are new.
                    filled = np.unique(dates[quantiles == number])
                    after_gap = self._outcomes.panel.dates[filled[1:][np.diff(filled) > 1]]
                    turnover = turnover.mask(turnover.index.isin(after_gap), 1.0)
                    shares[self._bucket_name(number)] = turnover.mean()
        return pd.Series(shares, dtype=float)

    def _bucket_name(self, number: int) -> str:
        return self.buckets[int(number) - 1]

    def _slim(self, *columns: str) -> pd.DataFrame:
        return self._data[[self._period, *columns]]

    @cached_property
    def _relative(self) -> pd.DataFrame:
        """Returns less each date's mean: the sign buckets are filled on different dates."""
        returns = self._data[self._period].to_numpy()
        dates = self._outcomes.date_codes[self._rows]
        means = np.bincount(dates, returns) / np.maximum(np.bincount(dates), 1)
        return self._data.assign(**{self._period: returns - means[dates]})

    @cached_property
    def _data(self) -> pd.DataFrame:
        outcomes, rows = self._outcomes, self._rows
        # Integer assets: Alphalens builds Python sets of them, which is slow for text.
        numbers = list(range(len(outcomes.panel.assets)))
        index = outcomes.index[rows].set_levels(numbers, level="asset")
        index = index.remove_unused_levels()
        factor = pd.Series(self._values, index)
        returns = pd.DataFrame({self._period: outcomes.earned[rows]}, index)
        groups = None
        if outcomes.groups is not None:
            labels = pd.Index(outcomes.panel.groups)
            groups = pd.Series(pd.Categorical.from_codes(outcomes.groups[rows], labels), index)
        if self.is_empty:
            return returns.assign(factor=factor, factor_quantile=0)
        with _alphalens() as alphalens:

            def clean(values: "pd.Series[float]", **binning: object) -> pd.DataFrame:
                data = alphalens.utils.get_clean_factor(
                    values, returns, groups, max_loss=0, **binning
                )
                return pd.DataFrame(data.assign(factor=factor))

            if self._by_sign:
                return clean(factor, quantiles=None, bins=_SIGN_BINS)
            try:
                return clean(factor, quantiles=QUANTILES)
            except (ValueError, alphalens.utils.MaxLossExceededError):
                # Ties straddle the quantiles' edges. Binning their mean ranks loses no date.
                by_date = factor.groupby(level="date")
                middles = (by_date.rank() - 0.5) / by_date.transform("size")
                return clean(middles, quantiles=None, bins=np.linspace(0, 1, QUANTILES + 1))
