"""`screen`: tell which of a library's signals are alpha, which are risk, and which are repeats."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from alpha_plugin.api.arguments import as_list, open_panel
from alpha_plugin.api.backtests import SignalsLike, open_signals
from alpha_plugin.api.signals import Signals
from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import TRIALS, join_signals
from alpha_plugin.errors import InputError, listing, require_choice, warn
from alpha_plugin.evaluation.screen_paths import (
    HEDGED,
    RAW,
    LibraryBlock,
    Paths,
    Returns,
    ScreenSpec,
    follow,
    hedged_signals,
)
from alpha_plugin.evaluation.screening import Screening, decay_horizons, default_window
from alpha_plugin.evaluation.user_signals import library_of
from alpha_plugin.panel.panel import Panel, PanelData
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import screen_page
from alpha_plugin.scale.library_blocks import map_library
from alpha_plugin.scale.scan import ScannedPanel, header_of
from alpha_plugin.scale.workers import Workers
from alpha_plugin.settings import OwnSignalOptions, ScaleOptions, ScreenOptions
from alpha_plugin.settings.option import spelled


class Screen:
    """The result of `screen`. All figures are before costs. docs/screen.md defines them.

    Attributes
    ----------
    table : DataFrame
        A row per signal, in the library's order, with its figures, `verdict` and `note`.
    decay : DataFrame
        `alpha`, `t`, `turnover` and `break_even_bps`, by (signal, horizon).
    correlations : DataFrame
        The correlations between the signals' own returns, which leave out their common risk.
    returns, hedged_returns : DataFrame
        The returns of the raw and the hedged portfolios, dated by the end of each period.
    """

    def __init__(
        self, screening: Screening, source: LibraryBlock | ScannedPanel, settings: dict[str, Any]
    ) -> None:
        self._screening, self._source, self._settings = screening, source, settings
        self.table, self.decay = screening.table.copy(), screening.decay.copy()
        self.correlations = screening.correlations.copy()
        self.returns, self.hedged_returns = screening.path(RAW), screening.path(HEDGED)

    def hedged(self, names: str | Sequence[str]) -> Signals:
        """Return the hedged portfolios of some signals, for `evaluate`, `combine` or `trade`.

        Each signal is its weights at the screen's horizon, at a gross exposure of 1. A reversed
        signal keeps its sign, because flipping it would be hindsight. Unless you give `trials`,
        `evaluate` and `trade` count every signal of the library as one. This repeats the screen's
        fits, so ask for all the names at once.

        Parameters
        ----------
        names : str or list of str
            The signals to hedge. They keep their names.
        """
        spec, source = self._screening.spec, self._source
        if not (chosen := list(dict.fromkeys(as_list(names)))):
            raise InputError("Name at least one signal.")
        for name in chosen:
            require_choice("signal", name, spec.names)
        work, bar = partial(hedged_signals, names=chosen), progress_bar("Hedging", None)
        only = replace(spec, horizons=(spec.horizon,))
        signals = join_signals(map_library(work, source, only, Workers(), bar, self._warned()))
        for name in (name for name in chosen if signals.history(name).gates.empty):
            raise InputError(
                f"{name!r} has no hedged weights: {self._screening.table['note'][name]}."
            )
        rows = self._screening.table.loc[chosen]
        if reversed_ := list(rows.index[rows["note"].str.startswith("reversed")]):
            warn(
                f"{listing(reversed_)} is reversed and keeps its sign, so its alpha is negative. "
                "To trade it, negate it in the library, and judge it only on later dates."
            )
        signals.settings = {"screen": self._settings["screen"], TRIALS: len(spec.names)}
        panel = source.panel if isinstance(source, LibraryBlock) else None
        return Signals(signals, panel, self._screening.grid.calendar)

    def _warned(self) -> Audit:
        """A record that has the screen's warnings, so that they are not shown again."""
        return Audit.copy_of(self._screening.audit)

    def to_html(self, title: str = screen_page.TITLE) -> str:
        """Return the screen as a self-contained HTML page, with `title` as its heading."""
        return screen_page.render_screen(self._screening, title)

    def save(self, folder: PathLike, *, title: str = screen_page.TITLE) -> Path:
        """Write screen.html, screen.csv and screen.json to `folder`. Return the page's path."""
        return screen_page.save_screen(folder, self._screening, self._settings, title)

    def __repr__(self) -> str:
        shown = screen_page.ranked(self._screening)[["verdict", "alpha", "t", "risk_share"]]
        return f"{screen_page.answer(self._screening)}\n{shown.round(3)!r}"


def screening_of(result: Screen) -> Screening:
    return result._screening


def screen(
    library: "SignalsLike | Sequence[SignalsLike] | None",
    panel: Panel | ScannedPanel,
    horizon: int = ScreenOptions.horizon,
    window: int | None = None,
    n_factors: int = ScreenOptions.n_factors,
    group_neutral: bool = ScreenOptions.group_neutral,
    level: float = ScreenOptions.level,
    *,
    carry: int = OwnSignalOptions.carry,
    jobs: int = ScaleOptions.jobs,
    client: Any = None,
    progress: bool | None = None,
) -> Screen:
    """Tell which signals of a library are alpha, which are risk, and which repeat each other.

    At each date, latent risk factors are estimated from the trailing returns of all the signals and
    the panel's characteristics. Each signal's rank portfolio is hedged against them, and what it
    earns beyond its risk is tested. This extends the method of Choi and Yuan.

    Parameters
    ----------
    library : DataFrame, mapping, path, a list of these, or None
        Your signals, in any form that `evaluate` accepts. With None, the panel's characteristics
        are the library. A signal replaces a characteristic of the same name.
    panel : Panel or ScannedPanel
        The returns. A `ScannedPanel` takes no library: give the signals as its characteristics.
    horizon : int, default 1
        The number of rebalances for which each date's portfolio is held.
    window : int, optional
        The number of past periods in each fit. The default is 36 months, 104 weeks or 252 days.
    n_factors : int, default 5
        The largest number of latent factors. At most one is used for every three columns.
    group_neutral : bool, default False
        Compare each asset only with its own group, such as its sector.
    level : float, default 0.05
        The false discovery rate over the library.
    carry : int, default 1
        The number of rebalances for which a value stands, unless a later row blanks it.
    jobs, client, progress
        As in `compute_signals`.

    Examples
    --------
    >>> made = ap.simulate.library()
    >>> result = ap.screen(made.signals, made.panel)
    >>> result.table["verdict"][["alpha_medium", "risk_1"]].tolist()
    ['alpha', 'risk']
    >>> result.hedged("alpha_medium")
    Signals(alpha_medium: 144 dates)
    """
    options = {"horizon": horizon, "window": window, "n_factors": n_factors, "level": level}
    ScreenOptions(**options, group_neutral=group_neutral)  # type: ignore[arg-type]
    OwnSignalOptions(carry=carry)
    data, workers = open_panel(panel), Workers(jobs, client)
    header = header_of(data)
    audit, window = Audit.copy_of(header.audit), window or default_window(header.grid)
    if len(data.dates) < window + horizon + 1:
        raise InputError(
            f"The screen needs {window + horizon + 1:,} dates for a window of {window:,} periods, "
            f"and the panel has {len(data.dates):,}. Shorten the window, or give more history."
        )
    if group_neutral and not header.has_groups:
        raise InputError(f"Group neutrality needs groups: give the panel {spelled('--group')}.")
    source, names = _open_library(library, data, carry, audit)
    horizons = decay_horizons(header.grid, horizon)
    spec = ScreenSpec(names, window, n_factors, group_neutral, level, horizon, horizons)
    bar = progress_bar("Screening", progress)
    paths = Paths.join(map_library(follow, source, spec, workers, bar, audit))
    chosen = {key: one for key, one in asdict(spec).items() if key != "names"} | {"carry": carry}
    screening = Screening(paths, spec, data.dates, header.grid, audit)
    return Screen(screening, source, {"panel": header.settings, "screen": chosen})


def _open_library(
    library: Any, data: PanelData | ScannedPanel, carry: int, audit: Audit
) -> tuple[LibraryBlock | ScannedPanel, tuple[str, ...]]:
    if library is None and carry > 1:
        audit.warn("carry applies to a library's signals, and not to the panel's characteristics.")
    if isinstance(data, ScannedPanel):
        if library is not None:
            raise InputError(
                "A streamed panel takes no library. Store each signal as a column of its files, "
                "name them as its characteristics, and pass None as the library."
            )
        return data, header_of(data).given_names
    outcomes = Outcomes(data)
    if library is None:
        return LibraryBlock(data, None, Returns.of(outcomes), 0), data.given_names
    signals = library_of(open_signals(library), outcomes, audit, carry)
    return LibraryBlock(data, list(signals.values()), Returns.of(outcomes), 0), tuple(signals)
