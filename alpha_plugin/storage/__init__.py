"""Save runs and exports atomically, and load saved runs."""
