"""Read files and data frames into one tidy table: date, asset, then the value columns.

`formats` parses the file formats, and `vendors` describes each data vendor's conventions. `files`
reads one file, `folders` combines several, and `join` adds one table's columns to another.
"""
