"""Each figure that a report computes on arrays equals Alphalens' own, date by date."""

import alphalens
import numpy as np
import pandas as pd
import pytest
from alphalens import performance

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.evaluation import measures

pytestmark = pytest.mark.filterwarnings("ignore:An input array is constant")
SIGNALS = ["gated", "dense", "tied"]


@pytest.fixture(scope="module")
def report(signals, panel):
    dense = signals.details("inside_alpha")["alpha"]
    gaps = dense.where(np.random.default_rng(0).random(len(dense)) > 0.2)
    two_names = dense.index.get_level_values("date") == panel.dates[-5]
    own = {
        "gated": signals["outside_alpha"].mask(two_names),
        "dense": gaps,
        "tied": (dense / dense.std() / 2).round() + 10,
    }
    own["gated"].loc[dense.index[two_names][:2]] = [1.0, -1.0]
    return ap.evaluate(pd.DataFrame(own), panel)


def their_data(report, name):
    """Bucketed by Alphalens, from the values and returns alone."""
    ours = report.factor_data(name)
    factor, bins = ours["factor"], None
    if name == "gated":
        bins = [-np.inf, -np.finfo(float).smallest_subnormal, 0, np.inf]
    elif name == "tied":
        by_date = factor.groupby("date")
        factor, bins = (by_date.rank() - 0.5) / by_date.transform("size"), np.linspace(0, 1, 6)
    data = alphalens.utils.get_clean_factor(
        factor,
        ours[["21D"]],
        ours["group"],
        quantiles=5 if bins is None else None,
        bins=bins,
        max_loss=0,
    )
    return data.assign(factor=ours["factor"])


@pytest.mark.parametrize("name", SIGNALS)
def test_buckets(report, name):
    theirs = their_data(report, name)["factor_quantile"]
    assert theirs.nunique() >= 3
    assert report.factor_data(name)["factor_quantile"].tolist() == theirs.tolist()


@pytest.mark.parametrize("name", SIGNALS)
def test_ic(report, name):
    theirs = performance.factor_information_coefficient(their_data(report, name))["21D"]
    assert report.ic(name).index.equals(theirs.index)
    np.testing.assert_allclose(report.ic(name), theirs, atol=1e-12)
    assert report.summary.loc[name, "ic"] == pytest.approx(theirs.mean())
    assert report.decay([1]).loc[name, 1] == pytest.approx(theirs.mean())


@pytest.mark.parametrize("name", SIGNALS)
def test_bucket_returns_and_their_errors(report, name):
    data = their_data(report, name)
    means, errors = performance.mean_return_by_quantile(data)
    np.testing.assert_allclose(report.buckets(name)["mean_return"], means["21D"], atol=1e-14)
    np.testing.assert_allclose(report.buckets(name)["std_error"], errors["21D"], atol=1e-14)
    by_date = performance.mean_return_by_quantile(data, by_date=True, by_group=True)[0]["21D"]
    ours = evaluation_of(report).of_signal(measures.group_buckets, name)
    numbers = dict(zip(report.buckets(name).index, means.index, strict=True))
    ours = ours.assign(bucket=ours["bucket"].map(numbers)).set_index(["bucket", "date", "group"])
    np.testing.assert_allclose(
        ours["mean_return"].sort_index(), by_date.dropna().sort_index(), atol=1e-14
    )


@pytest.mark.parametrize("name", ["dense", "gated"])
def test_bucket_turnover(report, name):
    buckets = their_data(report, name)["factor_quantile"]
    ours = evaluation_of(report).of_signal(measures.bucket_turnover, name)
    dates = buckets.index.unique("date")
    for column, number in zip(ours, (1, buckets.max()), strict=True):
        theirs = performance.quantile_turnover(buckets, number).dropna()
        filled = dates.isin(buckets[buckets == number].index.unique("date"))
        follows = dates[1:][filled[1:] & filled[:-1]]  # Alphalens steps over an empty date
        assert len(follows) > 12
        np.testing.assert_allclose(ours.loc[follows, column], theirs[follows])
