import ast
import json
import re
import shutil
import zipfile

import jedi
import pytest

from tests.helpers import ROOT, python

pytestmark = pytest.mark.slow

SOURCES = {
    "alpha_plugin": "alpha_plugin",
    "factors": "alpha_plugin/factors",
    "hooks": "alpha_plugin/hooks",
}


def source_files(*patterns):
    for folder, installed in SOURCES.items():
        for pattern in patterns:
            for path in (ROOT / folder).rglob(pattern):
                yield path, f"{installed}/{path.relative_to(ROOT / folder).as_posix()}"


@pytest.mark.ci
def test_the_wheel_holds_every_module_and_nothing_else_at_top_level(tmp_path):
    for name in SOURCES:
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    built = python(
        "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", ".", cwd=tmp_path
    )
    assert built.returncode == 0, built.stderr
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    expected = {installed for _, installed in source_files("*.py", "*.html", "*.js", "py.typed")}
    assert {name for name in names if ".dist-info/" not in name} == expected


def test_modules_keep_out_of_each_others_private_members():
    reaches = []
    for path, _ in source_files("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {
            node.target.id for node in nodes if isinstance(getattr(node, "target", 0), ast.Name)
        }
        used = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in used if isinstance(node.ctx, ast.Store)}
        names = {node.attr for node in used} - own - {"_exit"}  # os._exit is public
        for node in nodes:
            if isinstance(node, ast.ImportFrom):
                names |= {alias.name for alias in node.names}
        reaches += [f"{path.name}: {name}" for name in names if re.match("_[a-zA-Z]", name)]
    assert reaches == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("from alpha_plugin.factors import Insi", "InsideAlpha"),
        ("import alpha_plugin as ap; ap.hookimpl.proj", "project_name"),
        ("import alpha_plugin as ap; ap.panel_from_prices(1, delisting_r", "delisting_return="),
    ],
)
def test_an_editor_completes_the_installed_package(typed, offered, tmp_path):
    # A fresh interpreter's path, as an editor has, and not this process's.
    path = json.loads(
        python("-c", "import sys, json; print(json.dumps(sys.path))", cwd=tmp_path).stdout
    )
    project = jedi.Project(tmp_path, sys_path=[folder for folder in path if folder])
    script = jedi.Script(typed, project=project, environment=jedi.InterpreterEnvironment())
    assert offered in [one.name for one in script.complete()]
