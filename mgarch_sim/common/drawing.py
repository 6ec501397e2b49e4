"""The seam through which a result's `plot` method reaches `report` without importing it."""

from functools import singledispatch
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@singledispatch
def draw(result: object, ax: "Axes | None" = None) -> "Axes":
    """Draw a result's standard plot. `report` registers one function per kind of result."""
    raise TypeError(f"There is no plot for {type(result).__name__}.")
