"""Save runs and exports atomically, and load saved runs."""

# The first line of a command's saved options. A file that lacks it is the user's own.
OPTIONS_HEADER = (
    "# Written by alpha-plugin, and replaced when the command next writes to this folder."
)
