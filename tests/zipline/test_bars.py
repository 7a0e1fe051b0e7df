"""The volumes that limit Zipline's fills."""

import numpy as np
import pandas as pd
import pytest

from alpha_plugin.audit import Audit

pytest.importorskip("zipline")
from alpha_plugin.zipline.bars import read_bars


@pytest.mark.parametrize(
    ("name", "given", "shares"),
    [("VOL", 200, 200), ("<vol>", 1500.5, 1500.5), ("vol", 0.25, np.inf)],
)
def test_vol_limits_fills_if_its_values_are_a_volume(name, given, shares):
    dates = pd.bdate_range("2022-01-03", periods=5)
    frame = pd.DataFrame({"date": dates, "asset": pd.Categorical(["ZAA"] * 5), "adj_close": 20.0})
    bars = read_bars(frame.assign(**{name: given}), "adj_close", Audit())
    assert (bars["volume"] == shares).all()
