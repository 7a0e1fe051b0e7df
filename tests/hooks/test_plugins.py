import re
import runpy
import shutil
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.hooks import specs
from tests.helpers import ROOT, assert_same_signals, cli, python, random_table, raw_panel

pytestmark = pytest.mark.slow


def latest(window):
    return window.returns[-1]


class Mine:
    @ap.hookimpl
    def register_factors(self):
        yield ap.Factor(latest)

    @ap.hookimpl
    def register_characteristics(self):
        return [ap.Characteristic("best", lambda history: history.returns(3).max(axis=0), months=3)]


def test_a_plugin_passed_in_adds_factors_and_characteristics_for_that_call_only():
    table = random_table(0, ragged=False)
    panel = ap.panel_from_returns(table, derive=["best"], normalize="none", plugins=[Mine()])
    expected = table.pivot(index="date", columns="asset", values="ret").rolling(3).max().dropna()
    np.testing.assert_array_equal(panel.to_frame()["best"].unstack(), expected)
    assert ap.compute_signals(panel, "latest", 30, plugins=[Mine()]).names == ["latest"]
    with pytest.raises(ap.InputError, match="Unknown factor 'latest'"):
        ap.compute_signals(panel, "latest", 30)


def test_a_duplicate_name_names_both_plugins(table):
    class Copycat:
        @ap.hookimpl
        def register_factors(self):
            return [ap.Factor(latest, name="inside_alpha")]

    with pytest.raises(ap.PluginError, match="'inside_alpha'.*'alpha-plugin'.*'Copycat'"):
        ap.compute_signals(raw_panel(table), window=40, plugins=[Copycat()])


@dataclass
class Unhashable:
    """Any two compare equal."""

    name: str = field(default="first", compare=False)
    seen: list = field(default_factory=list, compare=False)

    @ap.hookimpl
    def register_factors(self):
        return [ap.Factor(latest, name=self.name)]

    @ap.hookimpl
    def after_refit(self, date):
        self.seen.append(date)


class Hashable(Unhashable):
    def __hash__(self):
        return 0


class Incomparable(Unhashable):
    def __eq__(self, other):
        raise ValueError("The truth value of an array is ambiguous")


@pytest.mark.filterwarnings("error::alpha_plugin.PluginWarning")
@pytest.mark.parametrize("kind", [Unhashable, Hashable, Incomparable])
def test_each_object_loads_once_whatever_its_equality_or_hash(table, kind):
    first, second, names = kind("first"), kind("second"), ["first", "second", "latest"]
    plugins = [first, Mine, second, first, Mine]
    signals = ap.compute_signals(raw_panel(table), names, 40, plugins=plugins)
    assert signals.names == names
    assert first.seen == second.seen == signals.gates("first").index.tolist()


def test_an_equal_plugin_with_the_same_names_is_skipped_and_is_no_error(table):
    first, copy = Hashable(), Hashable()
    with pytest.warns(ap.PluginWarning, match="an equal plugin has already registered"):
        ap.compute_signals(raw_panel(table), "first", 40, plugins=[first, copy])
    assert first.seen
    assert not copy.seen


class Raises:
    @ap.hookimpl
    def register_factors(self):
        raise RuntimeError("no licence")


class WrongType:
    @ap.hookimpl
    def register_factors(self):
        return ["momentum"]


class Misspelt:
    @ap.hookimpl
    def register_factor(self):
        return []


class Unmarked:
    def register_factors(self):
        return []


@pytest.mark.parametrize("broken", [Raises, WrongType, Misspelt, Unmarked])
def test_a_broken_plugin_is_named_and_skipped(table, broken):
    with pytest.warns(ap.PluginWarning, match=f"'{broken.__name__}' was skipped") as caught:
        signals = ap.compute_signals(raw_panel(table), "latest", 40, plugins=[broken(), Mine()])
    assert len(caught) == 1
    assert signals.names == ["latest"]


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        (lambda history: np.ones(2), "one value per asset"),
        (lambda history: history.returns(13)[0], "declared look-back"),
        (lambda history: history.returns(3, skip=-1)[0], "0 <= skip"),
        (lambda history: history.latest("c1"), "not among its `fields`"),
    ],
)
def test_a_characteristic_is_held_to_its_contract(table, compute, message):
    with pytest.raises(ap.PluginError, match=message):
        ap.panel_from_returns(table, derive=[ap.Characteristic("odd", compute, months=12)])


@pytest.mark.ci
def test_the_example_plugin_installs_and_runs_beside_one_that_cannot_load(tmp_path, table):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "examples" / "reversal_plugin", source)
    install = python(
        "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target", site, source
    )
    assert install.returncode == 0, install.stderr
    broken = site / "broken-0.1.dist-info"
    broken.mkdir()
    (broken / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 0.1\n")
    (broken / "entry_points.txt").write_text("[alpha_plugin]\nbroken = no_such_module\n")

    listed = python("-m", "alpha_plugin", "factors", path=site)
    assert ["residual_reversal", "reversal", "1.2.0"] in [
        line.split()[:3] for line in listed.stdout.splitlines()
    ]
    assert "Plugin 'broken' was skipped" in listed.stderr

    table.to_csv(tmp_path / "data.csv", index=False)
    options = (
        "--returns ret --characteristics c1,c2 --window 24 --factors residual_reversal --out out"
    )
    ran = python("-m", "alpha_plugin", "run", "data.csv", *options.split(), path=site, cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert ap.load_signals(tmp_path / "out")["residual_reversal"].abs().max() > 0

    acme_table(table).to_csv(tmp_path / "acme.csv", index=False)
    checked = python("-m", "alpha_plugin", "check", "acme.csv", path=site, cwd=tmp_path)
    assert "Acme Data" in checked.stdout
    assert "The returns are taken from column 'PctChg'" in checked.stdout


def acme_table(table):
    names = {"date": "PriceDay", "asset": "SecCode", "ret": "PctChg"}
    return table.assign(ret=100 * table["ret"], BoardNo=np.arange(len(table)) % 7).rename(
        columns=names
    )


@pytest.mark.ci
def test_a_plugins_vendor_gives_keys_units_and_labels_in_memory_and_streamed(tmp_path, table):
    plugin = SimpleNamespace(
        **runpy.run_path(ROOT / "examples/reversal_plugin/residual_reversal.py")
    )
    plugins = [type("Acme", (), {"register_vendors": staticmethod(plugin.register_vendors)})]
    for year, rows in acme_table(table).groupby(table["date"].dt.year):
        rows.to_parquet(tmp_path / f"{year}.parquet", index=False)
    with pytest.raises(ap.InputError):
        ap.read_table(tmp_path)
    panel = ap.panel_from_returns(ap.read_table(tmp_path, plugins=plugins), plugins=plugins)
    right = ap.panel_from_returns(table)
    assert panel.characteristics == right.characteristics
    np.testing.assert_allclose(panel.to_frame()["next_return"], right.to_frame()["next_return"])
    options = {"characteristics": ["c1", "c2"], "plugins": plugins}
    scanned = ap.scan_panel(tmp_path, returns="PctChg", **options)
    signals = ap.compute_signals(scanned, "fama_macbeth", 12, jobs=2)
    assert_same_signals(
        signals, ap.compute_signals(ap.panel_from_returns(table, **options), "fama_macbeth", 12)
    )


@pytest.mark.ci
def test_the_manuals_plugin_installs_as_it_is_written(tmp_path):
    page = (ROOT / "docs" / "plugins.md").read_text().partition("## Hooks")[2]
    source = tmp_path / "source"
    source.mkdir()
    for language, file in (("python", "my_plugin.py"), ("toml", "pyproject.toml")):
        (source / file).write_text(re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1])
    flags = ["--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    assert python("-m", "pip", "install", *flags, source).returncode == 0
    listed = python("-m", "alpha_plugin", "factors", path=tmp_path / "site")
    assert "last_residual" in listed.stdout
    assert "best" in listed.stdout
    assert listed.stderr == ""


def test_a_plugin_can_rebuild_total_alpha_from_public_parts(panel):
    class Total(ap.Factor):
        def signal(self, fit, window):
            inside, outside = (self.gate(part, window) for part in (fit.inside, fit.outside))
            values = inside.values + np.nan_to_num(outside.values)
            estimate = ap.Estimate(values, exposures=inside.estimate.exposures)
            return ap.GatedSignal(estimate, values, diagnostics={"inside": inside.values.any()})

    signals = ap.compute_signals(
        panel, ["total_alpha", Total(ap.PricingErrorModel(), name="mine")], 36
    )
    np.testing.assert_allclose(
        signals.wide("mine", "weight"), signals.wide("total_alpha", "weight")
    )
    assert signals.gates("mine")["inside"].max() == 1

    class Short(ap.Factor):
        def signal(self, fit, window):
            return ap.GatedSignal(fit.inside, np.zeros(3))

    with pytest.raises(ap.PluginError, match=r"'short' failed on 20.*signal has shape \(3,\)"):
        ap.compute_signals(panel, Short(ap.PricingErrorModel(), name="short"), 36)


def test_a_users_risk_model_is_used_and_sees_only_the_past(panel):
    blend, windows = ap.compute_signals(panel, "alpha_blend", 36), []

    def same(window):
        windows.append(window)
        risk, rows = window.risk, np.arange(len(window.assets))
        loadings = pd.DataFrame(risk.exposures(rows), window.assets)
        return ap.RiskModel(loadings[::-1], pd.Series(risk.specific_variances, window.assets))

    def diagonal(window):
        return ap.RiskModel(np.empty((len(window.assets), 0)), np.full(len(window.assets), 0.01))

    ours, copied, other = (
        ap.evaluate(blend, panel, cost_bps=20, portfolio=ap.Portfolio.trading(risk_model=model))
        for model in (None, same, diagonal)
    )
    np.testing.assert_allclose(copied.weights, ours.weights, atol=1e-9)
    assert all(window.period_ends[-1] == window.date for window in windows)
    assert windows[-1].period_ends == tuple(panel.dates[-60:])
    held = other.weights["alpha_blend"]
    predicted = other.trades("alpha_blend")["predicted_volatility"]
    np.testing.assert_allclose(predicted, 0.1 * (held**2).groupby("date").sum() ** 0.5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda n: ap.RiskModel(np.ones((n + 1, 2)), np.ones(n)), "loadings have shape"),
        (lambda n: ap.RiskModel(np.ones(n), np.ones(n)), "loadings have shape"),
        (lambda n: ap.RiskModel(np.ones((n, 1)), np.ones(3)), "specific_variances has shape"),
        (lambda n: ap.RiskModel(np.ones((n, 1)), np.arange(n)), "not positive for 'SIM"),
        (lambda n: ap.RiskModel(np.full((n, 1), np.nan), np.ones(n)), "missing or infinite"),
        (np.eye, "not a RiskModel"),
        (lambda n: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_risk_model_is_refused_with_the_date(signals, panel, model, message):
    rule = ap.Portfolio.trading(risk_model=lambda window: model(len(window.assets)))
    with pytest.raises(ap.PluginError, match=rf"risk model failed on 20\d\d-.*{message}"):
        ap.evaluate(signals, panel, portfolio=rule)


def test_built_in_factors_are_listed_like_any_other():
    rows = [line.split()[:2] for line in cli("factors").output.splitlines()]
    for name in ("inside_alpha", "outside_alpha", "total_alpha", "outside_shock"):
        assert [name, "alpha-plugin"] in rows


def test_every_hook_is_documented():
    hooks = [name for name, item in vars(specs).items() if hasattr(item, "alpha_plugin_spec")]
    assert len(hooks) == 4
    for hook in hooks:
        assert f"`{hook}(" in (ROOT / "docs" / "plugins.md").read_text()


@pytest.mark.parametrize("usd", ["1000", 0, -1])
def test_a_vendors_unit_must_be_a_positive_number(usd):
    with pytest.raises(ap.InputError, match="usd_market_values of vendor 'Acme' must be positive"):
        ap.Vendor("Acme", signatures=["cap"], labels=None, usd_market_values={"cap": usd})
