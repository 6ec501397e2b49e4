"""The charts that every report has, as SVG.

Loading matplotlib and drawing them with it would take a third of the time of a typical `fit`.
"""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.plotting.canvas import short_name
from mgarch_sim.report.templates import render

# The drawing area of line_chart.svg, in its pixels.
_WIDTH, _HEIGHT = 810, 250
_MAX_TICKS, _MAX_LABELS, _MAX_ANNOTATED = 8, 40, 12
_MINUTE_STEPS = (1, 5, 15, 30, 60, 180, 360, 720, *(1440 * days for days in (1, 2, 7, 14)))
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50)))
_EPOCH, _DAY = pd.Timestamp("1970"), pd.Timedelta(days=1)
# The colours of correlations -1, 0 and 1.
_SCALE = np.array([[33, 102, 172], [247, 247, 247], [178, 24, 43]])


def line_chart(
    title: str,
    ylabel: str,
    lines: Mapping[Any, pd.Series],
    band: pd.DataFrame | None = None,
    band_label: str = "",
) -> str:
    """A line for each series, and a band from `lower` to `upper` if one is given."""
    bounds = [] if band is None else [band["lower"].dropna(), band["upper"].dropna()[::-1]]
    drawn = [*lines.values(), *bounds]
    places = np.concatenate([_places(path.index) for path in drawn])
    values = np.concatenate([path.to_numpy(float) for path in drawn])
    left, right = _limits(places, margin=0.01)
    low, high = _limits(values, margin=0.05)

    def x(place: Any) -> Any:
        return _WIDTH * (place - left) / (right - left)

    def y(value: Any) -> Any:
        return _HEIGHT * (high - value) / (high - low)

    def points(path: pd.Series) -> str:
        return _svg_path(x(_places(path.index)), y(path.to_numpy(float)))

    is_dated = isinstance(drawn[0].index, pd.DatetimeIndex | pd.PeriodIndex)
    x_ticks = _date_ticks(left, right) if is_dated else _number_ticks(left, right)
    return _svg(
        "line_chart.svg",
        title=title,
        ylabel=ylabel,
        lines=[(short_name(name, 24), points(path)) for name, path in lines.items()],
        band=points(pd.concat(bounds)) if bounds else "",
        band_label=band_label,
        x_ticks={x(place): label for place, label in x_ticks.items()},
        y_ticks={y(value): label for value, label in _number_ticks(low, high).items()},
    )


def heat_map(title: str, matrix: pd.DataFrame) -> str:
    """A correlation matrix, from blue at -1 to red at 1. Missing entries are transparent."""
    from PIL import Image

    values, size, image = matrix.to_numpy(), len(matrix), io.BytesIO()
    colours = [np.interp(np.nan_to_num(values), (-1, 0, 1), channel) for channel in _SCALE.T]
    pixels = np.dstack([*colours, 255 * ~np.isnan(values)]).astype(np.uint8)
    Image.fromarray(pixels).save(image, "png", compress_level=3)
    numbered = np.argwhere(~np.isnan(values)) if size <= _MAX_ANNOTATED else ()
    labelled = range(0, size, math.ceil(size / _MAX_LABELS))
    return _svg(
        "heat_map.svg",
        title=title,
        size=size,
        pixels=image.getvalue(),
        scale=_SCALE.tolist(),
        names={row: short_name(matrix.index[row], 22) for row in labelled},
        numbers=[(row, column, values[row, column]) for row, column in numbered],
    )


def _svg(template: str, **context: Any) -> str:
    # XML allows no control character, and an asset's name may hold one.
    return render(template, **context).translate(dict.fromkeys(range(32), " "))


def _places(index: pd.Index) -> np.ndarray:
    """Days since 1970 by the local clock, or else the row numbers."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = (index.tz_localize(None) - _EPOCH) / _DAY
    return index.to_numpy(float)


def _limits(values: np.ndarray, margin: float) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    # A constant series still needs an axis of some length.
    room = margin * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - room, high + room


def _svg_path(x: np.ndarray, y: np.ndarray) -> str:
    """The line through the points, broken where one is missing."""
    seen = np.isfinite(y)
    moves = np.where(np.r_[False, seen[:-1]], "L", "M")[seen]
    return "".join(
        map("{}{:.1f} {:.1f}".format, moves.tolist(), x[seen].tolist(), y[seen].tolist())
    )


def _number_ticks(low: float, high: float) -> dict[float, str]:
    """Multiples of 1, 2 or 5 times a power of ten, with their labels."""
    least = (high - low) / _MAX_TICKS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return {tick: f"{tick:z.{decimals}f}" for tick in ticks}


def _date_ticks(left: float, right: float) -> dict[float, str]:
    """The starts of years or months or, over a short span, evenly spaced days or times."""
    first, last, days = _EPOCH + left * _DAY, _EPOCH + right * _DAY, right - left
    if days < 90:
        minutes = next(step for step in _MINUTE_STEPS if 1440 * days / step <= _MAX_TICKS)
        step = pd.Timedelta(minutes=minutes)
        ticks = pd.date_range(first.ceil(step), last, freq=step)
        labels = ticks.strftime("%d %b %H:%M" if step < _DAY else "%d %b %Y")
        return dict(zip(_places(ticks), labels, strict=True))
    months = next((step for step in _MONTH_STEPS if days / 30 / step <= _MAX_TICKS + 1), 1200)
    starts = pd.date_range(first.ceil("D"), last, freq="MS")
    starts = starts[(12 * starts.year + starts.month - 1) % months == 0]
    return dict(
        zip(_places(starts), starts.strftime("%Y" if months >= 12 else "%b %Y"), strict=True)
    )
