"""Build the parts of a whole-panel fit: the sample, the tables of estimates and the tests."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from alpha_plugin.engine.estimator import Window
from alpha_plugin.errors import FitError, InputError, require_count
from alpha_plugin.model import inference
from alpha_plugin.model.arrays import Floats, Ints, inverse_root
from alpha_plugin.model.cross_section import CrossSection, Period, align, complete_assets, restrict
from alpha_plugin.model.inference import TestOutcome, t_ratios
from alpha_plugin.model.solution import Alpha, OutsideMap, Solution
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.reading.options import require_memory

Quantity = Literal["gamma", "inside_alpha", "outside_alpha", "delta"]

Method = Literal["formula", "bootstrap"]
CRITICAL_COLUMNS = ["critical_10", "critical_5", "critical_1"]
NO_OUTCOME = TestOutcome(np.nan, np.nan, np.full(3, np.nan))
FAT_TAILS = "Fat tails alone cause a rejection, so expect one on any real returns."
NULLS = {
    "delta_zero": "delta is zero in every period",
    "delta_constant": "delta does not change over time",
    "inside_alpha": "every inside alpha is zero",
    "outside_alpha": "every outside alpha is zero",
}


@dataclass(frozen=True, eq=False)
class Sample:
    periods: list[Period]
    asset_ids: Ints  # every asset that is in some period
    assets: "pd.Index[str]"
    names: "pd.Index[str]"
    starts: pd.DatetimeIndex  # of each period: the date of its characteristics
    ends: pd.DatetimeIndex
    left_out: dict[pd.Timestamp, str]

    def by_asset(self, rows: list[Floats]) -> pd.DataFrame:
        """One vector per period, as dates by assets."""
        return pd.DataFrame(align(self.periods, rows, self.asset_ids), self.starts, self.assets)


def whole_sample(panel: PanelData, *, balanced: bool) -> Sample:
    periods, positions, left_out = [], [], {}
    for t, snapshot in enumerate(panel.snapshots[:-1]):
        try:
            periods.append(
                CrossSection(snapshot.assets, snapshot.x, panel.characteristics).regress(
                    snapshot.next_returns
                )
            )
            positions.append(t)
        except FitError as error:
            left_out[panel.dates[t]] = str(error)
    if not periods:
        cause = Counter(left_out.values()).most_common(1)[0][0] if left_out else "it has one date"
        raise InputError(f"No period of the panel can be fitted: {cause}.")
    appearances = np.bincount(np.concatenate([period.assets for period in periods]))
    ids = np.flatnonzero(appearances)
    if balanced and (complete := (appearances == len(periods)).sum()) < len(ids):
        raise InputError(
            f"This estimator needs a balanced panel, and only {complete:,} of {len(ids):,} assets "
            "are in every period. Keep those with --balanced (balanced=True when building the "
            "panel), perhaps with --start and --end; or use PricingErrorModel(), which takes any "
            "panel."
        )
    task = f"Tables of {len(periods):,} dates by {len(ids):,} assets"
    require_memory(80 * len(periods) * len(ids), task, "Use --top, or fewer dates.")
    ids = periods[0].assets if len(periods[0].assets) == len(ids) else ids
    names, starts = pd.Index(panel.characteristics, name="characteristic"), np.array(positions)
    return Sample(
        periods,
        ids,
        panel.assets[ids],
        names,
        panel.dates[starts],
        panel.dates[starts + 1],
        left_out,
    )


def balanced_periods(window: Window) -> tuple[list[Period], Ints]:
    """Restrict the periods to the assets present in all of them. Also return their rows today."""

    def compute() -> tuple[list[Period], Ints]:
        assets = complete_assets(window.periods, window.asset_ids)
        if len(assets) <= len(window.names):
            raise FitError("too few assets are present in every period of the window")
        return restrict(window.periods, assets, window.names), np.searchsorted(
            window.asset_ids, assets
        )

    return window.shared("complete", compute)


@contextmanager
def as_input_error() -> Iterator[None]:
    """Raise a failed fit as an `InputError`: unlike a rolling run, a single fit cannot skip it."""
    try:
        yield
    except (FitError, np.linalg.LinAlgError) as error:
        raise InputError(f"The model cannot be fitted: {error}.") from None


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """Estimates and standard errors. The degrees of freedom are one number, or one per column."""

    values: pd.DataFrame
    errors: pd.DataFrame
    degrees_of_freedom: Floats | float

    def largest(self) -> tuple[float, int]:
        """The largest |t| as a normal score, and the number of estimates that were compared."""
        ratios = np.abs(t_ratios(self.values.to_numpy(), self.errors.to_numpy()))
        count = int(np.isfinite(ratios).sum())
        if count == 0:
            return np.nan, 0
        return inference.largest_score(np.fmax.reduce(ratios), self.degrees_of_freedom), count


class EstimateTables:
    def __init__(self, sample: Sample, solution: Solution) -> None:
        self.sample = sample
        self.solution = solution
        self._loadings = solution.loadings
        self.factor_names = factor_names(solution.n_factors)

    def of(self, quantity: Quantity) -> EstimateTable:
        match quantity:
            case "gamma":
                return self.gamma
            case "inside_alpha":
                return self.inside
            case "outside_alpha":
                return self.outside
            case "delta":
                return self.delta

    @property
    def degrees(self) -> float:
        return self._loadings.degrees_of_freedom if self.solution.options.robust else np.inf

    @cached_property
    def gamma(self) -> EstimateTable:
        variances = inference.gamma_covariances(self.solution).diagonal(axis1=1, axis2=2)
        labels = (self.sample.names, self.factor_names)
        values, errors = (
            pd.DataFrame(one, *labels) for one in (self._loadings.gamma, np.sqrt(variances))
        )
        return EstimateTable(values, errors, self.degrees)

    @cached_property
    def inside(self) -> EstimateTable:
        alphas = [self.solution.inside(period.x, period.gram) for period in self.sample.periods]
        return self._estimate(alphas, self.degrees)

    def maps(self) -> Iterator[OutsideMap | None]:
        for position, period in enumerate(self.sample.periods):
            if not self.solution.options.by_asset:
                yield self.solution.period_map(position)
                continue
            try:
                root = inverse_root(period.gram)
                yield self.solution.outside_map(period.assets, period.x, period.gram, root)
            except FitError:
                yield None

    @cached_property
    def outside_alphas(self) -> list[Alpha]:
        solution, alphas = self.solution, []
        for position, (period, where) in enumerate(
            zip(self.sample.periods, self.maps(), strict=True)
        ):
            if where is None:
                blank = np.full(len(period.assets), np.nan)
                alphas.append(Alpha(blank, blank, np.inf))
            else:
                shocks = None if solution.options.by_asset else position
                alphas.append(solution.outside(where, len(period.assets), shocks))
        return alphas

    @cached_property
    def outside(self) -> EstimateTable:
        degrees = self.coordinate_degrees
        if not self.solution.options.by_asset:
            degrees = float(np.max(degrees))
        return self._estimate(self.outside_alphas, degrees)

    @cached_property
    def delta(self) -> EstimateTable:
        solution = self.solution
        variances = np.array(
            [np.atleast_1d(solution.shock_variances(s)) for s in range(len(solution.periods))]
        )
        errors = np.where(
            np.isnan(solution.coordinates) | (variances == 0), np.nan, np.sqrt(variances)
        )
        return EstimateTable(
            self.by_coordinate(solution.coordinates),
            self.by_coordinate(errors),
            self.coordinate_degrees,
        )

    @property
    def coordinate_degrees(self) -> Floats | float:
        solution = self.solution
        return np.maximum(solution.split.counts - 1.0, 1) if solution.options.robust else np.inf

    @property
    def scale(self) -> float:
        """The paper's basis has columns of norm sqrt(N)."""
        return 1.0 if self.solution.options.by_asset else float(np.sqrt(len(self.sample.assets)))

    @property
    def coordinates(self) -> "pd.Index[Any]":
        if self.solution.options.by_asset:
            return self.sample.assets
        return pd.RangeIndex(1, len(self.solution.split.zeta) + 1, name="coordinate")

    def by_coordinate(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values / self.scale, self.sample.starts, self.coordinates)

    def _estimate(self, alphas: list[Alpha], degrees: Floats | float) -> EstimateTable:
        values = self.sample.by_asset([alpha.value for alpha in alphas])
        return EstimateTable(
            values, self.sample.by_asset([alpha.std_error for alpha in alphas]), degrees
        )


def factor_names(n_factors: int) -> "pd.Index[str]":
    return pd.Index([f"factor_{k + 1}" for k in range(n_factors)])


@dataclass(frozen=True)
class HypothesisTest:
    """A statistic with its p-value, and its critical values at 10%, 5% and 1%."""

    null: str
    statistic: float
    p_value: float
    critical_10: float
    critical_5: float
    critical_1: float
    note: str = ""


def label_test(null: str, verdict: TestOutcome, note: str = "") -> HypothesisTest:
    ten, five, one = map(float, verdict.critical_values)
    return HypothesisTest(
        null, float(verdict.statistic), float(verdict.p_value), ten, five, one, note
    )


def tabulate(tests: dict[str, HypothesisTest]) -> pd.DataFrame:
    return pd.DataFrame(
        [asdict(test) for test in tests.values()], pd.Index(list(tests), name="test")
    )


def generator(draws: int, seed: int) -> np.random.Generator:
    require_count("draws", draws, 19)
    require_count("seed", seed, 0)
    return np.random.default_rng(seed)


def largest_test(
    estimates: EstimateTables, name: str, method: Method, rng: np.random.Generator, draws: int
) -> HypothesisTest:
    solution, null, is_delta = estimates.solution, NULLS[name], name.startswith("delta")
    if is_delta and solution.options.robust:
        return label_test(
            null, NO_OUTCOME, "There is no robust form: a period gives one observation."
        )
    if is_delta:
        estimate = estimates.delta
    else:
        estimate = estimates.inside if name == "inside_alpha" else estimates.outside
    if name == "delta_constant":
        estimate = replace(estimate, values=estimate.values - estimate.values.mean())
    statistic, count = estimate.largest()
    if count == 0:
        return label_test(null, NO_OUTCOME, "Too few assets have enough history.")
    includes_shocks = name == "outside_alpha" and not solution.options.by_asset
    note = FAT_TAILS if is_delta or includes_shocks else ""
    if method == "formula":
        return label_test(null, inference.by_bonferroni(statistic, count), note)
    if is_delta:
        drawn = inference.draw_deltas(solution, draws, rng, centred=name == "delta_constant")
    elif name == "inside_alpha":
        drawn = inference.draw_inside(solution, draws, rng)
    else:
        drawn = inference.draw_outside(solution, filter(None, estimates.maps()), draws, rng)
    return label_test(null, inference.by_draws(statistic, drawn), note)


def remarks(tests: pd.DataFrame) -> list[str]:
    """One line per distinct note, starting with the names of the tests that it applies to."""
    noted = tests[tests["note"] != ""].groupby("note", sort=False)
    return [f"{', '.join(rows.index)}: {note}" for note, rows in noted]
