"""Small frozen results that print well in a terminal and in a notebook."""

from dataclasses import dataclass, fields
from html import escape
from typing import Any, ClassVar, dataclass_transform

import numpy as np
import pandas as pd

from mgarch_sim.common.messages import join

_SHOWN = {"max_rows": 12, "max_cols": 12}


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
class Result:
    """Base of every measure's result.

    A subclass lists its fields and becomes a frozen, keyword-only dataclass; it needs no
    decorator. Scalar fields are printed and go into `to_series`. A `heading`, the field
    named by `table_field` and a `note` are printed too; the `printed_` methods can compute them.
    """

    unprinted: ClassVar[tuple[str, ...]] = ()
    """Scalar fields to leave out of the printout and of `to_series`."""
    heading: ClassVar[str] = ""
    """A format string, in which ``{name}`` stands for that field."""
    table_field: ClassVar[str] = "table"
    note: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    def to_series(self) -> pd.Series:
        """The scalar fields, by name."""
        return pd.Series(self._scalars(), name=self.printed_heading(), dtype=object)

    def printed_heading(self) -> str:
        return self.heading.format_map(vars(self)) or type(self).__name__

    def printed_table(self) -> pd.DataFrame | None:
        return getattr(self, self.table_field, None)

    def printed_tables(self) -> dict[str, pd.DataFrame]:
        """The tables under their captions, which may be empty."""
        return {} if (table := self.printed_table()) is None else {"": table}

    def printed_notes(self) -> list[str]:
        return [self.note] if self.note else []

    def _scalars(self) -> dict[str, Any]:
        named = {item.name: getattr(self, item.name) for item in fields(self)}  # type: ignore[arg-type]
        return {
            name: value
            for name, value in named.items()
            if np.isscalar(value) and name not in self.unprinted
        }

    def __repr__(self) -> str:
        scalars = self._scalars()
        width = max(map(len, scalars), default=0)
        lines = [self.printed_heading()]
        lines += [f"  {name:<{width}}  {_format(value)}" for name, value in scalars.items()]
        for caption, table in self.printed_tables().items():
            lines += ["", *filter(None, [caption]), table.to_string(float_format=_format, **_SHOWN)]
        return join("\n", lines + self.printed_notes())

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(_format(value))}</td></tr>"
            for name, value in self._scalars().items()
        )
        parts = [f"<p><strong>{escape(self.printed_heading())}</strong></p><table>{rows}</table>"]
        for caption, table in self.printed_tables().items():
            parts += [f"<p>{escape(caption)}</p>"] if caption else []
            parts.append(table.to_html(float_format=_format, escape=True, **_SHOWN))
        parts += [f"<p>{escape(note)}</p>" for note in self.printed_notes()]
        return f"<div>{''.join(parts)}</div>"


class HypothesisTest(Result):
    """The outcome of a test.

    Attributes
    ----------
    name, null
        The name of the test, and its null hypothesis.
    statistic, pvalue
        The test statistic, and the probability of one as extreme under the null.
    df
        Degrees of freedom of the reference distribution; None where it has none, as for a
        bootstrap.
    nobs, dropped
        Rows used, and rows left out for a missing value.
    """

    unprinted: ClassVar[tuple[str, ...]] = ("name", "null")
    heading: ClassVar[str] = "{name}"

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int | None = None
    nobs: int
    dropped: int = 0

    def printed_notes(self) -> list[str]:
        return [f"Null hypothesis: {self.null}."]


def _format(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.4f}" if value == 0 or 1e-3 <= abs(float(value)) < 1e7 else f"{value:.3g}"
    return str(value)
