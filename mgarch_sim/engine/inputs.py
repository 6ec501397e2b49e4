"""What a model is fitted to: returns, and any exogenous series on the same rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, DataWarning, count_of, name_date, name_some, warn
from mgarch_sim.margins.choice import MarginChoice
from mgarch_sim.margins.collection import Margins
from mgarch_sim.panel.frames import as_frame


class Inputs(NamedTuple):
    returns: pd.DataFrame
    signals: pd.DataFrame | None = None
    regressors: pd.DataFrame | None = None

    def rows(self, positions: Any) -> "Inputs":
        return Inputs(*(None if table is None else table.iloc[positions] for table in self))

    def on(self, returns: pd.DataFrame) -> "Inputs":
        """The same series, for returns that have lost rows or assets."""
        return Inputs(returns, *(None if t is None else t.loc[returns.index] for t in self[1:]))

    def append(self, later: "Inputs") -> "Inputs":
        """These tables run on by `later`, which may have further ones and further columns."""
        dates, own = later.returns.index, self.returns.index
        if getattr(dates, "tz", None):
            dates = dates.tz_convert(own.tz)
        dates = own.append(dates).rename(own.name)
        return Inputs(*(_stack(old, new, dates) for old, new in zip(self, later, strict=True)))


class Provenance(NamedTuple):
    """How a result came about, so that updates can treat new rows alike."""

    rows: int
    """The length of the estimation sample."""
    missing: str = "keep"
    dropped: tuple[Hashable, ...] = ()
    fixed: bool = False
    """Whether the user gave the parameters."""
    reading: dict[str, Any] | None = None
    """The options with which the command read its files."""


@dataclass(frozen=True, eq=False)
class Job:
    """Checked inputs, with the margins that the models to be fitted to them share."""

    inputs: Inputs
    provenance: Provenance
    margins: dict[MarginChoice, Margins] = field(default_factory=dict)
    hold_back: int = 0
    """First rows that every model leaves out, so that all cover the same days."""
    n_jobs: int | None = None
    progress: bool | None = False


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
    frame = _select(signals, names, "signals").reindex(dates)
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


def align_regressors(
    regressors: Any, dates: pd.Index, names: Sequence[Hashable] | None = None
) -> pd.DataFrame | None:
    """`regressors` on `dates`, with no gaps. `names` are those that a fitted model has."""
    if regressors is None:
        if names:
            raise DataError(
                f"The margins' means depend on {name_some(names)}. Pass their values on the new "
                "days as regressors=frame."
            )
        return None
    if names is not None and not names:
        raise DataError("regressors were given, but the model was fitted without. Leave them out.")
    if isinstance(regressors, np.ndarray) and len(regressors) == len(dates):
        regressors = pd.DataFrame(regressors, dates).rename(columns="x{}".format)
    frame = _select(regressors, names, "regressors").reindex(dates)
    if (gaps := frame.isna()).any(axis=None):
        days = gaps.any(axis=1)
        raise DataError(
            f"The regressors have no value of {name_some(frame.columns[gaps.any()])} on "
            f"{count_of(days.sum(), 'day')} of the returns, first on {name_date(days.idxmax())}. "
            "Index them by the same dates and fill the gaps, or leave those days out."
        )
    return frame


def future_regressors(given: Any, fitted: pd.DataFrame | None, steps: int) -> np.ndarray | None:
    """The regressors of the next `steps` days, from a table with a row for each."""
    if fitted is None:
        align_regressors(given, pd.Index([]), ())
        return None
    names = list(fitted.columns)
    if given is None:
        raise DataError(
            f"The margins' means depend on {name_some(names)}, so their future values are needed. "
            f"Pass regressors=frame with {count_of(steps, 'row')}, one for each step."
        )
    labelled = not isinstance(given, np.ndarray | list)
    if not labelled:
        given = pd.DataFrame(given)
        given = given.set_axis(names, axis=1) if given.shape[1] == len(names) else given
    frame = _select(given, names, "regressors")
    if labelled and _matches_by_label(frame, fitted, steps):
        try:
            frame = frame.loc[frame.index > fitted.index[-1]]
        except (TypeError, ValueError):
            raise DataError(
                f"The regressors are not dated like the returns, as in {fitted.index[-1]!r}. "
                "Use the same kind of date, and a time zone in both or neither."
            ) from None
    values = frame.to_numpy()[:steps]
    if len(values) < steps or np.isnan(values).any():
        raise DataError(
            f"The regressors need a full row for each of {count_of(steps, 'step')} after "
            f"{name_date(fitted.index[-1])}, and have {np.isfinite(values).all(axis=1).sum()}. "
            "Give more rows, or a shorter horizon."
        )
    return values


def _matches_by_label(future: pd.DataFrame, fitted: pd.DataFrame, steps: int) -> bool:
    """Dates are labels. Row numbers may instead count the steps, as those of a new table do."""
    numbered = [pd.api.types.is_integer_dtype(table.index) for table in (future, fitted)]
    if not all(numbered):
        return not any(numbered)
    later = (future.index > fitted.index[-1]).sum()
    shared = future.index.intersection(fitted.index)
    # A table that repeats the fitted rows continues them, even if it ends too soon.
    continues = len(shared) > 0 and np.array_equal(future.loc[shared], fitted.loc[shared])
    return bool(later >= steps or (later and continues))


def _select(table: Any, names: Sequence[Hashable] | None, option: str) -> pd.DataFrame:
    if isinstance(table, pd.Series) and table.name is None:
        table = table.rename(names[0] if names and len(names) == 1 else "x0")
    frame = as_frame(table)
    if absent := [name for name in names or () if name not in frame.columns]:
        raise DataError(
            f"{option} has no column {name_some(absent)}; it has {name_some(frame.columns)}."
        )
    return frame if names is None else frame[list(names)]


def _stack(old: pd.DataFrame | None, new: Any, dates: pd.Index) -> pd.DataFrame | None:
    if old is None:
        return None
    values = np.concatenate([old.to_numpy().T, new[old.columns].to_numpy().T], axis=1).T
    return pd.DataFrame(values, dates, old.columns, copy=False)
