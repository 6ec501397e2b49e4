"""A model's own part of a summary."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd


class Description(NamedTuple):
    """What a summary says beyond the figures that every model has."""

    method: str
    heading: str = "Covariance model"
    """The title of the table of parameters."""
    errors: str = ""
    """How the standard errors are computed."""
    notes: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = {}
    grids: Mapping[str, pd.DataFrame] = {}
    """Parameters to print as matrices: tables of their names, with "" for an empty cell."""
