"""The help, the reference page of the flags, and warnings about flags that do nothing."""

import shlex

import numpy as np
import pytest
import typer

import alpha_plugin as ap
import option_reference
from alpha_plugin.api.signals import set_of
from alpha_plugin.cli import COMMANDS, app
from alpha_plugin.cli.inputs import choose_factors, warn_of_unused_flags
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.settings import SignalOptions
from tests.helpers import ROOT, cli, random_table, raw_panel

each_command = pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@each_command
def test_the_short_help_fits_one_screen(command):
    text = cli(command.name, "-h").output
    assert text == cli(command.name, "--help").output
    assert len(text.splitlines()) <= 50
    assert max(map(len, text.splitlines())) <= 80
    assert text.partition("Examples:")[2].count(f"alpha-plugin {command.name}") == 2


@each_command
def test_the_long_help_has_every_flag(command):
    text = cli(command.name, "--help-all").output
    assert max(map(len, text.splitlines())) <= 80
    for one in typer.main.get_command(app).commands[command.name].params:
        assert one.param_type_name == "argument" or f"{one.opts[0]}" in text


@each_command
def test_the_examples_use_real_flags(command):
    known = {f"--{name.replace('_', '-')}" for name in [*command.flags, "config"]}
    for example in command.examples:
        assert {word for word in shlex.split(example) if word.startswith("--")} <= known


def test_no_summary_is_cut_off():
    listed = " ".join(cli("-h").output.partition("Commands:")[2].split())
    for command in COMMANDS:
        assert command.function.__doc__.partition("\n")[0] in listed


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert page == option_reference.page(), "Run: make reference"


def test_a_flag_without_effect_is_named(tmp_path):
    random_table(0).to_parquet(tmp_path / "panel.parquet")
    flags = "--returns ret --characteristics c1,c2,c3,c4 --window 40 --n-factors 1 --level 0.0001"
    flags += " --correction bonferroni --no-hedge"
    result = cli("trade", tmp_path / "panel.parquet", *flags.split(), "--out", tmp_path)
    assert "--level, --correction, --no-hedge have no effect on 'alpha_blend'." in result.output


@pytest.mark.parametrize("name", [name for name in Registry().factors if name != "reversal"])
@pytest.mark.slow
@pytest.mark.ci
def test_the_warning_comes_just_when_a_flag_changes_nothing(name, recwarn):
    panel = raw_panel(random_table(3, n_dates=34))

    def weights(**flags):
        options = SignalOptions(factors=[name], **flags)
        factors = choose_factors(options, ())
        signals = ap.compute_signals(panel, factors, 30)
        recwarn.clear()
        warn_of_unused_flags(options, factors, set_of(signals), "own")
        return signals.to_frame("weight").to_numpy(), bool(recwarn.list)

    usual, is_warned = weights()
    assert not is_warned
    changes = {"level": 0.4, "correction": "by", "hedge": False, "n_factors": 1, "paper": True}
    for flag, value in changes.items():
        changed, is_warned = weights(**{flag: value})
        assert is_warned == np.allclose(changed, usual, rtol=0, atol=1e-12), flag
