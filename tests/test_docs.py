"""Run each page's Python blocks and commands, in order, in an empty folder."""

import re
import shlex
from contextlib import ExitStack
from importlib.util import find_spec

import pytest

import alpha_plugin as ap
from tests.helpers import ROOT, cli

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted(page.resolve() for page in (ROOT / "docs").rglob("*.md"))]
# A comment that starts with "setup" makes what the page assumes that its reader has.
BLOCK = re.compile(
    r"^(?:```|<!-- )(python|sh|setup|output)\n(.*?)^(?:```|-->)", re.DOTALL | re.MULTILINE
)


def steps(page):
    """Pairs of a kind (python, command or output) and its text or arguments."""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language != "sh":
            yield language.replace("setup", "python"), code
            continue
        for line in code.replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["alpha-plugin"]:
                yield "command", words[1:]
            elif words[:2] == ["python", "-c"]:
                yield "python", words[2]


def case_of(page):
    """The guides draw many pages, and the page on large panels starts a Dask cluster."""
    is_long = page.parent.name == "guides" or page.stem in ("index", "scale")
    name = page.relative_to(ROOT).as_posix()
    return pytest.param(page, id=name, marks=pytest.mark.ci if is_long else ())


@pytest.mark.parametrize("page", [case_of(page) for page in PAGES if any(steps(page))])
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    if page.stem in ("zipline", "pipeline") and not find_spec("zipline"):
        pytest.skip("needs the zipline extra")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as cleanup:
        namespace = {"__name__": "__main__", "cleanup": cleanup, "monkeypatch": monkeypatch}
        printed = ""
        for kind, step in steps(page):
            if kind == "python":
                exec(compile(step, str(page), "exec"), namespace)
                printed = capsys.readouterr().out
            elif kind == "command":
                result = cli(*step)
                assert result.exit_code == 0, result.output
                printed = result.output
            else:
                assert step.strip()
                for line in step.replace("...", "\n").splitlines():
                    assert " ".join(line.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^):#]+)[)#]", text):
        assert (page.parent / link).exists(), link
    for script in re.findall(r"examples/[\w/]+(?:\.\w+)?", text):
        assert (ROOT / script).exists(), script
    link = f"({page.relative_to(ROOT).as_posix()})"
    assert page.name == "README.md" or link in PAGES[0].read_text(encoding="utf-8")


def test_the_api_page_has_every_public_name():
    listed = re.findall(
        r"^::: alpha_plugin\.(\w+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE
    )
    assert sorted(listed) == sorted({*ap.__all__, "factors", "zipline"})


def test_the_numbered_steps_of_contributing_are_in_the_code():
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| ((?:Run|Trade) \d) \| `(\S+\.py)` \|", text, re.MULTILINE)
    package = ROOT / "alpha_plugin"
    marked = [
        (step, path.relative_to(package).as_posix())
        for path in package.rglob("*.py")
        for step in re.findall(r"# ((?:Run|Trade) \d): ", path.read_text(encoding="utf-8"))
    ]
    assert listed == sorted(marked) != []
