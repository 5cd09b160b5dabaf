"""Stages compiled into vector code, and the loop that runs them. Nothing here knows of SDEs."""
