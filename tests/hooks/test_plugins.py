import shutil

import numpy as np
import pytest

import alpha_plugin as ap
from alpha_plugin.hooks import specs
from tests.helpers import ROOT, cli, python, random_table, raw_panel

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


def test_built_in_factors_are_listed_like_any_other():
    rows = [line.split()[:2] for line in cli("factors").output.splitlines()]
    for name in ("inside_alpha", "outside_alpha", "total_alpha", "outside_shock"):
        assert [name, "alpha-plugin"] in rows


def test_every_hook_is_documented():
    hooks = [name for name, item in vars(specs).items() if hasattr(item, "alpha_plugin_spec")]
    assert len(hooks) == 3
    for hook in hooks:
        assert f"`{hook}(" in (ROOT / "docs" / "plugins.md").read_text()
