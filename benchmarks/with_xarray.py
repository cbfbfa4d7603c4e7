"""The same sum with xarray and Dask: `with_xarray.py WEIGHTS OUTPUT FILES...`."""

import sys

import xarray

weights, output, *files = sys.argv[1:]
series = xarray.open_mfdataset(files, combine="nested", concat_dim="time")
factors = xarray.DataArray([float(weight) for weight in weights.split(",")], dims="time")
total = (series * factors).sum("time", skipna=False).astype("float32")
kept = ("zlib", "complevel", "shuffle")
encoding = {name: {k: v for k, v in series[name].encoding.items() if k in kept} for name in total}
total.to_netcdf(output, encoding=encoding)
