"""Values to a stated accuracy, by multilevel Monte Carlo (docs/estimates.md)."""
