"""Print the ratios of docs/performance.md. Each is a ratio of medians timed side by side.

    python examples/benchmarks/benchmark.py rolling ipca paper scaling solver limits
    python examples/benchmarks/benchmark.py sweep --us us_monthly.parquet

Everything runs on one BLAS thread. Without --us, all data is simulated. It needs the `test` extra.
"""

import argparse
import importlib
import io
import platform
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha, OutsideAlpha
from alpha_plugin.model.bounded_trade import solve_bounded
from alpha_plugin.model.solver import solve_trade

N, T, L, K, WINDOW = 973, 240, 37, 5, 60
MODEL = ap.PricingErrorModel(K)
BOTH = [InsideAlpha(MODEL), OutsideAlpha(MODEL)]
FACTOR_SIZES = {"realistic": (0.045, 0.015), "strong": (0.15, 0.05)}
NAMES = [f"x{number}" for number in range(1, L)]
WINDOWS_SAMPLED = range(0, T - WINDOW, 30)


def medians(*functions: Callable[[], object], repeats: int) -> np.ndarray:
    """Take turns, so that a slow spell of the machine falls on all alike."""
    seconds = np.empty((repeats, len(functions)))
    for repeat, position in np.ndindex(seconds.shape):
        start = time.perf_counter()
        functions[position]()
        seconds[repeat, position] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def simulated_table(n_assets: int = N, n_periods: int = T, size: str = "realistic") -> pd.DataFrame:
    """Ranked characteristics, an orthonormal Gamma, and noise of 10% a month."""
    rng = np.random.default_rng(0)
    gamma = np.linalg.qr(rng.normal(size=(L, K)))[0]
    x = (rng.random((n_periods + 1, n_assets, L)).argsort(axis=1) + 1) / n_assets - 0.5
    x[:, :, 0] = 1
    slopes = rng.normal(0, np.linspace(*FACTOR_SIZES[size], K), (n_periods, K)) @ gamma.T
    returns = (x[:-1] @ slopes[:, :, None])[:, :, 0] + rng.normal(0, 0.1, (n_periods, n_assets))
    dates = pd.date_range("1900-01-31", periods=n_periods + 1, freq="ME")
    index = pd.MultiIndex.from_product([dates, range(n_assets)], names=["date", "asset"])
    table = pd.DataFrame(x[:, :, 1:].reshape(-1, L - 1), index, NAMES)
    return table.assign(ret=np.append(np.full(n_assets, np.nan), np.maximum(returns, -1)))


def to_panel(table: pd.DataFrame) -> ap.Panel:
    return ap.panel_from_returns(table, "ret", characteristics=NAMES)


def simulated(n_assets: int = N, n_periods: int = T, size: str = "realistic") -> ap.Panel:
    return to_panel(simulated_table(n_assets, n_periods, size))


def arrays(panel: ap.Panel) -> tuple[np.ndarray, np.ndarray]:
    values = panel.to_frame().to_numpy().reshape(len(panel.dates), len(panel.assets), -1)[:-1]
    return np.ascontiguousarray(values[:, :, :-1]), np.ascontiguousarray(values[:, :, -1])


def one_pass(x: np.ndarray, returns: np.ndarray) -> np.ndarray:
    transposed = x.transpose(0, 2, 1)
    slopes = np.linalg.solve(transposed @ x, transposed @ returns[:, :, None])
    return returns - (x @ slopes)[:, :, 0]


def their_ipca(x: np.ndarray, returns: np.ndarray, start: int):
    from ipca import InstrumentedPCA

    rows = slice(start, start + WINDOW)
    dates, assets = np.indices((WINDOW, N)).reshape(2, -1)
    model = InstrumentedPCA(n_factors=K, intercept=True)
    given = x[rows].reshape(-1, L), returns[rows].ravel(), np.column_stack([assets, dates])
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # it talks, quiet or not
        return model.fit(*given, quiet=True)


def rolling() -> None:
    for size in FACTOR_SIZES:
        panel = simulated(size=size)
        x, returns = arrays(panel)
        their_ipca(x, returns, 0)  # compiles it
        refits = len(ap.compute_signals(panel, BOTH, WINDOW).gates("inside_alpha"))
        ours, floor = medians(
            lambda p=panel: ap.compute_signals(p, BOTH, WINDOW),
            lambda x=x, r=returns: one_pass(x, r),
            repeats=15,
        )
        each = medians(
            *(lambda s=s, x=x, r=returns: their_ipca(x, r, s) for s in WINDOWS_SAMPLED), repeats=3
        ).mean()
        print(
            f"rolling, {size} factors: {refits} refits in {ours:.3f} s; one pass {floor:.3f} s "
            f"({ours / floor:.1f}x)"
        )
        print(
            f"  ipca {each:.2f} s a window, from {len(WINDOWS_SAMPLED)} windows: "
            f"{each * refits / ours:.0f}x"
        )


def ipca() -> None:
    for size in FACTOR_SIZES:
        table = simulated_table(size=size)
        x, returns = arrays(panel := to_panel(table))
        their_ipca(x, returns, 0)
        seconds, gaps = np.zeros(2), []
        for start in WINDOWS_SAMPLED:
            window = to_panel(table.loc[panel.dates[start] : panel.dates[start + WINDOW]])
            fits = (
                lambda w=window: ap.IPCA(K).fit(w),
                lambda s=start, x=x, r=returns: their_ipca(x, r, s),
            )
            seconds += medians(*fits, repeats=3) / len(WINDOWS_SAMPLED)
            gaps.append(np.abs(fits[0]().eta - fits[1]().Gamma[:, -1]).max())
        print(
            f"IPCA, {size} factors: {seconds[0]:.4f} s a window against {seconds[1]:.2f} s: "
            f"{seconds[1] / seconds[0]:.0f}x; eta differs by at most {max(gaps):.0e}"
        )


def paper() -> None:
    sys.path.insert(0, str(Path(__file__).parents[2]))
    dense = importlib.import_module("tests.dense")
    panel = simulated()
    x, returns = arrays(panel)

    def fast() -> tuple[object, ...]:
        fit = ap.PricingErrorModel.paper(K).fit(panel)
        return fit.gamma_se, fit.inside_se, fit.outside_se, fit.delta_se

    ours, literal = medians(fast, lambda: dense.paper_fit(x, returns, K), repeats=3)
    print(f"paper's fit: {ours:.2f} s against {literal:.0f} s dense: {literal / ours:.0f}x")


def peak_bytes(function: Callable[[], object]) -> int:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> None:
    panels = {
        "base": simulated(),
        "10x assets": simulated(10 * N),
        "10x refits": simulated(n_periods=WINDOW + 10 * (T - WINDOW)),
    }
    runs = [lambda p=panel: ap.compute_signals(p, BOTH, WINDOW) for panel in panels.values()]
    seconds, peaks = medians(*runs, repeats=5), np.array([peak_bytes(run) for run in runs])
    for (name, panel), taken, peak in zip(panels.items(), seconds, peaks, strict=True):
        size = 8 * len(panel.dates) * len(panel.assets) * (L + 1)
        print(
            f"{name}: time {taken / seconds[0]:.1f}x, memory {peak / peaks[0]:.1f}x; with the "
            f"panel, {1 + peak / size:.2f}x its values"
        )
    table = simulated_table()
    peak = peak_bytes(lambda: ap.compute_signals(to_panel(table), BOTH, WINDOW))
    print(f"table to signals: {1 + peak / (8 * table.size):.2f}x the values, the table included")


def solver() -> None:
    sys.path.insert(0, str(Path(__file__).parents[2]))
    problems = importlib.import_module("tests.model.problems")
    cases = {
        "linear costs": ({}, ["CLARABEL", "OSQP", "SCS"]),
        "impact and limits": ({"impact": True, "box": True, "groups": 10}, ["CLARABEL", "SCS"]),
    }
    for title, (options, rivals) in cases.items():
        problem, larger = (problems.random_problem(0, n, 60, **options) for n in (3000, 30_000))
        runs = [partial(solve_trade, one) for one in (problem, larger)]
        theirs = [partial(problems.by_cvxpy, problem, rival) for rival in rivals]
        ours, *seconds = medians(runs[0], *theirs, repeats=5)
        gap = problems.objective(problem, runs[0]()) / problems.objective(problem, theirs[0]()) - 1
        print(
            f"solver, {title}: {1e3 * ours:.1f} ms against {1e3 * min(seconds):.0f} ms for "
            f"{rivals[np.argmin(seconds)]}: {min(seconds) / ours:.0f}x; objective {gap:+.0e}"
        )
        (small, large), peaks = medians(*runs, repeats=25), [peak_bytes(run) for run in runs]
        print(f"  10x assets: time {large / small:.1f}x, memory {peaks[1] / peaks[0]:.1f}x")


def limits() -> None:
    """One trade under all six of an account's limits, each of which binds."""
    sys.path.insert(0, str(Path(__file__).parents[2]))
    problems = importlib.import_module("tests.model.problems")
    problem = problems.with_restrictions(problems.random_problem(0, 3000, 60), 0)
    rivals = ["CLARABEL", "OSQP", "SCS"]
    for sectors in (11, 49):
        bounds = problems.random_bounds(problem, 0, sectors=sectors)
        run = partial(solve_bounded, problem, bounds)
        theirs = [partial(problems.by_cvxpy, problem, rival, bounds) for rival in rivals]
        ours, *seconds = medians(run, *theirs, repeats=7)
        gap = np.abs(run()[0] - theirs[0]()).max()
        print(
            f"all six limits, {sectors} groups: {1e3 * ours:.1f} ms against "
            f"{1e3 * min(seconds):.0f} ms for {rivals[np.argmin(seconds)]}: "
            f"{min(seconds) / ours:.0f}x; weights within {gap:.0e} of Clarabel's"
        )


def sweep(path: str) -> None:
    panel = ap.panel_from_returns(ap.read_table(path), "ret_excess")
    single, grid = medians(
        lambda: ap.evaluate(ap.compute_signals(panel, "inside_alpha"), panel).summary,
        lambda: ap.sweep(panel, windows=[36, 60], n_factors=[1, 2, 3, 4, 5], levels=[0.05, None]),
        repeats=3,
    )
    print(
        f"sweep of 20: {grid:.1f} s against {single:.1f} s for one, from a built panel: "
        f"{grid / single:.1f}x"
    )


def main() -> None:
    on_simulated = {
        function.__name__: function for function in (rolling, ipca, paper, scaling, solver, limits)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=[*on_simulated, "sweep"])
    parser.add_argument("--us", help="a monthly panel with ret_excess and industry")
    options = parser.parse_args()
    if options.us is None and "sweep" in options.parts:
        parser.error("sweep needs --us")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
    warnings.simplefilter("ignore", ap.DataWarning)
    with threadpool_limits(1):
        for part in options.parts:
            on_simulated[part]() if part in on_simulated else sweep(options.us)


if __name__ == "__main__":
    main()
