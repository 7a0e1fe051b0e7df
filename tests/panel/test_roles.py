"""Each column's role is settled once, and every user of a column agrees with that record."""

import numpy as np
import pytest

import alpha_plugin as ap
from alpha_plugin.panel.panel import data_of
from tests.helpers import COLUMNS, FILES, cli, random_table

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
TABLE = random_table(0, n_dates=30)


def panel_with(name, **options):
    table = TABLE.assign(**{name: 1e9 * np.exp(TABLE["c1"] + TABLE["c2"])})
    return ap.panel_from_returns(table, characteristics=COLUMNS, **options)


def evaluate(panel, **options):
    return ap.evaluate(TABLE.set_index(["date", "asset"])["c3"], panel, **options)


@pytest.mark.parametrize("name", ["mcap", "Market Value", "me_lag", "mktcap"])
@pytest.mark.ci
def test_a_market_value_serves_costs_attribution_and_characteristics(name):
    panel = panel_with(name, derive=["lme"])
    assert data_of(panel).columns.roles.columns[name].role == "market value"
    assert any("a lagged value" in note for note in panel.notes) == name.endswith("lag")
    found = evaluate(panel, costs=ap.Costs.estimated(usd=1))
    named = evaluate(panel, costs=ap.Costs.estimated(market_cap=name, usd=1))
    assert found.net_returns.equals(named.net_returns)
    assert f"the lowest third by {name}" in found.to_html()


def test_a_size_ranks_the_assets_but_prices_no_cost():
    panel = panel_with("size")
    assert "the lowest third by size" in evaluate(panel).to_html()
    with pytest.raises(ap.InputError, match="--market-cap"):
        evaluate(panel, costs=ap.Costs.estimated(usd=1))


def test_the_user_comes_first_then_the_vendor_then_the_name():
    def role_of(table, name, **options):
        panel = ap.panel_from_returns(table, derive=["strev"], **options)
        return data_of(panel).columns.roles.columns[name]

    assert role_of(TABLE.assign(size=1), "size").role == "size"
    assert role_of(TABLE.assign(size=1), "size", group="size").role == "label"
    assert "may be a volatility" in role_of(TABLE.assign(VOL=1), "VOL").why
    crsp = ap.read_table(FILES / "crsp_m.csv").assign(VOL=100)
    assert role_of(crsp, "VOL") == ("volume", "the layout of CRSP", "shares")


def test_check_prints_each_role_with_its_unit_and_reason():
    lines = [" ".join(line.split()) for line in cli("check", FILES / "ciz.csv").output.splitlines()]
    assert "MthCap market value $1,000 the layout of CRSP (CIZ)" in lines
