"""Run a sweep and read its results. Workers import this package, so it loads nothing by itself."""
