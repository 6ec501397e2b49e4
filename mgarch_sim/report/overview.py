"""What the report opens with: the index against its own history, and its forecast."""

from typing import NamedTuple

import numpy as np

from mgarch_sim.common.errors import name_date
from mgarch_sim.common.seeds import Seed
from mgarch_sim.model.forecast import Forecast
from mgarch_sim.model.result import FitResult

_ROUNDING = 1e-9


class Dated(NamedTuple):
    value: float
    date: str


class Standing(NamedTuple):
    """The index's last value among all that it has had."""

    first_date: str
    days: int
    last: Dated
    lowest: Dated
    highest: Dated
    median: float
    share_below: float | None
    """The share of the earlier days on which it was lower; None if it never moves."""


def standing(fit: FitResult) -> Standing:
    index = fit.equicorrelation.dropna()
    values = index.to_numpy()
    last, lowest, highest = (
        Dated(values[row], name_date(index.index[row]))
        for row in (-1, values.argmin(), values.argmax())
    )
    share = float(np.mean(values[:-1] < values[-1])) if np.ptp(values) > _ROUNDING else None
    first = name_date(index.index[0])
    return Standing(first, len(values), last, lowest, highest, float(np.median(values)), share)


def forecast_second_moments(
    fit: FitResult, horizon: int, level: float = 0.9, seed: Seed = 0
) -> Forecast:
    """A forecast that needs no future regressors, and so is right in all but its means."""
    fitted = fit.engine.inputs.regressors
    zeros = None if fitted is None else np.zeros((horizon, fitted.shape[1]))
    return fit.forecast(horizon, level, seed=seed, regressors=zeros)
