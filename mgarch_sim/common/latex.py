"""Tables as LaTeX, with every name and cell escaped."""

import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import pandas as pd

from mgarch_sim.common.errors import invalid

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # At the start of a row, LaTeX would parse these as options of the preceding line break.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | dict.fromkeys("\n\r\t", " ")
)

# A number that is already text, such as "-0.25**" or "(1.5e-07)".
_FORMATTED = re.compile(r"(\(?)(-?)(\d[\d,.]*)(?:e([-+]\d+))?(\)?)(\**)")


def table_to_latex(
    frame: pd.DataFrame,
    caption: str | None = None,
    *,
    label: str | None = None,
    decimals: int | None = None,
) -> str:
    """A booktabs `tabular` and its `attrs["notes"]`, inside a `table` if it has a caption or label.

    Floats get four significant digits, or else `decimals` decimals. Missing cells are blank.
    """
    stubs = frame.index.nlevels
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    alignment = "l" * stubs + "".join(map(_alignment, columns))
    header = [
        [""] * stubs + [escape(label) for label in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    header[-1][:stubs] = map(escape, frame.index.names)
    labels = [map(escape, frame.index.get_level_values(level)) for level in range(stubs)]
    body = zip(*labels, *([_cell(x, decimals) for x in cells] for cells in columns), strict=True)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *(" & ".join(row) + r" \\" for row in header),
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in body),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    text = "\n".join(lines) + "\n" + notes_to_latex(frame.attrs.get("notes", ()))
    return as_float(text, caption, label)


def as_float(text: str, caption: str | None, label: str | None) -> str:
    """`text` inside a `table`, unless there is neither a caption nor a label."""
    if caption is None and label is None:
        return text
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{escape(caption)}}}"]
    if label is not None:
        if set(label) & set("\\{}%#~\n"):
            raise invalid("label", 'be a key such as "tab:results", without \\ { } % # or ~', label)
        opening.append(rf"\label{{{label}}}")
    return "\n".join([*opening, text + r"\end{table}", ""])


def notes_to_latex(notes: Sequence[str]) -> str:
    """Small print, set as one paragraph below a table."""
    if not notes:
        return ""
    return (
        rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {escape(' '.join(notes))}}}"
        + "\n"
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _alignment(cells: pd.Series) -> str:
    if any(map(_is_number, cells.dropna())):
        return "r"
    return "c" if any(_FORMATTED.fullmatch(str(cell)) for cell in cells) else "l"


def escape(value: Any) -> str:
    """A name, a date or a sentence as LaTeX prints it."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        value = value.date()
    return str(value).translate(_ESCAPES)


def _cell(value: Any, decimals: int | None) -> str:
    if isinstance(value, str) and (match := _FORMATTED.fullmatch(value)):
        opening, sign, digits, exponent, closing, stars = match.groups()
        if exponent:
            digits = rf"${digits} \times 10^{{{int(exponent)}}}$" + (stars and "~")
        return opening + (sign and "$-$") + digits + closing + (stars and f"$^{{{stars}}}$")
    if not _is_number(value) or math.isnan(value):
        return escape(value)
    size = abs(value)
    if isinstance(value, Integral) or (size == 0 and decimals is None):
        digits = str(int(size))
    elif math.isinf(size):
        digits = r"$\infty$"
    elif decimals is not None:
        digits = f"{size:.{decimals}f}"
    else:
        mantissa, _, exponent = f"{size:.3e}".partition("e")
        if -4 <= int(exponent) < 9:
            digits = f"{size:.{max(3 - int(exponent), 1)}f}"
        else:
            digits = rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    # A hyphen would print too short, and a value rounded to zero has no sign.
    return "$-$" + digits if value < 0 and digits.strip("0.") else digits
