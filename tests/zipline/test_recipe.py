"""The guide's own code, on a bundle whose effect shows only when the dates are right."""

from contextlib import ExitStack, chdir

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import ROOT, sessions
from tests.test_docs import BLOCK

pytest.importorskip("zipline")
pytestmark = [pytest.mark.slow, pytest.mark.ci]


@pytest.fixture(scope="module")
def closes():
    """Each month undoes the move of the previous month's last session, and of no other."""
    days = sessions("2016-01-04", "2019-12-31")
    moves = np.random.default_rng(0).normal(0, 0.01, (len(days), 40))
    firsts = np.flatnonzero(np.diff(days.month)) + 1
    for first in firsts:
        moves[first + 5 : first + 10] -= 0.5 * moves[first - 1]
    return pd.DataFrame(500 * np.exp(moves.cumsum(axis=0)), days).round(3)


@pytest.fixture(scope="module")
def recipe(closes, tmp_path_factory):
    """The guide's variables once it has run."""
    from tests.zipline.bundles import ingest

    named = closes.rename(columns="S{:02}".format).rename_axis(index="date", columns="asset")
    bars = named.stack().rename("adj_close").reset_index()
    page = (ROOT / "docs/guides/pipeline.md").read_text(encoding="utf-8")
    folder = tmp_path_factory.mktemp("recipe")
    with ExitStack() as cleanup, pytest.MonkeyPatch.context() as patch, chdir(folder):
        variables = {"BUNDLE": ingest(cleanup, patch, bars).name}
        exec("".join(code for kind, code in BLOCK.findall(page) if kind == "python"), variables)
    assert "<img" in (folder / "reversal.html").read_text(encoding="utf-8")
    return variables


def test_alphalens_gets_each_closes_factor_beside_the_next_months_return(recipe, closes):
    data = recipe["report"].factor_data("reversal").rename(index=int, level="asset")
    factor, earned = (data[one].unstack().sort_index(axis=1) for one in ("factor", "21D"))
    month_ends = closes.groupby(closes.index.to_period("M")).tail(1)
    assert factor.index.tolist() == month_ends.loc["2016-05":"2019-11"].index.tolist()
    np.testing.assert_allclose(factor, -closes.pct_change().loc[factor.index], atol=1e-5)
    np.testing.assert_allclose(earned, month_ends.pct_change()["2016-06":], atol=1e-5)


def test_the_screen_finds_the_planted_effect(recipe):
    found = recipe["found"].table.loc["reversal"]
    assert found["verdict"] == "alpha"
    assert found["t"] > 3


@pytest.mark.parametrize("shift", [-1, 1], ids=["early", "late"])
def test_the_effect_is_gone_a_session_away(recipe, closes, shift):
    library, days = recipe["library"], closes.index
    moved = library.assign(date=days[days.get_indexer(library["date"]) + shift])
    assert ap.screen(moved, recipe["panel"], window=18).table.loc["reversal", "t"] < 2
