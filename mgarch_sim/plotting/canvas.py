"""What all plots share: axes, legends, dates and images."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: "Axes | None", size: tuple[float, float] = (9, 4)) -> "Axes":
    """`ax`, or new axes. pyplot is slow to import, and only this needs it."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def png(draw: Callable[["Axes"], object], size: tuple[float, float] | None = None) -> bytes:
    """An image of what `draw` puts on new axes. The default size suits a series by date."""
    # A bare Figure needs no display, and leaves pyplot's state alone.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure, image = Figure(size or (9, 3.3), dpi=130), io.BytesIO()
    backend = FigureCanvasAgg(figure)
    draw(figure.add_axes((0.085, 0.14, 0.9, 0.76)) if size is None else figure.subplots())
    if size is not None:
        figure.tight_layout()
    backend.print_png(image, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def legend(ax: "Axes", columns: int | None = None, **style: Any) -> "Axes":
    """Add a legend in which names stay plain text."""
    columns = columns or max(1, (len(ax.lines) + 3) // 4)
    box = ax.legend(ncols=columns, fontsize=9, framealpha=0.8, edgecolor="none", **style)
    for text in box.get_texts():
        text.set_parse_math(False)
    return ax


def prepare(ax: "Axes | None", title: str, names: tuple[Any, ...]) -> "Axes":
    """Title and label new or empty axes. Axes already in use keep theirs."""
    ax = axes(ax)
    if not ax.has_data():
        who = " and ".join(map(str, names)) if len(names) == 2 else f"{len(names)} assets"
        if not ax.get_title():
            ax.set_title(f"{title}: {who}", parse_math=False)
        ax.set_ylabel(ax.get_ylabel() or "Correlation")
        ax.grid(alpha=0.3)
        ax.set_axisbelow(True)
    return ax


def positions(ax: "Axes", index: pd.Index, most_ticks: int | None = None) -> Any:
    """Where the row labels fall on the horizontal axis."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy()
    if not ax.xaxis.have_units():
        from matplotlib import dates

        ax.xaxis_date(index.tz)
        locator = dates.AutoDateLocator(
            index.tz, minticks=2 if most_ticks else 5, maxticks=most_ticks
        )
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    # If pandas drew here first, the axis counts dates in units of its own.
    return np.asarray(ax.xaxis.convert_units(index), dtype=float)


def free_colour(ax: "Axes") -> str:
    """The first default colour that no line on the axes uses."""
    from matplotlib.colors import to_hex

    taken = {to_hex(line.get_color()) for line in ax.lines}
    return next((f"C{i}" for i in range(10) if to_hex(f"C{i}") not in taken), "black")


def name_of(label: object) -> str:
    """An asset's name as text. A two-level column label becomes "Close AAPL"."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def short_name(label: object, most: int) -> str:
    """An asset's name, cut to `most` characters."""
    text = name_of(label)
    return text if len(text) <= most else text[: most - 1] + "…"
