"""A panel's margins read from plain JSON, with the checks that a user's arguments get."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import check_count
from mgarch_sim.margins.choice import choice_from_record
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.fitted import FittedMargin, check_admissible
from mgarch_sim.margins.history import parameter_labels
from mgarch_sim.margins.regressors import variance_names
from mgarch_sim.margins.spec import Margin

_FIELDS = {
    "spec",
    "scale",
    "params",
    "backcast",
    "converged",
    "exogenous_scales",
    "estimated",
    "unrailed",
}


def margins_from_record(
    record: Any,
    panel: pd.DataFrame,
    regressors: pd.DataFrame | None,
    estimated_rows: int,
    version: int,
) -> Margins:
    """Undo `Margins.to_record`. Raises ValueError for anything that it could not have written.

    Version 1 had no volatility bounds, so in its files they apply only to new observations.
    The key "unrailed" holds the number of returns before the bounds apply.
    """
    if not isinstance(record, list) or len(record) != panel.shape[1]:
        raise ValueError("the margins do not match the assets")
    observed = ~np.isnan(panel.to_numpy())
    fitted, in_variances = [], variance_names(regressors)
    for column, entry in enumerate(record):
        nobs = int(observed[:, column].sum())
        try:
            if version == 1:
                estimated = int(observed[:estimated_rows, column].sum())
                entry = entry | {
                    "exogenous_scales": [],
                    "estimated": estimated,
                    "unrailed": nobs,
                }
            margin = replace(_read_margin(entry, nobs), variance_names=in_variances)
            _check_length(margin, parameter_labels(margin.spec, column, panel.columns, regressors))
            check_admissible(margin.spec, margin.named_params)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"the margin of {panel.columns[column]} is wrong: {error}") from None
        fitted.append(margin)
    with np.errstate(all="ignore"):
        margins = Margins(panel, fitted, regressors)
    days = observed.sum(axis=0) - [margin.spec.hold_back for margin in fitted]
    finite = np.isfinite(margins.std_resid) & np.isfinite(margins.volatility)
    if len(broken := panel.columns[(finite.sum(axis=0) != days) | ~(margins.scales > 0)]):
        raise ValueError(f"the margin of {broken[0]} gives no finite volatility")
    return margins


def _read_margin(entry: Any, nobs: int) -> FittedMargin:
    if not isinstance(entry, dict) or set(entry) != _FIELDS:
        raise ValueError(f"it must hold exactly {', '.join(sorted(_FIELDS))}")
    spec = choice_from_record(entry["spec"])
    if not isinstance(spec, Margin) or not isinstance(entry["converged"], bool):
        raise ValueError("spec must be one Margin, and converged true or false")
    check_count("estimated", entry["estimated"], minimum=spec.hold_back + 2)
    check_count("unrailed", entry["unrailed"], minimum=entry["estimated"])
    if entry["unrailed"] > nobs:
        raise ValueError(f"it has seen {entry['unrailed']} returns, but {nobs} are stored")
    backcast = _numbers("backcast", [entry["backcast"]])[0]
    if not spec.process.backcast_range[0] <= backcast < spec.process.backcast_range[1]:
        raise ValueError(f"backcast cannot be {backcast}")
    return FittedMargin(
        spec,
        _numbers("scale", [entry["scale"]], above=0)[0],
        np.array(_numbers("params", entry["params"])),
        backcast,
        entry["converged"],
        _numbers("exogenous_scales", entry["exogenous_scales"], above=0),
        entry["estimated"],
        entry["unrailed"],
    )


def _numbers(name: str, values: Any, above: float = -math.inf) -> tuple[float, ...]:
    if not isinstance(values, list) or not all(
        type(value) in (int, float) and above < value < math.inf for value in values
    ):
        raise ValueError(f"{name} must be finite{' and positive' * (above == 0)}; got {values!r}")
    return tuple(map(float, values))


def _check_length(margin: FittedMargin, names: Sequence[Any]) -> None:
    exogenous = len(names) - len(margin.spec.parameter_names())
    if (len(margin.params), len(margin.exogenous_scales)) != (len(names), exogenous):
        raise ValueError(
            f"{margin.spec} takes {len(names)} params and {exogenous} exogenous_scales"
        )
    if margin.variance_names and not margin.spec.process.is_compiled:
        raise ValueError(f"{margin.spec} takes no regressors in its variance")
