"""The weighted sum of states: tiles, threads and Dask."""
