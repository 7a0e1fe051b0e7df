"""Read the user's own signals and align them to a panel's rebalance dates."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.factor import require_name, to_weights, untested
from alpha_plugin.engine.signal_set import (
    SignalHistory,
    SignalHistoryBuilder,
    SignalSet,
    merge_signals,
)
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Ints
from alpha_plugin.panel.checks import warn_of_leaks
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.columns import later_columns
from alpha_plugin.reading.identifiers import kind_of
from alpha_plugin.reading.lookup import Lookup, published_days
from alpha_plugin.reading.numbers import looks_numeric
from alpha_plugin.reading.tidy import VALUE, as_pandas, numbers_in
from alpha_plugin.settings import Frame

SignalInput: TypeAlias = "SignalSet | Frame | Mapping[str, Frame]"
TAKEN_FROM = "alpha_plugin_signal"  # marks, in its attrs, a Series that came from `Signals`


def gather(sources: Sequence[SignalInput], outcomes: Outcomes, audit: Audit) -> SignalSet:
    """Merge computed signals and the user's own into one `SignalSet`."""
    runs = []
    for source in sources:
        if isinstance(source, SignalSet):
            runs.append(source)
        else:
            runs += [
                SignalSet({name: history}, {}, {})
                for name, history in _read_user_signals(source, outcomes, audit)
            ]
    if not runs:
        raise InputError("There is no signal to evaluate.")
    return merge_signals(runs)


def _read_user_signals(
    source: Any, outcomes: Outcomes, audit: Audit
) -> Iterator[tuple[str, SignalHistory]]:
    panel = outcomes.panel
    named = source.items() if isinstance(source, Mapping) else [(None, source)]
    for name, data in named:
        data = as_pandas(data)
        if isinstance(data, pd.Series) and data.attrs.get(TAKEN_FROM, "") == (name or data.name):
            origin = data.attrs[TAKEN_FROM]
            audit.warn(
                f"{origin!r} was given as a Series, so it is weighted by its values and loses any "
                f"hedge. signals[[{origin!r}]] keeps its own weights."
            )
        lookup = Lookup.open(data, audit)
        lookup.key_by(panel.identifier_kind, panel.assets)
        published = published_days(lookup, panel.grid)
        frame, columns = lookup.frame, _signal_columns(name, lookup)
        for column in columns:
            is_unnamed = columns == [VALUE] and VALUE not in pd.DataFrame(data).columns
            label = name if name is not None else "signal" if is_unnamed else str(column)
            given = frame[column].notna().to_numpy()
            values = frame.loc[given, ["date", "asset", column]]
            known = None if published is None else published[given]
            yield require_name(label), _align(label, values, known, outcomes, audit)


def _signal_columns(name: str | None, lookup: Lookup) -> list[Hashable]:
    frame, keys = lookup.frame, list(lookup.keys.values())
    numeric: list[Hashable] = [
        column for column in frame.columns[2:] if looks_numeric(frame[column])
    ]
    labels = names.vendor_labels([*frame.columns, *keys])
    later = [column for column in later_columns(frame.columns[2:], keys) if column in numeric]
    columns = [
        column
        for column in numeric
        if column not in later and not kind_of(column) and names.fold(column) not in labels
    ]
    if later and columns:
        lookup.audit.warn(f"Not taken as signals, as they hold later returns: {listing(later)}.")
    columns = columns or numeric
    if not columns or (name is not None and len(columns) > 1):
        raise InputError(
            f"A signal needs one column of numbers; {name or 'this table'!r} has {len(columns)}."
        )
    if suspect := [column for column in columns if column in later] or later_columns([name or ""]):
        lookup.audit.warn(
            f"Signal {listing(suspect)} is named like a later return. If it holds realised "
            "returns rather than forecasts, its backtest has look-ahead bias.",
            is_serious=True,
        )
    return columns


def _align(
    name: str, frame: pd.DataFrame, published: Ints | None, outcomes: Outcomes, audit: Audit
) -> SignalHistory:
    """Give each rebalance date the latest value that became known since the previous one."""
    panel = outcomes.panel
    rows = outcomes.rows_of(f"Signal {name!r}", frame, published, audit)
    values = np.append(numbers_in(frame, frame.columns[2], audit), np.nan)[rows]
    if np.isnan(values).all():
        raise InputError(
            f"Signal {name!r} has no value on the panel's dates, {panel.dates[0]:%Y-%m-%d} to "
            f"{panel.dates[-1]:%Y-%m-%d}; its dates run from {frame['date'].min():%Y-%m-%d} to "
            f"{frame['date'].max():%Y-%m-%d}."
        )
    audit.count(f"{name}: values outside the panel or superseded", len(frame) - (rows >= 0).sum())
    by_date = outcomes.by_date(values)
    pairs = [
        (one[:, None], snapshot.next_returns)
        for one, snapshot in zip(by_date, panel.snapshots, strict=True)
    ]
    warn_of_leaks([f"Signal {name!r}"], pairs, audit)
    history = SignalHistoryBuilder()
    for t, signal in enumerate(by_date):
        if np.isnan(signal).all():
            history.explain(t, "no value was given")
        else:
            gated = untested(signal)
            history.add(t, gated, *to_weights(gated, hedge=True))
    return history.build(panel)
