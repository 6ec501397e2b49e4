"""Estimating margins safely: independent of scale, within bounds, from several starts."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.arch_search import find_arch_optimum
from mgarch_sim.margins.compiled.likelihood import is_compiled
from mgarch_sim.margins.compiled.optimum import Optimum, find_optima
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.spec import Margin

_COLLAPSED_VOLATILITY = 1e-3
# The returns and regressors of one batch of assets hold about so many numbers at most.
_BATCH_SIZE = 1_000_000


def releases_gil(spec: Margin) -> bool:
    """Whether threads can share the fitting of `spec`. Otherwise it takes processes."""
    return is_compiled(spec)


def fit_margin(spec: Margin, returns: Array, exogenous: Array | None = None) -> FittedMargin | str:
    """Fit `spec` to one asset's returns, skipping gaps. A failure comes back as its reason.

    `exogenous` has a row for each return that is no gap.
    """
    return fit_columns(spec, [returns], [exogenous])[0]


def fit_columns(
    spec: Margin, columns: Sequence[Array], exogenous: Sequence[Array | None] | None = None
) -> list[FittedMargin | str]:
    """`fit_margin` of each column, to the bit. Those with as many returns run side by side."""
    seen = [column[~np.isnan(column)] for column in columns]
    extras = [None] * len(seen) if exogenous is None else exogenous
    alike = defaultdict(list)
    for position, (returns, extra) in enumerate(zip(seen, extras, strict=True)):
        alike[len(returns), 0 if extra is None else extra.shape[1]].append(position)
    outcomes: dict[int, FittedMargin | str] = {}
    for (days, regressors), positions in alike.items():
        width = max(1, _BATCH_SIZE // (days * (2 + len(spec.mean_lags) + regressors)))
        for first in range(0, len(positions), width):
            batch = positions[first : first + width]
            fits = _fit_batch(spec, [seen[i] for i in batch], [extras[i] for i in batch])
            outcomes.update(zip(batch, fits, strict=True))
    return [outcomes[position] for position in range(len(seen))]


def _fit_batch(
    spec: Margin, columns: list[Array], exogenous: list[Array | None]
) -> list[FittedMargin | str]:
    scales = [float(returns.std()) for returns in columns]
    designs = [
        spec.design(_rounded(returns / scale), None if extra is None else _rounded(extra))
        for returns, scale, extra in zip(columns, scales, exogenous, strict=True)
    ]
    # A search may overflow on its way. It judges that for itself.
    with np.errstate(all="ignore"):
        if is_compiled(spec):
            optima = find_optima(spec, designs)
        else:
            optima = [find_arch_optimum(spec, *design) for design in designs]
    return [_judge(spec, *fit) for fit in zip(columns, scales, optima, strict=True)]


def _rounded(values: Array) -> Array:
    """Rounding makes a search take the very same steps whatever the units of the data."""
    return np.rint(values * 2.0**30) / 2.0**30


def _judge(spec: Margin, returns: Array, scale: float, best: Optimum | None) -> FittedMargin | str:
    if best is None:
        return f"has no fit of {spec} that is as likely as a constant variance"
    if not best.lowest_volatility > _COLLAPSED_VOLATILITY:
        return "has a fitted volatility that collapses to zero"
    return FittedMargin(spec, scale, best.params, best.backcast, best.converged)
