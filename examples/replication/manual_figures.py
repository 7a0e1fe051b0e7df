"""Draw the manual's pictures, from simulated data and from Kenneth French's portfolios.

    python examples/replication/manual_figures.py

The simulated ones come from running the manual's own Python code. Pages are photographed by
Chromium or Chrome, which must be on the path. It needs the `demo` extra.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


def run_page(name: str) -> None:
    names: dict[str, object] = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / name).read_text("utf-8"), re.DOTALL):
        exec(code, names)


def photograph(browser: str, page: str, picture: str, height: int) -> None:
    options = [
        "--headless",
        "--no-sandbox",
        "--hide-scrollbars",
        f"--window-size=1100,{height + 300}",
    ]
    address = Path(page).resolve().as_uri()
    subprocess.run(
        [browser, *options, f"--screenshot={picture}", address], check=True, capture_output=True
    )
    keep(picture, height)


def keep(picture: str, height: int | None = None) -> None:
    """With a palette, which makes the file a third of the size."""
    with Image.open(picture) as image:
        top = image.convert("RGB").crop((0, 0, image.width, height or image.height))
        top.quantize(256, Image.Quantize.MAXCOVERAGE).save(
            DOCS / "figures" / picture, optimize=True
        )


def main() -> None:
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        sys.exit(f"None of {', '.join(BROWSERS)} is on the path.")
    (DOCS / "figures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for data in ("french", "simulated"):
            demo = ["-m", "alpha_plugin", "demo", "--data", data, "--out", data]
            subprocess.run([sys.executable, *demo], check=True)
        run_page("index.md")
        photograph(browser, "out/report.html", "report.png", 900)  # before a guide replaces it
        for page in ("guides/backtest.md", "guides/library.md", "guides/compare.md"):
            run_page(page)
        photograph(browser, "french/trade.html", "trade.png", 800)
        photograph(browser, "simulated/screen.html", "screen.png", 975)
        photograph(browser, "sheet.html", "tear_sheet.png", 810)
        keep("years.png")
        keep("attribution.png")


if __name__ == "__main__":
    main()
