"""Streaming takes what loading takes."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import alpha_plugin as ap
from tests.helpers import assert_same_signals, sessions

pytestmark = pytest.mark.slow

TRAITS = ["size", "value", "quality"]
TABLE = ap.simulate.market(40, 84).table


def by_year(table, change):
    def write(folder):
        for year, rows in table.groupby(table["date"].dt.year):
            part = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata()
            pq.write_table(change(part, year), folder / f"{year}.parquet")

    return write


def as_decimals(part, year):
    return (
        part.set_column(1, "asset", part["asset"].cast(pa.decimal128(25, 2)))
        if year > 2007
        else part
    )


def in_shanghai(folder):
    days, assets = sessions("2019-01-02", "2019-04-02", "SSE"), [f"S{i}" for i in range(39)]
    table = pd.MultiIndex.from_product([days, assets], names=["date", "asset"]).to_frame(
        index=False
    )
    table[["ret", *TRAITS]] = np.random.default_rng(0).normal(0, 0.01, (len(table), 4))
    utc = table["date"].dt.tz_localize("Asia/Shanghai").dt.tz_convert("UTC")
    table.assign(year=table["date"].dt.strftime("%Y%m"), date=utc).to_parquet(
        folder, partition_cols=["year"]
    )


WRITERS = {
    "a nullable partition": lambda folder: TABLE.assign(
        year=TABLE["date"].dt.year.astype("Int64")
    ).to_parquet(folder, partition_cols=["year"]),
    "a column added": by_year(
        TABLE, lambda part, year: part.drop(["quality"]) if year < 2008 else part
    ),
    "a column dropped": by_year(
        TABLE, lambda part, year: part.drop(["quality"]) if year > 2008 else part
    ),
    "identifiers that become decimals": by_year(
        TABLE.assign(asset=TABLE["asset"].str[3:].astype(int) + 10000), as_decimals
    ),
    "midnights in Shanghai": in_shanghai,
}


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.ci
def test_a_folder_streams_as_it_loads(name, tmp_path):
    WRITERS[name](tmp_path)
    options = {
        "returns": "ret",
        "characteristics": TRAITS,
        "calendar": "SSE" if "Shanghai" in name else "NYSE",
    }
    panels = [
        ap.panel_from_returns(ap.read_table(tmp_path), **options),
        ap.scan_panel(tmp_path, **options),
    ]
    loaded, streamed = (ap.compute_signals(one, "inside_alpha_ungated", 12) for one in panels)
    assert_same_signals(streamed, loaded)
    assert len(panels[0].assets) <= 40
