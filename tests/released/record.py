"""Record a release, to be held to it. Run it with that release and Zipline installed.

List the release's command lines in commands.py first.

cd tests && python -P released/record.py released/COMMIT
"""

import json
import sys
import tempfile
from pathlib import Path

from typer.testing import CliRunner

from alpha_plugin.cli import app

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parent))
    import account_program
    import interface
    import program
    import trading_program
    from commands import COMMANDS

    folder = Path(sys.argv[1])
    folder.mkdir()
    figures, objects = {}, {}
    for source in (program, trading_program, account_program):
        with tempfile.TemporaryDirectory() as scratch:
            more_figures, more_objects = source.run(scratch)
        figures, objects = figures | more_figures, objects | more_objects
    described = {
        "names": interface.names() | interface.results(objects) | interface.hooks(),
        "commands": interface.commands(),
    }
    (folder / "interface.json").write_text(json.dumps(described, indent=1) + "\n")
    lines = [
        f"{json.dumps(name)}: {json.dumps(program.plain(frame).to_dict('split'))}"
        for name, frame in figures.items()
    ]
    (folder / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, arguments in COMMANDS[folder.name].items():
        result = CliRunner().invoke(app, [*arguments, "--out", str(folder / name)])
        assert result.exit_code == 0, result.output
        # A run and a trade are kept whole. Of the other commands, only the TOML and CSV files are.
        for path in (folder / name).iterdir() if name not in ("run", "trade") else []:
            if path.suffix not in (".toml", ".csv"):
                path.unlink()
