"""The numerics that run on workers. Nothing here knows of Dask, Zarr or the command line."""
