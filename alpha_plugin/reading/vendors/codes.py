"""CRSP's and French's codes for what is missing."""

from typing import Literal

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Floats

ReturnUnit = Literal["decimal", "percent"]


RETURN_UNITS = ("decimal", "percent")


CRSP_CODES = (-44, -55, -66, -77, -88, -99)


_FRENCH_CODES = (-99.99, -999)


def without_codes(values: Floats, audit: Audit, unit: ReturnUnit | None = None) -> Floats:
    """Returns with CRSP's and French's codes for a missing value turned into NaN."""
    suspects = np.flatnonzero(values <= -44)
    rounded = values[suspects].round(3)
    is_code = np.isin(rounded, _FRENCH_CODES)
    # In percent, -66 can be a return. Then other values below -1 are common too.
    in_percent = unit == "percent" or (unit is None and ((values < -1) & (values > -44)).any())
    if not in_percent:
        is_code |= np.isin(rounded, CRSP_CODES)
    if is_code.any():
        audit.count("missing-return codes such as -66 and -99.99", is_code.sum())
        values = values.copy()
        values[suspects[is_code]] = np.nan
    return values


def without_midpoint_signs(values: Floats, audit: Audit) -> Floats:
    """CRSP marks a bid-ask midpoint with a minus sign, and no price with a zero."""
    audit.count("negative CRSP prices read as bid-ask midpoints", (values < 0).sum())
    audit.count("zero or negative prices", (values == 0).sum())
    return np.where(values == 0, np.nan, np.abs(values))
