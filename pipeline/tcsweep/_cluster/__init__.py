"""Keeps Dask fed, without knowing what a task computes."""
