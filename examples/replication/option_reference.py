"""Write docs/options.md, the reference page of every flag, from the declarations in `settings`."""

from pathlib import Path

from alpha_plugin.cli import COMMANDS

INTRODUCTION = """# Options

This page lists every flag. `alpha-plugin COMMAND --help-all` prints those of one command. A flag's
name without its dashes is also its key in a [TOML file](commands.md#options-in-a-file). Every
switch has an opposite that starts with `--no-`, which overrides such a file. The
[glossary](glossary.md) defines terms such as factor, shock and portfolio rule.

<!-- Written by `make reference`. To change it, edit alpha_plugin/settings. -->
"""


def page():
    sections = {}
    for command in COMMANDS:
        for flag in command.flags.values():
            rows = sections.setdefault(flag.section, {})
            rows.setdefault((flag.spelling, flag.description), []).append(command.name)
    with_files = [command.name for command in COMMANDS if "files" in command.flags]
    lines = [INTRODUCTION]
    for title in sorted(sections, key=lambda title: title != "Input"):
        lines += [f"## {title}\n", "| Flag | Meaning | Commands |", "|---|---|---|"]
        order = [spelling.split()[0].rstrip(",") for spelling, _ in sections[title]]
        rows = sorted(
            sections[title].items(), key=lambda row: order.index(row[0][0].split()[0].rstrip(","))
        )
        for (spelling, description), names in rows:
            commands = "All that take FILE..." if names == with_files else ", ".join(names)
            flag, _, choices = spelling.partition(" ") if "|" in spelling else (spelling, "", "")
            listed = ", ".join(f"`{choice}`" for choice in choices.split("|"))
            meaning = f"{description} Choices: {listed}." if choices else description
            lines.append(f"| `{flag}` | {meaning} | {commands} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    (Path(__file__).parents[2] / "docs" / "options.md").write_text(page(), encoding="utf-8")
