"""Roles and units that only the values show. All tables are invented."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.panel.panel import data_of
from alpha_plugin.scale.scan import load_block
from tests.helpers import cli

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
RNG, N_ASSETS = np.random.default_rng(0), 20
DATES = pd.bdate_range("2022-01-03", periods=70)
KEYS = pd.MultiIndex.from_product([DATES, range(101, 101 + N_ASSETS)], names=["date", "asset"])
MOVES = RNG.normal(0, 0.015, (len(DATES), N_ASSETS))
RET = MOVES.ravel()
PRICE = (RNG.uniform(20, 160, N_ASSETS) * np.cumprod(1 + MOVES, axis=0)).round(2).ravel()
VOLUME = RNG.uniform(1e5, 3e5, len(KEYS)).round(-2)
SIGNAL = pd.Series(RNG.normal(size=len(KEYS)), KEYS, name="mine")


def by_asset(values):
    return np.tile(values, len(DATES))


FIRST = by_asset(PRICE[:N_ASSETS])
SCALE = by_asset(RNG.uniform(0.1, 8, N_ASSETS))
SHARES = by_asset(RNG.uniform(2e6, 8e6, N_ASSETS).round(-3))


def table_of(keys=("date", "asset"), **columns):
    columns = {"ret": RET, "quality": np.cos(np.arange(len(KEYS))), **columns}
    return pd.DataFrame(columns, KEYS.set_names(keys)).reset_index()


def panel_of(keys=("date", "asset"), **columns):
    return ap.panel_from_returns(table_of(keys, **columns), "ret")


def order_prices(panel):
    return ap.evaluate(SIGNAL, panel).orders("mine", capital=1e6)["price"]


def estimated(panel, **options):
    return ap.evaluate(SIGNAL, panel, costs=ap.Costs.estimated(**options)).net_returns


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"Price": -np.log(PRICE)}, "logarithm"),
        ({"Price": np.log(PRICE)}, "logarithm"),
        ({"close": PRICE / FIRST}, "all start at 1"),
        ({"last": 100 * PRICE / FIRST}, "all start at 100"),
        ({"close": np.cumprod(1 + MOVES, axis=0).ravel()}, "all start at 1"),
        ({"price": RNG.uniform(5, 50, len(KEYS))}, "does not move with the returns"),
    ],
)
def test_a_false_price_sets_no_order_and_values_no_volume(columns, reason):
    panel = panel_of(volume=VOLUME, **columns)
    with pytest.raises(ap.InputError, match=f"{reason}.*--quotes"):
        order_prices(panel)
    for options in ({}, {"volume": "volume"}):
        with pytest.raises(ap.InputError, match=reason):
            estimated(panel, usd=1, **options)


def test_a_false_price_values_no_shares():
    with pytest.raises(ap.InputError, match="logarithm"):
        estimated(panel_of(("date", "permno"), prc=np.log(PRICE), shrout=SHARES / 1e3))


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"close": PRICE / FIRST, "factor": 1 / FIRST}, "rescaled by 'factor'"),
        ({"$close": PRICE * SCALE, "$factor": SCALE}, r"rescaled by '\$factor'"),
        ({"close": np.roll(PRICE, N_ASSETS)}, "on other dates"),
        ({"close": PRICE * SCALE, "shares": SHARES, "me": PRICE * SHARES}, "does not agree"),
    ],
)
def test_a_rough_price_sets_no_order(columns, reason):
    panel = panel_of(("datetime", "instrument"), **columns)
    with pytest.raises(ap.InputError, match=f"{reason}.*--quotes"):
        order_prices(panel)
    assert not any("factor" in name for name in panel.characteristics)


@pytest.mark.parametrize(
    "columns",
    [
        {"close": PRICE, "factor": SCALE},
        {"close": PRICE, "Price": -np.log(PRICE)},
        {"Price": np.log(PRICE), "prc": -PRICE},
        {"close": PRICE, "shares": SHARES, "me": 0.13 * PRICE * SHARES},
    ],
)
def test_a_real_price_sets_orders(columns):
    panel = panel_of(**columns)
    prices = order_prices(panel)
    np.testing.assert_allclose(prices, pd.Series(PRICE, KEYS)[DATES[-1]][prices.index])
    assert ("factor" in panel.characteristics) == ("factor" in columns)


@pytest.mark.parametrize(
    ("returns", "options"),
    [(100 * RET, {"return_unit": "percent"}), (np.roll(RET, -N_ASSETS), {"forward": True})],
)
def test_a_price_is_in_step_with_percent_and_forward_returns(returns, options):
    panel = ap.panel_from_returns(table_of(ret=returns, close=PRICE), "ret", **options)
    assert data_of(panel).columns.roles.raw_close == "close"


def test_qlibs_close_and_volume_give_the_real_value_traded():
    rescaled = panel_of(close=PRICE / FIRST, volume=VOLUME * FIRST, factor=1 / FIRST)
    plain = panel_of(close=PRICE, volume=VOLUME)
    np.testing.assert_allclose(estimated(rescaled, usd=1), estimated(plain, usd=1))


@pytest.mark.parametrize(
    "columns",
    [
        {"divCash": RET > 0.02, "splitFactor": 1 + (RET > 0.03), "adjOpen": PRICE * SCALE},
        {"adj_factor": SCALE, "adjusted_open": PRICE * SCALE, "open_adj": PRICE * SCALE},
        {"k": 1 / SCALE, "ao": (PRICE + 1) * SCALE, "low_qfq": PRICE},
    ],
)
def test_adjustments_are_characteristics_only_if_named(columns):
    columns = {name: 1.0 * values for name, values in columns.items()}
    table = table_of(open=PRICE + 1, close=PRICE, adj_close=PRICE * SCALE, **columns)
    panel = ap.panel_from_returns(table, "ret")
    assert panel.characteristics == ("const", "quality", "strev")
    name = next(iter(columns))
    assert name in ap.panel_from_returns(table, "ret", characteristics=[name]).characteristics


@pytest.mark.parametrize("name", ["vol", "<vol>", "VOL"])
def test_vol_is_told_by_its_first_values(name):
    volatility = VOLUME / 1e6
    assert name not in panel_of(**{name: VOLUME}).characteristics
    assert name in panel_of(**{name: 100 * volatility}).characteristics
    assert name in panel_of(**{name: VOLUME / 100, "volume": VOLUME}).characteristics
    grown = np.where(KEYS.get_level_values("date") < DATES[15], volatility, VOLUME)
    assert name in panel_of(**{name: grown}).characteristics
    with pytest.raises(ap.InputError, match="volatility"):
        estimated(panel_of(close=PRICE, **{name: volatility}), volume=name, usd=1)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        (("trade_date", "ts_code"), {"vol": VOLUME / 100, "amount": PRICE * VOLUME / 1000}),
        (("trade_date", "ts_code"), {"vol": VOLUME / 100}),
        (("trade_date", "ts_code"), {"vol": VOLUME, "amount": PRICE * VOLUME}),
        (("date", "code"), {"成交量": VOLUME / 100, "成交额": PRICE * VOLUME}),
    ],
)
def test_lots_are_converted_to_shares(keys, columns):
    def traded(panel):
        return np.concatenate(data_of(panel).columns.value_traded)

    np.testing.assert_allclose(
        traded(panel_of(keys, close=PRICE, **columns)), traded(panel_of(close=PRICE, volume=VOLUME))
    )


@pytest.mark.parametrize(("price", "volume"), [("PRC", "VOL"), ("close", "volume")])
def test_a_volume_of_minus_99_is_missing(price, volume):
    coded, blank = (
        panel_of(("date", "permno"), **{price: PRICE, volume: np.where(RET > 0.01, one, VOLUME)})
        for one in (-99, np.nan)
    )
    assert estimated(coded, usd=1).equals(estimated(blank, usd=1))
    assert coded.losses["missing-volume codes such as -99"] == (RET > 0.01).sum()


@pytest.mark.parametrize("size", ["mktcap", "ME"])
@pytest.mark.parametrize("shares_per_unit", [1, 1000])
def test_a_market_value_shows_the_unit_of_the_shares(size, shares_per_unit):
    columns = {"prc": PRICE, "shrout": SHARES / shares_per_unit, size: PRICE * SHARES / 1e6}
    table = table_of(("date", "permno"), **columns)
    panel = ap.panel_from_returns(table, "ret", characteristics=["quality"])
    np.testing.assert_allclose(estimated(panel), estimated(panel, market_cap=size, usd=1e6))


@pytest.mark.parametrize("is_column", [True, False])
def test_labels_that_differ_in_case_or_form_are_one_group(is_column):
    labels = ["Energy", "ENERGY", "energy", "Santé", unicodedata.normalize("NFD", "Santé")] * 4
    group = "sector" if is_column else dict(zip(KEYS.levels[1], labels, strict=True))
    panel = ap.panel_from_returns(table_of(sector=by_asset(labels)), "ret", group=group)
    assert panel.groups == ("Energy", "Santé")
    assert any("are one group" in note for note in panel.notes)


def test_every_block_of_a_scanned_panel_has_the_same_roles(tmp_path):
    table = table_of(close=PRICE / FIRST, vol=VOLUME)
    for number, rows in table.groupby(np.arange(len(table)) // (5 * N_ASSETS)):
        rows.to_parquet(tmp_path / f"{number:02}.parquet")
    scanned = ap.scan_panel(tmp_path, returns="ret")
    whole = data_of(ap.panel_from_returns(table, "ret")).columns.roles
    assert whole.close is None
    for start in (0, 60):
        roles = load_block(scanned, start, start, start + 5, 1, 0).columns.roles
        assert (roles.close, roles.sure_volume) == (None, "vol")


def test_check_prints_what_the_values_show(tmp_path):
    table = table_of(("trade_date", "ts_code"), close=PRICE, Price=np.log(PRICE), vol=VOLUME / 100)
    table.assign(amount=PRICE * VOLUME / 1000).to_csv(tmp_path / "bars.csv", index=False)
    output = " ".join(cli("check", tmp_path / "bars.csv").output.split())
    assert "Price price not for orders it moves as the logarithm of a price does" in output
    assert "vol volume lots of 100 shares" in output
    assert "amount value traded thousands" in output
