"""The table that comparisons return."""

from typing import Any

import pandas as pd

from mgarch_sim.common.latex import table_to_latex


class Table(pd.DataFrame):
    """A DataFrame whose `to_latex` escapes names, as pandas' own does not."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def to_latex(self, *args: Any, **options: Any) -> Any:
        if args or set(options) - {"caption"} or isinstance(options.get("caption"), tuple):
            return super().to_latex(*args, **{"escape": True} | options)
        return table_to_latex(self, options.get("caption"))
