import json

import pytest

from tests.helpers import cli, random_table

pytestmark = pytest.mark.slow

STUDY = """
files = ["panel.csv"]
returns = "ret"
characteristics = ["c1", "c2"]
start = 2001-03-01
window = 30
draws = 2

[run]
factors = "fama_macbeth"
cost-bps = 10
hedge = false

[trade]
window = 12
"""


@pytest.fixture
def study(tmp_path):
    random_table(0).to_csv(tmp_path / "panel.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def settings(folder):
    return json.loads((folder / "run.json").read_text())["settings"]


def test_flags_override_the_file_and_a_run_writes_the_file_that_repeats_it(study, tmp_path):
    result = cli("run", "--config", study, "--window", 36, "--out", tmp_path / "a")
    assert result.exit_code == 0, result.output
    first = settings(tmp_path / "a")
    assert (first["signals"]["window"], first["evaluation"]["cost_bps"]) == (36, 10)
    assert first["panel"]["characteristics"] == ["c1", "c2"]
    assert first["signals"]["factors"][0]["hedge"] is False
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "run.toml").write_text("mine")
    result = cli("run", "--config", tmp_path / "a" / "run.toml", "--out", tmp_path / "b")
    assert settings(tmp_path / "b") == first
    assert (tmp_path / "b" / "run.toml").read_text() == "mine"
    assert "2 characteristics" in cli("check", "--config", tmp_path / "a" / "run.toml").output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 3", "Unknown key 'windw'. Did you mean 'window'?"),
        ("[run]\ndraws = 3", "Unknown key 'draws' in [run]"),
        ("[rnu]\nwindow = 3", "Did you mean 'run'?"),
        ("window = 36.5", "--window"),
        ('expanding = "no"', "true or false"),
        ("window = ", "not TOML"),
        ('returns = [["ret"]]', "returns is nested too deeply"),
    ],
)
def test_a_bad_file_is_refused(study, tmp_path, text, message):
    study.write_text(text)
    result = cli("run", tmp_path / "panel.csv", "--config", study, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.output


@pytest.mark.parametrize(
    "text",
    [
        "returns = " + "[" * 2000 + "]" * 2000,
        "returns = " + "{a = " * 2000 + "1" + "}" * 2000,
        "[run]\nexpanding" + ".a" * 2000 + " = 1",
        "[run" + ' . "a"' * 2000 + "]",
    ],
    ids=["lists", "tables", "key", "heading"],
)
def test_a_deeply_nested_file_is_refused_in_one_line(study, tmp_path, text):
    study.write_text(text)
    result = cli("run", "--config", study, "--out", tmp_path / "out")
    assert result.exit_code == 2
    (line,) = result.output.splitlines()
    assert "study.toml" in line
    assert "nested too deeply" in line
