import runpy

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("backtest_portfolio", "shares"),
        ("add_to_library", "r_squared"),
        ("compare_signals", "report.html"),
    ],
)
def test_an_example_runs_and_says_it_is_simulated(name, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert output.startswith("Simulated results")
    assert expected in output
