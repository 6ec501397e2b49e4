"""Whether a table of returns can be modelled, and what to leave out when it cannot."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import (
    DataError,
    DataWarning,
    format_count,
    format_date,
    format_names,
    warn,
)
from mgarch_sim.common.messages import call, join, option, python_or_cli, template
from mgarch_sim.panel.spacing import describe_time_mismatch
from mgarch_sim.panel.zeros import describe_zeros

MINIMUM_ROWS = 50
MISSING_RULES = ("keep", "drop-rows", "drop-assets")
# The collinearity check costs O(n^2 T), so wider panels are checked for duplicates only.
_WIDEST_FOR_COMBINATIONS = 500
_COLLINEAR = 1e-10

Faults = dict[Hashable, str]


def check_size(returns: pd.DataFrame) -> None:
    """Raise unless there are two assets and enough rows."""
    rows, assets = returns.shape
    if assets < 2:
        raise DataError(
            f"A correlation needs at least 2 assets; got {assets} "
            f"({format_names(returns.columns) or 'none'}). Give one column per asset."
        )
    if rows < MINIMUM_ROWS:
        raise DataError(
            f"Got {format_count(rows, 'row')} of returns; the minimum is {MINIMUM_ROWS}. Give a "
            "longer sample, with a row per date and a column per asset."
        )


def check_overlap(returns: pd.DataFrame) -> None:
    """Raise unless shared rows link every asset to the rest, directly or through others.

    Assets with too few returns are ignored here; `find_unusable` reports them.
    """
    observed = ~np.isnan(returns.to_numpy())
    if observed.all():
        return
    counts = observed.sum(axis=0)
    is_usable = counts >= MINIMUM_ROWS
    if is_usable.sum() < 2:
        return
    unlinked, covered = is_usable.copy(), observed[:, counts.argmax()].copy()
    unlinked[counts.argmax()] = False
    needed = np.minimum(MINIMUM_ROWS, counts / 2) if is_usable.sum() > 2 else MINIMUM_ROWS
    while (linked := unlinked & ((observed & covered[:, None]).sum(axis=0) >= needed)).any():
        covered |= observed[:, linked].any(axis=1)
        unlinked &= ~linked
    if not unlinked.any():
        return
    smaller, larger = sorted((unlinked, is_usable & ~unlinked), key=np.count_nonzero)
    dates = (returns.index[observed[:, side].any(axis=1)] for side in (smaller, larger))
    spans = [f"{format_date(side[0])} to {format_date(side[-1])}" for side in dates]
    cause = describe_time_mismatch(returns, observed, smaller) or (
        f"The former run from {spans[0]} and the latter from {spans[1]}. Date all returns alike, "
        "or leave out the assets that do not overlap."
    )
    shared = (observed[:, unlinked] & covered[:, None]).sum(axis=0).max()
    raise DataError(
        f"The returns of {format_names(returns.columns[smaller])} share "
        f"{'only ' + format_count(shared, 'row') if shared else 'no row'} with those of "
        f"{format_names(returns.columns[larger])}, and a correlation needs {MINIMUM_ROWS}. " + cause
    )


def apply_missing_rule(returns: pd.DataFrame, rule: str) -> pd.DataFrame:
    """Drop the rows or the assets that have gaps, as `rule` says, and report them."""
    if rule == "keep" or not (gaps := np.isnan(returns.to_numpy())).any():
        return returns
    if rule == "drop-rows":
        rows = gaps.any(axis=1)
        dates = format_names(map(format_date, returns.index[rows]))
        warn(f"Dropped {rows.sum()} of {len(rows)} rows with gaps: {dates}.", DataWarning)
        return returns.loc[~rows]
    assets = gaps.any(axis=0)
    names = format_names(returns.columns[assets], most=20)
    warn(f"Dropped {assets.sum()} of {len(assets)} assets with gaps: {names}.", DataWarning)
    return keep_assets(returns, ~assets)


def require_balanced_panel(returns: pd.DataFrame, model: str, remedy: str | None = None) -> None:
    """Raise at the first gap."""
    gaps = np.isnan(returns.to_numpy())
    if gaps.any():
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        remedy = remedy or (
            "Use "
            + option("missing", "drop-rows", "drop-assets")
            + ", or a model that takes gaps, such as "
            + call("SimilarityDECO")
            + "."
        )
        raise DataError(
            f"{model} needs a full panel, but {returns.columns[column]} has no return on "
            f"{format_date(returns.index[row])} ({gaps.sum()} missing in all). " + remedy
        )


def find_unusable(returns: pd.DataFrame) -> Faults:
    """The assets that no model can take, each with the reason."""
    values = returns.to_numpy()
    reasons = {column: _column_fault(values[:, column]) for column in range(values.shape[1])}
    faults = {column: reason for column, reason in reasons.items() if reason}
    for search in (_find_copies, _find_combinations):
        usable = [column for column in reasons if column not in faults]
        for column, sources in search(values, usable).items():
            names = format_names(returns.columns[sources])
            faults[column] = f"duplicates or is perfectly collinear with {names}"
    return {returns.columns[column]: reason for column, reason in sorted(faults.items())}


def remove_unusable(returns: pd.DataFrame, faults: Faults, allowed: bool) -> pd.DataFrame:
    """Drop the unusable assets with a warning if `allowed`; otherwise raise and name them."""
    if not faults:
        return returns
    lines = []
    for asset, reason in faults.items():
        zeros = describe_zeros(returns[asset])
        lines.append(f"{asset} " + reason + (f" ({zeros})" if zeros else ""))
    if not allowed or returns.shape[1] - len(faults) < 2:
        more = f"; and {format_count(len(lines) - 3, 'more asset')}" if len(lines) > 3 else ""
        remedy = (
            "Fewer than 2 usable assets are left: correct the data."
            if returns.shape[1] - len(faults) < 2
            else template(
                "Correct or remove such columns, or pass {drop_unusable}.", drop_unusable=True
            )
        )
        raise DataError(join("; ", lines[:3]) + f"{more}. " + remedy)
    warn(
        f"Dropped {format_count(len(lines), 'unusable asset')}: " + join("; ", lines) + ".",
        DataWarning,
    )
    return keep_assets(returns, ~returns.columns.isin(list(faults)))


def keep_assets(returns: pd.DataFrame, kept: Array) -> pd.DataFrame:
    """The columns marked in `kept`, as one block, so that `to_numpy` need not copy them."""
    if kept.all():
        return returns
    values = np.asfortranarray(returns.to_numpy()[:, kept])
    return pd.DataFrame(values, returns.index, returns.columns[kept], copy=False)


def _column_fault(column: Array) -> str | None:
    observed = column[~np.isnan(column)]
    if len(observed) < MINIMUM_ROWS:
        return f"has {format_count(len(observed), 'return')}, and the minimum is {MINIMUM_ROWS}"
    lowest, highest = observed.min(), observed.max()
    if highest - lowest <= 1e-10 * abs(highest):
        return "is constant"
    centred = observed - observed.mean()
    if lowest > 0 or centred[1:] @ centred[:-1] > 0.98 * (centred @ centred):
        sign = "is always positive" if lowest > 0 else "moves like a level"
        return (
            f"{sign}, so it looks like prices, not returns ("
            + python_or_cli("take np.log(prices).diff(), or ")
            + template("read the file with {input:prices})")
        )
    return None


def _normalize(column: Array) -> Array:
    gaps = np.isnan(column)
    centred = np.where(gaps, 0.0, column - column[~gaps].mean())
    length = np.sqrt(centred @ centred)
    return centred / length if length else centred


def _find_copies(values: Array, columns: list[int]) -> dict[int, list[int]]:
    """Columns proportional to an earlier one, found by sorting on a random projection."""
    projection = np.random.default_rng(0).standard_normal(len(values))
    keys = np.array([abs(_normalize(values[:, column]) @ projection) for column in columns])
    order = np.argsort(keys, kind="stable")
    copies = {}
    for group in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-5) + 1):
        members = sorted(columns[position] for position in group)
        for place, later in enumerate(members[1:], start=1):
            for earlier in members[:place]:
                cosine = _normalize(values[:, earlier]) @ _normalize(values[:, later])
                if 1 - cosine**2 < _COLLINEAR:
                    copies[later] = [earlier]
                    break
    return copies


def _find_combinations(values: Array, columns: list[int]) -> dict[int, list[int]]:
    """Columns that are a linear combination of earlier ones on the rows without missing values."""
    from scipy.linalg import lapack  # Slow to import, and the reader needs none of it.

    if not 2 <= len(columns) <= _WIDEST_FOR_COMBINATIONS:
        return {}
    complete = values[:, columns]
    complete = complete[~np.isnan(complete).any(axis=1)]
    if len(complete) < len(columns) + MINIMUM_ROWS // 2:
        return {}
    complete -= complete.mean(axis=0)
    products = complete.T @ complete
    lengths = np.sqrt(np.diag(products))
    kept = list(np.flatnonzero(lengths))
    found = {}
    while len(kept) > 1:
        correlation = products[np.ix_(kept, kept)] / np.outer(lengths[kept], lengths[kept])
        factor, failed_at = lapack.dpotrf(correlation, lower=True)
        pivots = np.diag(factor) ** 2
        if failed_at:
            pivots[failed_at - 1] = 0
        if pivots.min() >= _COLLINEAR:
            break
        place = int(np.argmax(pivots < _COLLINEAR))
        weights = np.linalg.solve(correlation[:place, :place], correlation[:place, place])
        sources = [columns[kept[other]] for other in np.flatnonzero(abs(weights) > 1e-4)]
        found[columns[kept.pop(place)]] = sources
    return found
