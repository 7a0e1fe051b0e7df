"""screen.html answers first, is safe with any name, and stays small."""

import base64
import hashlib
import re

import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import cli, reference_library, screen_of

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
HOSTILE = {"alpha_fast": "<script>alert(1)</script>", "noise_0": "=1+1", "late": r"$\frac$"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("screen")
    screen_of(reference_library().rename(columns=HOSTILE)).save(folder)
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "screen.html").read_text()


def test_the_answer_comes_before_the_table(page, folder):
    count = pd.read_csv(folder / "screen.csv")["verdict"].eq("alpha").sum()
    first = page[: page.index("<table")]
    assert f"{count} of 11 signals are alpha" in first
    assert "before costs" in first
    assert "Coverage" in page
    assert not re.search(r"(?i)\b(drop|remove|delete)\b[^.<]*signal", page)


def test_its_one_script_is_allowed_by_hash_and_nothing_is_fetched(page):
    (script,) = re.findall(r"(?s)<script>(.*?)</script>", page)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = re.search(r'Content-Security-Policy" content="([^"]*)', page)[1].replace("&#39;", "'")
    assert f"script-src 'sha256-{digest}'" in policy
    assert "default-src 'none'" in policy
    assert not re.search(r'src="(?!data:)', page)


def test_names_stay_text(page, folder):
    assert page.count("&lt;script&gt;alert(1)") >= 2
    assert "'=1+1" in pd.read_csv(folder / "screen.csv")["signal"].tolist()


def test_an_alpha_that_costs_would_take_or_more_factors_explain_is_marked():
    made = ap.simulate.library(300, 120, n_noise=24)
    # With one factor, two of the three priced risks pass for alpha; and all returns are tiny.
    panel = ap.panel_from_returns(made.table.assign(ret=made.table["ret"] / 20), "ret")
    result = ap.screen(made.signals, panel, n_factors=1)
    alphas = result.table.query("verdict == 'alpha'")
    is_cheap = alphas["note"].str.contains("break-even under 10 bp")
    assert is_cheap.any()
    assert is_cheap.equals(alphas["break_even_bps"] < 10)
    twice = ap.screen(made.signals, panel, n_factors=2).table["verdict"][alphas.index]
    is_lost = alphas["note"].str.contains("lost with twice the factors")
    assert is_lost.any()
    assert is_lost.equals(~twice.isin(["alpha", "overlaps"]))
    assert "Twice the factors would explain" in result.to_html()


@pytest.mark.ci
def test_five_hundred_signals_stay_under_five_megabytes():
    made = ap.simulate.library(100, 240, n_noise=492)
    assert len(ap.screen(made.signals, made.panel).to_html().encode()) < 5e6


@pytest.mark.slow
def test_the_command_prints_the_answer_first_and_writes_python_s_table(tmp_path):
    table = reference_library()
    table[["date", "asset", "ret", "risk_a"]].to_parquet(tmp_path / "panel.parquet")
    table.drop(columns="ret").to_parquet(tmp_path / "library.parquet")
    flags = (
        "--returns",
        "ret",
        "--characteristics",
        "risk_a",
        "--horizon",
        3,
        "--out",
        tmp_path / "a",
    )
    ran = cli(
        "screen", tmp_path / "panel.parquet", "--signals", tmp_path / "library.parquet", *flags
    )
    assert re.match(r"\d of 11 signals are alpha, before costs", ran.stdout), ran.output
    screen_of(table, horizon=3).save(tmp_path / "b")
    assert (tmp_path / "a/screen.csv").read_text() == (tmp_path / "b/screen.csv").read_text()
