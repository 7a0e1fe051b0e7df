"""A page's charts, whose axes are drawn by hand, against Matplotlib's own."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.report import charts, plots

pytestmark = pytest.mark.slow


def texts(picture):
    """Each piece of text, with its x and y in points."""
    found = []
    for node in ElementTree.fromstring(base64.b64decode(picture.svg)).iterfind(".//{*}text"):
        moved = re.search(r"translate\((\S+) (\S+)\)", node.get("transform", ""))
        place = moved.groups() if moved else (node.get("x"), node.get("y"))
        found.append((node.text, *map(float, place)))
    return sorted(found)


@pytest.fixture(scope="module")
def evaluation(signals, panel):
    return evaluation_of(ap.evaluate(signals, panel))


@pytest.mark.parametrize("kind", ["returns", "decay", "correlations", "buckets", "years"])
def test_the_labels_are_matplotlibs_and_in_its_places(evaluation, kind, monkeypatch):
    of_all = charts.OF_ALL.get(kind)
    chart = of_all(evaluation) if of_all else charts.OF_ONE[kind](evaluation, "inside_alpha")
    ours = texts(charts.pictures(chart)[0])
    monkeypatch.setattr(plots, "flatten_ticks", lambda *_: "")
    theirs = texts(charts.pictures(chart)[0])
    assert [one[0] for one in ours] == [one[0] for one in theirs]
    assert len(ours) > 5
    np.testing.assert_allclose([one[1:] for one in ours], [one[1:] for one in theirs], atol=4)
