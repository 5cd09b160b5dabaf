"""A model's equations, as plain text."""

from collections.abc import Mapping
from typing import Any


def _term(formula: str | float, differential: str) -> str:
    text = f"{formula:g}" if isinstance(formula, float) else formula.strip()
    return {"0": "", "1": differential}.get(text, f"({text}) {differential}")


def equations(model: Mapping[str, Any]) -> list[str]:
    """A resolved model, one line for each state."""
    lines = []
    for (name, start), drift, row in zip(model["state"].items(), model["drift"], model["diffusion"], strict=True):
        terms = [_term(drift, "dE"), *(_term(entry, f"dB{j}(E)") for j, entry in enumerate(row, 1))]
        lines.append(f"d{name} = {' + '.join(filter(None, terms)) or '0'},  {name}(0) = {start:g}")
    return lines
