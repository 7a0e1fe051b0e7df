"""Run each notebook, and check that the results stored in it are today's."""

import nbclient
import nbformat
import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.ci

NOTEBOOKS = ["backtest_portfolio", "screen_library", "add_to_library", "compare_signals"]


def results(notebook):
    """Warnings are left out, because one of them counts the days to today."""
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", [])]
    return [one["data"]["text/plain"].split() for one in outputs if "data" in one]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_gives_the_results_that_it_shows(name, tmp_path):
    stored = nbformat.read(ROOT / "examples" / f"{name}.ipynb", as_version=4)
    shown = results(stored)
    assert len(shown) >= 4
    assert results(nbclient.execute(stored, cwd=str(tmp_path))) == shown
    assert f"({name}.ipynb)" in (ROOT / "examples" / "README.md").read_text()
