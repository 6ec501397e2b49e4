"""Tell prices from returns, and decimals from percent, by how the numbers behave."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, name_some
from mgarch_sim.panel.spacing import trading_days_per_row
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.options import Remarks, spell
from mgarch_sim.reading.tables import Table

_ENOUGH_ROWS, _LATEST_ROWS = 30, 2000
# Returns are negative about half the time; a price is so only by mistake.
_LEAST_NEGATIVE_SHARE = 0.1
# Bounds on the first autocorrelation: levels wander, returns do not.
_WANDERING, _MEMORYLESS = 0.85, 0.3
_LARGEST_USUAL_PRICE_MOVE, _CREEPING_MOVE = 0.3, 0.1
_LARGEST_USUAL_RETURN, _NEAR_ONE = 50, 0.05
# Bounds on the mean absolute return over a day. 0.07 is a wild asset in decimals, and 0.14 a
# very calm one in percent.
_LARGEST_DECIMAL, _SMALLEST_PERCENT = 0.07, 0.14
# The same whatever the length of a period.
_NEVER_DECIMAL, _SURELY_PERCENT = 0.25, 0.5
_UNLIKE_SIZES, _WIDEST_GAP = 30, 15
_SAME_SIGN = 0.8
_LARGEST_YIELD = 50


def guess_input(table: Table, remarks: Remarks) -> str:
    """Return "prices" or "returns", or raise when the numbers do not settle it."""
    values = table.values.loc[:, table.values.notna().any()]
    if table.prices.issuperset(values.columns) and not table.percent:
        return "prices"
    traits = pd.DataFrame(map(_traits, values.to_numpy().T), index=values.columns)
    signed = traits["negative"] >= _LEAST_NEGATIVE_SHARE
    wanders = (traits["memory"] > _WANDERING) | traits["creeps"]
    is_centred = traits["centred"] | (traits["count"] < _ENOUGH_ROWS)
    like_returns = signed & ~wanders & is_centred & (traits["size"] < _LARGEST_USUAL_RETURN)
    if like_returns.any():
        _check_all_returns(traits, like_returns, table, remarks)
        return "returns"
    if table.percent:
        raise DataError(
            f"The values of {name_some(sorted(table.percent))} are percentages, but do not behave "
            f"like returns. For series such as yields pass {spell('input', 'levels')}, which "
            f"takes plain differences; for returns pass {spell('input', 'returns')}."
        )
    if signed.any():
        # The check on prices refuses these, naming the first negative value and the options.
        return "prices"
    near_one = (traits["size"] - 1).abs() < _NEAR_ONE
    if (near_one & (traits["memory"] < _MEMORYLESS)).all():
        raise DataError(
            "The values scatter around 1, as gross returns do. Subtract 1 and pass "
            f"{spell('input', 'simple-returns')} or, for prices, pass {spell('input', 'prices')}."
        )
    erratic = traits["move"] > _LARGEST_USUAL_PRICE_MOVE
    if erratic.mean() > 0.5:
        raise DataError(
            f"The values of {name_some(values.columns[erratic])} are positive like prices but "
            f"jump about like returns. Pass {spell('input', 'prices')}, "
            f"{spell('input', 'returns')} or {spell('input', 'levels')}."
        )
    if erratic.any():
        remarks.warnings.append(
            f"The values of {name_some(values.columns[erratic])} jump about too much for prices. "
            f"If they are something else, list the columns to keep with {spell('assets')}."
        )
    return "prices"


def warn_of_yields(table: Table, remarks: Remarks) -> None:
    """Yields that stay positive behave like prices, and only their headings give them away."""
    if not table.yields:
        return
    named = table.values.loc[:, table.values.columns.isin(table.yields)]
    if len(yields := named.columns[named.median() < _LARGEST_YIELD]):
        remarks.warnings.append(
            f"Read {name_some(yields)} as prices, though the headings suggest yields or rates. "
            f"For plain differences pass {spell('input', 'levels')}, or confirm with "
            f"{spell('input', 'prices')}."
        )


def guess_units(values: pd.DataFrame, remarks: Remarks) -> str:
    """Return "decimal" or "percent" for returns, or raise when their size fits both."""
    sizes = values.where(values != 0).abs().mean().dropna()
    if sizes.empty:
        return "decimal"
    daily = sizes / np.sqrt(trading_days_per_row(values.index))
    percent = (daily > _SMALLEST_PERCENT) | (sizes > _SURELY_PERCENT)
    decimal = (daily < _LARGEST_DECIMAL) & (sizes < _NEVER_DECIMAL)
    if percent.any() and decimal.any() and sizes.max() > _UNLIKE_SIZES * sizes.min():
        if decimal.sum() <= percent.sum():
            _check_one_scale(values, sizes, decimal)
        remarks.warnings.append(
            f"The returns of {sizes.idxmax()} are {sizes.max() / sizes.min():.0f} times the size "
            f"of those of {sizes.idxmin()}. Check that all assets are in the same units."
        )
    if percent.mean() >= 0.5 and decimal.sum() < percent.sum():
        return "percent"
    if decimal.mean() >= 0.5 and percent.sum() < decimal.sum():
        return "decimal"
    if percent.any() and sizes.max() < _UNLIKE_SIZES * sizes.min() and sizes.max() > 1:
        return "percent"
    raise DataError(
        f"Returns of typical size {sizes.median():.2g} could be decimals or percent. Pass "
        f"{spell('units', 'decimal')} or {spell('units', 'percent')}."
    )


def _check_one_scale(values: pd.DataFrame, sizes: pd.Series, decimal: pd.Series) -> None:
    """Refuse returns that fall into two groups by size. A risk-free rate belongs to neither."""
    sizes = sizes[((values < 0).sum() > _LEAST_NEGATIVE_SHARE * values.count())[sizes.index]]
    sizes = sizes.sort_values()
    small = sizes.index[decimal[sizes.index]]
    for at, asset in enumerate(small[: len(sizes) - 1]):
        larger = sizes.index[sizes > _WIDEST_GAP * sizes[asset]]
        # A standardized residual has the sign of its return, whatever else the file holds.
        same_sign = np.sign(values[larger]).mul(np.sign(values[asset]), axis=0).mean() > _SAME_SIGN
        is_named = vocabulary.may_name_returns(asset) and not any(
            map(vocabulary.may_name_returns, larger)
        )
        if len(larger) and (sizes.index[at + 1] in larger or same_sign.any() or is_named):
            raise DataError(
                f"The returns of {name_some(small.difference(larger, sort=False))} look like "
                f"decimals, and those of {name_some(larger)} like percent. Keep one kind with "
                f"{spell('assets')} or, if all are alike, pass {spell('units', 'percent')} or "
                f"{spell('units', 'decimal')}."
            )


def _traits(series: np.ndarray) -> dict[str, float]:
    """Measures of one series that differ between prices and returns."""
    series = series[~np.isnan(series)][-_LATEST_ROWS:]
    size, memory, is_centred = _middle(np.abs(series)), np.nan, False
    # The costly measures matter only for what could be returns, net or gross.
    could_be_returns = series.min() < 0 or abs(size - 1) < _NEAR_ONE
    if could_be_returns and len(series) >= _ENOUGH_ROWS and np.ptp(series) > 0:
        # Ranks keep one wild value from hiding that the rest wander.
        ranks = pd.Series(series).rank(pct=True).to_numpy()
        memory = 1 - np.mean(np.diff(ranks) ** 2) / (2 * ranks.var())
        low, middle, high = np.percentile(series, [10, 50, 90])
        is_centred = abs(middle) <= high - low
    moves = np.abs(np.diff(np.log(series[series > 0])))
    return {
        "count": len(series),
        "negative": (series < 0).sum() / ((series != 0).sum() or 1),
        "creeps": bool(len(moves) >= 3 and moves.any() and moves.max() < _CREEPING_MOVE),
        "memory": memory,
        "centred": is_centred,
        "size": size,
        "move": _middle(moves) if len(moves) else np.nan,
    }


def _middle(values: np.ndarray) -> float:
    """The median, at a quarter of NumPy's cost on a short array."""
    ordered = np.sort(values)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _check_all_returns(
    traits: pd.DataFrame, like_returns: pd.Series, table: Table, remarks: Remarks
) -> None:
    """A risk-free rate may stand among returns; a price may not."""
    size = traits.loc[like_returns, "size"].max()
    steady = (traits["move"] < _LARGEST_USUAL_PRICE_MOVE) | traits["move"].isna()
    others = ~like_returns & ~traits.index.isin(table.percent)
    prices = (others & steady & (traits["size"] > 10 * size)) | traits.index.isin(table.prices)
    if prices.any():
        raise DataError(
            f"The values of {name_some(traits.index[prices])} look like prices, and those of "
            f"{name_some(traits.index[like_returns])} like returns. Keep one kind with "
            f"{spell('assets')}, or pass {spell('input', 'prices')}, {spell('input', 'returns')} "
            f"or {spell('input', 'levels')}."
        )
    doubtful = ~like_returns & (traits["count"] >= _ENOUGH_ROWS) & (traits["size"] > 0)
    if doubtful.any():
        remarks.warnings.append(
            f"Read {name_some(traits.index[doubtful])} as returns like the other columns, though "
            f"the values move slowly or are seldom negative. {spell('assets')} selects columns."
        )
