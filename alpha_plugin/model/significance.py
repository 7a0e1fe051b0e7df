"""Two-sided p-values and critical values, with corrections for testing many assets at once."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from alpha_plugin.model.arrays import Bools, Floats

Correction = Literal["bh", "by", "bonferroni"]
CORRECTIONS = ("bh", "by", "bonferroni")


def t_ratios(estimates: Floats, std_errors: Floats) -> Floats:
    """Estimate over standard error. A standard error of zero is no evidence, so it gives NaN."""
    return np.asarray(estimates / np.where(std_errors > 0, std_errors, np.nan))


def p_values(ratios: Floats, degrees_of_freedom: Floats | float) -> Floats:
    """Under Student's t, or the normal law where the degrees of freedom are infinite."""
    if np.isinf(degrees_of_freedom).all():
        return np.asarray(2 * special.ndtr(-np.abs(ratios)))
    return np.asarray(2 * special.stdtr(degrees_of_freedom, -np.abs(ratios)))


@lru_cache(maxsize=4096)
def _critical_value(level: float, degrees_of_freedom: float) -> float:
    if np.isinf(degrees_of_freedom):
        return float(-special.ndtri(level / 2))
    return float(-special.stdtrit(degrees_of_freedom, level / 2))


def critical_values(level: float, degrees_of_freedom: Floats | float) -> Floats:
    """The |t| that a test at `level` must exceed, to broadcast like `degrees_of_freedom`."""
    degrees = np.asarray(degrees_of_freedom, dtype=float)
    if degrees.size and (common := float(degrees.min())) == degrees.max():
        return np.array(_critical_value(level, common))
    # Few values are distinct, and inverting the t law is far dearer than sorting.
    distinct = np.unique(degrees)
    values = np.array([_critical_value(level, float(one)) for one in distinct])
    return np.asarray(values[np.searchsorted(distinct, degrees)])


def adjust(p: Floats, correction: Correction) -> Floats:
    """p-values adjusted for the family of those that are not NaN."""
    from scipy.stats import false_discovery_control

    tested = ~np.isnan(p)
    adjusted = np.full(p.shape, np.nan)
    if correction == "bonferroni":
        adjusted[tested] = np.minimum(p[tested] * tested.sum(), 1)
    elif tested.any():
        adjusted[tested] = false_discovery_control(p[tested], method=correction)
    return adjusted


def significant(
    ratios: Floats, degrees_of_freedom: Floats | float, level: float, correction: Correction | None
) -> Bools:
    if correction is None:
        return np.abs(ratios) >= critical_values(level, degrees_of_freedom)
    return adjust(p_values(ratios, degrees_of_freedom), correction) <= level


def band_level(
    ratios: Floats, degrees_of_freedom: Floats | float, level: float, correction: Correction
) -> float:
    """The level per estimate at which intervals agree with the corrected tests."""
    p = p_values(ratios, degrees_of_freedom).ravel()
    count = max(int(np.count_nonzero(~np.isnan(p))), 1)
    if correction == "bonferroni":
        return level / count
    found = max(int(np.count_nonzero(adjust(p, correction) <= level)), 1)
    dependence = (1 / np.arange(1, count + 1)).sum() if correction == "by" else 1
    return float(level * found / (count * dependence))
