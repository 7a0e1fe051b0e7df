"""Files and frames become one validated, immutable `Panel`."""
