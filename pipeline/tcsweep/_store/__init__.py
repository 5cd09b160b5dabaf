"""Bytes on disk or at a URL: the output folder, its lock, and the Zarr stores."""
