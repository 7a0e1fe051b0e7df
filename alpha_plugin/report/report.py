"""`Report`: an evaluation that can show itself as a page and save itself as a run."""

from collections.abc import Sequence
from pathlib import Path

from alpha_plugin.data.formats import to_arrow, write_csv, write_parquet
from alpha_plugin.data.output import PathLike, Writer, publish
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.report import saved
from alpha_plugin.report.comparison_section import comparison_section
from alpha_plugin.report.data_section import cause_table, data_section, describe_panel
from alpha_plugin.report.page import Section, render
from alpha_plugin.report.signal_sections import answer_section, signal_section

FILES = ("signals.parquet", "weights.parquet", saved.DETAILS, "summary.csv", "report.html")


class Report(Evaluation):
    """What `evaluate` returns."""

    def to_html(self, title: str = "Alpha report") -> str:
        """One self-contained page."""
        return self._render(title)

    def save(self, folder: PathLike, *, title: str = "Alpha report") -> Path:
        """Write the signals, weights, summary, page and run.json. Returns the page's path."""
        return self._save(folder, self._render(title))

    def _render(
        self, title: str, banners: Sequence[str] = (), extra: Sequence[Section] = ()
    ) -> str:
        sections = [
            answer_section(self),
            *extra,
            *comparison_section(self),
            *(signal_section(self, name) for name in self.signals),
            data_section(
                self._audit,
                cause_table(self.signals.periods_left_out, "Periods that no window uses")
                + cause_table(self.signals.skipped, "Dates with no signal or no position"),
            ),
        ]
        return render(
            title, describe_panel(self._panel), sections, [*banners, *self._audit.warnings]
        )

    def _save(self, folder: PathLike, page: str) -> Path:
        writers: list[Writer] = [
            lambda path: write_parquet([to_arrow(self.signals.to_frame())], path),
            lambda path: write_parquet([to_arrow(self.weights)], path),
            lambda path: saved.write_details(self.signals, path),
            lambda path: write_csv(self.summary.reset_index(), path),
            lambda path: path.write_text(page, encoding="utf-8"),
        ]
        manifest = saved.provenance(self._audit, self._settings()) | saved.describe_signals(
            self.signals
        )
        files = dict(zip(FILES, writers, strict=True))
        return publish(folder, saved.MANIFEST, manifest, files) / "report.html"

    def __repr__(self) -> str:
        return repr(self.summary[["ic", "ic_t", "sharpe", "net_sharpe", "turnover", "periods"]])

    def _repr_html_(self) -> str:
        return self.summary.to_html(float_format="{:.3f}".format)
