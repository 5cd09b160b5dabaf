"""Arithmetic recorded as data, so that one definition can be compiled, differentiated, hashed and shipped."""
