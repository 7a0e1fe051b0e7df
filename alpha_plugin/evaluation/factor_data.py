"""Convert a signal to Alphalens' format, and compute Alphalens' bucket statistics.

Alphalens' own price handling fills gaps, drops rows with hindsight and treats a month as a day. So
it is given finished rebalance-to-rebalance returns, labelled with their length in sessions.

The bucket statistics follow Alphalens' definitions, and tests check that they are equal. They are
computed here on arrays, which takes less time than importing Alphalens.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.portfolio.outcomes import Outcomes

QUANTILES = 5
SIGN_BUCKETS = ["short", "flat", "long"]
QUANTILE_BUCKETS = [f"Q{number + 1}" for number in range(QUANTILES)]


class FactorData:
    """One signal or set of weights with its buckets and next returns, without missing values."""

    def __init__(
        self, values: Sequence[Floats], outcomes: Outcomes, dates: Bools, *, by_sign: bool
    ) -> None:
        self.by_sign = by_sign
        self._outcomes = outcomes
        self._values = values
        # The positions of the dates that have a value and a known next return.
        self.dates: list[int] = [
            t
            for t in np.flatnonzero(dates & outcomes.is_known).tolist()
            if not np.isnan(values[t]).all()
        ]
        self._names = np.array(SIGN_BUCKETS if by_sign else QUANTILE_BUCKETS)
        per_year = outcomes.panel.periods_per_year
        self._period = f"{max(1, round(252 / per_year)) if per_year > 0 else 1}D"

    def to_frame(self) -> pd.DataFrame:
        """Build Alphalens' `factor_data` table."""
        outcomes, rows = self._outcomes, np.flatnonzero(self._buckets)
        data = pd.DataFrame(
            {self._period: outcomes.earned[rows], "factor": np.concatenate(self._values)[rows]},
            outcomes.index(rows),
        )
        if outcomes.panel.groups:
            groups = np.concatenate([np.asarray(one.groups) for one in outcomes.panel.snapshots])
            labels = pd.Index(outcomes.panel.groups)
            data["group"] = pd.Categorical.from_codes(groups[rows], labels)
        return data.assign(factor_quantile=self._buckets[rows].astype(np.int64))

    def ic_by_group(self, dates: pd.DatetimeIndex) -> "pd.Series[float]":
        from alphalens.performance import mean_information_coefficient

        data = self.to_frame()
        with warnings.catch_warnings():
            # A group in which nothing passes the gate has no IC, which SciPy announces every time.
            warnings.filterwarnings("ignore", "An input array is constant")
            ic = mean_information_coefficient(
                data[data.index.isin(dates, level="date")], by_group=True
            )
        return pd.Series(ic[self._period])

    def bucket_returns(self, *, by_group: bool) -> pd.DataFrame:
        """Each bucket's mean return by date, demeaned because buckets can be empty at times."""
        panel, totals = self._outcomes.panel, self._totals
        sums, counts = totals if by_group else totals.sum(axis=-1, keepdims=True)
        dates, buckets, groups = filled = np.nonzero(counts)
        table = {
            "date": panel.dates[self.dates][dates],
            "bucket": self._names[buckets],
            "mean_return": sums[filled] / counts[filled],
        }
        if by_group:
            table["group"] = np.array(panel.groups, dtype=object)[groups]
        return pd.DataFrame(table)

    def bucket_turnover(self) -> pd.DataFrame:
        """By date, the share of assets in the top and bottom buckets that are new to the bucket.

        After a date on which a bucket is empty, all its assets are new. Alphalens skips such dates.
        """
        outcomes, shares = self._outcomes, {}
        for number in (1, len(self._names)):
            last_in = np.full(len(outcomes.panel.assets), -2)
            new: dict[int, float] = {}
            for t in self.dates:
                rows = outcomes.at(t)
                if len(members := outcomes.assets[rows][self._buckets[rows] == number]):
                    new[t] = float(np.mean(last_in[members] != t - 1)) if new else np.nan
                    last_in[members] = t
            if new:
                dates = outcomes.panel.dates[list(new)]
                shares[str(self._names[number - 1])] = pd.Series(list(new.values()), dates)
        return pd.DataFrame(shares, dtype=float)

    @cached_property
    def _totals(self) -> Floats:
        """Sums of demeaned returns, and counts, with shape (2, dates, buckets, groups)."""
        outcomes, width = self._outcomes, max(len(self._outcomes.panel.groups), 1)
        # Bucket 0 gathers the rows with no value.
        totals = np.zeros((2, len(self.dates), (len(self._names) + 1) * width))
        for position, t in enumerate(self.dates):
            groups, rows = outcomes.panel.snapshots[t].groups, outcomes.at(t)
            cells = self._buckets[rows] * np.int64(width) + (0 if groups is None else groups)
            sums, counts = (
                np.bincount(cells, weights, totals.shape[2])
                for weights in (outcomes.earned[rows], None)
            )
            totals[:, position] = sums - counts * sums[width:].sum() / counts[width:].sum(), counts
        return totals[:, :, width:].reshape(2, len(self.dates), len(self._names), width)

    def _by_date(self) -> Iterator[tuple[Ints, Floats]]:
        """Each date's rows of the panel, and their values."""
        for t in self.dates:
            known = np.flatnonzero(~np.isnan(self._values[t]))
            yield self._outcomes.offsets[t] + known, self._values[t][known]

    @cached_property
    def _buckets(self) -> NDArray[np.int8]:
        """The bucket of each panel row, counted from 1. It is 0 with no value or next return."""
        try:
            return self._cut(_by_sign if self.by_sign else _by_quantile)
        except ValueError:  # ties straddle the quantiles' edges
            return self._cut(_by_mean_rank)

    def _cut(self, bucket_of: Callable[[Floats], Ints]) -> NDArray[np.int8]:
        buckets = np.zeros(len(self._outcomes.assets), dtype=np.int8)
        for rows, values in self._by_date():
            buckets[rows] = bucket_of(values) + 1
        return buckets


def _by_sign(values: Floats) -> Ints:
    return np.sign(values).astype(np.int64) + 1


def _by_quantile(values: Floats) -> Ints:
    return np.asarray(pd.qcut(values, QUANTILES, labels=False))


def _by_mean_rank(values: Floats) -> Ints:
    """Bucket by mean rank, which works even when ties make the quantile edges equal."""
    middles = (pd.Series(values).rank() - 0.5) / len(values)
    return np.asarray(pd.cut(middles, np.linspace(0, 1, QUANTILES + 1).tolist(), labels=False))
