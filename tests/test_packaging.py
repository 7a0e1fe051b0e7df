import ast
import json
import re
import shutil
import zipfile
from collections import Counter

import jedi
import pytest

from tests.helpers import ROOT, python

SOURCES = {
    "alpha_plugin": "alpha_plugin",
    "factors": "alpha_plugin/factors",
    "hooks": "alpha_plugin/hooks",
}
LAYERS = [
    {"errors", "audit", "progress"},
    {"model"},
    {"timing"},
    {"reading"},
    {"panel", "simulate"},
    {"engine"},
    {"estimators"},
    {"factors"},
    {"hooks"},
    {"portfolio"},
    {"evaluation"},
    {"storage", "report", "zipline"},
    {"scale"},
    {"api", "cli", "__init__", "__main__"},
]


def source_files(*patterns):
    for folder, installed in SOURCES.items():
        for pattern in patterns:
            for path in (ROOT / folder).rglob(pattern):
                yield path, f"{installed}/{path.relative_to(ROOT / folder).as_posix()}"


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
    expected = {installed for _, installed in source_files("*.py", "*.html", "py.typed")}
    assert {name for name in names if ".dist-info/" not in name} == expected


@pytest.mark.parametrize("layer", range(len(LAYERS) - 1))
def test_each_layer_imports_only_from_those_above(layer):
    allowed, checked = set().union(*LAYERS[: layer + 1]), 0
    for path, installed in source_files("*.py"):
        if installed.split("/")[1].removesuffix(".py") in LAYERS[layer]:
            checked += 1
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("alpha_plugin"):
                    assert [*node.module.split("."), node.names[0].name][1] in allowed, path
                if isinstance(node, ast.Import) and LAYERS[layer] == {"model"}:
                    assert node.names[0].name != "pandas", path
    assert checked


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
        names = {node.attr for node in used} - own
        for node in nodes:
            if isinstance(node, ast.ImportFrom):
                names |= {alias.name for alias in node.names}
        reaches += [f"{path.name}: {name}" for name in names if re.match("_[a-zA-Z]", name)]
    assert reaches == []


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path, _ in source_files("[!_]*.py"))
    assert {folder.name: size for folder, size in sizes.items() if size > 16} == {}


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
