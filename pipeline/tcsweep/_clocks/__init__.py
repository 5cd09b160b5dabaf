"""Subordinators, the samplers that draw them, and the noise: one declaration each. Nothing here knows of jobs."""
