"""This package computes weighted sums of states by tiles, in threads or on Dask."""
