"""From partial sums to a dataset: the store, the statistics and the diagnostics."""
