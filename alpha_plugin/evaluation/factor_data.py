"""Convert a signal to Alphalens' format, and have Alphalens compute its IC and bucket statistics.

Alphalens' own price handling fills gaps, drops rows with hindsight and treats a month as a day. So
it is given finished rebalance-to-rebalance returns, labelled with their length in sessions.
"""

import gc
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from alpha_plugin.model.arrays import ONE_BLAS_THREAD, Bools, Floats, Ints
from alpha_plugin.portfolio.outcomes import Outcomes

QUANTILES = 5
SIGN_BUCKETS = ["short", "flat", "long"]
QUANTILE_BUCKETS = [f"Q{number + 1}" for number in range(QUANTILES)]
_ROWS_WORTH_A_PROCESS = 1_000_000  # counted over all signals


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
        self._started: Future[_Figures] | None = None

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

    def ic(self) -> "pd.Series[float]":
        if not self.dates:
            return pd.Series(index=self._outcomes.panel.dates[:0], dtype=float)
        return self._figures.ic

    def ic_by_group(self, dates: pd.DatetimeIndex) -> "pd.Series[float]":
        data = self.to_frame()
        with _alphalens() as performance:
            ic = performance.mean_information_coefficient(
                data[data.index.isin(dates, level="date")], by_group=True
            )
        return pd.Series(ic[self._period])

    def bucket_returns(self, *, by_group: bool) -> pd.DataFrame:
        """Each bucket's mean return by date, demeaned because buckets can be empty at times."""
        columns = ["date", "bucket", "mean_return", *(["group"] if by_group else [])]
        if not self.dates:
            empty = pd.DataFrame({"date": self._outcomes.panel.dates[:0]})
            return empty.reindex(columns=columns)
        table = self._figures.returns[by_group].rename("mean_return").reset_index()
        table["bucket"] = self._names[table["factor_quantile"] - 1]
        return pd.DataFrame(table[columns])

    def bucket_turnover(self) -> pd.DataFrame:
        """By date, the share of assets in the top and bottom buckets that are new to the bucket.

        Alphalens skips the dates on which a bucket is empty. After one, all its assets are new.
        """
        shares, dates = {}, self._outcomes.panel.dates
        for number, turnover in self._figures.turnover.items() if self.dates else ():
            follows_gap = (
                np.diff(positions := dates.get_indexer(turnover.index), prepend=positions[0]) > 1
            )
            shares[str(self._names[number - 1])] = turnover.mask(follows_gap, 1.0)
        return pd.DataFrame(shares, dtype=float)

    @cached_property
    def _figures(self) -> "_Figures":
        if self._started is not None:
            with suppress(BrokenExecutor):  # if the helper process died, do the work here
                return self._started.result()
        return _figures(self._numbered(), len(self._names))

    def _numbered(self) -> pd.DataFrame:
        """`to_frame` with numbers for assets, which Alphalens handles faster than labels."""
        data = self.to_frame()
        index: Any = data.index
        return data.set_axis(index.set_levels(np.arange(len(index.levels[1])), level="asset"))

    def start(self, pool: Executor) -> None:
        """Have another process compute the IC and the bucket statistics."""
        with suppress(BrokenExecutor):
            self._started = pool.submit(_figures, self._numbered(), len(self._names))

    @cached_property
    def _buckets(self) -> NDArray[np.int8]:
        """The bucket of each panel row, counted from 1. It is 0 with no value or next return."""
        buckets = np.zeros(len(self._outcomes.assets), dtype=np.int8)
        for t in self.dates:
            known = np.flatnonzero(~np.isnan(self._values[t]))
            values = self._values[t][known]
            numbers = np.sign(values) + 1 if self.by_sign else quantile_of(values, QUANTILES)
            buckets[self._outcomes.offsets[t] + known] = numbers + 1
        return buckets


def quantile_of(values: Floats, count: int) -> Ints:
    """Each value's quantile, from 0, as `pandas.qcut` gives it.

    If ties make two edges equal, values are binned by mean rank, with both end bins filled.
    """
    below, fraction = np.divmod((len(values) - 1) * np.arange(count + 1), count)
    if len(values) > count and fraction[1:-1].all():
        # Each edge lies between two values, so the lower one stands in for it, ten times faster.
        edges = np.sort(values)[below]
        if np.isfinite(edges).all() and (np.diff(edges) > 0).all():
            return np.searchsorted(edges[1:-1], values)
    with suppress(ValueError):
        return np.asarray(pd.qcut(values, count, labels=False))
    middles = (pd.Series(values).rank() - 0.5) / len(values)
    bins = np.asarray(pd.cut(middles, np.linspace(0, 1, count + 1).tolist(), labels=False))
    if bins.min() == bins.max():
        return bins
    return np.select([bins == bins.min(), bins == bins.max()], [0, count - 1], bins)


def helper_pool(count: int) -> Any:
    """A pool of processes that end when this one does, even if it is killed."""
    # Unlike the standard pool, loky ships functions defined in a notebook.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        count, initializer=_watch_parent, initargs=(os.getpid(),), env=ONE_BLAS_THREAD
    )


def _watch_parent(parent: int) -> None:
    """A killed parent cannot tell its helpers. The resource trackers end with the last of them."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            if sys.platform == "win32":  # where an orphan keeps its parent's number
                psutil.Process(parent).wait()
            else:
                while os.getppid() == parent:
                    time.sleep(0.2)
        for child in psutil.Process().children(recursive=True):  # a factor may start its own
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def alphalens_process(n_rows: int) -> Iterator[Executor | None]:
    """A second process that imports Alphalens, and then runs it, while this one does other work."""
    if n_rows < _ROWS_WORTH_A_PROCESS or (os.cpu_count() or 1) < 2:
        yield None
        return
    pool = helper_pool(1)
    try:
        pool.submit(_import_alphalens)
        yield pool
    finally:
        pool.shutdown(wait=False, kill_workers=True)


def _import_alphalens() -> None:
    gc.disable()  # the process is short-lived, and collecting takes much of its time
    with _alphalens():
        pass


@contextmanager
def _alphalens() -> Iterator[Any]:
    from alphalens import performance

    with warnings.catch_warnings():
        # A date on which nothing passes the gate has no IC, which SciPy announces every time.
        warnings.filterwarnings("ignore", "An input array is constant")
        yield performance


class _Figures(NamedTuple):
    ic: "pd.Series[float]"
    returns: dict[bool, Any]  # the buckets' demeaned returns by date; if True, by group too
    turnover: dict[int, Any]  # of the end buckets


def _figures(data: pd.DataFrame, top: int) -> _Figures:
    period, buckets = data.columns[0], data["factor_quantile"]
    # Alphalens would do the same subtraction, more slowly and once for each table.
    demeaned = data.assign(
        **{period: data[period] - data[period].groupby("date").transform("mean")}
    )
    with _alphalens() as performance:
        ic = performance.factor_information_coefficient(data[[period, "factor"]])[period]
        returns = {
            by_group: performance.mean_return_by_quantile(demeaned, True, by_group, False)[0][
                period
            ]
            for by_group in {False, "group" in data}
        }
        filled = [number for number in (1, top) if (buckets == number).any()]
        turnover = {number: performance.quantile_turnover(buckets, number) for number in filled}
    return _Figures(ic, returns, turnover)
