"""The opening of the reports and the terminal: an index's level, changes and forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.annualizing import periods_per_year
from mgarch_sim.common.errors import format_count, format_date
from mgarch_sim.plotting import canvas, groups, series
from mgarch_sim.report import charts

_ROUNDING = 1e-9


class Dated(NamedTuple):
    value: float
    date: str


class Latest(NamedTuple):
    """A series' last value, its changes, and statistics of its history."""

    last: Dated
    changes: dict[str, float]
    """By period, such as "1 month". A period longer than the history is left out."""
    percentile: float | None
    """The percentage of the earlier rows that were lower; None if the series never moves."""
    first_date: str
    rows: int
    lowest: Dated
    highest: Dated
    median: float


def latest(path: pd.Series) -> Latest:
    """The level, changes and percentile of the last value that `path` has."""
    valid = path.dropna()
    values = valid.to_numpy()
    last, lowest, highest = (
        Dated(values[row], format_date(valid.index[row]))
        for row in (-1, values.argmin(), values.argmax())
    )
    moves = np.ptp(values) > _ROUNDING
    percentile = 100 * float(np.mean(values[:-1] < values[-1])) if moves else None
    earlier = _earlier_rows(valid.index) if moves else {}
    changes = {period: values[-1] - values[row] for period, row in earlier.items() if row >= 0}
    first, median = format_date(valid.index[0]), float(np.median(values))
    return Latest(last, changes, percentile, first, len(values), lowest, highest, median)


def _earlier_rows(dates: pd.Index) -> dict[str, int]:
    """The row that lies a day, a month and a year before the last; negative if there is none."""
    if (per_year := periods_per_year(dates)) is None:
        return {format_count(rows, "row"): len(dates) - 1 - rows for rows in (1, 21, 252)}
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)
    periods = {"1 month": pd.DateOffset(months=1)} if per_year >= 12 else {}
    if per_year > 100:
        periods, slack = {"1 day": pd.DateOffset(days=1), **periods}, pd.Timedelta(0)
    else:
        periods = {"1 week": pd.DateOffset(weeks=1), **periods} if per_year > 40 else periods
        # Take the nearest row: a month before 28 February is 31 January.
        slack = pd.Timedelta(days=365 / per_year / 2)
    periods["1 year"] = pd.DateOffset(years=1)
    return {
        name: int((dates <= dates[-1] - step + slack).sum()) - 1 for name, step in periods.items()
    }


@dataclass(frozen=True, eq=False)
class Overview:
    """An index and its forecast, as plain series and tables.

    `str` gives the terminal's text, and the macros of `parts.html` give a page's.
    """

    index: pd.Series
    assets: Sequence[Any]
    forecast: pd.DataFrame
    """Steps by `mean`, `lower` and `upper`."""
    level: float
    """The probability inside the bands."""
    groups: pd.DataFrame | None = None
    """Dates by pairs of groups, as `group_correlations` gives them."""
    group_forecast: pd.DataFrame | None = None
    """Steps by the same pairs."""
    band: pd.DataFrame | None = None
    """Dates by `lower` and `upper`, if the bands allow for estimation."""
    stopped: int = 0
    """How many of the assets no longer trade."""

    @property
    def title(self) -> str:
        title, count = series.index_title(self.assets), len(self.assets)
        title += "" if count == 2 else f" of {format_count(count, 'asset')}"
        return title + (f", {count - self.stopped:,} still trading" if self.stopped else "")

    @cached_property
    def latest(self) -> Latest:
        return latest(self.index)

    @property
    def rank(self) -> str:
        """The percentile, in words."""
        now, of = self.latest, f"its {self.latest.rows:,} values since {self.latest.first_date}"
        if now.percentile is None:
            return "the same on every day in this model" if now.rows > 1 else "its first value"
        if now.last.value in (now.lowest.value, now.highest.value):
            return f"the {'lowest' if now.last.value == now.lowest.value else 'highest'} of {of}"
        return f"higher than {np.clip(now.percentile, 0.1, 99.9):.1f}% of {of}"

    def interval(self, bounds: pd.Series) -> str:
        return f"{self.band_label} {bounds['lower']:.3f} to {bounds['upper']:.3f}"

    @cached_property
    def group_table(self) -> pd.DataFrame | None:
        """As text: the level, changes, percentile and forecast within each group."""
        rows = {}
        for (one, two), path in () if self.groups is None else self.groups.items():
            if one != two:
                continue
            row = rows[canvas.name_of(one)] = {"level": ""}
            if not np.isnan(path.iloc[-1]):
                now = latest(path)
                row["level"] = f"{now.last.value:.3f}"
                row |= {period: f"{change:+z.3f}" for period, change in now.changes.items()}
                row["percentile"] = "" if now.percentile is None else f"{now.percentile:.0f}"
                if self.group_forecast is not None and (one, two) in list(self.group_forecast):
                    row[self._ahead] = f"{self.group_forecast.iloc[-1][one, two]:.3f}"
        columns = list(max(rows.values(), key=len, default=()))
        return pd.DataFrame(list(rows.values()), list(rows), columns).fillna("") if rows else None

    @property
    def group_text(self) -> str:
        table = self.group_table
        return "" if table is None else f"Correlation within groups\n{table.to_string(max_rows=40)}"

    @property
    def _ahead(self) -> str:
        return f"in {format_count(len(self.forecast), 'step')}"

    def __str__(self) -> str:
        now, last_step = self.latest, self.forecast.iloc[-1]
        facts = {"Level": f"{now.last.value:.4f} on {now.last.date}"}
        if self.band is not None:
            facts["Level"] += f" ({self.interval(self.band.iloc[-1])})"
        facts["Change"] = ", ".join(f"{by:+z.4f} in {period}" for period, by in now.changes.items())
        facts["Percentile"] = self.rank
        steps = [f"{self.forecast['mean'].iloc[0]:.4f} in 1 step"] if len(self.forecast) > 1 else []
        steps.append(f"{last_step['mean']:.4f} {self._ahead} ({self.interval(last_step)})")
        facts["Forecast"] = ", ".join(steps)
        lines = [self.title, *(f"  {name:<12}{text}" for name, text in facts.items() if text)]
        if self.group_table is not None:
            lines += ["", self.group_text]
        return "\n".join(lines)

    @property
    def band_label(self) -> str:
        return f"{100 * self.level:g}% band"

    def index_chart(self) -> str:
        title = series.index_title(self.assets)
        lines = {"Index": self.index}
        return charts.line_chart(title, "Correlation", lines, self.band, self.band_label)

    def forecast_chart(self) -> str:
        title = series.forecast_title(self.index, self.assets)
        future = self.forecast.set_axis(series.future_dates(self.index.index, self.forecast.index))
        lines = {"Index": self.index.iloc[-250:], "Forecast": future["mean"]}
        return charts.line_chart(title, "Correlation", lines, future, self.band_label)

    def draw_index(self, ax: Any) -> None:
        series.index(self.index, self.assets, "Index", ax)
        if self.band is not None:
            series.band(ax, canvas.positions(ax, self.band.index), self.band, self.band_label)

    def draw_forecast(self, ax: Any) -> None:
        series.forecast(self.index, self.forecast, self.level, self.assets, ax)

    @cached_property
    def groups_image(self) -> bytes:
        size = groups.panels_size(self.groups)
        return canvas.png(lambda ax: groups.group_panels(self.groups, ax), size)

    def group_heat_map(self) -> str:
        title = f"Correlation within and between groups on {format_date(self.index.index[-1])}"
        return charts.heat_map(title, groups.last_matrix(self.groups))
