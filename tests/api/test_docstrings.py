"""Every public name is documented, and its example runs. Examples assume the usual imports."""

import ast
import doctest
import importlib
import inspect
import pydoc
import re
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.released.interface import HANDED_OUT, MODULES

pytestmark = pytest.mark.slow

PUBLIC = {
    name: getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}
# An object that can carry no docstring is described in its module's.
PUBLIC |= {"hookimpl": ap.hooks, "PAPER_CHARACTERISTICS": ap.factors}
NEEDS_ZIPLINE = {"backtest"}


def documented_parameters(thing):
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(thing) or "", re.DOTALL)
    headings = re.findall(r"^\w[\w, ]*", section[1], re.MULTILINE) if section else []
    return {name.strip() for heading in headings for name in heading.split(",")}


def documented_callables(thing):
    is_class = isinstance(thing, type) and not issubclass(thing, Exception)
    if inspect.isfunction(thing) or (is_class and thing.__name__ not in {*HANDED_OUT, "Estimator"}):
        yield thing
    for member, value in inspect.getmembers(thing) if is_class else []:
        if not member.startswith("_") and (callable(value) or hasattr(value, "__get__")):
            assert inspect.getdoc(value), member
            yield from filter(callable, [value])


@pytest.mark.parametrize("name", PUBLIC)
def test_documented_parameters_exist_and_have_the_defaults_stated(name):
    for function in documented_callables(PUBLIC[name]):
        actual = inspect.signature(function).parameters
        assert documented_parameters(function) <= set(actual), function
        stated = re.findall(r"^(\w+) : .*, default (.+)$", inspect.getdoc(function), re.MULTILINE)
        for parameter, default in stated:
            assert ast.literal_eval(default) == actual[parameter].default, (function, parameter)


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.ci
def test_the_example_runs(name, tmp_path, monkeypatch):
    if name in NEEDS_ZIPLINE and "alpha_plugin.zipline" not in MODULES:
        pytest.skip("needs the zipline extra")
    monkeypatch.chdir(tmp_path)
    text, names = (
        inspect.cleandoc(PUBLIC[name].__doc__),
        {"ap": ap, "np": np, "pd": pd, "Path": Path},
    )
    assert "Examples\n--------\n" in text
    with ExitStack() as cleanup, warnings.catch_warnings():
        if "BUNDLE" in text:
            from tests.zipline.bundles import ingest

            names["BUNDLE"] = ingest(cleanup, monkeypatch).name
        example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("function", [ap.panel_from_returns, ap.panel_from_prices, ap.scan_panel])
def test_help_shows_real_keywords(function):
    signature = pydoc.plain(pydoc.render_doc(function)).splitlines()[2]
    assert "delisting_return: 'float' = 0.0" in signature
    assert "**" not in signature
    with pytest.raises(TypeError, match="Did you mean 'calendar'"):
        function("anything", calender="LSE")
