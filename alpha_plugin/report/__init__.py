"""Results become self-contained pages and saved runs."""
