"""From sums to estimates to the dataset, as pure functions. Nothing here knows of files or Dask."""
