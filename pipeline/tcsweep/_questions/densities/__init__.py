"""The law of one observable: each bin is a value whose indicator is counted, so the levels are those of `values`."""
