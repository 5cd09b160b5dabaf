"""Wires a job's stages and runs its paths, without knowing which clock or scheme it has."""
