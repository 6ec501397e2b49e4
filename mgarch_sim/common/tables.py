"""The table that comparisons return, and the escaping of labels for spreadsheets."""

import html
import re
from typing import Any

import pandas as pd

from mgarch_sim.common.latex import escape, notes_to_latex, table_to_latex


def as_spreadsheet_text(label: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and re.match(r"\s*[=+@-]|[\t\r]", label) else label


class Table(pd.DataFrame):
    """A DataFrame that prints `attrs["notes"]` below it, and whose `to_latex` escapes all text."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str | None:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return (table := pd.DataFrame(self)._repr_html_()) and table + notes

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Options other than `caption` and `label` are pandas'. `escape=False` leaves text raw."""
        caption = options.get("caption")
        if not args and set(options) <= {"caption", "label"} and not isinstance(caption, tuple):
            return table_to_latex(self, caption, label=options.get("label"))
        if options.setdefault("escape", True) and caption is not None:
            is_pair = isinstance(caption, tuple)
            options["caption"] = tuple(map(escape, caption)) if is_pair else escape(caption)
        text = super().to_latex(*args, **options)
        return text and text + notes_to_latex(self.attrs.get("notes", ()))
