"""Bring series to a common scale, without which similarity understates correlation."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, check_choice, name_some, warn
from mgarch_sim.measures.inputs import CompleteCases, check_varies

SCALES = ("robust", "sample", "none")
FEWEST_ROWS_TO_SCALE = 3

_TOLERANCE = 1e-10
_MOST_ITERATIONS = 2000
_MANY_ZEROS = 0.2


def scale_name(scale: str | None) -> str:
    """Check the `scale` option, and spell None as "none"."""
    check_choice("scale", scale, (*SCALES, None))
    return scale or "none"


def rescale(values: Array, scale: str) -> Array:
    """Divide each column, none of them constant, by its scale."""
    if scale == "none":
        return values
    # The first division keeps squares of very large or small numbers finite.
    values = values / np.abs(values).max(axis=0)
    return values / (values.std(axis=0) if scale == "sample" else _angular_scales(values))


def standardized(sample: CompleteCases) -> Array:
    """Subtract each series' sample mean and divide by its standard deviation."""
    check_varies(sample)
    return rescale(sample.values - sample.values.mean(axis=0), "sample")


def warn_if_off_centre(sample: CompleteCases) -> None:
    """Warn of series far from centred on zero, as prices passed for returns are."""
    signs = np.sign(sample.values)
    balance, count = np.abs(signs.sum(axis=0)), np.abs(signs).sum(axis=0)
    lopsided = (balance > 5 * np.sqrt(count)) & (balance > 0.3 * count)
    if lopsided.any():
        warn(
            f"Most values of {name_some(sample.frame.columns[lopsided])} have the same sign, but "
            "this estimator takes the centre to be zero. Pass returns, or subtract the median.",
            DataWarning,
        )


def warn_if_stale(names: tuple[object, ...], zero_shares: Array, remedy: str) -> None:
    """Warn of series that are often exactly zero."""
    stale = [name for name, share in zip(names, zero_shares, strict=True) if share > _MANY_ZEROS]
    if stale:
        warn(
            f"Over {_MANY_ZEROS:.0%} of the values of {name_some(stale)} are exactly zero, which "
            f"pulls the estimate toward zero. {remedy}",
            DataWarning,
        )


def _angular_scales(values: Array) -> Array:
    """The scales at which every column holds, on average, an equal share of a row's x'x.

    This is Tyler's M-estimator of shape, kept diagonal. Like similarity, it sees only the
    direction of a row, so its distribution is the same for all elliptical data. A zero cell says
    nothing about scale, and gets no share.
    """
    squares = values[values.any(axis=1)] ** 2
    seen = squares > 0
    if not seen[seen.sum(axis=1) > 1].any(axis=0).all():
        raise DataError(
            "A series is never nonzero in the same row as another, so their scales cannot be "
            'compared. Pass more rows, or use scale="sample".'
        )
    target = (seen / seen.sum(axis=1, keepdims=True)).sum(axis=0)
    variances = np.exp(np.log(np.where(seen, squares, 1)).sum(axis=0) / seen.sum(axis=0))
    for _ in range(_MOST_ITERATIONS):
        shares = (1 / (squares @ (1 / variances))) @ squares / variances
        variances = variances * shares / target
        if np.abs(shares / target - 1).max() < _TOLERANCE:
            break
    # A few rows in far-apart directions leave the criterion flat: any such point will do.
    if np.abs(shares / target - 1).max() > 1e-3:
        raise DataError(
            'The robust scales did not converge. Pass more rows, or use scale="sample".'
        )
    return np.sqrt(variances)
