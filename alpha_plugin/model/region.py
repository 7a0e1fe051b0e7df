"""The weights that a trade may reach, narrowed one limit at a time from the firmest.

A limit that conflicts with firmer ones gives way by as little as it can, and its name is recorded.
So the region is never empty, which the solver requires.
"""

import numpy as np

from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.bounded_trade import DUST, Bound
from alpha_plugin.model.solver import GROSS_TOLERANCE


class Region:
    """A box on the weights, a sum for each group, and a bound on the gross exposure."""

    def __init__(self, center: Floats, closed: Bools) -> None:
        size = len(center)
        self.center = center  # the gross exposure is measured from here
        self.closed = closed  # the positions that were given up, to hold fewer names
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.groups: Ints = np.zeros(size, dtype=np.int64)
        self.sums: Floats = np.zeros(1)
        self.max_gross, self._gross_name = np.inf, ""
        self.most_names, self.names_limit = size, ""
        self.is_stuck: Bools = np.zeros(size, dtype=bool)  # a firmer limit keeps the position open
        # By limit, the upper bounds that would hold if it gave way to keep an account invested.
        self.ceilings: dict[str, Floats] = {}
        self.bounds: list[Bound] = []  # the least firm limits. The solver lets them give way.
        self.gave_way: list[str] = []
        self._stays_invested = False

    def narrow(self, name: str | None, low: Floats | float, high: Floats | float) -> None:
        """Bound each weight. A limit with no name gives way without a record."""
        if name and ((self.upper < low - DUST).any() or (self.lower > high + DUST).any()):
            self.give_way(name)
        lower, upper = self.lower, self.upper
        self.lower, self.upper = np.clip(low, lower, upper), np.clip(high, lower, upper)

    def give_way(self, name: str) -> None:
        if name not in self.gave_way:
            self.gave_way.append(name)

    def bound_names(self, name: str, most: int) -> None:
        self.most_names, self.names_limit = most, name
        self.is_stuck = (self.lower > 0) | (self.upper < 0)
        if self.closed.any():
            self.narrow(name, np.where(self.closed, 0, -np.inf), np.where(self.closed, 0, np.inf))

    def stay_invested(self) -> None:
        """From here on the weights sum to 1 if they can. Lift the `ceilings` as far as needed."""
        self._stays_invested = True
        for name, ceiling in self.ceilings.items():
            if self.upper.sum() < 1 - DUST and (ceiling > self.upper).any():
                self.upper = _shift_to_one(self.upper, self.upper, ceiling)
                self.give_way(name)

    def bound_gross(self, name: str, most: float) -> None:
        self.max_gross, self._gross_name = most, name

    def fix_sums(self, name: str, groups: Ints, wanted: Floats) -> None:
        """Set each group's sum as near to `wanted` as the box and the gross exposure allow."""
        least, most = (np.bincount(groups, one).astype(float) for one in (self.lower, self.upper))
        self.groups, self.sums = groups, np.clip(wanted, least, most)
        if self._stays_invested:
            self.sums = _shift_to_one(wanted, least, most)
        if self.max_gross < np.inf:
            self._fit_sums_to_gross()
        if (np.abs(self.sums - wanted) > DUST).any():
            self.give_way(name)

    def _fit_sums_to_gross(self) -> None:
        nearest = np.clip(self.center, self.lower, self.upper)  # has the least gross exposure
        spare = self.max_gross - np.abs(nearest - self.center).sum()
        base = np.bincount(self.groups, nearest)
        moves = self.sums - base
        excess = np.abs(moves).sum() - spare
        if excess < -10 * GROSS_TOLERANCE * self.max_gross:
            return
        # Moves up and down are first cut equally, which keeps the net exposure.
        sides = np.array([moves.clip(min=0).sum(), -moves.clip(max=0).sum()])
        kept = sides - np.clip(excess / 2, 0, sides.min())
        if not self._stays_invested:
            kept = np.minimum(kept, max(spare, 0))
        shares = kept / np.where(sides > 0, sides, 1)
        moves = moves * np.where(moves > 0, *shares)
        # No room is left, so each asset may move only in the direction of its group.
        self.lower = np.where(moves[self.groups] >= 0, nearest, self.lower)
        self.upper = np.where(moves[self.groups] <= 0, nearest, self.upper)
        self.sums, self.max_gross = base + moves, np.inf
        if kept.sum() > spare + DUST:
            self.give_way(self._gross_name)


def _shift_to_one(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Add one amount to all values, within their bounds, so that they sum to 1 if they can."""
    nearest = np.clip(values, lower, upper)
    if abs(nearest.sum() - 1) < 1e-14 or len(values) == 1:
        return np.asarray(nearest if len(values) > 1 else np.clip(1.0, lower, upper))
    low, high = -2.0, 2.0
    for _ in range(60):
        middle = (low + high) / 2
        is_short = np.clip(values + middle, lower, upper).sum() < 1
        low, high = (middle, high) if is_short else (low, middle)
    return np.asarray(np.clip(values + high, lower, upper))
