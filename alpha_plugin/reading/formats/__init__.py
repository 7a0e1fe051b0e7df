"""Parse file formats: delimited text in any encoding, Excel, Parquet, R and SAS."""
