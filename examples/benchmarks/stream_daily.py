"""Run a simulated daily panel, from folder to report, under a memory cap smaller than the panel.

    python examples/benchmarks/stream_daily.py --cap-gb 1.5

It writes about 3 GB to a temporary folder, and needs Linux for the cap.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pandas_market_calendars as calendars

N_ASSETS, N_CHARACTERISTICS = 3_000, 37
NAMES = [f"x{number}" for number in range(N_CHARACTERISTICS)]


def write_panel(folder: Path, n_dates: int) -> None:
    """One file per session, with three factors and a small inside alpha."""
    rng = np.random.default_rng(0)
    days = calendars.get_calendar("NYSE").valid_days("2000-01-01", "2030-01-01", tz=None)[:n_dates]
    directions = np.linalg.qr(rng.normal(size=(N_CHARACTERISTICS, 4)))[0]
    x, returns = rng.normal(size=(N_ASSETS, N_CHARACTERISTICS)), np.full(N_ASSETS, np.nan)
    assets = [f"SIM{number:04d}" for number in range(N_ASSETS)]
    for day in days:
        (part := folder / f"date={day:%Y-%m-%d}").mkdir(parents=True)
        rows = pd.DataFrame(x, columns=NAMES).assign(asset=assets, ret=returns)
        rows.to_parquet(part / "part.parquet", use_dictionary=False)
        slopes = directions @ [*rng.normal(0, [0.01, 0.006, 0.004]), 0.0001]
        returns = x @ slopes + rng.normal(0, 0.02, N_ASSETS)
        x = 0.99 * x + np.sqrt(1 - 0.99**2) * rng.normal(size=x.shape)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cap-gb", type=float, default=1.5)
    parser.add_argument("--dates", type=int, default=2_500)
    options = parser.parse_args()
    cap = int(options.cap_gb * 1e9)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "simulated"
        write_panel(folder, options.dates)
        command = [
            sys.executable,
            "-m",
            "alpha_plugin",
            "run",
            folder,
            "--stream",
            "--returns",
            "ret",
        ]
        command += ["--characteristics", ",".join(NAMES), "--factors", "inside_alpha,outside_alpha"]
        start = time.perf_counter()
        subprocess.run(
            [*command, "--out", Path(scratch) / "out"],
            check=True,
            # The cap counts reserved memory too, and Arrow's own allocator reserves a gigabyte.
            env=os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system", "OMP_NUM_THREADS": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
        )
    size = 8 * N_ASSETS * options.dates * (N_CHARACTERISTICS + 1)
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"Simulated panel of {size / 1e9:.2f} GB, cap {cap / 1e9:.2f} GB: ", end="")
    print(f"peak resident memory {peak / 1e9:.2f} GB, {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
