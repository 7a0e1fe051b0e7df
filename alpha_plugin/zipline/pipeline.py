"""Expose computed signals as Zipline Pipeline terms.

Session D gets the latest signal dated strictly before D, which uses nothing later than the previous
close. The terms have no inputs, so they need no loader.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from zipline.assets import Asset
from zipline.errors import MultipleSymbolsFound, SymbolNotFound
from zipline.pipeline import Factor

from alpha_plugin.engine.signal_set import DETAILS
from alpha_plugin.errors import InputError, listing, require_choice, warn
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.timing.sessions import day_numbers, to_dates
from alpha_plugin.zipline.bundles import load_bundle, saved_sid


@runtime_checkable
class ReadableSignals(Protocol):
    """The part of `alpha_plugin.Signals` that a Pipeline needs."""

    @property
    def names(self) -> list[str]: ...

    @property
    def skipped(self) -> pd.DataFrame: ...

    def details(self, name: str) -> pd.DataFrame: ...

    def gates(self, name: str) -> pd.DataFrame: ...


class PipelineSignals:
    """Signals as Pipeline terms. Session D gets the latest signal dated before D.

    Parameters
    ----------
    signals : Signals, DataFrame or Series
        The computed or loaded signals, or weights by (date, asset) with a column per signal, such
        as `Report.weights`. A Series with no name is called "weight".
    bundle : str, optional
        The bundle in which assets are matched, by Zipline's own objects or by symbol.
    sids : mapping, optional
        A mapping from asset label to Zipline sid. Give either this or `bundle`.
    domain : zipline.pipeline.domain.Domain, optional
        Not needed: the terms work in any domain.

    Attributes
    ----------
    loaders : dict
        Empty, because the terms need no loader. It can still be passed as `custom_loader`.

    Examples
    --------
    >>> from zipline.pipeline import Pipeline
    >>> from alpha_plugin.zipline import PipelineSignals, table_from_bundle
    >>> panel = ap.panel_from_prices(table_from_bundle(BUNDLE), derive=["strev"])
    >>> ours = PipelineSignals(ap.compute_signals(panel, "fama_macbeth", window=12), BUNDLE)
    >>> list(Pipeline({"weight": ours.term("fama_macbeth", "weight")}).columns)
    ['weight']
    """

    def __init__(
        self,
        signals: "ReadableSignals | pd.DataFrame | pd.Series[float]",
        bundle: str | None = None,
        *,
        sids: Mapping[Any, int] | None = None,
        domain: Any = None,
    ) -> None:
        if (bundle is None) == (sids is None):
            raise InputError("Pass exactly one of bundle= (a name) and sids= (asset to sid).")
        self._finder = None if bundle is None else load_bundle(bundle).asset_finder
        self._given = {str(label): int(sid) for label, sid in (sids or {}).items()}
        self._terms: dict[str, dict[str, Any]] = {}
        self.loaders: dict[Any, Any] = {}
        read = _stored_signals if isinstance(signals, ReadableSignals) else _given_weights
        for name, details, rebalances in read(signals):
            row_sids = self._row_sids(name, details.index)
            self._terms[name] = {
                column: _Stored(rows=_Rows(details[column], rebalances, row_sids))
                for column in details.columns.intersection(list(DETAILS))
            }

    def term(self, name: str, column: str = "signal") -> Any:
        """One signal as a Pipeline factor, NaN where it is unknown.

        Parameters
        ----------
        name : str
            The signal's name.
        column : {"signal", "weight", "alpha", "std_error", "p_value"}, default "signal"
            The column of `Signals.details` to use. Weights are both "signal" and "weight".
        """
        require_choice("signal", name, self._terms)
        require_choice("column", column, self._terms[name])
        return self._terms[name][column]

    def _row_sids(self, name: str, index: Any) -> Ints:
        labels, codes = index.levels[1], np.asarray(index.codes[1])
        sids = np.full(len(labels), -1)
        reused = []
        for code in np.unique(codes):
            try:
                sids[code] = self._sid(labels[code], None)
            except MultipleSymbolsFound:
                reused.append(code)
        row_sids = sids[codes]
        for row in np.flatnonzero(np.isin(codes, reused)):
            row_sids[row] = self._sid(index[row][1], index[row][0])
        if (row_sids < 0).any():
            unknown = listing(labels[np.unique(codes[row_sids < 0])])
            if (row_sids < 0).all():
                raise InputError(
                    f"No asset of {name!r} is known to Zipline: {unknown}. Pass sids=."
                )
            message = (
                f"Some assets of {name!r} are not known to Zipline and are left out: {unknown}."
            )
            warn(message)
        return np.asarray(row_sids)

    def _sid(self, label: object, date: pd.Timestamp | None) -> int:
        if self._finder is None:
            return self._given.get(str(label), -1)
        if isinstance(label, Asset):
            return int(label.sid)
        if (sid := saved_sid(label)) is not None:
            return sid
        try:
            return int(self._finder.lookup_symbol(str(label).upper(), date).sid)
        except SymbolNotFound:
            return -1


def _stored_signals(signals: Any) -> Iterator[tuple[str, pd.DataFrame, Ints]]:
    """Each signal's name, rows and rebalance days. Skipped days count: they end a stale signal."""
    skipped = signals.skipped
    for name in signals.names:
        unfitted = pd.DatetimeIndex(skipped.loc[skipped["factor"] == name, "date"])
        days = np.union1d(day_numbers(signals.gates(name).index), day_numbers(unfitted))
        yield name, signals.details(name), days


def _given_weights(weights: Any) -> Iterator[tuple[str, pd.DataFrame, Ints]]:
    """The same for a frame or a Series, in which every date with a row is a rebalance day."""
    if isinstance(weights, pd.Series):
        weights = weights.to_frame("weight" if weights.name is None else weights.name)
    index: Any = weights.index if isinstance(weights, pd.DataFrame) else pd.Index([])
    if index.nlevels != 2 or weights.empty or not isinstance(index.levels[0], pd.DatetimeIndex):
        raise InputError(
            "Pass Signals, from compute_signals or load_signals, or weights such as "
            "report.weights: a frame or a Series that has rows indexed by (date, asset)."
        )
    days = day_numbers(index.get_level_values(0).tz_localize(None))
    index = pd.MultiIndex.from_arrays([to_dates(days), index.get_level_values(1)])
    if index.has_duplicates or weights.columns.has_duplicates or index.codes[1].min() < 0:
        raise InputError("Each weight needs its own date, asset and column name.")
    for name, column in weights.items():
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"Column {name!r} does not hold numbers. Pass only the weights.")
        values = column.to_numpy(float, na_value=np.nan)
        yield name, pd.DataFrame({"signal": values, "weight": values}, index), np.unique(days)


class _Stored(Factor):  # type: ignore[misc]
    params: Any = ("rows",)
    inputs, window_length, window_safe, dtype = (), 0, True, np.dtype(float)

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Floats:
        return np.where(mask, self.params["rows"].on(day_numbers(dates), pd.Index(assets)), np.nan)


class _Rows:
    def __init__(self, series: "pd.Series[float]", rebalances: Ints, row_sids: Ints) -> None:
        self._series, self._rebalances, self._row_sids = series, rebalances, row_sids

    def on(self, sessions: Ints, sids: "pd.Index[int]") -> Floats:
        series, rebalances = self._series, self._rebalances
        latest = np.searchsorted(rebalances, sessions, "left") - 1
        longest = np.diff(rebalances).max(initial=1)
        is_current = (latest >= 0) & (sessions <= rebalances[-1] + longest)
        needed, positions = np.unique(rebalances[latest], return_inverse=True)
        rows = pd.Index(needed).get_indexer(
            pd.Index(day_numbers(series.index.get_level_values("date")))
        )
        columns = sids.get_indexer(pd.Index(self._row_sids))
        wanted = (rows >= 0) & (columns >= 0)
        by_date = np.full((len(needed), len(sids)), np.nan)
        by_date[rows[wanted], columns[wanted]] = series.to_numpy()[wanted]
        return np.where(is_current[:, None], by_date[positions], np.nan)
