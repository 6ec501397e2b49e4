"""Bring series to a common scale, without which similarity understates correlation."""

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import DataError, DataWarning, check_choice, format_names, warn
from mgarch_sim.measures.inputs import CompleteCases, check_varies

SCALES = ("robust", "sample", "none")
MIN_ROWS_TO_SCALE = 3

_TOLERANCE = 1e-10
_MAX_ITERATIONS = 2000
_MANY_ZEROS = 0.2


def scale_name(scale: str | None) -> str:
    """Check the `scale` option, and convert None to "none"."""
    check_choice("scale", scale, (*SCALES, None))
    return scale or "none"


def rescale(values: Array, scale: str) -> Array:
    """Divide each column, none of them constant, by its scale."""
    if scale == "none":
        return values
    # The first division keeps squares of very large or small numbers finite.
    values = values / np.abs(values).max(axis=0)
    return values / (values.std(axis=0) if scale == "sample" else _tyler_scales(values))


def standardized(sample: CompleteCases) -> Array:
    """Subtract each series' sample mean and divide by its standard deviation."""
    check_varies(sample)
    return rescale(sample.values - sample.values.mean(axis=0), "sample")


def warn_if_off_centre(sample: CompleteCases) -> None:
    """Warn of series far from centred on zero, as prices passed for returns are."""
    signs = np.sign(sample.values)
    balance, count = np.abs(signs.sum(axis=0)), np.abs(signs).sum(axis=0)
    one_sided = (balance > 5 * np.sqrt(count)) & (balance > 0.3 * count)
    if one_sided.any():
        warn(
            f"Most values of {format_names(sample.frame.columns[one_sided])} have the same sign, "
            "but this estimator takes the centre to be zero. Pass returns, or subtract the median.",
            DataWarning,
        )


def warn_if_stale(names: tuple[object, ...], zero_shares: Array, remedy: str) -> None:
    """Warn of series that are often exactly zero."""
    stale = [name for name, share in zip(names, zero_shares, strict=True) if share > _MANY_ZEROS]
    if stale:
        warn(
            f"Over {_MANY_ZEROS:.0%} of the values of {format_names(stale)} are exactly zero, "
            f"which pulls the estimate toward zero. {remedy}",
            DataWarning,
        )


def _tyler_scales(values: Array) -> Array:
    """The scales at which every column contributes, on average, an equal share of x'x.

    This is Tyler's M-estimator of shape, restricted to be diagonal. It depends only on each row's
    direction x / |x|, so its distribution is the same for all elliptical data. Zero cells carry no
    information on scale, and are left out.
    """
    squares = values[values.any(axis=1)] ** 2
    observed = squares > 0
    if not observed[observed.sum(axis=1) > 1].any(axis=0).all():
        raise DataError(
            "A series is never nonzero in the same row as another, so their scales cannot be "
            'compared. Pass more rows, or use scale="sample".'
        )
    target = (observed / observed.sum(axis=1, keepdims=True)).sum(axis=0)
    variances = np.exp(np.log(np.where(observed, squares, 1)).sum(axis=0) / observed.sum(axis=0))
    for _ in range(_MAX_ITERATIONS):
        shares = (1 / (squares @ (1 / variances))) @ squares / variances
        variances = variances * shares / target
        if np.abs(shares / target - 1).max() < _TOLERANCE:
            break
    # In a tiny sample the objective can be flat near its optimum, so accept a looser tolerance.
    if np.abs(shares / target - 1).max() > 1e-3:
        raise DataError(
            'The robust scales did not converge. Pass more rows, or use scale="sample".'
        )
    return np.sqrt(variances)
