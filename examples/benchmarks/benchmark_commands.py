"""Time whole commands beside an earlier commit, and the readers beside pandas.

    python examples/benchmarks/benchmark_commands.py run trade help refits --monthly us.parquet
    python examples/benchmarks/benchmark_commands.py folder csv --daily sp500.parquet

Each ratio is of medians, from runs that take turns. A part whose file is not given uses a simulated
one. Both versions are installed from this clone, over the same libraries. Unix only.
"""

import argparse
import io
import os
import runpy
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median

CLONE = Path(__file__).resolve().parents[2]
COLUMNS = ["--returns", "ret_excess", "--group", "industry"]
# Each version builds its own panel, untimed, and prints the seconds that its refits took.
REFITS = """
import sys, time, warnings, alpha_plugin as ap
warnings.simplefilter("ignore")
panel = ap.panel_from_returns(ap.read_table(sys.argv[1]), "ret_excess", group="industry")
start = time.perf_counter()
ap.compute_signals(panel)
print(time.perf_counter() - start)
"""
SIMULATE = """
import sys
from alpha_plugin import simulate
table = simulate.market(3000, 240).table
table.rename(columns={"ret": "ret_excess", "sector": "industry"}).to_parquet(sys.argv[1])
"""


@dataclass(frozen=True)
class Outcome:
    seconds: float
    megabytes: float = 0.0  # peak resident memory
    printed: str = ""


def compare(title: str, repeats: int, **rivals: Callable[[], Outcome]) -> None:
    """The first is the yardstick. One untimed turn fills the disk and bytecode caches."""
    turns = [[run() for run in rivals.values()] for _ in range(repeats + 1)][1:]
    print(title)
    base = None
    for name, outcomes in zip(rivals, zip(*turns, strict=True), strict=True):
        times = [one.seconds for one in outcomes]
        seconds, megabytes = median(times), median(one.megabytes for one in outcomes)
        base = base or (seconds, megabytes)
        line = f"  {name}: {seconds:.2f} s ({min(times):.2f} to {max(times):.2f}), "
        line += f"{seconds / base[0]:.2f} of the time"
        if megabytes:
            line += f"; {megabytes:,.0f} MB, {megabytes / base[1]:.2f} of the memory"
        print(line, flush=True)


def timed(function: Callable[[], object]) -> Callable[[], Outcome]:
    def run() -> Outcome:
        start = time.perf_counter()
        function()
        return Outcome(time.perf_counter() - start)

    return run


@dataclass
class Bench:
    options: argparse.Namespace
    scratch: Path

    @cached_property
    def earlier(self) -> dict[str, str]:
        archive = subprocess.check_output(["git", "archive", self.options.against], cwd=CLONE)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(self.scratch / "earlier", filter="data")
        return self.install("earlier")

    @cached_property
    def current(self) -> dict[str, str]:
        ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        shutil.copytree(CLONE, self.scratch / "current", ignore=ignored)
        return self.install("current")

    def install(self, source: str) -> dict[str, str]:
        """The environment in which Python finds that version first."""
        target = self.scratch / f"{source}-installed"
        self.python("-m", "pip", "install", "--no-deps", "--target", target, f"./{source}")
        return {"PYTHONPATH": str(target)}

    @cached_property
    def monthly(self) -> Path:
        if self.options.monthly:
            return self.options.monthly.resolve()
        print("The monthly panel is simulated.")
        self.python("-c", SIMULATE, "monthly.parquet")
        return self.scratch / "monthly.parquet"

    def python(self, *arguments: object, **environment: str) -> Outcome:
        with tempfile.TemporaryFile("w+") as output:
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                stdout=output,
                stderr=output,
                cwd=self.scratch,
                env=os.environ | environment,
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - start, status
            output.seek(0)
            if status:
                sys.exit(output.read())
            unit = 2**20 if sys.platform == "darwin" else 2**10
            return Outcome(seconds, usage.ru_maxrss / unit, output.read())

    def command(self, *arguments: object, earlier: bool = False) -> Callable[[], Outcome]:
        environment = self.earlier if earlier else self.current
        return lambda: self.python("-m", "alpha_plugin", *arguments, **environment)

    def commands(self, names: list[str]) -> None:
        for name in names:
            given = [name, self.monthly, *COLUMNS, "--out"]
            before = {self.options.against: self.command(*given, "then", earlier=True)}
            ours = {"now": self.command(*given, "now")}
            if name == "trade":
                ours["with 50 names"] = self.command(*given, "few", "--max-names", 50)
            compare(name, self.options.repeats, **before, **ours)

    def help(self) -> None:
        for arguments in (["--help"], ["run", "--help"]):
            before = {self.options.against: self.command(*arguments, earlier=True)}
            now = self.command(*arguments)
            compare(" ".join(arguments), 3 * self.options.repeats, **before, now=now)

    def refits(self) -> None:
        def seconds(**environment: str) -> Outcome:
            return Outcome(float(self.python("-c", REFITS, self.monthly, **environment).printed))

        before = {self.options.against: lambda: seconds(**self.earlier)}
        compare(
            "Rolling refits", self.options.repeats, **before, now=lambda: seconds(**self.current)
        )

    # A child's peak memory starts at its parent's, so only the parts below import pandas.

    def folder(self) -> None:
        import pandas as pd

        import alpha_plugin as ap

        simulated_bars = runpy.run_path(str(CLONE / "examples/simulated_bars.py"))["simulated_bars"]
        if self.options.daily is None:
            print("The daily bars are simulated.")
        daily = (
            simulated_bars(500) if self.options.daily is None else ap.read_table(self.options.daily)
        )
        numbers = daily[["date", "asset", *daily.select_dtypes(float)]]
        grouped = daily["volume"].map("{:,.0f}".format, na_action="ignore")
        european = {"sep": ";", "decimal": ","}
        cases = {  # the table, how it is written, and what pandas is told
            "whole": (daily, {}, {}),
            "250 rows": (daily.groupby("asset").tail(250), {}, {}),
            "decimal commas": (daily, european, european),
            "dollar signs": (numbers, {"float_format": "$%.2f"}, {}),
            "thousands separators": (daily.assign(volume=grouped), {}, {"thousands": ","}),
        }
        for title, (table, written, told) in cases.items():
            folder = self.scratch / title
            folder.mkdir()
            for asset, rows in table.groupby("asset"):
                rows.drop(columns="asset").to_csv(folder / f"{asset}.csv", index=False, **written)

            def loop(folder: Path = folder, told: dict[str, str] = told) -> pd.DataFrame:
                paths = folder.glob("*.csv")
                return pd.concat({path.stem: pd.read_csv(path, **told) for path in paths})

            compare(
                f"{table['asset'].nunique():,} CSV files, {title}: {len(table):,} rows in all",
                self.options.repeats,
                pandas=timed(loop),
                read_table=timed(lambda folder=folder: ap.read_table(folder)),
            )

    def csv(self) -> None:
        import pandas as pd

        import alpha_plugin as ap

        for source in filter(None, [self.monthly, self.options.daily]):
            path = self.scratch / "large.csv"
            pd.read_parquet(source).to_csv(path, index=False)
            compare(
                f"{source.stem} as one CSV of {path.stat().st_size / 2**20:,.0f} MB",
                self.options.repeats,
                pandas=timed(lambda path=path: pd.read_csv(path)),
                read_table=timed(lambda path=path: ap.read_table(path)),
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="+", choices=["run", "trade", "help", "refits", "folder", "csv"]
    )
    parser.add_argument("--monthly", type=Path, help="a Parquet panel with ret_excess and industry")
    parser.add_argument("--daily", type=Path, help="a Parquet file of daily bars")
    parser.add_argument("--against", default="d5cb230", help="the earlier commit")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options, Path(scratch))
        if names := [name for name in ("run", "trade") if name in options.parts]:
            bench.commands(names)
        for part in (bench.help, bench.refits, bench.folder, bench.csv):
            if part.__name__ in options.parts:
                part()


if __name__ == "__main__":
    main()
