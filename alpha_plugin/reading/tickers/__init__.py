"""A folder with a file per ticker, read in bulk where the files are alike."""
