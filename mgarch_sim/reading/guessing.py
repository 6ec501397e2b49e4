"""Tell prices from returns, and decimals from percent, by how the numbers behave."""

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.common.messages import template
from mgarch_sim.panel.spacing import trading_days_per_row
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.options import ReadLog
from mgarch_sim.reading.tables import FileTable

_ENOUGH_ROWS, _LATEST_ROWS = 30, 2000
# Returns are negative about half the time, and prices only by mistake.
_MIN_NEGATIVE_SHARE = 0.1
# Bounds on the first autocorrelation: prices are persistent, and returns are not.
_PERSISTENT, _UNCORRELATED = 0.85, 0.3
_LARGEST_USUAL_PRICE_MOVE, _SMALL_MOVE = 0.3, 0.1
_LARGEST_USUAL_RETURN, _NEAR_ONE = 50, 0.05
# Bounds on the mean absolute return over a day. 0.07 is a volatile asset in decimals, and 0.14 a
# very calm one in percent.
_LARGEST_DECIMAL, _SMALLEST_PERCENT = 0.07, 0.14
# Bounds on the mean absolute return that hold at any frequency.
_NEVER_DECIMAL, _SURELY_PERCENT = 0.25, 0.5
_UNLIKE_SIZES, _WIDEST_GAP = 30, 15
_SAME_SIGN = 0.8
_LARGEST_YIELD = 50


def guess_input(table: FileTable, log: ReadLog) -> str:
    """Return "prices" or "returns", or raise when the numbers fit both."""
    values = table.values.loc[:, table.values.notna().any()]
    if table.prices.issuperset(values.columns) and not table.percent:
        return "prices"
    statistics = pd.DataFrame(map(_statistics, values.to_numpy().T), index=values.columns)
    signed = statistics["negative"] >= _MIN_NEGATIVE_SHARE
    persistent = (statistics["autocorrelation"] > _PERSISTENT) | statistics["smooth"]
    is_centred = statistics["centred"] | (statistics["count"] < _ENOUGH_ROWS)
    like_returns = signed & ~persistent & is_centred & (statistics["size"] < _LARGEST_USUAL_RETURN)
    if like_returns.any():
        _check_all_returns(statistics, like_returns, table, log)
        return "returns"
    if table.percent:
        raise DataError(
            f"The values of {format_names(sorted(table.percent))} are percentages, but do not "
            "behave like returns. "
            + template(
                "For series such as yields pass {input:levels}, which takes plain differences; for "
                "returns pass {input:returns}."
            )
        )
    if signed.any():
        # The later check for positive prices raises an error that names the negative value.
        return "prices"
    near_one = (statistics["size"] - 1).abs() < _NEAR_ONE
    if (near_one & (statistics["autocorrelation"] < _UNCORRELATED)).all():
        raise DataError(
            template(
                "The values scatter around 1, as gross returns do. Subtract 1 and pass "
                "{input:simple-returns} or, for prices, pass {input:prices}."
            )
        )
    erratic = statistics["move"] > _LARGEST_USUAL_PRICE_MOVE
    if erratic.mean() > 0.5:
        raise DataError(
            f"The values of {format_names(values.columns[erratic])} are positive like prices but "
            "jump about like returns. "
            + template("Pass {input:prices}, {input:returns} or {input:levels}.")
        )
    if erratic.any():
        log.warnings.append(
            f"The values of {format_names(values.columns[erratic])} jump about too much for "
            "prices. "
            + template("If they are something else, list the columns to keep with {assets}.")
        )
    return "prices"


def warn_of_yields(table: FileTable, log: ReadLog) -> None:
    """Warn of headings that suggest yields, since positive yields otherwise look like prices."""
    matches = vocabulary.YIELD_HEADING.search
    suspects = [a for a in table.values if matches(a) or matches(table.headings.get(a, ""))]
    named = table.values[suspects]
    if len(yields := named.columns[named.median() < _LARGEST_YIELD]):
        log.warnings.append(
            f"Read {format_names(yields)} as prices, though the headings suggest yields or rates. "
            + template("For plain differences pass {input:levels}, or confirm with {input:prices}.")
        )


def guess_units(values: pd.DataFrame, log: ReadLog) -> str:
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
        log.warnings.append(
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
        f"Returns of typical size {sizes.median():.2g} could be decimals or percent. "
        + template("Pass {units:decimal} or {units:percent}.")
    )


def _check_one_scale(values: pd.DataFrame, sizes: pd.Series, decimal: pd.Series) -> None:
    """Raise if some returns are in decimals and others in percent. Risk-free rates are ignored."""
    sizes = sizes[((values < 0).sum() > _MIN_NEGATIVE_SHARE * values.count())[sizes.index]]
    sizes = sizes.sort_values()
    small = sizes.index[decimal[sizes.index]]
    for at, asset in enumerate(small[: len(sizes) - 1]):
        larger = sizes.index[sizes > _WIDEST_GAP * sizes[asset]]
        # A larger column with the same signs is a rescaled copy, such as a standardized residual.
        same_sign = np.sign(values[larger]).mul(np.sign(values[asset]), axis=0).mean() > _SAME_SIGN
        is_named = vocabulary.RETURN_HEADING.search(asset) and not any(
            map(vocabulary.RETURN_HEADING.search, larger)
        )
        if len(larger) and (sizes.index[at + 1] in larger or same_sign.any() or is_named):
            raise DataError(
                f"The returns of {format_names(small.difference(larger, sort=False))} look like "
                f"decimals, and those of {format_names(larger)} like percent. "
                + template(
                    "Keep one kind with {assets} or, if all are alike, pass {units:percent} or "
                    "{units:decimal}."
                )
            )


def _statistics(series: np.ndarray) -> dict[str, float]:
    """Statistics of one series that discriminate between prices and returns."""
    series = series[~np.isnan(series)][-_LATEST_ROWS:]
    size, autocorrelation, is_centred = _median(np.abs(series)), np.nan, False
    # Compute the slow statistics only for series that could be net or gross returns.
    could_be_returns = series.min() < 0 or abs(size - 1) < _NEAR_ONE
    if could_be_returns and len(series) >= _ENOUGH_ROWS and np.ptp(series) > 0:
        # The rank autocorrelation, which is robust to outliers.
        ranks = pd.Series(series).rank(pct=True).to_numpy()
        autocorrelation = 1 - np.mean(np.diff(ranks) ** 2) / (2 * ranks.var())
        low, middle, high = np.percentile(series, [10, 50, 90])
        is_centred = abs(middle) <= high - low
    moves = np.abs(np.diff(np.log(series[series > 0])))
    return {
        "count": len(series),
        "negative": (series < 0).sum() / ((series != 0).sum() or 1),
        "smooth": bool(len(moves) >= 3 and moves.any() and moves.max() < _SMALL_MOVE),
        "autocorrelation": autocorrelation,
        "centred": is_centred,
        "size": size,
        "move": _median(moves) if len(moves) else np.nan,
    }


def _median(values: np.ndarray) -> float:
    """The median, four times faster than `np.median` on a short array."""
    ordered = np.sort(values)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _check_all_returns(
    statistics: pd.DataFrame, like_returns: pd.Series, table: FileTable, log: ReadLog
) -> None:
    """Raise if prices are mixed with returns; warn of other series, such as a risk-free rate."""
    size = statistics.loc[like_returns, "size"].max()
    steady = (statistics["move"] < _LARGEST_USUAL_PRICE_MOVE) | statistics["move"].isna()
    others = ~like_returns & ~statistics.index.isin(table.percent)
    prices = others & steady & (statistics["size"] > 10 * size)
    prices |= statistics.index.isin(table.prices)
    if prices.any():
        raise DataError(
            f"The values of {format_names(statistics.index[prices])} look like prices, and those "
            f"of {format_names(statistics.index[like_returns])} like returns. "
            + template(
                "Keep one kind with {assets}, or pass {input:prices}, {input:returns} or "
                "{input:levels}."
            )
        )
    unlike_returns = (
        ~like_returns & (statistics["count"] >= _ENOUGH_ROWS) & (statistics["size"] > 0)
    )
    if unlike_returns.any():
        log.warnings.append(
            f"Read {format_names(statistics.index[unlike_returns])} as returns like the other "
            "columns, though the values move slowly or are seldom negative. "
            + template("{assets} selects columns.")
        )
