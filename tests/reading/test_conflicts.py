"""When two rows conflict, the refusal names the column that tells them apart."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import cli

DAYS = pd.bdate_range("2022-01-03", periods=70).drop(["2022-01-17", "2022-02-21"])
CODES = [f"69000{number}.SH" for number in range(6)]
PRICES = pd.MultiIndex.from_product([DAYS, CODES], names=["date", "asset"]).to_frame(index=False)
PRICES["close"] = np.random.default_rng(0).uniform(50, 51, len(PRICES))


def refusal(*arguments):
    result = cli("check", *arguments)
    assert result.exit_code == 2
    return " ".join(result.output.split())


@pytest.mark.parametrize(
    ("column", "usual", "other"),
    [("SERIES", "EQ", "N1"), ("venue", 1, 7), ("share class", "", "B")],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_main_file(tmp_path, column, usual, other, step):
    table = PRICES.assign(**{column: usual}, turnover=np.arange(len(PRICES)), country="IN")
    second = table[:1].assign(**{column: other}, close=1040.5, turnover=12)
    pd.concat([table, second])[::step].to_csv(tmp_path / "prices.csv", index=False)
    said = refusal(tmp_path / "prices.csv", "--prices", "close")
    assert f"told apart by '{column}' ('{usual}' or '{other}'). Keep" in said


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "ts_code,ann_date,end_date,revenue,update_flag\n"
            "690001.SH,20220315,20211231,600.5,1\n690001.SH,20220315,20211231,590.5,0\n",
            "'update_flag' ('0' or '1')",
        ),
        (
            "asset,date,sales,basis\n690001.SH,2021-06-30,6.5,group\n690001.SH,2021-06-30,5,parent\n",
            "'basis' ('group' or 'parent')",
        ),
    ],
)
def test_accounts(tmp_path, text, expected):
    PRICES.to_csv(prices := tmp_path / "prices.csv", index=False)
    (accounts := tmp_path / "accounts.csv").write_text(text)
    assert f"apart by {expected}." in refusal(prices, "--prices", "close", "--accounts", accounts)


def test_rows_that_differ_only_in_a_measurement_name_no_label():
    with pytest.raises(ap.InputError, match=r"such pairs\)\. Keep one row"):
        ap.panel_from_prices(pd.concat([PRICES, PRICES[:1].assign(close=9.5)]), "close")
