"""From log returns to gains and losses in money."""

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, MgarchWarning, check_choice, warn
from mgarch_sim.common.messages import option, python_or_cli
from mgarch_sim.engine.moments import weighted_total
from mgarch_sim.panel.splits import evident_units

_SCALES = {"decimal": 1.0, "percent": 100.0}
# The median absolute return below which decimals are likelier than percent.
_LARGEST_DECIMAL = 0.12
_MAX_RELATIVE_DIFFERENCE = 0.1
_LEVELS = " For changes in yields or other levels, pass " + option("units", "levels") + "."
# Keeps the variance of the losses in money from overflowing.
_LARGEST_EXPONENT = 200.0


def resolve_units(returns: pd.DataFrame, units: str | None, compound: bool) -> str:
    """The units of the returns. If they are ambiguous, raise under `compound`, and else guess."""
    if units is not None:
        check_choice("units", units, (*_SCALES, "levels"))
    units = units or evident_units(returns)
    if compound and units == "levels":
        raise DataError("Changes in levels do not compound. Leave out " + option("compound") + ".")
    if compound and not units:
        raise DataError(
            "The size of the returns leaves their units in doubt, and compounding needs them. "
            + python_or_cli("read_returns always gives decimals. ")
            + "Pass "
            + option("units", *_SCALES)
            + "."
        )
    if units:
        return units
    sizes = np.abs(returns.to_numpy())
    return "decimal" if np.median(sizes[sizes > 0]) < _LARGEST_DECIMAL else "percent"


def simple_returns(log_returns: Array, units: str) -> Array:
    """exp(r) - 1, in decimals. Changes in levels stay as they are."""
    if units == "levels":
        return log_returns
    return np.expm1(np.minimum(log_returns / _SCALES[units], _LARGEST_EXPONENT))


def money_loss(positions: Array, log_returns: Array, units: str) -> Array:
    return -weighted_total(positions, simple_returns(log_returns, units))


def compare_with_money(in_logs: float, in_money: float, units: str, remedy: str) -> None:
    """Warn if a loss that adds up log returns is over a tenth from the loss in money."""
    in_money *= _SCALES.get(units, 1.0)
    if min(in_logs, in_money) > 0 and abs(in_money - in_logs) > _MAX_RELATIVE_DIFFERENCE * in_logs:
        warn(
            f"The loss of {format_amount(in_logs)} adds up log returns. In money it is "
            f"{format_amount(in_money)}, if those are in {units} units. " + remedy + _LEVELS,
            MgarchWarning,
        )


def format_amount(amount: float) -> str:
    """Three significant digits; large amounts are written out with separators."""
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"
