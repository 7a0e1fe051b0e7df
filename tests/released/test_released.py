"""Today's code against the record of each release. A record is never made again."""

import json
import shutil
import tomllib
from dataclasses import make_dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import assert_same_signals, cli
from tests.released import account_program, interface, program, trading_program
from tests.released.commands import COMMANDS
from tests.released.corrected import CORRECTED, Correction

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
each_release = pytest.mark.parametrize("release", CORRECTED)
# In 63f6b98 the panel functions took these as `**options`, so its record does not list them.
PANEL_KEYWORDS = dict.fromkeys(
    "date asset group characteristics derive rebalance start end risk_free universe top by "  # noqa: SIM905
    "delisting return_unit date_order".split()
) | {
    "normalize": "rank",
    "calendar": "NYSE",
    "balanced": False,
    "delisting_return": 0.0,
    "plugins": (),
}


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """The figures and the objects of every release's program."""
    figures, objects = {}, {}
    for source in (program, trading_program, account_program):
        more_figures, more_objects = source.run(tmp_path_factory.mktemp("run"))
        figures, objects = figures | more_figures, objects | more_objects
    return figures, objects


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def with_panel_keywords(entry):
    if "options" not in entry.get("parameters", {}):
        return entry
    keywords = {
        key: {"kind": "KEYWORD_ONLY", "default": repr(default)}
        for key, default in PANEL_KEYWORDS.items()
    }
    kept = {key: one for key, one in entry["parameters"].items() if key != "options"}
    return {"parameters": kept | keywords}


def changed_figures(then, now, corrections):
    """The (row, column) of each figure that differs and is not listed as corrected."""
    changed = set()
    for column, old in then.items():
        new = now[column].reindex(then.index)
        if old.dtype.kind in "fi":
            is_same = np.isclose(new.astype(float), old, rtol=1e-7, atol=1e-11, equal_nan=True)
        else:
            is_same = new.fillna("") == old.fillna("")
        changed |= {(row, column) for row in then.index[~is_same]}
    for row in then.index.symmetric_difference(now.index):
        changed |= {(row, column) for column in then.columns}
    for one in corrections:
        listed = {cell for cell in changed if cell[1] in one.columns}
        listed = {cell for cell in listed if one.rows is None or cell[0] in one.rows}
        assert listed, f"Nothing changed under {one}."
        assert {row for row, _ in listed} >= set(one.rows or []), f"Too many rows in {one}."
        changed -= listed
    return sorted(changed)


def assert_same_figures(release, table, then, now):
    corrections = [one for one in CORRECTED[release] if one.table == table]
    assert changed_figures(then, now, corrections) == [], table
    if not corrections:
        assert list(now.index) == list(then.index), table


@each_release
def test_every_public_name_takes_the_calls_that_it_took(release, outcome):
    then = recorded(release, "interface")["names"]
    now = interface.names() | interface.results(outcome[1]) | interface.hooks()
    has_zipline = "alpha_plugin.zipline" in interface.MODULES
    names = [name for name in then if has_zipline or ".zipline." not in name]
    assert [name for name in names if name not in now] == []
    broken = {
        name: list(interface.broken_entry(with_panel_keywords(then[name]), now[name]))
        for name in names
    }
    assert {name: problems for name, problems in broken.items() if problems} == {}


@each_release
def test_every_command_takes_the_flags_that_it_took(release):
    now = interface.commands()
    for command, then in recorded(release, "interface")["commands"].items():
        assert list(interface.broken_command(then, now[command])) == [], command


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda b, a=1, *, c=2: 0, "a has moved"),
        (lambda a, *, b=1, c=2: 0, "b has moved"),
        (lambda a, /, b=1, *, c=2: 0, "a is now POSITIONAL_ONLY"),
        (lambda a, b=1, *, c=3: 0, "the default of c was 2"),
        (lambda a, b=1, *, c=2, d: 0, "d is new, and required"),
    ],
)
def test_the_guard_sees_a_broken_call(now, problem):
    then = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert problem in interface.broken_calls(then, interface.parameters(now))


def test_a_default_that_is_a_dataclass_may_gain_fields_but_not_change_them():
    def taking(**fields):
        default = make_dataclass("Rule", list(fields))(**fields)
        return interface.parameters(lambda rule=default: 0)

    assert not list(interface.broken_calls(taking(cap=2), taking(cap=2, names=None)))
    assert list(interface.broken_calls(taking(cap=2), taking(cap=3, names=None)))
    assert list(interface.broken_calls(taking(cap=2), taking(names=None)))


def test_a_correction_leaves_the_rest_of_its_column_guarded():
    then = pd.DataFrame({"x": [1.0, 2.0, 3.0]}, ["a", "b", "c"])
    now, corrections = then.assign(x=[9.0, 9.0, 3.0]), [Correction("t", ["x"], "why", ["a"])]
    assert changed_figures(then, now, corrections) == [("b", "x")]
    with pytest.raises(AssertionError, match="Nothing changed"):
        changed_figures(then, then, corrections)


@each_release
def test_the_program_gets_the_numbers_that_it_got(release, outcome):
    for name, figures in recorded(release, "figures").items():
        then = pd.DataFrame(**figures).astype(float)
        assert_same_figures(release, name, then, program.plain(outcome[0][name]))


@each_release
def test_its_saved_run_opens_whole(release):
    folder = HERE / release / "run"
    loaded, manifest = ap.load_signals(folder), json.loads((folder / "run.json").read_text())
    stored = pd.read_parquet(folder / "details.parquet").set_index(["date", "asset"])
    assert loaded.names == list(dict.fromkeys(stored["factor"]))
    for name, rows in stored.groupby("factor"):
        columns = ["alpha", "std_error", "signal", "weight"]
        assert list(loaded.details(name).index) == list(rows.index)
        np.testing.assert_array_equal(loaded.details(name)[columns], rows[columns])
        described = manifest["signals"][name]
        assert loaded.gates(name)["passed"].tolist() == described["gates"]["passed"]
        causes = loaded.skipped.query("factor == @name")["cause"]
        assert causes.tolist() == list(described["skipped"].values())


@pytest.mark.parametrize(
    ("release", "arguments"),
    [
        ("63f6b98", [program.RAGGED, *program.RUN.split()]),
        *(
            (one, ["--config", HERE / one / "run" / "run.toml", "--end", "2005"])
            for one in COMMANDS
        ),
    ],
    ids=["63f6b98", *COMMANDS],
)
@pytest.mark.ci
def test_an_update_continues_its_saved_run(release, arguments, tmp_path):
    shutil.copytree(HERE / release / "run", tmp_path / "updated")
    for out, flags in (("updated", ["--update"]), ("whole", [])):
        result = cli("run", *arguments, *flags, "--out", tmp_path / out)
        assert result.exit_code == 0, result.output
    updated = ap.load_signals(tmp_path / "updated")
    assert_same_signals(updated, ap.load_signals(tmp_path / "whole"))
    pd.testing.assert_frame_equal(
        updated.coefficients("inside_alpha"),
        ap.load_signals(tmp_path / "whole").coefficients("inside_alpha"),
    )
    before = ap.load_signals(HERE / release / "run").details("inside_alpha")
    assert len(updated.details("inside_alpha")) > len(before)
    np.testing.assert_allclose(
        updated.details("inside_alpha").loc[before.index], before, rtol=1e-9, atol=1e-12
    )


def read_result(path):
    """A command's CSV file, with each row labelled by the columns that identify it."""
    table = pd.read_csv(path).drop(columns="signal_age_days", errors="ignore")  # it counts to today
    keys = "date asset signal window n_factors gate alpha variance k test characteristic"
    labels = table.filter(keys.split()).astype(str).agg(" ".join, axis=1)
    return table.set_axis(labels)


def read_options(path):
    """A command's TOML file, with the paths in it made absolute."""
    options = tomllib.loads(path.read_text())
    options |= options.pop(path.stem)
    assert options.pop("out") == "."
    for key in options.keys() & {"files", "holdings", "quotes", "signals"}:
        options[key] = [(path.parent / one).resolve() for one in np.atleast_1d(options[key])]
    return options


def recorded_commands():
    """Each line is typed for the latest release that has it, and every saved TOML file is used."""
    latest = {name: release for release, lines in COMMANDS.items() for name in lines}
    yield from ((release, name, "flags") for name, release in latest.items())
    for release, lines in COMMANDS.items():
        yield from (pytest.param(release, name, "toml", marks=pytest.mark.ci) for name in lines)


@pytest.mark.parametrize(("release", "name", "way"), list(recorded_commands()))
def test_a_command_writes_the_files_that_it_wrote(release, name, way, tmp_path):
    typed, folder = COMMANDS[release][name], HERE / release / name
    if typed[0] == "backtest" and not find_spec("zipline"):
        pytest.skip("needs the zipline extra")
    saved = folder / f"{typed[0]}.toml"
    arguments = typed if way == "flags" else [typed[0], "--config", saved]
    if "--cash" in typed and way == "toml":  # the cash goes out of date, so it is never saved
        arguments += typed[typed.index("--cash") :][:2]
    result = cli(*arguments, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert read_options(tmp_path / saved.name) == read_options(saved)
    for path in folder.glob("*.csv"):
        then, now = read_result(path), read_result(tmp_path / path.name)
        assert list(now.columns[: then.shape[1]]) == list(then.columns)
        assert_same_figures(release, f"{name}/{path.name}", then, now)


def test_a_saved_trade_folder_is_known_as_ours_and_replaced(tmp_path):
    shutil.copytree(HERE / "a96f276" / "trade", tmp_path, dirs_exist_ok=True)
    result = cli(*COMMANDS["a96f276"]["trade"], "--capital", "200000", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "for a capital of 200,000" in (tmp_path / "trade.html").read_text()


def test_a_saved_run_keeps_its_coefficients_and_explanations():
    folder = HERE / "a96f276" / "run"
    loaded, manifest = ap.load_signals(folder), json.loads((folder / "run.json").read_text())
    inside, blend = (manifest["signals"][name]["gates"] for name in ("inside_alpha", "alpha_blend"))
    table = loaded.coefficients("inside_alpha").xs("c2", level="characteristic")
    assert table["coefficient"].tolist() == inside["coefficient: c2"]
    assert table["std_error"].tolist() == inside["std_error: c2"]
    assert list(loaded.gates("inside_alpha")) == ["estimated", "passed", "by_chance"]
    options = {"characteristics": program.TRAITS, "group": "group", "end": "2004-02"}
    panel = ap.panel_from_returns(ap.read_table(trading_program.GROUPED), **options)
    parts = loaded.explain("alpha_blend", "A002", panel=panel)
    assert parts["coefficient"]["c2"] == blend["inside weight: c2"][-1]
