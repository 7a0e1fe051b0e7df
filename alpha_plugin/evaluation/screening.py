"""Judge a library's signals from the paths of their portfolios: alpha, risk, or a repeat."""

from functools import cached_property, cmp_to_key
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted
from alpha_plugin.evaluation.screen_paths import HEDGED, HEDGED_TWICE, RAW, Paths, ScreenSpec
from alpha_plugin.evaluation.statistics import newey_west_lags
from alpha_plugin.model.inference import p_values
from alpha_plugin.model.screen import FEWEST_COLUMNS, factors_allowed, fit_intercept
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import add_months

ALPHA, OVERLAPS, RISK, NO_EVIDENCE, TOO_SHORT = VERDICTS = (
    "alpha",
    "overlaps",
    "risk",
    "no evidence",
    "too short",
)
FEWEST_PERIODS = 24
MOST_RISK_SHARE = 0.9  # above it, what is left is mostly error in the loadings
MOSTLY_RISK = 0.5
SAME_BET = 0.7  # the correlation of two own returns
CHEAP_BPS = 10
_TIE = 1e-8  # of two t-ratios
_WINDOWS = {"monthly": 36, "weekly": 104, "daily": 252}
_DECAY = {"monthly": (1, 3, 12), "weekly": (1, 4, 13), "daily": (1, 5, 21)}
_OTHER_DECAY = (1, 2, 4)
_FIGURES = ["annual_return", "return_t", "risk_share", "alpha", "t", "p_value"]


def default_window(grid: Grid) -> int:
    """On an unusual schedule it counts the first three years, which later rows cannot change."""
    days = grid.days[grid.rebalance]
    in_three_years = np.count_nonzero(days[1:] <= add_months(days[:1], 36))
    return _WINDOWS.get(grid.schedule, max(int(in_three_years), FEWEST_PERIODS))


def decay_horizons(grid: Grid, horizon: int) -> tuple[int, ...]:
    return tuple(sorted({*_DECAY.get(grid.schedule, _OTHER_DECAY), horizon}))


class Screening:
    """The computations behind the result of `screen`, which documents what it exposes."""

    def __init__(
        self, paths: Paths, spec: ScreenSpec, dates: pd.DatetimeIndex, grid: Grid, audit: Audit
    ) -> None:
        self.paths, self.spec, self.dates, self.grid, self.audit = paths, spec, dates, grid, audit
        self.names = pd.Index(spec.names, name="signal")
        if not paths.n_columns.any():
            raise InputError(
                f"No date has {FEWEST_COLUMNS} signals or characteristics that vary on it and in "
                f"half of the {spec.window:,} periods before it. With fewer, risk cannot be told "
                "from noise. Add signals, or add characteristics to the panel with "
                f"{spelled('--derive strev,mom,vol,beta', 'derive=')}."
            )
        self._tests = {h: self._test(h, HEDGED) for h in spec.horizons}

    def path(self, kind: int, horizon: int | None = None) -> pd.DataFrame:
        """Returns by the end of each period, from the first that any signal has."""
        returns = self.paths.returns[
            :, self.spec.horizons.index(horizon or self.spec.horizon), kind
        ]
        frame = pd.DataFrame(returns, pd.DatetimeIndex(self.paths.ends, name="date"), self.names)
        return frame[frame.index.notna() & frame.notna().any(axis=1).cummax().to_numpy()]

    @cached_property
    def own_returns(self) -> pd.DataFrame:
        raw = self.path(RAW)
        return raw - (raw - self.path(HEDGED)) * self._tests[self.spec.horizon]["slope"]

    @cached_property
    def correlations(self) -> pd.DataFrame:
        # What hedging leaves of a pure risk is rounding error, which correlates with nothing.
        is_real = self._tests[self.spec.horizon]["risk_share"] < 1
        return self.own_returns.mul(is_real.map({True: 1.0})).corr(min_periods=FEWEST_PERIODS)

    @cached_property
    def decay(self) -> pd.DataFrame:
        table = pd.concat(self._tests, names=["horizon"]).swaplevel()
        order = pd.MultiIndex.from_product([self.names, self._tests], names=table.index.names)
        return table.reindex(order)[["alpha", "t", "turnover", "break_even_bps"]]

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self._tests[self.spec.horizon].drop(columns="slope")
        table.insert(1, "coverage", pd.DataFrame(self.paths.coverage, columns=self.names).mean())
        table.insert(2, "ic", pd.DataFrame(self.paths.ic, columns=self.names).mean())
        table["verdict"] = np.select(
            [table["periods"] < FEWEST_PERIODS, table["risk_share"] > MOSTLY_RISK],
            [TOO_SHORT, RISK],
            NO_EVIDENCE,
        )
        repeats = self._overlaps(table["t"][self._is_significant(table)])
        table["overlaps"] = [repeats.get(name, "") for name in self.names]
        table.loc[list(repeats), "verdict"] = [
            OVERLAPS if one else ALPHA for one in repeats.values()
        ]
        rows = enumerate(table.to_dict("records"))
        return table.assign(note=[self._note(column, row) for column, row in rows])

    @cached_property
    def n_factors(self) -> int:
        """The number of latent factors on a typical date."""
        return min(self.spec.n_factors, self._factors_allowed)

    @cached_property
    def holds_with_more_factors(self) -> "pd.Series[bool] | None":
        """Whether each is significant with twice the factors; None if the library is too small."""
        if self._factors_allowed < 2 * self.spec.n_factors:
            return None
        return self._is_significant(self._test(self.spec.horizon, HEDGED_TWICE))

    @property
    def _factors_allowed(self) -> int:
        counts = self.paths.n_columns
        return factors_allowed(int(np.median(counts[counts > 0])))

    def _test(self, horizon: int, kind: int) -> pd.DataFrame:
        """Regress each signal's raw return on its own risk part."""
        from scipy.stats import false_discovery_control

        position, per_year = self.spec.horizons.index(horizon), self.grid.periods_per_year
        raw, hedged = (self.paths.returns[:, position, one].T for one in (RAW, kind))
        periods = np.count_nonzero(~np.isnan(raw), axis=1)
        rows = np.full((len(raw), len(_FIGURES) + 1), np.nan)
        for column in np.flatnonzero(periods >= FEWEST_PERIODS):
            is_known, lags = ~np.isnan(raw[column]), newey_west_lags(periods[column])
            returns = raw[column, is_known]
            mean = fit_intercept(returns, None, lags)
            fit = fit_intercept(returns, returns - hedged[column, is_known], lags)
            p_value = p_values(np.array(fit.t), fit.degrees_of_freedom)
            annual = returns.mean() * per_year, fit.value * per_year
            rows[column] = annual[0], mean.t, fit.r_squared, annual[1], fit.t, p_value, fit.slope
        table = pd.DataFrame(rows, self.names, [*_FIGURES, "slope"])
        table.insert(0, "periods", periods)
        tested = table["p_value"].dropna()
        table["p_adjusted"] = pd.Series(false_discovery_control(tested), tested.index, dtype=float)
        turnover = pd.DataFrame(self.paths.turnover[:, position], columns=self.names).mean()
        table["turnover"] = turnover.where(periods >= FEWEST_PERIODS)
        per_period = table["alpha"].abs() / per_year
        table["break_even_bps"] = 1e4 * per_period / table["turnover"].where(table["turnover"] > 0)
        return table

    def _is_significant(self, table: pd.DataFrame) -> "pd.Series[bool]":
        return (table["p_adjusted"] <= self.spec.level) & (table["risk_share"] <= MOST_RISK_SHARE)

    def _overlaps(self, ratios: "pd.Series[float]") -> dict[str, str]:
        """For each significant signal, the stronger alpha that it repeats, or "" if it is one."""
        sizes = ratios.abs().to_dict()

        def stronger_first(first: Any, second: Any) -> float:
            gap = sizes[second] - sizes[first]
            return 0.0 if abs(gap) <= _TIE else float(gap)

        repeats, alphas = dict[str, str](), list[str]()
        for name in sorted(sizes, key=cmp_to_key(stronger_first)):  # type: ignore[arg-type]
            likeness = self.correlations[name][alphas].abs()
            repeats[str(name)] = str(likeness.idxmax()) if likeness.max() >= SAME_BET else ""
            if not repeats[str(name)]:
                alphas.append(str(name))
        return repeats

    def _note(self, column: int, row: Any) -> str:
        if row["verdict"] == TOO_SHORT:
            return self._why_too_short(column, row["periods"])
        if row["verdict"] == RISK and row["p_adjusted"] <= self.spec.level:
            return f"over {MOST_RISK_SHARE:.0%} risk, so its alpha may be error in the hedge"
        marks, holds = [], self.holds_with_more_factors
        if row["verdict"] in (ALPHA, OVERLAPS):
            if row["alpha"] < 0:
                marks.append("reversed")
            if row["break_even_bps"] < CHEAP_BPS:
                marks.append(f"break-even under {CHEAP_BPS} bp")
            if holds is not None and not holds.iloc[column]:
                marks.append("lost with twice the factors")
        last = np.flatnonzero(self.paths.varies[:, column])[-1]
        if len(self.dates) - last > self.grid.periods_per_year:
            marks.append(f"it ends on {self.dates[last]:%Y-%m-%d}")
        return "; ".join(marks)

    def _why_too_short(self, column: int, periods: int) -> str:
        varies, window = self.paths.varies[:, column], self.spec.window
        if not self.paths.has_values[:, column].any():
            return "it has no values on the panel's dates"
        if not varies.any():
            within = " of a group" if self.spec.group_neutral else ""
            return (
                f"all assets{within} have the same value; if it is an event coded 1 or blank, fill "
                "the blanks with 0"
            )
        first, last = np.flatnonzero(varies)[[0, -1]]
        short = f"{counted(periods, 'period')} of the {FEWEST_PERIODS} needed"
        if 2 * varies.sum() <= last - first + 1:
            return (
                f"{short}: it varies on only {varies.sum():,} of its {last - first + 1:,} dates, "
                "and must on half of them; carry lets a value stand for longer"
            )
        if last - first + 1 < len(varies):
            return (
                f"{short}: it starts on {self.dates[first]:%Y-%m-%d} and ends on "
                f"{self.dates[last]:%Y-%m-%d}, and must first vary in half of a window of "
                f"{window:,} periods"
            )
        return f"{short}, after a first window of {window:,}; add history or shorten the window"
