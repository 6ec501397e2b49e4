"""How a result's `plot` method reaches `report`, which lies above it and is slow to load."""

import importlib
from functools import singledispatch
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@singledispatch
def draw(result: object, ax: "Axes | None" = None) -> "Axes":
    """Draw a result's standard plot. `report` registers one function per kind of result."""
    importlib.import_module("mgarch_sim.report.registry")
    drawing = draw.dispatch(type(result))
    if drawing is draw.dispatch(object):
        raise TypeError(f"There is no plot for {type(result).__name__}.")
    return drawing(result, ax)
