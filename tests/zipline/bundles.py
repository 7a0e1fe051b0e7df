from alpha_plugin.audit import Audit
from alpha_plugin.zipline.bars import read_bars
from alpha_plugin.zipline.scratch_bundle import scratch_bundle
from simulated_bars import simulated_bars


def ingest(cleanup, monkeypatch, table=None):
    """Make bars the user's own bundle, whose symbols are A0, A1 and so on."""
    bars = read_bars(simulated_bars(8) if table is None else table, "adj_close", Audit())
    bundle = cleanup.enter_context(scratch_bundle(bars, "NYSE"))
    monkeypatch.setenv("ZIPLINE_ROOT", bundle.environ["ZIPLINE_ROOT"])
    return bundle
