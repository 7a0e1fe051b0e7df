"""Against the real Zipline, on simulated bars."""

from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.audit import Audit
from alpha_plugin.storage.results import save_run
from simulated_bars import simulated_bars
from tests.helpers import cli, sessions

needs_zipline = pytest.mark.skipif(not find_spec("zipline"), reason="needs the zipline extra")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning:empyrical"),
]
OPTIONS = [
    "--prices",
    "adj_close",
    "--derive",
    "strev,vol,beta",
    "--window",
    "18",
    "--factors",
    "inside_alpha_ungated",
]


@pytest.fixture
def ingest(monkeypatch):
    from tests.zipline import bundles

    with ExitStack() as cleanup:
        yield partial(bundles.ingest, cleanup, monkeypatch)


def pipeline_rows(bundle, columns, start, end, loaders=None):
    from zipline import api, run_algorithm
    from zipline.pipeline import Pipeline

    rows = {}

    def record(context, data):
        rows[pd.Timestamp(api.get_datetime().date())] = api.pipeline_output("p")

    run_algorithm(
        pd.Timestamp(start),
        pd.Timestamp(end),
        lambda context: api.attach_pipeline(Pipeline(columns), "p"),
        1e6,
        handle_data=record,
        bundle=bundle.name,
        custom_loader=loaders,
    )
    return pd.concat(rows)


@needs_zipline
@pytest.mark.parametrize("rebalance", ["daily", "monthly"])
def test_a_pipeline_row_holds_the_latest_close_before_its_day_and_nothing_later(ingest, rebalance):
    from zipline.pipeline.data import USEquityPricing

    from alpha_plugin.zipline import PipelineSignals

    days = sessions("2019-01-02", "2019-12-31")
    # Each price is 1,000 times the asset's number, plus the day of the year.
    prices = pd.DataFrame({f"A{n}": 1000.0 * (n + 1) + days.day_of_year for n in range(5)}, days)
    table = prices.stack().rename_axis(["date", "asset"]).rename("adj_close").reset_index()
    bundle = ingest(table)
    panel = ap.panel_from_prices(
        table, characteristics=["adj_close"], normalize="none", rebalance=rebalance
    )

    def price(window):
        if window.date == pd.Timestamp("2019-07-31"):
            raise ap.FitError("no signal today")
        return window.characteristics[:, 1]

    terms = PipelineSignals(ap.compute_signals(panel, price, window=2), bundle.name)
    ours, close = terms.term("price"), USEquityPricing.close.latest
    rows = pipeline_rows(
        bundle,
        {"ours": ours, "gap": close - ours, "top": ours.top(1)},
        "2019-04-01",
        "2019-12-31",
        terms.loaders,
    )
    seen = rows["ours"].unstack() % 1000
    before = panel.dates[panel.dates.searchsorted(seen.index) - 1]
    expected = np.where(before == "2019-07-31", np.nan, before.day_of_year)
    np.testing.assert_array_equal(seen, np.tile(expected[:, None], 5))
    assert rows["gap"].min() == 0  # never later than Zipline's own latest close, and not stale
    assert (rows["gap"].max() == 0) == (rebalance == "daily")
    assert {asset.symbol for _, asset in rows.index[rows["top"]]} == {"A4"}


@needs_zipline
def test_a_bundle_and_a_pipeline_give_the_returns_of_the_bars(ingest, tmp_path):
    from zipline.pipeline.factors import DailyReturns

    from alpha_plugin.zipline import PipelineSignals, table_from_bundle, table_from_pipeline

    bars = simulated_bars(8)
    bundle = ingest(bars)

    def next_returns(panel, label=str):
        return (
            panel.to_frame()["next_return"]
            .unstack()
            .rename(columns=label)
            .sort_index(axis=1)
            .loc["2019-05":"2019-06"]
        )

    expected = next_returns(
        ap.panel_from_prices(bars, "adj_close", derive=["strev"]), bundle.sids.get
    )
    panel = ap.panel_from_prices(table_from_bundle(bundle.name), derive=["strev", "vol"])
    np.testing.assert_allclose(next_returns(panel, int), expected, atol=1e-3)
    output = pipeline_rows(bundle, {"ret": DailyReturns()}, "2019-05-01", "2019-08-15")
    piped = ap.panel_from_returns(
        table_from_pipeline(output), rebalance="monthly", derive=["strev"]
    )
    np.testing.assert_allclose(next_returns(piped, int), expected, atol=1e-3)

    signals = ap.compute_signals(panel, "fama_macbeth", 12)
    ap.evaluate(signals, panel).save(tmp_path)
    for source in (signals, ap.load_signals(tmp_path)):
        terms = PipelineSignals(source, bundle.name)
        rows = pipeline_rows(
            bundle,
            {"w": terms.term("fama_macbeth", "weight")},
            "2019-02-01",
            "2019-02-05",
            terms.loaders,
        )
        np.testing.assert_array_equal(
            rows["w"].loc["2019-02-01"], signals.wide("fama_macbeth", "weight").loc["2019-01-31"]
        )


@needs_zipline
def test_a_backtest_agrees_with_our_own_returns_and_pays_its_costs(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "theirs"))
    bars = simulated_bars()
    bars.loc[(bars["asset"] == "SIM5") & (bars["date"] > "2017"), "adj_close"] *= 1.3
    bars.to_parquet(tmp_path / "bars.parquet")
    periods = {}
    for bps in (0, 20):
        costs = ["--commission-bps", bps, "--slippage-bps", bps, "--max-weight", 0.1]
        result = cli("backtest", tmp_path / "bars.parquet", *OPTIONS, *costs, "--out", tmp_path)
        assert result.exit_code == 0, result.output
        assert "splits and dividends: SIM5 (2017-01-03)" in result.output
        periods[bps] = pd.read_csv(tmp_path / "backtest_periods.csv", index_col=0)
    assert len(periods[0]) > 12
    assert periods[0].corr().iloc[0, 1] > 0.999
    paid = (periods[0] - periods[20]).sum()
    assert paid["Zipline"] == pytest.approx(paid["alpha-plugin"], rel=0.1)
    assert "correlation of" in (tmp_path / "backtest.html").read_text()
    assert not (tmp_path / "theirs").exists()


@needs_zipline
def test_zipline_earns_our_returns_on_cost_aware_weights(tmp_path):
    simulated_bars().to_parquet(tmp_path / "bars.parquet")
    rule = ["--cost-aware", "--volatility", 0.05, "--max-gross", 2, "--risk-window", 24]
    result = cli("backtest", tmp_path / "bars.parquet", *OPTIONS, *rule, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    periods = pd.read_csv(tmp_path / "backtest_periods.csv", index_col=0)
    assert len(periods) > 12
    assert periods.corr().iloc[0, 1] > 0.99


@needs_zipline
def test_consistent_bars_are_traded_as_they_are():
    from alpha_plugin.zipline.bars import read_bars

    table, audit = simulated_bars(), Audit()
    columns = ["close", "dividend", "split"]
    bars = read_bars(table, "adj_close", audit)
    np.testing.assert_array_equal(bars[columns], table.sort_values(["asset", "date"])[columns])
    assert audit == Audit()


@needs_zipline
def test_assets_that_leave_a_pipeline_early_are_counted_and_named(ingest):
    from zipline.pipeline.data import USEquityPricing
    from zipline.pipeline.factors import DailyReturns

    from alpha_plugin.zipline import table_from_bundle, table_from_pipeline

    prices = pd.DataFrame(20.0, sessions("2019-03-01", "2019-06-28"), list("ABCDE"))
    prices.loc["2019-05-15":, "A"] = 4  # falls through the screen
    prices.loc["2019-05-15", "B"], prices.loc["2019-05-16":, "B"] = 6, np.nan  # on its last day
    prices.loc["2019-05-15", "C"] = 4  # is away for one day
    prices.loc[:"2019-04-10", "D"] = 4  # joins late, which loses nothing
    prices.iloc[::2] *= 1.01
    bundle = ingest(prices.rename_axis(columns="asset").stack().rename("adj_close").reset_index())
    columns = {"ret": DailyReturns(), "close": USEquityPricing.close.latest}
    output = pipeline_rows(bundle, columns, "2019-03-06", "2019-06-28")
    for rows, count in ((output, 1), (output[output["close"] > 5], 3)):
        with pytest.warns(ap.DataWarning, match=r"\[A1\].*table_from_bundle"):
            table = table_from_pipeline(rows)
        panel = ap.panel_from_returns(table, "ret", characteristics=["close"])
        assert panel.losses["assets that leave the Pipeline's output early"] == count
        assert any("table_from_bundle" in note for note in panel.notes)
    assert Audit.of(table_from_pipeline(output.loc[:"2019-05-15"])) == Audit()
    whole = table_from_bundle(bundle.name).groupby("asset", observed=True)["adj_close"]
    np.testing.assert_allclose((whole.last() / whole.first() - 1)[:2], [-0.8, -0.7], atol=0.005)


@needs_zipline
def test_saved_signals_join_back_to_a_pipeline(ingest, tmp_path):
    from zipline.pipeline.data import USEquityPricing

    from alpha_plugin.zipline import table_from_bundle, table_from_pipeline

    # With over ten assets, the order of their text is not the order of their sids.
    days = sessions("2019-06-03", "2019-10-15")
    prices = pd.DataFrame({f"T{n:02}": 10.0 * n + days.day_of_year for n in range(12)}, days)
    bars = prices.rename_axis(columns="asset").stack().rename("adj_close").reset_index()
    bundle = ingest(bars)
    tables = {
        "assets": table_from_bundle(bundle.name),
        "tickers": bars,
        "renamed": bars.replace({"asset": {f"T{n:02}": f"Equity({n} [OLD])" for n in range(12)}}),
    }
    for folder, table in tables.items():
        panel = ap.panel_from_prices(table, characteristics=["adj_close"], normalize="none")
        closes = ap.Factor(lambda window: window.characteristics[:, 1], name="saved")
        report = ap.evaluate(ap.compute_signals(panel, closes, 1), panel)
        save_run(tmp_path / folder, evaluation_of(report), draw_page=str)

    loaded = ap.load_signals(tmp_path / "assets", bundle=bundle.name)["saved"]
    columns = {"close": USEquityPricing.close.latest}
    output = pipeline_rows(bundle, columns, "2019-10-01", "2019-10-02")
    today = output.loc["2019-10-01"].join(loaded.loc["2019-09-30"])
    assert len(today) == 12
    np.testing.assert_allclose(today["saved"], today["close"])
    dated = table_from_pipeline(output).join(loaded, on=["date", "asset"], how="inner")
    np.testing.assert_allclose(dated["saved"], today["close"])

    assert "Equity(0 [A0])" in ap.load_signals(tmp_path / "assets").wide("saved")
    assert "T00" in ap.load_signals(tmp_path / "tickers", bundle=bundle.name).wide("saved")
    with pytest.warns(ap.DataWarning, match=r"other symbols for the sids of 'Equity\(0 "):
        ap.load_signals(tmp_path / "renamed", bundle=bundle.name)
    with pytest.raises(ap.InputError, match=r"lacks 'Equity\(10 .*'Equity\(11 "):
        ap.load_signals(tmp_path / "assets", bundle=ingest(bars[bars["asset"] < "T10"]).name)


def pipeline_output(calendar, start, end, without=(), country="ZZ", chunksize=None):
    """A real engine's output on a calendar, and the close that each row describes.

    The screen leaves no rows on the sessions in `without`.
    """
    from sqlalchemy import create_engine
    from zipline.assets import AssetDBWriter, AssetFinder
    from zipline.pipeline import CustomFilter, Pipeline, SimplePipelineEngine
    from zipline.pipeline.domain import EquityCalendarDomain

    class Screen(CustomFilter):
        inputs, window_length = (), 1

        def compute(self, today, assets, out):
            out[:] = f"{today:%Y-%m-%d}" not in without

    database, domain = create_engine("sqlite://"), EquityCalendarDomain(country, calendar)
    life = {"start_date": pd.Timestamp("2015"), "end_date": pd.Timestamp("2030")}
    AssetDBWriter(database).write(
        equities=pd.DataFrame({"symbol": ["A", "B"], "exchange": "X", **life}),
        exchanges=pd.DataFrame({"exchange": ["X"], "country_code": country}),
    )
    engine = SimplePipelineEngine({}.get, AssetFinder(database), domain)
    run = Pipeline({"passes": Screen()}, Screen()), pd.Timestamp(start), pd.Timestamp(end)
    output = engine.run_chunked_pipeline(*run, chunksize)
    days = domain.sessions()
    return output, days[days.get_indexer(output.index.get_level_values(0)) - 1].tolist()


def joined(output):
    """As an algorithm collects it, a session at a time, which loses the engine's calendar."""
    return pd.concat({day: output.loc[day] for day in output.index.unique(0)})


# Each run starts after a holiday or a weekend that New York does not share.
MARKETS = [
    ("XLON", "2018-08-28", "2018-12-31", ["2018-09-12", "2018-09-13", "2018-12-24"]),
    ("XTAE", "2018-09-12", "2018-12-31", ["2018-10-14", "2018-11-01"]),
    ("XTKS", "2018-05-07", "2018-08-31", ["2018-05-07", "2018-07-04"]),
]


@needs_zipline
@pytest.mark.parametrize("market", MARKETS, ids=lambda market: market[0])
@pytest.mark.parametrize("chunksize", [None, 10])
def test_a_pipelines_rows_are_dated_by_its_own_previous_session(market, chunksize):
    from alpha_plugin.zipline import table_from_pipeline

    output, closes = pipeline_output(*market, chunksize=chunksize)
    table = table_from_pipeline(output)
    assert table["date"].tolist() == closes
    assert Audit.of(table) == Audit()
    assert table_from_pipeline(output.iloc[9::7])["date"].tolist() == closes[9::7]


@needs_zipline
@pytest.mark.parametrize("market", MARKETS, ids=lambda market: market[0])
def test_a_joined_output_of_another_market_asks_for_its_calendar(market):
    from alpha_plugin.zipline import table_from_pipeline

    output, closes = pipeline_output(*market)
    output = joined(output)
    with pytest.raises(ap.InputError, match="when NYSE is closed.*calendar="):
        table_from_pipeline(output)
    table = table_from_pipeline(output, calendar=market[0])
    assert table["date"].tolist() == closes
    assert Audit.of(table) == Audit()
    with pytest.warns(ap.DataWarning, match="when XNYS is closed.*calendar="):
        table = table_from_pipeline(output, calendar="XNYS")
    assert not table.duplicated(["date", "asset"]).any()


@needs_zipline
@pytest.mark.parametrize("chunksize", [None, 1, 5])
def test_a_session_with_no_rows_in_new_york_is_not_taken_for_a_holiday(chunksize):
    from alpha_plugin.zipline import table_from_pipeline

    empty = ["2018-08-27", "2018-09-04"]
    output, closes = pipeline_output("XNYS", "2018-07-05", "2018-09-14", empty, "US", chunksize)
    for table in map(table_from_pipeline, (output, joined(output))):
        assert table["date"].tolist() == closes
        assert Audit.of(table) == Audit()


@needs_zipline
def test_a_holiday_abroad_is_not_silently_taken_for_a_session_with_no_rows():
    from alpha_plugin.zipline import table_from_pipeline

    output, _ = pipeline_output("XLON", "2018-08-01", "2018-08-31", country="GB")
    with pytest.warns(ap.DataWarning, match="no rows on '2018-08-27'.*calendar="):
        table_from_pipeline(joined(output))


@needs_zipline
def test_a_reports_weights_are_served_with_the_timing_of_stored_signals(ingest):
    from alpha_plugin.zipline import PipelineSignals, table_from_bundle

    bundle = ingest(simulated_bars(12))
    panel = ap.panel_from_prices(table_from_bundle(bundle.name), derive=["strev"], end="2019-09")

    def latest(window):
        return window.returns[-1]

    signals = ap.compute_signals(panel, ["fama_macbeth", latest], 12)
    held = ap.evaluate(signals, panel, portfolio=ap.Portfolio(max_weight=0.1)).weights
    own = signals.details("latest")["weight"]
    served = partial(PipelineSignals, bundle=bundle.name)
    columns = {
        "stored": served(signals).term("latest", "weight"),
        "series": served(own.rename(None)[::-1]).term("weight"),
        "zoned": served(own.tz_localize("Asia/Tokyo", level=0)).term("weight"),
        **{name: served(held).term(name, "weight") for name in held},
    }
    rows = pipeline_rows(bundle, columns, "2019-07-29", "2019-11-29")
    assert rows["stored"].loc["2019-10-31"].notna().all()
    assert rows.loc["2019-11-29"].isna().all(axis=None)
    for copy in ("series", "zoned"):
        np.testing.assert_array_equal(rows[copy], rows["stored"])
    assert not np.allclose(held.loc["2019-08-30", "latest"], own.loc["2019-08-30"])
    for session, close in (("2019-08-30", "2019-07-31"), ("2019-09-03", "2019-08-30")):
        today = rows.loc[session, held.columns]
        np.testing.assert_array_equal(today, held.loc[close].reindex(today.index))
    with pytest.raises(ap.InputError, match="Unknown column 'alpha'.*'signal', 'weight'"):
        served(held).term("latest", "alpha")


@needs_zipline
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda weights: "out", "Pass Signals.*report.weights"),
        (lambda weights: {"mine": weights}, "Pass Signals"),
        (pd.Series.unstack, "Pass Signals"),
        (pd.Series.swaplevel, "Pass Signals"),
        (lambda weights: weights[:0], "Pass Signals"),
        (lambda weights: pd.concat([weights, weights]), "its own date, asset"),
        (lambda weights: weights.astype(str), "does not hold numbers"),
    ],
)
def test_what_is_neither_signals_nor_weights_is_refused(spoil, message):
    from alpha_plugin.zipline import PipelineSignals

    index = pd.MultiIndex.from_product([pd.to_datetime(["2019-01-31"]), ["A", "B"]])
    with pytest.raises(ap.InputError, match=message):
        PipelineSignals(spoil(pd.Series([0.5, -0.5], index)), sids={"A": 0, "B": 1})


@pytest.mark.skipif(bool(find_spec("zipline")), reason="needs Zipline to be absent")
def test_without_the_extra_the_message_says_what_to_install(tmp_path):
    result = cli("backtest", "bars.csv", *OPTIONS, "--out", tmp_path)
    assert result.exit_code == 2
    assert 'pip install ".[zipline]"' in result.output
