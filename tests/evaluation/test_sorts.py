"""The sort table against plain pandas and statsmodels, on a simulated table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alpha_plugin as ap
from alpha_plugin.evaluation.factor_data import quantile_of


@pytest.fixture(scope="module")
def table():
    rng, dates = np.random.default_rng(0), pd.date_range("2010-01-31", periods=40, freq="ME")
    index = pd.MultiIndex.from_product([dates, range(61)], names=["date", "asset"])
    table = pd.DataFrame(rng.normal(size=(len(index), 3)), index, ["ret", "x", "mine"])
    table = table.assign(ret=0.05 * table["ret"], mktcap=rng.lognormal(size=len(index)))
    table["nyse"] = rng.random(len(index)) < 0.6
    table.loc[rng.random(len(index)) < 0.05, "mine"] = np.nan
    table.loc[rng.random(len(index)) < 0.05, "mktcap"] = np.nan
    return table


def evaluate(table):
    panel = ap.panel_from_returns(table, "ret", characteristics=["x"])
    return ap.evaluate(table["mine"], panel)


def by_pandas(table, bins, weight, within, breakpoints):
    def cut(rows, column, count):
        if breakpoints is None:
            return pd.qcut(rows[column], count, labels=False) + 1
        edges = pd.qcut(rows[column][rows[breakpoints]], count, retbins=True)[1]
        return pd.cut(rows[column], [-np.inf, *edges[1:-1], np.inf], labels=False) + 1

    def each(rows, keys, column, count):
        return pd.concat(cut(part, column, count) for _, part in rows.groupby(keys))

    rows = table.assign(next=table["ret"].groupby("asset").shift(-1), one=1.0)
    rows = rows.dropna(subset=["next", "mine", within or "one"])
    rows["third"] = each(rows, "date", within, 3) if within else 1
    rows["bin"] = each(rows, ["date", "third"], "mine", bins)
    rows = rows.assign(w=rows[weight or "one"], gain=rows[weight or "one"] * rows["next"])
    sums = rows.dropna(subset="w").groupby(["third", "date", "bin"])[["gain", "w", "one"]].sum()
    returns, names = (sums["gain"] / sums["w"]).unstack(), sums["one"].unstack()
    returns["high-low"], names["high-low"] = returns[bins] - returns[1], names[bins] + names[1]
    for third, part in returns.groupby("third"):
        for label, values in part.items():
            values = values.dropna().to_numpy()
            robust = {"maxlags": int(4 * (len(values) / 100) ** (2 / 9)), "use_correction": True}
            fit = sm.OLS(values, np.ones(len(values))).fit(cov_type="HAC", cov_kwds=robust)
            yield 12 * values.mean(), fit.tvalues[0], names.loc[third, label].mean()


@pytest.mark.parametrize("breakpoints", [None, "nyse"])
@pytest.mark.parametrize("within", [None, "mktcap"])
@pytest.mark.parametrize(("bins", "weight"), [(5, None), (3, "mktcap")])
def test_sorts_equal_plain_pandas(table, bins, weight, within, breakpoints):
    found = evaluate(table).sorts("mine", bins, weight, within, breakpoints)
    assert list(found.columns) == ["annual_return", "t", "names"]
    assert list(found.index.get_level_values("bin")[: bins + 1]) == [
        *range(1, bins + 1),
        "high-low",
    ]
    expected = list(by_pandas(table, bins, weight, within, breakpoints))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_gated_signal_is_sorted_by_its_sign(signals, panel):
    report = ap.evaluate(signals[["inside_alpha"]], panel)
    data, found = report.factor_data("inside_alpha"), report.sorts("inside_alpha")
    means = data.iloc[:, 0].groupby([np.sign(data["factor"]), "date"]).mean().unstack(0)
    assert list(found.index) == ["short", "flat", "long", "high-low"]
    expected = [*means.mean(), (means[1] - means[-1]).mean()]
    np.testing.assert_allclose(found["annual_return"], 12 * np.array(expected))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cut", [0.5, -0.5])
def test_the_spread_of_a_flag_is_its_higher_value_less_its_lower(table, sign, cut):
    flagged = table.assign(mine=sign * (table["mine"] > cut).astype(float))
    found = evaluate(flagged).sorts("mine").loc["high-low"]
    means = table["ret"].groupby("asset").shift(-1).groupby(["date", flagged["mine"]]).mean()
    assert found["annual_return"] == pytest.approx(12 * means.unstack().diff(axis=1).mean().iloc[1])
    assert found["names"] == 61


def test_later_weights_change_no_earlier_sort(table):
    later = table.index.get_level_values("date") >= "2012-01-31"
    changed = table.assign(mktcap=table["mktcap"].mask(later, 1 / table["mktcap"]))
    first, second = (evaluate(one) for one in (table, changed))
    early = [one.between(end="2012-01").sorts("mine", weight="mktcap") for one in (first, second)]
    assert early[0].equals(early[1])
    assert not first.sorts("mine", weight="mktcap").equals(second.sorts("mine", weight="mktcap"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weight": "x"}, "weight= must not be negative"),
        ({"breakpoints": "mktcap"}, "breakpoints= must be 1 or 0"),
        ({"within": "mktcp"}, "Did you mean 'mktcap'"),
        ({"bins": 1}, "bins must be"),
    ],
)
def test_a_wrong_column_is_refused(table, arguments, message):
    with pytest.raises(ap.InputError, match=message):
        evaluate(table).sorts("mine", **arguments)


def test_the_page_shows_the_spread_by_value_and_by_size(table):
    report = evaluate(table)
    by_value = report.sorts("mine", weight="mktcap").loc[["high-low"]]
    by_size = report.sorts("mine", within="mktcap").xs("high-low", level="bin")
    cells = [f"<td>{r:.1%} ({t:.1f})</td>" for r, t, _ in pd.concat([by_value, by_size]).values]
    assert "".join(cells) in report.to_html()


def test_a_rating_with_breakpoints_fills_both_end_bins_on_every_date(table):
    rated = table.assign(mine=np.sign(table["mine"].round()))
    report = evaluate(rated)
    rated["next"] = rated["ret"].groupby("asset").shift(-1)
    means = rated.groupby(["date", "mine"])["next"].mean().unstack()
    found = report.sorts("mine", breakpoints="nyse").loc["high-low", "annual_return"]
    assert found == pytest.approx(12 * (means[1] - means[-1]).mean())


@pytest.mark.parametrize("count", [2, 3, 5, 10])
def test_quantiles_are_those_of_qcut_at_any_length_and_with_ties(count):
    rng = np.random.default_rng(count)
    for size in range(2, 80):
        for values in (rng.normal(size=size), rng.integers(0, 40, size) / 4):
            right, edges = pd.qcut(values, count, labels=False, retbins=True, duplicates="drop")
            if len(edges) == count + 1:
                assert quantile_of(values, count).tolist() == right.tolist()
