"""Record a release, to be held to it. Run it with that release and Zipline installed.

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
    import interface
    import program
    import trading_program
    from commands import COMMANDS

    folder = Path(sys.argv[1])
    folder.mkdir()
    figures, objects = {}, {}
    for source in (program, trading_program):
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
    for name, arguments in COMMANDS.items():
        result = CliRunner().invoke(app, [*arguments, "--out", str(folder / name)])
        assert result.exit_code == 0, result.output
        # The saved run is kept whole. Of the other commands, only the TOML and CSV files are.
        for path in (folder / name).iterdir() if name != "run" else []:
            if path.suffix not in (".toml", ".csv"):
                path.unlink()
