"""Dates as whole days since 1970, which is how all timing is computed."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alpha_plugin.model.arrays import Ints

Stamps = NDArray[np.datetime64]


def day_numbers(dates: "pd.Series[Any] | pd.Index[Any] | Stamps") -> Ints:
    """Days since 1970."""
    return np.asarray(dates).astype("datetime64[D]").view(np.int64)


def to_dates(days: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
