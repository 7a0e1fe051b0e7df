"""report.html: every signal of one evaluation, as a page."""

from collections.abc import Sequence

from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.report.character import brief_section
from alpha_plugin.report.comparison_section import comparison_section, lasting_section
from alpha_plugin.report.data_section import cause_table, data_section, describe_panel
from alpha_plugin.report.page import Section, render
from alpha_plugin.report.signal_sections import answer_section, cause_tables, signal_section

TITLE = "Alpha report"


def render_run(
    evaluation: Evaluation, title: str, banners: Sequence[str] = (), extra: Sequence[Section] = ()
) -> str:
    signals, audit = evaluation.signals, evaluation.audit
    causes = cause_table(signals.periods_left_out, "Periods that no window uses")
    causes += cause_tables(evaluation)
    sections = [
        brief_section(evaluation),
        answer_section(evaluation),
        *extra,
        *lasting_section(evaluation),
        *comparison_section(evaluation),
        *(signal_section(evaluation, name) for name in signals),
        data_section(audit, causes),
    ]
    return render(title, describe_panel(evaluation.panel), sections, [*banners, *audit.warnings])
