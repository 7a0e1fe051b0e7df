"""`RollingAlpha` and stored signals, in real bundles and under `zipline run`."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import ROOT, python, sessions

pytest.importorskip("zipline")
from zipline.data import bundles
from zipline.data.bar_reader import NoDataOnDate
from zipline.pipeline import CustomClassifier, Pipeline, SimplePipelineEngine
from zipline.pipeline.data import Column, DataSet, EquityPricing
from zipline.pipeline.domain import EquityCalendarDomain
from zipline.pipeline.factors import Returns, SimpleMovingAverage
from zipline.pipeline.loaders import EquityPricingLoader
from zipline.pipeline.loaders.frame import DataFrameLoader

from alpha_plugin.audit import Audit
from alpha_plugin.zipline import RollingAlpha, table_from_bundle
from alpha_plugin.zipline.bars import read_bars
from alpha_plugin.zipline.scratch_bundle import scratch_bundle

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
DAYS = sessions("2014-01-02", "2019-06-28")
DOMAIN = EquityCalendarDomain("US", "XNYS")
START, END = pd.Timestamp("2018-06-15"), DAYS[-1]
DETAILS = ["alpha", "std_error", "p_value", "signal", "weight"]
BUNDLES = ["whole", "cut", "lingering", "changed", "csv"]
EXTENSION = """
import pandas as pd
from zipline.data.bundles import register
from zipline.data.bundles.csvdir import csvdir_equities

def ingest(last, days_to_close=1, changed_from="2030"):
    def write(environ, assets, minutes, days, adjustments, *rest):
        bars = pd.read_parquet({folder!r} + "/bars.parquet")
        bars = bars[bars["date"] <= last]
        factors = 1 + (bars["date"] >= changed_from) * bars["sid"] / 100
        bars = bars.assign(close=bars["close"] * factors)
        by_sid = bars.groupby("sid")
        days.write((sid, rows.set_index("date")) for sid, rows in by_sid)
        spans = by_sid["date"].agg(start_date="min", end_date="max")
        exchanges = pd.DataFrame({{"exchange": ["NYSE"], "country_code": ["US"]}})
        symbols = [f"S{{sid}}" for sid in spans.index]
        closed = spans["end_date"] + pd.Timedelta(days=days_to_close)
        spans = spans.assign(symbol=symbols, exchange="NYSE", auto_close_date=closed)
        assets.write(spans, exchanges=exchanges)
        splits, paid = bars.query("split != 1"), bars.query("dividend > 0")
        events = dict.fromkeys(["ex_date", "record_date", "declared_date", "pay_date"], paid.date)
        adjustments.write(
            splits=splits[["sid"]].assign(effective_date=splits.date, ratio=1 / splits.split),
            dividends=paid[["sid"]].assign(amount=paid.dividend, **events),
        )
    return write

register("whole", ingest("2030"), calendar_name="XNYS", start_session=pd.Timestamp("2014-01-02"))
register("cut", ingest("2019-01-15"), calendar_name="XNYS")
register("lingering", ingest("2030", days_to_close=40), calendar_name="XNYS")
register("changed", ingest("2030", changed_from="2019-01-03"), calendar_name="XNYS")
register("csv", csvdir_equities(["daily"], {folder!r} + "/csv"), calendar_name="XNYS")
"""


def make_bars():
    """Forty stocks, with deaths, late listings, halts, splits and dividends."""
    rng, frames = np.random.default_rng(0), []
    market = rng.normal(0, 0.008, len(DAYS))
    for sid in range(40):
        split = np.where(rng.random(len(DAYS)) < 0.001, rng.choice([2, 1.5]), 1.0)
        returns = market * rng.uniform(0.5, 1.5) + rng.normal(0, 0.015, len(DAYS))
        close = (80 * np.exp(returns.cumsum()) / split.cumprod()).round(2)
        bars = pd.DataFrame(dict.fromkeys(["open", "high", "low", "close"], close))
        bars = bars.assign(
            date=DAYS, sid=sid, split=split, volume=rng.integers(1e5, 1e6, len(DAYS))
        )
        bars["dividend"] = np.where(np.arange(len(DAYS)) % 63 == 7 + sid, (close / 200).round(2), 0)
        if sid % 7 == 3:
            bars.loc[30 * sid : 30 * sid + sid // 3, ["open", "high", "low", "close", "volume"]] = 0
        first = 35 * sid if sid % 5 == 1 else 0
        last = np.flatnonzero(DAYS.day == 12)[-2 - sid // 2] if sid % 5 == 2 else None
        frames.append(bars.iloc[first:last])
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder, bars = tmp_path_factory.mktemp("zipline"), make_bars()
    bars.to_parquet(folder / "bars.parquet")
    (folder / "csv" / "daily").mkdir(parents=True)
    for sid, rows in bars.drop(columns="sid").groupby(bars["sid"]):
        rows.to_csv(
            folder / "csv" / "daily" / f"S{sid}.csv",
            index=False,
            columns=["date", *rows.columns.drop("date")],
        )
    code = EXTENSION.format(folder=str(folder))
    (folder / "extension.py").write_text(code)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(folder))
        exec(code, {})
        for name in BUNDLES:
            bundles.ingest(name, os.environ)
        yield folder
    for name in BUNDLES:
        bundles.unregister(name)


def run(
    columns,
    start=START,
    end=END,
    bundle="whole",
    chunk=None,
    domain=DOMAIN,
    screen=None,
    loaders=(),
):
    data = bundles.load(bundle)
    loader = EquityPricingLoader.without_fx(data.equity_daily_bar_reader, data.adjustment_reader)
    engine = SimplePipelineEngine(lambda one: dict(loaders).get(one, loader), data.asset_finder)
    pipeline = Pipeline(columns, screen=screen, domain=domain)
    if chunk:
        return engine.run_chunked_pipeline(pipeline, start, end, chunk)
    return engine.run_pipeline(pipeline, start, end)


def outputs(alpha):
    return {name: getattr(alpha, name) for name in DETAILS}


class Sector(CustomClassifier):
    inputs, window_length, dtype, missing_value = (), 1, np.dtype(np.int64), -1

    def compute(self, today, assets, out):
        out[:] = assets % 4 - 1


@pytest.fixture(scope="module")
def theirs(root):
    """A user's terms, and the bundle as a table that has their values."""
    volume = SimpleMovingAverage(inputs=[EquityPricing.volume], window_length=10)
    terms = {"mine": Returns(window_length=40), "liquid": volume.top(26), "sector": Sector()}
    values = run(terms, DAYS[60]).rename_axis(["date", "asset"]).reset_index()
    values["date"] = DAYS[DAYS.get_indexer(values["date"]) - 1]
    table = table_from_bundle("whole").astype({"asset": object}).merge(values, how="left")
    return SimpleNamespace(**terms, table=table.assign(cap=table["close"]))


def assert_serves(output, signals, name, inside=True):
    """Each session has the values of the latest rebalance date before it."""
    details, dates = signals.details(name), signals.gates(name).index
    latest = dates[dates.searchsorted(output.index.get_level_values(0)) - 1]
    rows = pd.MultiIndex.from_arrays([latest, output.index.get_level_values(1)])
    expected = details.reindex(rows)[DETAILS].where(np.broadcast_to(np.c_[inside], (len(rows), 5)))
    # The weights are hedged again on a session that lacks some of its fit's assets.
    expected, fitted = expected.set_axis(output.index), details.groupby(level=0).size()[latest]
    is_whole = expected["weight"].groupby(level=0).transform("count") == fitted.to_numpy()
    expected["weight"] = expected["weight"].where(is_whole, output["weight"])
    assert expected["weight"][is_whole].abs().sum() > 5
    np.testing.assert_allclose(output[DETAILS], expected, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    ("factor", "rebalance", "window"),
    [
        (ap.factors.InsideAlpha(level=0.5), "monthly", 24),
        ("alpha_blend", "monthly", 30),
        ("outside_alpha", "weekly", 40),
        ("fama_macbeth", "daily", 40),
    ],
)
def test_it_equals_compute_signals(theirs, factor, rebalance, window):
    derive = ["strev", "vol", "beta", "suv_m"]
    alpha = RollingAlpha(
        factor,
        {"mine": theirs.mine},
        derive,
        window,
        mask=theirs.liquid,
        groups=theirs.sector,
        rebalance=rebalance,
    )
    output = run(outputs(alpha) | {"liquid": theirs.liquid})
    options = {"group": "sector", "universe": "liquid", "rebalance": rebalance}
    panel = ap.panel_from_prices(
        theirs.table, "adj_close", characteristics=["mine"], derive=derive, **options
    )
    signals = ap.compute_signals(panel, factor, window)
    assert_serves(output, signals, signals.names[0], output["liquid"])


def test_a_user_s_term_is_hedged(theirs):
    derive, factor = ["strev", "mom", "vol", "beta", "suv_m"], ap.factors.Hedged("mine")
    output = run(outputs(RollingAlpha(factor, {"mine": theirs.mine}, derive, 24)))
    panel = ap.panel_from_prices(theirs.table, "adj_close", characteristics=["mine"], derive=derive)
    assert_serves(output, ap.compute_signals(panel, factor, 24), "mine_hedged")


def test_a_live_pipeline_is_a_library(theirs):
    output = run({f"r{days}": Returns(window_length=days) for days in (5, 10, 20)}, DAYS[60])
    panel = ap.panel_from_prices(theirs.table, "adj_close", derive=["mom", "vol", "beta"])
    result = ap.screen(output, panel, window=24)
    assert (result.table["verdict"] != "too short").sum() == 3
    assert "table_from_pipeline" in result.to_html()


def test_the_default_characteristics_and_a_field(theirs):
    table = theirs.table[["date", "asset", "adj_close", "close"]]
    signals = ap.compute_signals(ap.panel_from_prices(table, "adj_close"), "fama_macbeth", 12)
    assert_serves(run(outputs(RollingAlpha("fama_macbeth", window=12))), signals, "fama_macbeth")
    alpha = RollingAlpha(
        "fama_macbeth", derive="lme", window=12, fields={"market_cap": EquityPricing.close}
    )
    panel = ap.panel_from_prices(table.assign(market_cap=table["close"]), "adj_close", derive="lme")
    assert_serves(
        run(outputs(alpha)), ap.compute_signals(panel, "fama_macbeth", 12), "fama_macbeth"
    )


def test_neither_chunks_nor_later_bars_change_a_value(theirs):
    alpha = RollingAlpha(
        "full_blend", {"mine": theirs.mine}, ["w52h", "beta"], 24, mask=theirs.liquid
    )
    end = pd.Timestamp("2019-01-15")
    whole = run(outputs(alpha)).loc[:end]
    assert whole["weight"].any()
    for other in (
        run(outputs(alpha), end=end, chunk=11),
        run(outputs(alpha), end=end, bundle="cut"),
    ):
        np.testing.assert_allclose(other, whole, rtol=1e-9, atol=1e-13)


def test_its_outputs_are_ordinary_terms_that_share_one_fit(theirs):
    seen = []

    class Observer:
        @ap.hookimpl
        def after_refit(self, date):
            seen.append(date)

    plugins = [Observer()]
    first, second = (
        RollingAlpha("inside_alpha", derive=["strev", "vol"], window=24, plugins=plugins)
        for _ in "12"
    )
    mixed = first.alpha.zscore() + theirs.mine.zscore()
    smooth = SimpleMovingAverage(inputs=[second.weight], window_length=3)
    output = run(
        {"rank": first.alpha.rank(), "mixed": mixed, "smooth": smooth}, screen=first.p_value < 0.5
    )
    assert len(output) > 500
    assert output["rank"].notna().all()
    assert output["mixed"].notna().any()
    assert len(seen) == len(set(seen)) == 13


def test_factors_with_equal_estimators_share_a_fit_and_keep_their_own_values(root):
    seen = []

    class Observer:
        @ap.hookimpl
        def after_refit(self, date):
            seen.append(date)

    plugins, loose = [Observer()], ap.factors.InsideAlpha(level=0.5)
    factors = {"inside": "inside_alpha", "loose": loose, "outside": "outside_alpha"}
    terms = {
        key: RollingAlpha(one, derive=["strev", "vol"], window=24, plugins=plugins).signal
        for key, one in factors.items()
    }
    together = run(terms)
    assert len(seen) == len(set(seen)) == 13
    assert together["loose"].abs().sum() > together["inside"].abs().sum()
    for key, term in terms.items():
        np.testing.assert_array_equal(run({key: term})[key], together[key])
    assert len(seen) == 4 * 13  # each run fits only its own factors, once


@pytest.mark.parametrize("factor", ["inside_alpha_ungated", "alpha_blend", "fama_macbeth"])
def test_weights_stay_hedged_while_the_mask_moves(theirs, factor):
    options = {"derive": ["strev", "vol", "beta"], "window": 24, "mask": theirs.mine.top(28)}
    inside, alpha = RollingAlpha("inside_alpha", **options), RollingAlpha(factor, **options)
    terms = {"weight": alpha.weight, "first": inside.loading(0), "second": inside.loading(1)}
    output = run(terms).dropna()
    by_day = output["weight"].groupby(level=0)
    assert by_day.size().min() < 25
    np.testing.assert_allclose(by_day.sum(), 0, atol=1e-12)
    np.testing.assert_allclose(by_day.agg(lambda one: one.abs().sum()), 1)
    if factor == "inside_alpha_ungated":
        exposures = output[["first", "second"]].mul(output["weight"], axis=0).groupby(level=0).sum()
        np.testing.assert_allclose(exposures, 0, atol=1e-12)


def test_contributions_and_loadings_are_those_of_the_fit(theirs):
    derive = ["strev", "vol", "beta"]
    alpha, names = RollingAlpha("inside_alpha", derive=derive, window=24), ["const", *derive]
    terms = {name: alpha.contribution(name) for name in names}
    terms |= {"alpha": alpha.alpha, "first": alpha.loading(0), "second": alpha.loading(1)}
    output = run(terms)
    np.testing.assert_allclose(output[names].sum(axis=1, min_count=1), output["alpha"], atol=1e-15)
    np.testing.assert_allclose(run(terms, chunk=17), output, rtol=1e-8, atol=1e-13)
    panel = ap.panel_from_prices(theirs.table, "adj_close", derive=derive, end="2019-05")
    today, x = output.loc[END].dropna(), panel.to_frame().loc[panel.dates[-1]]
    fitted = ap.compute_signals(panel, "inside_alpha", 24).coefficients("inside_alpha")
    slopes = fitted["coefficient"].loc[panel.dates[-1]]
    np.testing.assert_allclose(today[names], (x[names] * slopes).loc[today.index], rtol=1e-6)
    for loading in ("first", "second"):
        on_x, misfit = np.linalg.lstsq(x.loc[today.index, names], today[loading])[:2]
        effects = on_x * np.linalg.norm(x[names], axis=0)
        assert misfit < 1e-12
        assert effects[np.abs(effects).argmax()] > 0
    with pytest.warns(ap.DataWarning, match="has 2 loadings"):
        assert run({"third": alpha.loading(2)}, END)["third"].isna().all()
    with pytest.raises(ap.InputError, match="'outside_alpha' has no loadings"):
        run({"first": RollingAlpha("outside_alpha", derive=derive, window=24).loading(0)}, END)
    with pytest.raises(ap.InputError, match="Did you mean 'vol'"):
        alpha.contribution("vols")


@pytest.mark.parametrize(("rebalance", "every"), [("weekly", "month"), ("monthly", "quarter")])
def test_a_term_keeps_the_sampling_that_its_user_gave_it(theirs, rebalance, every):
    slow = theirs.mine.downsample(f"{every}_start")
    given = {"slow": slow, "aliased": slow.alias("slow"), "daily": theirs.mine}
    terms = {
        name: RollingAlpha("fama_macbeth", {"mine": one}, window=12, rebalance=rebalance).signal
        for name, one in given.items()
    }
    output = run(terms, DAYS[-40])
    np.testing.assert_array_equal(output["slow"], output["aliased"])
    assert (output["slow"] - output["daily"]).abs().max() > 1e-4


class Sectors(DataSet):
    named = Column(object, missing_value=None)


def test_groups_may_be_named_by_strings(theirs):
    names = np.tile(np.array([None, "farms", "mills", "ships"]), (len(DAYS), 10))
    column = Sectors.named.specialize(DOMAIN)
    loaders = {column: DataFrameLoader(column, pd.DataFrame(names, DAYS))}
    given = {"named": Sectors.named.latest, "numbered": theirs.sector, "none": None}
    terms = {
        name: RollingAlpha("alpha_blend", derive=["strev", "vol"], window=24, groups=one).weight
        for name, one in given.items()
    }
    output = run(terms, DAYS[-40], loaders=loaders)
    np.testing.assert_allclose(output["named"], output["numbered"], atol=1e-14)
    assert (output["named"] - output["none"]).abs().max() > 1e-6


def test_a_week_ends_on_the_markets_own_last_day():
    days = sessions("2017-01-01", "2018-07-19", "XTAE")
    moves = np.random.default_rng(0).normal(0, 0.015, (len(days), 20))
    closes = (
        pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days).round(3).rename_axis(columns="asset")
    )
    table = closes.stack().rename("close").reset_index()
    options = {"derive": ["strev"], "rebalance": "weekly"}
    with scratch_bundle(read_bars(table, "close", Audit()), "XTAE") as bundle:
        data = bundles.load(bundle.name, bundle.environ)
        loader = EquityPricingLoader.without_fx(
            data.equity_daily_bar_reader, data.adjustment_reader
        )
        alpha = RollingAlpha("fama_macbeth", {"mine": EquityPricing.close}, window=20, **options)
        pipeline = Pipeline({"x": alpha.signal}, domain=EquityCalendarDomain("US", bundle.name))
        engine = SimplePipelineEngine(lambda column: loader, data.asset_finder)
        served = engine.run_pipeline(pipeline, days[-30], days[-1])["x"].unstack()
    assert set(served.index[served.diff().abs().max(axis=1) > 0].day_name()) == {"Sunday"}
    table = table.assign(mine=table["close"], asset=table["asset"] + 10)
    panel = ap.panel_from_prices(
        table, "close", characteristics=["mine"], calendar="XTAE", **options
    )
    right = ap.compute_signals(panel, "fama_macbeth", 20).wide("fama_macbeth").loc["2018-06-14"]
    np.testing.assert_allclose(served.loc["2018-06-17"], right, rtol=1e-6)


def test_it_shows_its_settings():
    shown = "RollingAlpha('alpha_blend', characteristics=['mom'], window=24, rebalance='monthly')"
    assert repr(RollingAlpha("alpha_blend", derive=["mom"], window=24)) == shown


def test_the_look_back_is_enough_and_no_less_is(root):
    alpha = RollingAlpha("fama_macbeth", derive=["mom"], window=12)
    first = DAYS[alpha.window_length]
    assert run(outputs(alpha), first, first)["weight"].any()
    with pytest.raises(NoDataOnDate):
        run(outputs(alpha), DAYS[alpha.window_length - 2], first)


def test_a_date_that_cannot_be_fitted_is_named(theirs):
    alpha = RollingAlpha(derive=["strev", "vol"], window=12, mask=theirs.mine.top(2))
    with pytest.warns(ap.DataWarning, match="'inside_alpha' gave none: over 20%"):
        assert run(outputs(alpha)).isna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"derive": ["lme"]}, "'lme' needs 'market_cap'.*fields="),
        ({"characteristics": ["mom"]}, "use derive="),
        ({"characteristics": {"mom": 3}}, "must be a Pipeline factor"),
        ({"characteristics": {"mom": Returns(window_length=5)}, "derive": "mom"}, "different name"),
        ({"mask": Returns(window_length=5)}, "must be a Pipeline Filter"),
        ({"groups": "sector"}, "must be a Pipeline Classifier"),
        ({"rebalance": "hourly"}, "Unknown rebalance schedule"),
        ({"factor": "inside"}, "Did you mean"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ap.InputError, match=message):
        RollingAlpha(**arguments)


def test_holdings_by_ticker_match_a_bundles_assets(root):
    panel = ap.panel_from_prices(table_from_bundle("whole"), "adj_close", derive=["strev"])
    report = ap.evaluate(ap.compute_signals(panel, "fama_macbeth", 12), panel)
    by_ticker = report.orders("fama_macbeth", {"S4": 100}, capital=1e5)
    asset = next(one for one in panel.assets if one.symbol == "S4")
    pd.testing.assert_frame_equal(
        by_ticker, report.orders("fama_macbeth", {asset: 100}, capital=1e5)
    )


def zipline_run(root, algorithm, bundle, **environment):
    line = f"run -b {bundle} -s 2019-03-01 -e 2019-06-28 --no-benchmark -o out.pickle -f".split()
    done = subprocess.run(
        [sys.executable, "-m", "zipline", *line, algorithm],
        cwd=root,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return pd.read_pickle(root / "out.pickle")


def test_the_example_trades_under_stock_zipline_run(root):
    results = zipline_run(root, ROOT / "examples" / "zipline_algorithm.py", "whole")
    assert results["gross_leverage"].iloc[-1] > 0.4
    assert abs(results["net_leverage"].iloc[-1]) < 0.1


@pytest.mark.ci
def test_the_example_finds_the_assets_of_a_csvdir_bundle(root):
    results = zipline_run(root, ROOT / "examples" / "zipline_algorithm.py", "csv")
    assert results["gross_leverage"].iloc[-1] > 0.4


ON_CSVDIR = """
import numpy as np
from zipline import api
from zipline.pipeline import Pipeline
from zipline.pipeline.domain import EquityCalendarDomain
import alpha_plugin as ap
from alpha_plugin.zipline import PipelineSignals, RollingAlpha, table_from_bundle

name, derive = "residual_reversal_ungated", ["strev", "vol"]
panel = ap.panel_from_prices(table_from_bundle("csv"), "adj_close", derive=derive)
stored = PipelineSignals(ap.compute_signals(panel, name, 12), "csv").term(name)

def initialize(context):
    alpha = RollingAlpha(name, derive=derive, window=12)
    terms = {"stored": stored, "live": alpha.signal, "weight": alpha.weight}
    api.attach_pipeline(Pipeline(terms, domain=EquityCalendarDomain("??", "XNYS")), "alphas")

def before_trading_start(context, data):
    output = api.pipeline_output("alphas")
    np.testing.assert_allclose(output["live"], output["stored"], atol=1e-9)
    api.record(gross=output["weight"].abs().sum())
"""


@pytest.mark.ci
def test_an_installed_plugins_factor_and_stored_signals_run_on_a_csvdir_bundle(root, tmp_path):
    shutil.copytree(ROOT / "examples" / "reversal_plugin", tmp_path / "source")
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site"]
    assert python("-m", "pip", "install", *flags, tmp_path / "source").returncode == 0
    (tmp_path / "algorithm.py").write_text(ON_CSVDIR)
    results = zipline_run(root, tmp_path / "algorithm.py", "csv", PYTHONPATH=str(tmp_path / "site"))
    assert results["gross"].min() > 0.8


def test_a_short_csvdir_bundle_is_named_as_the_cause(root):
    domain = EquityCalendarDomain("??", "XNYS")
    with pytest.warns(ap.DataWarning, match="The bundle starts less than the 2,1"):
        output = run({"weight": RollingAlpha().weight}, DAYS[-5], bundle="csv", domain=domain)
    assert output["weight"].isna().all()


def test_terms_of_different_models_are_never_confused(root):
    from sklearn.linear_model import Ridge

    def term(model):
        return RollingAlpha(model, derive=["strev", "vol"], window=12).signal

    penalties, reused = range(1, 21), Ridge()
    kept = [Ridge(alpha=one) for one in penalties]
    ways = {
        "kept": list(map(term, kept)),
        "inline": [term(Ridge(alpha=one)) for one in penalties],
        "changed": [term(reused.set_params(alpha=one)) for one in penalties],
    }
    assert term(kept[0]) is ways["kept"][0]
    columns = {f"{way} {n}": one for way, terms in ways.items() for n, one in enumerate(terms)}
    output = run(columns, END, END)
    right = output.filter(like="kept")
    assert len(right.T.drop_duplicates()) == len(penalties)
    for way in ("inline", "changed"):
        np.testing.assert_array_equal(output.filter(like=way), right)


@pytest.mark.ci
def test_the_readme_algorithm_runs(root, tmp_path):
    code = (ROOT / "README.md").read_text("utf-8").split("```py\n")[1].split("```")[0]
    # The defaults need more history than this bundle has.
    code = code.replace('"alpha_blend",', '"alpha_blend", derive=["mom", "vol"], window=36,')
    (tmp_path / "readme.py").write_text(code.replace("trading(", "trading(risk_window=36, "))
    assert zipline_run(root, tmp_path / "readme.py", "whole")["gross_leverage"].iloc[-1] > 0.3
