"""Print the coverage and power tables of Choi and Yuan's appendix, ours beside theirs.

    python examples/replication/replicate_paper.py coverage --draws 500
    python examples/replication/replicate_paper.py power --draws 200 --rival-draws 100

Everything is simulated. Draw d uses seed d.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

import alpha_plugin as ap

CONFIDENCES = [0.90, 0.95, 0.99]
PUBLISHED_COVERAGE = {
    "gamma, plain": [30.7, 42.7, 71.2],
    "gamma, debiased": [94.2, 97.3, 99.8],
    "inside alpha, plain": [83.3, 89.9, 96.9],
    "inside alpha, debiased": [88.0, 94.1, 98.7],
    "outside alpha": [89.8, 95.1, 99.1],
    "delta": [89.3, 95.2, 99.3],
}
SIZES = [(500, 200), (300, 300), (200, 500)]
DELTAS = [0, 0.01, 0.02, 0.03, 0.04, 0.05]
METHODS = ["bootstrap", "formula", "Zhang", "IPCA"]
# By level and size, a row per method, for delta_1 = 0.01 to 0.05.
PUBLISHED_POWER = {
    (0.01, "(500, 200)"): ["18 96 100 100 100", "4 82 100 100 100", "0 0 12 56 97", "0 0 0 0 0"],
    (0.01, "(300, 300)"): ["7 96 100 100 100", "0 86 100 100 100", "0 0 26 90 100", "0 0 0 0 1"],
    (0.01, "(200, 500)"): [
        "32 98 100 100 100",
        "15 94 100 100 100",
        "0 10 73 100 100",
        "2 1 0 0 1",
    ],
    (0.05, "(500, 200)"): [
        "22 100 100 100 100",
        "8 93 100 100 100",
        "0 8 37 86 100",
        "6 8 8 10 10",
    ],
    (0.05, "(300, 300)"): [
        "15 100 100 100 100",
        "3 96 100 100 100",
        "0 12 59 100 100",
        "3 4 3 4 2",
    ],
    (0.05, "(200, 500)"): [
        "41 99 100 100 100",
        "19 94 100 100 100",
        "0 27 97 100 100",
        "6 3 5 6 4",
    ],
}
PUBLISHED_DRAWS = 100


def appendix_threshold(n_assets: int, n_periods: int) -> float:
    return 1.5 * float(np.sqrt(np.log(n_assets * n_periods)))


def coverage(
    draws: int, shape: tuple[int, int, int, int] = (973, 240, 37, 5), **design
) -> pd.DataFrame:
    """How often intervals hold the truth: for one entry, as in the paper, and over all entries.

    The one entry is Gamma's first characteristic and factor, or a random asset or coordinate in the
    last period. For the alphas and delta, all entries means all those of the last period.
    """
    threshold, quantiles = (
        appendix_threshold(*shape[:2]),
        stats.norm.isf((1 - np.array(CONFIDENCES)) / 2),
    )
    hits = defaultdict(list)
    for draw in range(draws):
        truth = ap.simulate.calibrated(*shape, seed=draw, **design)
        plain, debiased = (
            ap.PricingErrorModel.paper(shape[3], debias=debias, threshold=threshold).fit(
                truth.panel
            )
            for debias in (False, True)
        )
        gamma = truth.gamma.to_numpy() @ rotation(truth, plain)
        errors = {
            "gamma, plain": (plain.gamma - gamma) / plain.gamma_se,
            "gamma, debiased": (debiased.gamma - gamma) / debiased.gamma_se,
            "inside alpha, plain": (plain.inside_alpha - truth.inside_alpha) / plain.inside_se,
            "inside alpha, debiased": (debiased.inside_alpha - truth.inside_alpha)
            / debiased.inside_se,
            "outside alpha": (debiased.outside_alpha - truth.outside_alpha) / debiased.outside_se,
            "delta": (debiased.delta - truth.delta) / debiased.delta_se,
        }
        rng = np.random.default_rng([draw, 1])
        for name, table in errors.items():
            is_gamma = name.startswith("gamma")
            ratios = table.to_numpy().ravel() if is_gamma else table.iloc[-1].to_numpy()
            one = table.iloc[1, 0] if is_gamma else rng.choice(ratios)
            hits[name, "one"].append(abs(one) <= quantiles)
            hits[name, "all"].append((np.abs(ratios)[:, None] <= quantiles).mean(axis=0))
    index = pd.MultiIndex.from_tuples(list(hits), names=["quantity", "entries"])
    return pd.DataFrame([np.mean(rows, axis=0) for rows in hits.values()], index, CONFIDENCES)


def rotation(truth: ap.simulate.SimulatedPanel, plain: ap.ModelFit) -> np.ndarray:
    """Gamma is known only up to the regression of the true factors on the plain estimate's."""
    frame, gamma, eta = truth.panel.to_frame(), plain.gamma.to_numpy(), plain.eta.to_numpy()
    x = frame[plain.gamma.index].to_numpy().reshape(len(truth.panel.dates), -1, len(eta))[:-1]
    # `factors` includes the part of X eta that the loadings absorb; the rotation does not.
    estimated = plain.factors.to_numpy() - [np.linalg.lstsq(one @ gamma, one @ eta)[0] for one in x]
    true = truth.factors.to_numpy()
    return np.linalg.lstsq(estimated - estimated.mean(axis=0), true - true.mean(axis=0))[0].T


def power(
    draws: int,
    rival_draws: int,
    sizes: Sequence[tuple[int, int]] = SIZES,
    deltas: Sequence[float] = DELTAS,
    bootstrap: int = 499,
) -> pd.DataFrame:
    """How often each test rejects that there is no alpha, by level, size, method and delta_1.

    A draw has the same noise at every delta_1. A constant delta moves no bootstrap distribution and
    nothing that IPCA sees, so those are computed once per draw.
    """
    rows = []
    for size in sizes:
        model = ap.PricingErrorModel.paper(2, threshold=appendix_threshold(*size))
        for draw in range(draws):
            for position, delta in enumerate(deltas):
                panel = ap.simulate.power(*size, delta, seed=draw).panel
                fit = model.fit(panel)
                formula = fit.tests(only="outside_alpha").iloc[0]
                if position == 0:
                    drawn = (
                        fit.tests("bootstrap", draws=bootstrap, seed=draw, only="outside_alpha")
                        .iloc[0]
                        .copy()
                    )
                    if draw < rival_draws:
                        ipca = vars(ap.IPCA(2).fit(panel).test(draws=bootstrap, seed=draw))
                drawn["statistic"] = formula["statistic"]
                tests = {"bootstrap": drawn, "formula": formula}
                if draw < rival_draws:
                    zhang = ap.Zhang(2).fit(panel).test(draws=bootstrap, seed=draw)
                    tests |= {"Zhang": vars(zhang), "IPCA": ipca}
                rows += [
                    (level, str(size), method, delta, test["statistic"] > test[critical])
                    for level, critical in ((0.01, "critical_1"), (0.05, "critical_5"))
                    for method, test in tests.items()
                ]
    results = pd.DataFrame(rows, columns=["level", "size", "method", "delta", "rejected"])
    return results.pivot_table("rejected", ["level", "size", "method"], "delta")


def print_coverage(table: pd.DataFrame) -> None:
    print("| Quantity | One entry | Paper | All entries |\n|---|---|---|---|")
    for name, published in PUBLISHED_COVERAGE.items():
        rows = (100 * table.loc[name, "one"], published, 100 * table.loc[name, "all"])
        cells = [" / ".join(f"{value:.1f}" for value in row) for row in rows]
        print(f"| {name} | {' | '.join(cells)} |")


def print_power(table: pd.DataFrame, draws: int, rival_draws: int) -> None:
    """Ours, then the paper's in brackets; a star where Fisher's exact test parts them at 1%."""
    print(f"| Level | (N, T) | Test | {' | '.join(map(str, DELTAS))} |\n{'|---' * 9}|")
    for (level, size), published in PUBLISHED_POWER.items():
        for method, row in zip(METHODS, published, strict=True):
            size_of_test, *rates = table.loc[level, size, method]
            count = draws if method in METHODS[:2] else min(draws, rival_draws)
            cells = [f"{100 * size_of_test:.0f}"]
            for rate, theirs in zip(rates, map(int, row.split()), strict=True):
                ours = round(rate * count)
                test = stats.fisher_exact(
                    [[ours, count - ours], [theirs, PUBLISHED_DRAWS - theirs]]
                )
                cells.append(f"{100 * rate:.0f} ({theirs}){'*' if test.pvalue < 0.01 else ''}")
            print(f"| {level:.0%} | {size} | {method} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=["coverage", "power"])
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--rival-draws", type=int, default=100)
    options = parser.parse_args()
    print(f"Simulated, {options.draws} draws; percentages.\n")
    if options.table == "coverage":
        print_coverage(coverage(options.draws))
    else:
        print_power(power(options.draws, options.rival_draws), options.draws, options.rival_draws)


if __name__ == "__main__":
    main()
