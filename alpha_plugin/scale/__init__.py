"""The same engine on blocks of dates: streamed, in parallel, on Dask, or added to a saved run."""
