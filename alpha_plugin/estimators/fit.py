"""Present a whole-panel fit as labelled tables. The estimates are in sample, not signals."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted, require_choice, require_level, unknown, warn
from alpha_plugin.estimators.in_sample import (
    CRITICAL_COLUMNS,
    NULLS,
    EstimateTables,
    HypothesisTest,
    Method,
    Quantity,
    Sample,
    generator,
    largest_test,
    remarks,
    tabulate,
)
from alpha_plugin.model import inference
from alpha_plugin.model.inference import band_level, critical_values, t_ratios
from alpha_plugin.model.inside_alpha import InsideCoefficients
from alpha_plugin.model.solution import Solution
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.settings import Correction, SignalOptions
from alpha_plugin.settings.option import require_valid


class ModelFit:
    """The model fitted to a whole panel of T periods, N assets and L characteristics.

    In a table by date, a row has the date of its characteristics but also uses later returns.

    Examples
    --------
    >>> panel = ap.simulate.calibrated(80, 40, 4, 1).panel
    >>> fit = ap.PricingErrorModel.paper(n_factors=1).fit(panel)
    >>> fit.inside_alpha.shape
    (40, 80)
    >>> fit.tests().index.tolist()
    ['delta_zero', 'delta_constant', 'inside_alpha', 'outside_alpha']
    """

    def __init__(self, sample: Sample, solution: Solution) -> None:
        self._sample = sample
        self._solution = solution
        self._loadings = solution.loadings
        self._estimates = EstimateTables(sample, solution)
        self._tests: dict[tuple[str, str, int, int], HypothesisTest] = {}

    @property
    def n_factors(self) -> int:
        """The number of latent factors K, as given or as chosen automatically."""
        return self._solution.n_factors

    @property
    def eigenvalues(self) -> "pd.Series[float]":
        """The eigenvalues of the covariance of the cross-sectional slopes, largest first."""
        values = self._solution.components.eigenvalues
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1, name="k"), name="eigenvalue")

    @property
    def gamma(self) -> pd.DataFrame:
        """(L, K) how the characteristics map to factor loadings."""
        return self._estimates.gamma.values.copy()

    @property
    def gamma_se(self) -> pd.DataFrame:
        """(L, K) the standard errors of `gamma`."""
        return self._estimates.gamma.errors.copy()

    @property
    def eta(self) -> "pd.Series[float]":
        """(L,) the characteristics' mean slopes, minus the part that the factors explain."""
        return pd.Series(self._loadings.eta, self._sample.names, name="eta", copy=True)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors' returns, by the date on which they end."""
        absorbed = [
            InsideCoefficients(self._loadings, p.gram).absorbed for p in self._sample.periods
        ]
        values = self._loadings.factors + self._loadings.factor_mean + np.array(absorbed)
        return pd.DataFrame(values, self._sample.ends, self._estimates.factor_names)

    @property
    def inside_alpha(self) -> pd.DataFrame:
        """(T, N) the pricing errors that the characteristics explain."""
        return self._estimates.inside.values.copy()

    @property
    def inside_se(self) -> pd.DataFrame:
        """(T, N) the standard errors of `inside_alpha`."""
        return self._estimates.inside.errors.copy()

    @property
    def outside_alpha(self) -> pd.DataFrame:
        """(T, N) the pricing errors that are orthogonal to the characteristics.

        With the paper's basis they include shocks, which are estimated from the next return.
        """
        return self._estimates.outside.values.copy()

    @property
    def outside_se(self) -> pd.DataFrame:
        """(T, N) the standard errors of `outside_alpha`."""
        return self._estimates.outside.errors.copy()

    @property
    def delta(self) -> pd.DataFrame:
        """Each period's estimate of zeta + xi (persistent part plus shock), before thresholding."""
        return self._estimates.delta.values.copy()

    @property
    def delta_se(self) -> pd.DataFrame:
        """The standard errors of `delta`."""
        return self._estimates.delta.errors.copy()

    @property
    def zeta(self) -> "pd.Series[float]":
        """The persistent part of `delta`, by asset or by coordinate of the paper's basis."""
        return pd.Series(
            self._solution.split.zeta / self._estimates.scale,
            self._estimates.coordinates,
            name="zeta",
        )

    @property
    def xi(self) -> pd.DataFrame:
        """The shocks in `delta`, and 0 where there is none."""
        return self._estimates.by_coordinate(self._solution.split.xi).where(
            self._estimates.delta.values.notna()
        )

    @property
    def sigma(self) -> "pd.Series[float]":
        """The standard deviation of each period's noise."""
        return pd.Series(np.sqrt(self._solution.noise_variances), self._sample.starts, name="sigma")

    @property
    def periods_left_out(self) -> pd.DataFrame:
        """Each period that could not be fitted, by the date it starts on, with the cause."""
        return pd.DataFrame(list(self._sample.left_out.items()), columns=["date", "cause"])

    @cached_property
    def r_squared(self) -> float:
        """1 - sum (return - both alphas - loadings x factors)^2 / sum return^2, in sample."""
        unexplained = total = 0.0
        parts = zip(
            self._sample.periods,
            self._loadings.unexplained,
            self._estimates.outside_alphas,
            strict=True,
        )
        for period, slopes, outside in parts:
            errors = period.residuals + period.x @ slopes - np.nan_to_num(outside.value)
            unexplained += float(errors @ errors)
            total += float(period.returns @ period.returns)
        return float(1 - unexplained / total)

    def intervals(
        self,
        quantity: Quantity,
        confidence: float = 0.95,
        *,
        correction: Correction | None = None,
        columns: Sequence[Any] | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper confidence bounds, each shaped like the quantity.

        Parameters
        ----------
        quantity : {"gamma", "inside_alpha", "outside_alpha", "delta"}
            The estimates to compute intervals for.
        confidence : float, default 0.95
            The confidence level, between 0 and 1.
        correction : {"bh", "by", "bonferroni"}, optional
            A multiple-testing correction over all the estimates returned; the paper uses "by".
            An interval then excludes zero exactly when the corrected test rejects zero.
        columns : list, optional
            The assets, factors or coordinates to include. The default is all of them.
        """
        require_choice("quantity", quantity, ("gamma", "inside_alpha", "outside_alpha", "delta"))
        require_level(confidence, "confidence")
        estimate = self._estimates.of(quantity)
        labels = label_text(estimate.values.columns)
        chosen = np.arange(len(labels))
        if columns is not None:
            wanted = label_text(pd.Index(columns))
            chosen = labels.get_indexer(wanted)
            if (chosen < 0).any():
                raise unknown("column", wanted[chosen < 0][0], labels)
        values, errors = estimate.values.iloc[:, chosen], estimate.errors.iloc[:, chosen]
        degrees = np.broadcast_to(estimate.degrees_of_freedom, len(labels))[chosen]
        level = 1 - confidence
        if correction is not None:
            require_valid(SignalOptions, correction=correction)
            level = band_level(
                t_ratios(values.to_numpy(), errors.to_numpy()), degrees, level, correction
            )
        margins = errors * critical_values(level, degrees)
        return values - margins, values + margins

    def tests(
        self,
        method: Method = "formula",
        *,
        draws: int = 500,
        seed: int = 0,
        only: str | None = None,
    ) -> pd.DataFrame:
        """Run the two delta tests and the two alpha tests. Each statistic is a maximum of |z|.

        Parameters
        ----------
        method : {"formula", "bootstrap"}, default "formula"
            The source of the critical values: Bonferroni's bound or a multiplier bootstrap.
        draws : int, default 500
            The number of bootstrap draws.
        seed : int, default 0
            The bootstrap's random seed.
        only : str, optional
            The name of a single test to run. By default the result has one row for each test.
        """
        require_choice("method", method, ("formula", "bootstrap"))
        require_choice("test", only or "delta_zero", NULLS)
        names = [only] if only else list(NULLS)
        for name in names:
            rng = generator(draws, seed)
            if (key := (name, method, draws, seed)) not in self._tests:
                self._tests[key] = largest_test(self._estimates, name, method, rng, draws)
        return tabulate({name: self._tests[name, method, draws, seed] for name in names})

    def characteristic_tests(self) -> pd.DataFrame:
        """A Wald test that each row of Gamma is zero. The critical values are Bonferroni's.

        Decide by `p_strict`. It is `p_adjusted`, allowing also for the noise in the factors and in
        a robust variance. If the weakest factor does not stand out from noise, the test does not
        hold: `p_strict` is then NaN, with a `DataWarning`.
        """
        if caution := self._wald_caution:
            warn(caution)
        return self._wald.copy()

    @cached_property
    def _wald(self) -> pd.DataFrame:
        gamma, size = self._loadings.gamma, len(self._sample.names)
        solved = np.linalg.solve(inference.gamma_covariances(self._solution), gamma[:, :, None])
        statistics = np.einsum("lk,lk->l", gamma, solved[:, :, 0])
        p, critical = inference.wald(
            statistics, self.n_factors, self._estimates.degrees, inference.LEVELS / size
        )
        columns = {"statistic": statistics, "p_value": p, "p_adjusted": np.minimum(p * size, 1)}
        columns |= dict(zip(CRITICAL_COLUMNS, critical, strict=True))
        strict = inference.strict_wald(self._solution, statistics, self._estimates.degrees)
        columns["p_strict"] = np.minimum(strict * size, 1)
        return pd.DataFrame(columns, self._sample.names)

    @property
    def _wald_caution(self) -> str | None:
        if self._wald["p_strict"].notna().any():
            return None
        return (
            f"The Wald test of Gamma's rows does not hold at K={self.n_factors}, because these "
            "periods cannot tell the weakest factor from noise. It would find loadings that are "
            "not there. Use fewer factors, or more data."
        )

    def summary(self) -> "Summary":
        """Summarise the fit. The result prints as text, and displays as tables in a notebook."""
        tests = self.tests()
        wald = self._wald.filter(["statistic", "p_adjusted", "p_strict"])
        wald = wald.rename(columns={"statistic": "wald"})
        wald["p_adjusted"] = wald["p_adjusted"].where(wald["p_strict"].notna())
        left_out = len(self._sample.left_out)
        lines = [
            repr(self),
            f"Variance: {'robust' if self._solution.options.robust else 'independent noise'}. "
            f"R-squared (in sample, uncentred): {self.r_squared:.2%}.",
            *([f"{left_out:,} periods could not be fitted and are left out."] if left_out else []),
            *remarks(tests),
            *filter(None, [self._wald_caution]),
        ]
        shown = tests[["null", "statistic", "critical_5", "p_value"]]
        return Summary(lines, [shown, pd.concat([self.gamma, self.eta, wald], axis=1)])

    @cached_property
    def _doubt(self) -> str | None:
        share = self._solution.components.noise_share(self.n_factors)
        if share < 0.5:
            return None
        return (
            f"Noise in the slopes makes up about {min(share, 1):.0%} of one factor's variance, so "
            "Gamma and its errors are unreliable. Use fewer factors, or fewer collinear "
            "characteristics."
        )

    def __repr__(self) -> str:
        sample = self._sample
        return (
            f"Pricing-error model: N={len(sample.assets):,} assets, T={len(sample.periods):,} "
            f"periods ({sample.starts[0]:%Y-%m-%d} to {sample.ends[-1]:%Y-%m-%d}), "
            f"L={len(sample.names)} characteristics, K={counted(self.n_factors, 'factor')}"
        )


def tables_of(fit: ModelFit) -> EstimateTables:
    return fit._estimates


def wald_of(fit: ModelFit) -> pd.DataFrame:
    """`characteristic_tests` without its warning, for a page that gives the caution itself."""
    return fit._wald


def reliability_warning(fit: ModelFit) -> str | None:
    """A warning that the fit is unreliable, or None."""
    return fit._doubt


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    lines: list[str]
    tables: list[pd.DataFrame]

    def __repr__(self) -> str:
        tables = [
            table.to_string(float_format="{:.4g}".format, na_rep="-") for table in self.tables
        ]
        return "\n\n".join(["\n".join(self.lines), *tables])

    def _repr_html_(self) -> str:
        tables = [table.to_html(float_format="{:.4g}".format, na_rep="-") for table in self.tables]
        return "".join([f"<p>{'<br>'.join(map(html.escape, self.lines))}</p>", *tables])
