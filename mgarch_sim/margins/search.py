"""Estimating one specification on several assets, whatever their units."""

from collections.abc import Hashable, Sequence
from itertools import zip_longest

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.arch_search import find_arch_optimum
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.multistart import find_optima
from mgarch_sim.margins.spec import Margin

_COLLAPSED_VOLATILITY = 1e-3


def fit_margin(spec: Margin, returns: Array, exogenous: Array | None = None) -> FittedMargin | str:
    """Fit `spec` to gapless returns, or return the reason why it cannot be fitted.

    `exogenous` has a row for each return.
    """
    return fit_columns(spec, [returns], [exogenous])[0]


def fit_columns(
    spec: Margin,
    columns: Sequence[Array],
    exogenous: Sequence[Array | None] | None = None,
    starts: Sequence[FittedMargin] = (),
    variance_names: tuple[Hashable, ...] = (),
) -> list[FittedMargin | str]:
    """Bit-identical to `fit_margin` on each column, but compiled likelihoods run together.

    `starts` may hold an earlier fit of `spec` for each column. Each search is then a local one
    from those estimates.
    """
    scales, designs = [], []
    for returns, x in zip(columns, exogenous or [None] * len(columns), strict=True):
        scale, x_scales = float(returns.std()), [] if x is None else np.mean(x**2, axis=0) ** 0.5
        scales.append((scale, tuple(map(float, x_scales))))
        scaled = None if x is None else _rounded(x / x_scales)
        designs.append(spec.design(_rounded(returns / scale), scaled, len(variance_names)))
    given = [
        m.convert(m.params, m.scale / s, np.divide(m.exogenous_scales, x))[0]
        for m, (s, x) in zip(starts, scales, strict=False)
    ]
    # An optimizer may overflow on its way, and allows for that itself.
    with np.errstate(all="ignore"):
        if spec.process.is_compiled and designs:
            optima = find_optima(spec, designs, given)
        else:
            optima = [
                find_arch_optimum(spec, y, x, start)
                for (y, x, _), start in zip_longest(designs, given)
            ]
    fits: list[FittedMargin | str] = []
    for (scale, x_scales), best in zip(scales, optima, strict=True):
        if best is None:
            fits.append(f"has no fit of {spec} that is as likely as a constant variance")
        elif not best.lowest_volatility > _COLLAPSED_VOLATILITY:
            fits.append("has a fitted volatility that collapses to zero")
        else:
            fits.append(FittedMargin(spec, scale, *best[:3], x_scales, 0, 0, variance_names))
    return fits


def _rounded(values: Array) -> Array:
    """Rounding makes the optimizer take the very same steps whatever the units of the data."""
    return np.rint(values * 2.0**30) / 2.0**30
