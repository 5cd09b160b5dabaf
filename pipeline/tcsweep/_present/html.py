"""Pages from templates. Whatever goes into one is escaped, so a user's names stay text."""

from functools import cache
from typing import Any

import jinja2


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("tcsweep._present", "templates")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)


def page(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.html.jinja").render(values)
