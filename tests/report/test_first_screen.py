"""What a page says first, and above all whether a signal adds to the user's own. All simulated."""

import base64
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.report.headline import addition, headline
from alpha_plugin.report.run_page import answer_sections
from tests.helpers import cli

TRAITS = ["size", "value", "quality", "growth", "leverage"]


@pytest.fixture(scope="module")
def market():
    table = ap.simulate.market(150, 130).table
    panel = ap.panel_from_returns(table, "ret", characteristics=TRAITS)
    rows = table.set_index(["date", "asset"])
    return table, panel, ap.compute_signals(panel, "alpha_blend", 36), rows["growth"].rename("mine")


def by_statsmodels(returns, name, on):
    robust = {"maxlags": int(4 * (len(returns) / 100) ** (2 / 9)), "use_correction": True}
    fit = sm.OLS(returns[name], sm.add_constant(returns[on])).fit(cov_type="HAC", cov_kwds=robust)
    return 12 * fit.params["const"], fit.tvalues["const"]


def test_net_spanning_equals_statsmodels(market):
    _, panel, ours, mine = market
    report = ap.evaluate([ours, mine], panel, cost_bps=30)
    net, gross = (report.spanning("mine", net=one)[["alpha", "t"]].iloc[0] for one in (True, False))
    expected = by_statsmodels(report.net_returns.dropna(), "alpha_blend", ["mine"])
    np.testing.assert_allclose(net, expected)
    assert net["t"] < gross["t"]


@pytest.mark.parametrize("cost_bps", [0, 10])
def test_the_answer_is_after_costs_even_if_none_were_set(market, cost_bps):
    _, panel, ours, mine = market
    net = ap.evaluate([ours, mine], panel, cost_bps=10).net_returns.dropna()
    alpha, t = by_statsmodels(net, "alpha_blend", ["mine"])
    mix = (net / net.std()).sum(axis=1)
    alone, mixed = (np.sqrt(12) * one.mean() / one.std() for one in (net["mine"], mix))
    found = addition(evaluation_of(ap.evaluate([ours, mine], panel, cost_bps=cost_bps)))
    row = dict(zip(found.table.header, found.table.rows[0], strict=True))
    assert (row["Annual alpha"], row["t"]) == (f"{alpha:.1%}", f"{t:.1f}")
    assert row["Correlation"] == f"{net.corr().iloc[0, 1]:.2f}"
    assert (row["Sharpe of yours"], row["Sharpe of the mix"]) == (f"{alone:.2f}", f"{mixed:.2f}")
    assert row["Gain (95% interval)"].startswith(f"{mixed - alone:.2f} (")
    assert found.heading == "Does it add to mine? Yes: alpha_blend, if costs are this low"
    assert any("You set no cost" in text for text in found.remarks) == (cost_bps == 0)


def test_an_alpha_that_goes_in_costs_does_not_add(market):
    _, panel, ours, mine = market
    report = ap.evaluate([ours, mine], panel, cost_bps=150)
    assert report.spanning("mine")["t"].iloc[0] > 2
    assert headline(evaluation_of(report)).verdict.endswith("No evidence that it does")


@pytest.mark.slow
def test_a_short_history_cannot_be_tested(market):
    _, panel, ours, mine = market
    report = ap.evaluate([ours, mine], panel).between("2010-01", "2010-12")
    assert "It cannot be tested: 12 common periods" in report.to_html()


def test_several_signals_of_ones_own_count_as_one_portfolio(market):
    table, panel, ours, mine = market
    own = {"mine": mine, "other": table.set_index(["date", "asset"])["value"]}
    report = ap.evaluate([ours, own], panel, cost_bps=10)
    net = report.net_returns.dropna()
    net["yours"] = (net[list(own)] / net[list(own)].std()).sum(axis=1)
    alpha, t = by_statsmodels(net, "alpha_blend", ["yours"])
    shown = addition(evaluation_of(report)).table
    assert shown.rows[0][2:4] == [f"{alpha:.1%}", f"{t:.1f}"]
    assert shown.rows[0][3] != f"{report.spanning(list(own), net=True)['t'].iloc[0]:.1f}"


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_a_copy_that_starts_late_differs_only_by_its_first_trade(market, fill):
    _, panel, ours, _ = market
    copy = ours.details("alpha_blend")["weight"].rename("copy")
    copy = copy.where(copy.index.get_level_values("date") >= "2010", fill)
    found = addition(evaluation_of(ap.evaluate([ours, copy], panel, cost_bps=10)))
    assert found.answer == "It cannot be tested: the difference rests on too few periods."


@pytest.mark.parametrize("fill", [np.nan, 0.0, 0.3])
@pytest.mark.parametrize("months_missing", [[1, 2, 4, 5, 7, 8, 10, 11], [6]])
def test_a_signal_does_not_add_to_its_own_copy_with_gaps(market, months_missing, fill):
    _, panel, ours, _ = market
    copy = ours.details("alpha_blend")["weight"].rename("copy")
    copy += np.random.default_rng(0).normal(0, 0.1 * copy.std(), len(copy))
    copy = copy.mask(copy.index.get_level_values("date").month.isin(months_missing), fill)
    report = ap.evaluate([ours, copy], panel, cost_bps=10)
    found, gaps = addition(evaluation_of(report)), report.dates.month.isin(months_missing)
    if len(months_missing) > 1:
        assert found.heading.endswith("No answer")
        assert found.table.rows[0][1] == "no answer"
        gaps = np.trim_zeros(~gaps) == 0
        assert f"all equal on {gaps.sum()} of {len(gaps)} dates" in found.answer
    else:
        alpha, _ = by_statsmodels(report.net_returns.dropna()[~gaps], "alpha_blend", ["copy"])
        assert found.table.rows[0][found.table.header.index("Annual alpha")] == f"{alpha:.1%}"
        assert f"It leaves out {gaps.sum()} dates on which yours holds cash." in found.remarks


@pytest.mark.slow
@pytest.mark.ci
def test_the_terminal_answers_first_and_names_the_blend(market, tmp_path):
    table, _, _, mine = market
    table.to_parquet(tmp_path / "stocks.parquet")
    mine.to_csv(tmp_path / "mine.csv")
    flags = ["--returns", "ret", "--characteristics", ",".join(TRAITS), "--out", tmp_path / "out"]
    printed = cli("run", tmp_path / "stocks.parquet", "--signals", tmp_path / "mine.csv", *flags)
    assert printed.stdout.startswith("Does it add to mine?")
    assert "add --factors alpha_blend" in printed.stdout
    assert "outside_shock" in printed.stdout


@pytest.mark.slow
def test_a_page_opens_with_one_chart_and_folds_the_rest(market):
    table, panel, ours, mine = market
    leak = table.set_index(["date", "asset"])["ret"].groupby("asset").shift(-1).rename("leak")
    with pytest.warns(ap.DataWarning):
        page = ap.evaluate([ours, mine**9, leak], panel, cost_bps=10).to_html()
    shown = re.sub("<details.*?</details>", "", page, flags=re.DOTALL)
    assert shown.count("<img") == 1 < page.count("<img")
    assert shown.count("<dt>") == 4
    assert "predicts the next return too well" in shown
    assert "A few extreme values take over" in page
    assert "A few extreme values take over" not in shown
    assert not re.search(r"<td>[^<]*\de[-+]\d", page)
    for svg in re.findall('base64,([^"]+)', page):  # narrow enough to read on a phone
        assert float(re.search(rb'width="([\d.]+)pt', base64.b64decode(svg))[1]) < 320


@pytest.mark.slow
def test_prices_print_as_they_were_quoted(market, tmp_path):
    _, panel, ours, _ = market
    quoted = ["0.4321", "12.50", "1,234.567", "61,234.56"]
    prices = np.resize([float(one.replace(",", "")) for one in quoted], len(panel.assets))
    with pytest.warns(ap.DataWarning):
        ap.trade(ours, panel, tmp_path, prices=pd.Series(prices, panel.assets), capital=1e8)
    page = (tmp_path / "trade.html").read_text()
    assert [one for one in quoted if f"<td>{one}</td>" not in page] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("kind", ["constant", "earlier", "last dates", "a copy"])
@pytest.mark.ci
def test_an_odd_signal_of_ones_own_claims_nothing(market, kind):
    _, panel, ours, mine = market
    odd = {
        "constant": mine * 0,
        "earlier": mine.loc[:"2006"],
        "last dates": mine.loc[panel.dates[-2] :],
        "a copy": ours.details("alpha_blend")["weight"].rename("mine"),
    }[kind]
    report = ap.evaluate([ours, odd], panel, cost_bps=10)
    assert "Does it add to mine? No answer" in report.to_html()
    assert "No answer" in report._repr_html_()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize(("bps", "word"), [(0, "before"), (10, "after")])
def test_an_accounts_chart_and_table_say_whether_it_paid_costs(market, bps, word):
    _, panel, ours, _ = market
    page = ap.evaluate(ours, panel, cost_bps=bps, portfolio=ap.Portfolio(long_only=True)).to_html()
    assert set(re.findall(r"[Tt]he account,? (\w+) costs", page)) == {word}


@pytest.mark.parametrize("count", [12, 13])
@pytest.mark.ci
def test_a_page_of_many_signals_says_where_to_find_what_it_leaves_out(count):
    table = ap.simulate.market(30, 24).table.set_index(["date", "asset"])
    many = pd.DataFrame(np.random.default_rng(0).normal(size=(len(table), count)), table.index)
    panel = ap.panel_from_returns(table, characteristics=["size"])
    report = ap.evaluate(many.add_prefix("idea"), panel)
    methods = re.findall(r"(\w+)\(\)", str(answer_sections(evaluation_of(report))))
    assert ("signal_correlations" in methods) == (count > 12)
    assert [name for name in methods if not hasattr(report, name)] == []
