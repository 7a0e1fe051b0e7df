"""Drop a characteristic that is an exact combination of earlier ones, since no fit could use it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.errors import listing
from alpha_plugin.model.arrays import Floats, SingularError, frozen, inverse_root
from alpha_plugin.panel.panel import PanelData, Snapshot

# A coincidence on one date drops nothing. These dates end before a usual window does.
DATES_CHECKED = 12


def find_redundant(snapshots: Iterable[Snapshot], names: Sequence[str], audit: Audit) -> list[str]:
    """Decide on the first dates when every characteristic varies and there are enough assets."""
    telling = (
        one.x for one in snapshots if len(one.x) > len(names) and np.ptp(one.x[:, 1:], axis=0).all()
    )
    redundant: set[int] | None = None
    for x in islice(telling, DATES_CHECKED):
        redundant = _redundant(x) if redundant is None else redundant & _redundant(x)
        if not redundant:
            break
    if found := [names[column] for column in sorted(redundant or ())]:
        audit.warn(
            "Dropped, as each is an exact combination of earlier characteristics (after any "
            f"ranking) and the constant: {listing(found)}."
        )
    return found


def _redundant(x: Floats) -> set[int]:
    gram, kept = x.T @ x, list(range(x.shape[1]))
    while True:
        try:
            inverse_root(gram[np.ix_(kept, kept)])
        except SingularError as error:
            del kept[error.column]
        else:
            return set(range(x.shape[1])) - set(kept)


def without(panel: PanelData, dropped: Sequence[str]) -> PanelData:
    if not dropped:
        return panel
    kept = [column for column, name in enumerate(panel.characteristics) if name not in dropped]
    derivation = panel.derivation
    if derivation is not None:
        derived = [one for one in derivation.characteristics if one.name not in dropped]
        derivation = type(derivation)(derived, derivation.fields)

    def cut(one: Snapshot) -> Snapshot:
        gaps = None if one.is_missing is None else frozen(one.is_missing.take(kept, axis=1))
        redundant = np.delete(one.given, kept, axis=1)
        return replace(
            one, x=frozen(one.x.take(kept, axis=1)), is_missing=gaps, redundant=redundant
        )

    return replace(
        panel,
        characteristics=tuple(panel.characteristics[column] for column in kept),
        snapshots=tuple(map(cut, panel.snapshots)),
        undropped=panel.characteristics,
        derivation=derivation,
    )
