"""Build a validated, immutable panel from a table: universes, delistings and ranks."""
