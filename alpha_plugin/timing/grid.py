"""Build the time grid: the dates on which returns are observed (steps) and the rebalance dates.

Step 0 is the date at which the first return starts, so the return at step s always covers (days[s -
1], days[s]]. A period that is missing from the whole table is an empty step, so a gap never becomes
one long period.
"""

import datetime as dt
import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing, require_choice
from alpha_plugin.model.arrays import Bools, Ints
from alpha_plugin.settings import DEFAULT_CALENDAR, Day
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.asof import RowDates
from alpha_plugin.timing.sessions import PERIODS_PER_YEAR, Frequency, day_numbers, to_dates

# Up to this many consecutive sessions with no data count as a closure missing from the calendar.
_LONGEST_CLOSURE = 7


@dataclass(frozen=True, eq=False)
class Grid:
    days: Ints  # the date of each step, in days since 1970
    is_session: Bools  # False for a daily row that the calendar does not expect
    frequency: Frequency
    calendar: str
    stamps: Ints  # the table's distinct dates, ascending
    stamp_steps: Ints  # the step of each, or -1 in an unfinished period
    rebalance: Ints = field(default_factory=lambda: np.arange(0))  # the rebalance steps
    schedule: str = "explicit"
    names_periods: bool = False  # whether the stamps stand for whole weeks, months and so on
    trailing_steps: int = 0  # the number of final steps that have returns but no universe
    _look_backs: dict[int, Ints] = field(default_factory=dict, init=False)

    @cached_property
    def closes(self) -> Ints:
        """The last session of each step."""
        if self.frequency in cal.MONTHS_PER_PERIOD:
            return cal.last_sessions(self.calendar, self.days)
        return self.days

    @cached_property
    def cutoffs(self) -> Ints:
        """The last calendar day that each step covers. Used to count months, not for joins."""
        if self.frequency not in ("daily", "weekly"):
            return self.days
        sessions = cal.sessions_between(self.calendar, self.days[0], self.days[-1] + 200)
        following = sessions[np.searchsorted(sessions, self.days, "right")]
        following[:-1] = np.minimum(following[:-1], self.days[1:])
        return np.minimum(following - 1, cal.month_ends(self.days))

    @cached_property
    def periods_per_year(self) -> float:
        return self.periods_per_year_by(int(self.rebalance[-1]))

    def periods_per_year_by(self, step: int) -> float:
        """The number of rebalances a year, judged from the dates up to `step` alone."""
        if self.schedule != "daily" and self.schedule in PERIODS_PER_YEAR:
            return PERIODS_PER_YEAR[self.schedule]
        first = int(self.days[self.rebalance[0]])
        if self.schedule == "daily":
            return cal.sessions_per_year(self.calendar, first, int(self.days[step]))
        count = max(int(np.searchsorted(self.rebalance, step)), 1)
        if count >= len(self.rebalance):
            return np.nan
        return 365.25 * count / int(self.days[self.rebalance[count]] - first)

    def months_before(self, months: int) -> Ints:
        """For each step, the step that many months earlier, or -1 before the table starts."""
        if months not in self._look_backs:
            ends_month = self.cutoffs == cal.month_ends(self.days)
            targets = cal.add_months(np.where(ends_month, self.cutoffs, self.days), -months)
            self._look_backs[months] = np.searchsorted(self.days, targets, "right") - 1
        return self._look_backs[months]

    @cached_property
    def dating(self) -> RowDates:
        """The steps in the form that the as-of rule needs, each with its latest row date."""
        stamps, finished = self.days.copy(), self.stamp_steps >= 0
        stamps[self.stamp_steps[finished]] = self.stamps[finished]
        stamps[0] -= self.days[1] - stamps[1]
        return RowDates(stamps, self.days, self.frequency, self.names_periods)

    def trailing_rebalances(self, step: int) -> Ints:
        """The rebalance steps after `step` if they all are trailing steps, and otherwise none."""
        later = self.rebalance[self.rebalance > step]
        return later if (later >= len(self.days) - self.trailing_steps).all() else later[:0]

    def rebalance_between(self, start: Day | None, end: Day | None) -> Ints:
        """The rebalance steps from `start` to `end`, either of which may be a month or a year."""
        steps = self.rebalance[self.rebalance < len(self.days) - self.trailing_steps]
        if start is not None:
            steps = steps[self.days[steps] >= span_of(start)[0]]
        if end is not None:
            steps = steps[self.closes[steps] <= span_of(end)[1]]
        if len(steps) == 0:
            first, last = to_dates(self.days[self.rebalance[[0, -1]]]).date
            raise InputError(
                f"No rebalance date lies from {start or first} to {end or last}: the data runs "
                f"from {first} to {last}."
            )
        return steps

    def steps_of(self, days: Ints) -> Ints:
        """The step of each day, which must be a date in the table or the date of a step."""
        first = min(self.days[0], self.stamps[0])
        by_day = np.full(max(self.days[-1], self.stamps[-1]) - first + 1, -1)
        by_day[self.days - first] = np.arange(len(self.days))
        by_day[self.stamps - first] = self.stamp_steps
        return np.asarray(by_day[days - first])

    def steps_on(self, days: Ints) -> Ints:
        """The step that each day is the date of, or -1. A period may be dated in several ways."""
        distinct, positions = np.unique(days, return_inverse=True)
        is_finished, every = self.stamp_steps >= 0, np.arange(len(self.days))
        dated = np.concatenate([self.stamps[is_finished], self.days, self.closes])
        steps = pd.Series(np.concatenate([self.stamp_steps[is_finished], every, every]), dated)
        steps = steps[~steps.index.duplicated()]
        found = steps.reindex(distinct).to_numpy(float, copy=True)
        # A month's last day stands for its last session.
        if len(ends := np.flatnonzero(np.isnan(found) & (distinct == cal.month_ends(distinct)))):
            found[ends] = steps.reindex(cal.last_sessions(self.calendar, distinct[ends]))
        return np.asarray(np.nan_to_num(found, nan=-1).astype(np.int64)[positions])

    def sessions_after(self, steps: Ints, count: int = 1) -> Ints:
        """The step `count` sessions after each, or one past the last step."""
        sessions = np.append(np.flatnonzero(self.is_session), len(self.days))
        found = np.searchsorted(sessions, steps, "right") + count - 1
        return np.asarray(sessions[np.minimum(found, len(sessions) - 1)])


def make_grid(
    days: Ints,
    frequency: Frequency,
    rebalance: str | Ints | None,
    calendar: str,
    audit: Audit,
    lead: int = 0,
) -> Grid:
    """Build the grid for a table with these row dates. If `rebalance` is None, use every session.

    A row's return ends `lead` steps after its date. With -1, the return ends on the row's date and
    the other columns belong to the previous step.
    """
    if calendar != DEFAULT_CALENDAR:
        cal.market_calendar(calendar)
    stamps = days.min() + np.flatnonzero(np.bincount(days - days.min()))
    if frequency == "daily":
        grid = _daily_grid(stamps, calendar, audit)
    elif frequency == "irregular":
        labels = np.append(2 * stamps[0] - stamps[1:2] if len(stamps) > 1 else stamps - 1, stamps)
        steps = np.arange(1, len(labels))
        grid = Grid(labels, np.ones(len(labels), bool), frequency, calendar, stamps, steps)
    else:
        whole_periods = cal.stands_for_period(days, frequency, calendar)
        counted = _counted_grid(stamps, whole_periods, frequency, calendar)
        grid = counted or _period_grid(stamps, whole_periods, frequency, calendar)
        frequency = "irregular" if counted else frequency  # so that periods a year are measured
        early = 3 if frequency == "weekly" else 20
        if (grid.days[grid.stamp_steps] - stamps > early)[grid.stamp_steps > 0].any():
            audit.note("A row stamped at the start of a period is read as known at its end.")
    if lead:
        grid = _extended(grid, lead)
    if rebalance is None:
        return replace(grid, rebalance=np.flatnonzero(grid.is_session)[1:], schedule=frequency)
    if isinstance(rebalance, str):
        return replace(grid, rebalance=_period_end_steps(grid, rebalance), schedule=rebalance)
    return replace(grid, rebalance=_explicit_steps(grid, rebalance, audit))


def grid_of_sessions(days: Ints, next_day: int, rebalance: Ints, schedule: str) -> Grid:
    """The daily grid of sessions that come from another calendar. `next_day` follows the last."""
    steps, is_session = np.arange(len(days)), np.ones(len(days), bool)
    grid = Grid(days, is_session, "daily", DEFAULT_CALENDAR, days, steps, rebalance, schedule)
    vars(grid)["cutoffs"] = np.minimum(np.append(days[1:], next_day) - 1, cal.month_ends(days))
    return grid


def _daily_grid(stamps: Ints, calendar: str, audit: Audit) -> Grid:
    origin = cal.last_sessions(calendar, stamps[:1] - 1)[0]
    sessions = cal.sessions_between(calendar, origin, stamps[-1])
    absent = np.setdiff1d(sessions[1:], stamps)
    gap_of = np.searchsorted(stamps, absent)
    in_long_gap = np.bincount(gap_of)[gap_of] > _LONGEST_CLOSURE
    remedy = "If the data is from another market, name its calendar (--calendar, calendar=)."
    for found, problem in (
        (absent[~in_long_gap], f"{calendar} sessions have no rows and are taken as closures"),
        (absent[in_long_gap], f"{calendar} sessions lie in long gaps, which get no return"),
        (np.setdiff1d(stamps, sessions), f"dates are not {calendar} sessions and get no signal"),
    ):
        if len(found):
            shown = listing(found.astype("datetime64[D]"), 3)
            audit.warn(f"{len(found):,} {problem}: {shown}. {remedy}")
    days = np.union1d(np.append(stamps, origin), absent[in_long_gap])
    steps = np.searchsorted(days, stamps)
    return Grid(days, np.isin(days, sessions), "daily", calendar, stamps, steps)


def _counted_grid(
    stamps: Ints, whole_periods: bool, frequency: Frequency, calendar: str
) -> Grid | None:
    """The grid of dates, such as every 5th or 20th session, that drift through weeks or months.

    It is None if the dates can be taken as one for each calendar period.
    """
    gaps = np.diff(np.searchsorted(cal.sessions_between(calendar, stamps[0], stamps[-1]), stamps))
    if len(gaps) == 0 or (usual := np.median(gaps)) < 4 or gaps.min() < 0.6 * usual:
        return None
    if whole_periods and (gaps != usual).any():  # every 21st session can stay near month ends
        return None
    periods = np.diff(cal.period_numbers(stamps, frequency, calendar))
    counts = np.maximum(np.minimum(periods, np.round(gaps / usual).astype(np.int64)), 1)
    if (counts == periods).all():
        return None
    steps = np.cumsum(np.append(1, counts))
    days = np.interp(np.arange(steps[-1] + 1), steps, stamps).round().astype(np.int64)
    days[0] -= days[2] - days[1]
    frequency = frequency if frequency == "weekly" else "irregular"
    return Grid(days, np.ones(len(days), bool), frequency, calendar, stamps, steps)


def _period_grid(stamps: Ints, whole_periods: bool, frequency: Frequency, calendar: str) -> Grid:
    numbers = cal.period_numbers(stamps, frequency, calendar)
    steps = numbers - numbers[0] + 1
    labels = cal.period_ends(np.arange(numbers[0] - 1, numbers[-1] + 1), frequency, calendar)
    if frequency == "weekly":
        labels = np.maximum(cal.last_sessions(calendar, labels), labels - 6)
    latest = labels.copy()
    latest[steps] = stamps
    if not whole_periods:
        labels = latest
    elif _ends_unfinished(latest[1:], labels[1:], calendar):
        labels, steps = labels[:-1], np.where(steps == steps[-1], -1, steps)
    elif frequency == "weekly":
        labels = np.maximum(labels, latest)
    is_session = np.ones(len(labels), bool)
    return Grid(labels, is_session, frequency, calendar, stamps, steps, names_periods=whole_periods)


def _extended(grid: Grid, lead: int) -> Grid:
    """Add steps after the table for forward returns, or before it for lagged characteristics."""
    days, steps = grid.days, grid.stamp_steps
    if lead < 0:
        days = np.append(cal.add_months(days[:1], -1), days)
        steps = np.where(steps < 0, -1, steps + 1)
    elif (steps < 0).any():
        return grid  # the table already has the next period, unfinished
    for _ in range(lead):
        if grid.frequency == "daily":
            following = cal.next_sessions(grid.calendar, days[-1:] + 1)
        elif grid.frequency in cal.MONTHS_PER_PERIOD:
            following = cal.add_months(days[-1:], cal.MONTHS_PER_PERIOD[grid.frequency])
        else:
            following = days[-1:] + (7 if grid.frequency == "weekly" else days[-1] - days[-2])
        days = np.append(days, following)
    is_session = np.append(grid.is_session, np.ones(len(days) - len(grid.days), bool))
    return replace(
        grid, days=days, is_session=is_session, stamp_steps=steps, trailing_steps=abs(lead)
    )


def _ends_unfinished(latest: Ints, labels: Ints, calendar: str) -> bool:
    """Whether the last period's rows stop before its last session."""
    if len(latest) < 2 or latest[-1] >= labels[-1]:
        return False
    close = cal.last_sessions(calendar, labels[-1:])[0]
    if np.median(labels[:-1] - latest[:-1]) <= 3:
        return bool(latest[-1] < close)
    # Dates at the start of a period do not show whether it has ended, so check today's date.
    return bool(latest[-1] <= day_numbers(np.array([dt.date.today()]))[0] <= close)


def _period_end_steps(grid: Grid, schedule: str) -> Ints:
    require_choice("rebalance schedule", schedule, PERIODS_PER_YEAR)
    steps = np.flatnonzero(grid.is_session)[1:]
    if schedule == grid.frequency or len(steps) == 0:
        return steps
    if PERIODS_PER_YEAR[schedule] > PERIODS_PER_YEAR.get(grid.frequency, 365):
        raise InputError(f"The data is {grid.frequency}, so it cannot be rebalanced {schedule}.")
    last = grid.days[-1]
    if grid.frequency == "weekly":
        following = last + 7
    else:
        following = cal.sessions_between(grid.calendar, last + 1, last + 200)[0]
    numbers = cal.period_numbers(np.append(grid.days[steps], following), schedule, grid.calendar)
    return np.asarray(steps[np.diff(numbers) > 0])


def _explicit_steps(grid: Grid, days: Ints, audit: Audit) -> Ints:
    steps = np.flatnonzero(grid.is_session)[1:]
    inside = days[(days >= grid.closes[steps[0]]) & (days <= grid.cutoffs[-1])]
    if len(inside) == 0:
        first, last = to_dates(grid.days[[1, -1]]).date
        raise InputError(f"No rebalance date lies within the data, {first} to {last}.")
    audit.count("rebalance dates outside the data", len(days) - len(inside))
    chosen = np.unique(steps[np.searchsorted(grid.closes[steps], inside, "right") - 1])
    audit.count("rebalance dates that share a close with another", len(inside) - len(chosen))
    return chosen


def span_of(day: Day) -> Ints:
    """The first and last days of a year, a month or a single date."""
    text = f"{day:%Y-%m-%d}" if isinstance(day, dt.date) else str(day)
    try:
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError(text)
        span = np.datetime64(text)
    except ValueError:
        raise InputError(
            f"start and end are written YYYY, YYYY-MM or YYYY-MM-DD, not {text!r}."
        ) from None
    return np.asarray(day_numbers(span + np.arange(2)) - [0, 1])
