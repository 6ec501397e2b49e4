"""From a user's returns to checked returns with fitted margins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    check_choice,
    name_date,
    name_some,
    warn,
)
from mgarch_sim.margins.collection import Margins, fit_margins
from mgarch_sim.margins.spec import Margin
from mgarch_sim.panel import checks
from mgarch_sim.panel.frames import as_frame, drop_empty_days

if TYPE_CHECKING:
    from mgarch_sim.model.base import Model


def prepare_returns(
    returns: pd.DataFrame, models: Sequence["Model"], missing: str, drop_unusable: bool
) -> pd.DataFrame:
    """The part of a frame from `as_frame` that all of `models` can be fitted to."""
    check_choice("missing", missing, checks.MISSING_RULES)
    returns = drop_empty_days(returns)
    checks.check_size(returns)
    if drop_unusable and missing == "drop-rows":
        # An asset with a handful of returns would otherwise take nearly every row with it.
        returns = checks.remove_unusable(returns, checks.find_unusable(returns), allowed=True)
    returns = checks.apply_missing_rule(returns, missing)
    checks.check_size(returns)
    returns = _without(returns, checks.find_unusable(returns), drop_unusable)
    for model in models:
        if not model._recursion.takes_gaps:
            checks.require_full_panel(returns, model.name)
        model._recursion.check_shape(*returns.shape)
    return returns


def prepare_margins(
    returns: pd.DataFrame, spec: Margin, drop_unusable: bool, n_jobs: int | None
) -> Margins:
    """Fit the margins of checked returns."""
    if len(returns) - spec.hold_back < checks.MINIMUM_ROWS:
        raise DataError(
            f"Got {len(returns)} rows of returns; with {spec.hold_back} lags in the mean the "
            f"minimum is {checks.MINIMUM_ROWS + spec.hold_back}. Give more rows or fewer lags."
        )
    fitted, faults = fit_margins(returns, spec, n_jobs)
    return Margins(_without(returns, faults, drop_unusable), fitted)


def align_signals(
    signals: Any, names: Sequence[str], dates: pd.Index, *, fitting: bool = True
) -> pd.DataFrame | None:
    """The columns `names` of `signals`, on `dates`."""
    if not names:
        if signals is not None:
            raise ValueError(
                "signals were given, but no model uses them. Name their columns, as in "
                'SimilarityDECO(signals=["realized"]).'
            )
        return None
    if signals is None:
        raise DataError(f"The model is driven by {name_some(names)}. Pass them as signals=frame.")
    if isinstance(signals, pd.Series) and signals.name is None and len(names) == 1:
        signals = signals.rename(names[0])
    frame = as_frame(signals)
    if absent := [name for name in names if name not in frame.columns]:
        raise DataError(
            f"signals has no column {name_some(absent)}; it has {name_some(frame.columns)}."
        )
    frame = frame[list(names)].reindex(dates)
    for name, column in frame.items():
        if fitting and not column.std() > 0:
            raise DataError(
                f"The signal {name} is constant or has no value on the dates of the returns. "
                "Index it by the same dates."
            )
        if column.isna().any():
            warn(
                f"The signal {name} has no value on {column.isna().sum()} of {len(column)} days, "
                f"first on {name_date(column.isna().idxmax())}. Those days use its mean.",
                DataWarning,
            )
    return frame


def check_overlap(margins: Margins) -> None:
    """Raise unless the assets share enough days to tell anything about their correlation."""
    shared = int(((~np.isnan(margins.std_resid)).sum(axis=1) > 1).sum())
    if shared < checks.MINIMUM_ROWS:
        raise DataError(
            f"Only {shared} days have returns of two or more assets; the minimum is "
            f"{checks.MINIMUM_ROWS}. Check that the assets' dates line up."
        )


def _without(returns: pd.DataFrame, faults: checks.Faults, allowed: bool) -> pd.DataFrame:
    return checks.remove_unusable(returns, faults, allowed).dropna(how="all") if faults else returns
