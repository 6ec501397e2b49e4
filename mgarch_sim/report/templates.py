"""Filling the HTML templates of this folder. A page extends `base.html` and uses `parts.html`."""

import base64
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from mgarch_sim.common.errors import BoundaryWarning, FitWarning, format_count


def render(template: str, spell: Callable[[str], str] = str, **context: Any) -> str:
    """The page's HTML, with every value escaped.

    `spell` words a message for its reader, and is the template's filter of that name.
    """
    return _environment(spell).get_template(template).render(context)


def split_warnings(given: Sequence[str], of_fit: Sequence[FitWarning]) -> dict[str, list[str]]:
    """A page's `warnings`, and the estimates on their `bounds`, which it shows only as notes."""
    own = dict(of_fit)
    bounds = [message for message, category in own.items() if category is BoundaryWarning]
    others = [message for message in dict.fromkeys([*given, *own]) if message not in bounds]
    return {"warnings": others, "bounds": bounds}


@lru_cache(maxsize=2)
def _environment(spell: Callable[[str], str]) -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mgarch_sim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        spell=spell,
        format_count=format_count,
        base64=lambda image: base64.b64encode(image).decode(),
    )
    return environment
