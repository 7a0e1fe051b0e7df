"""Use the excel, r, sas and dask extras once each. It writes to the current folder."""

from pathlib import Path

import pandas as pd
from distributed import Client

import alpha_plugin as ap

FILES = Path(__file__).resolve().parents[1] / "tests" / "files"


def read_whole_and_damaged(name: str) -> None:
    assert len(ap.read_table(FILES / name)) == len(pd.read_csv(FILES / "crsp_m.csv"))
    Path(name).write_bytes((FILES / name).read_bytes()[:300])
    try:
        ap.read_table(name)
    except ap.InputError:
        return
    raise AssertionError(f"A damaged {name} was read.")


if __name__ == "__main__":
    table = ap.simulate.market(40, 36).table
    table.to_excel("table.xlsx", index=False)
    assert len(ap.read_table("table.xlsx")) == len(table)
    read_whole_and_damaged("msf.rds")
    read_whole_and_damaged("msf.xpt")

    panel = ap.panel_from_returns(table, characteristics=["size", "value"])
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        on_dask = ap.compute_signals(panel, "fama_macbeth", window=24, client=client)
    alone = ap.compute_signals(panel, "fama_macbeth", window=24)
    pd.testing.assert_series_equal(on_dask["fama_macbeth"], alone["fama_macbeth"])
