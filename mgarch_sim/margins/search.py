"""Estimating one margin safely: independent of scale, within bounds, from several starts."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins import egarch
from mgarch_sim.margins.fitted import FittedMargin
from mgarch_sim.margins.spec import Margin

# (alpha, gamma, beta). The first two bracket the usual optimum: if they meet, another is rare.
_STARTS = (
    (0.05, -0.05, 0.995),
    (0.2, 0.0, 0.85),
    (0.1, -0.05, 0.97),
    (0.3, 0.0, 0.5),
    (0.15, -0.1, 0.93),
    (0.1, 0.0, 0.1),
    # Short samples often have a separate, narrow optimum on the bound alpha = 0.
    (0.0, -0.02, 0.996),
    (0.0, -0.08, 0.99),
    (0.0, 0.0, 0.9999),
    (0.0, 0.03, 0.998),
    (0.02, 0.0, 0.7),
)
_SHORT_SAMPLE = 2000
_WEAK_RESPONSE = 0.03
_LOW_PERSISTENCE = 0.9
_RESTARTS = 60
_NEGLIGIBLE_GAIN = 0.01
_COLLAPSED_VOLATILITY = 1e-3


class _Optimum(NamedTuple):
    loss: float
    gain_left: float
    params: Array


def fit_margin(spec: Margin, returns: Array) -> FittedMargin | str:
    """Fit `spec` to one asset's returns, skipping gaps. A failure comes back as its reason."""
    seen = returns[~np.isnan(returns)]
    scale = float(seen.std())
    # Rounding makes the search take the very same steps whatever the units of the returns.
    scaled = np.rint(seen / scale * 2.0**30) / 2.0**30
    if spec.is_default:
        backcast = egarch.log_backcast(scaled)
        params, converged = _search_egarch(scaled, backcast)
        margin = FittedMargin(spec, scale, params, backcast, converged)
    else:
        found = _search_with_arch(spec, scaled)
        if found is None:
            return f"has no fit of {spec} that is as likely as a constant variance"
        margin = FittedMargin(spec, scale, *found)
    if not margin.filter(seen).volatility.min() > _COLLAPSED_VOLATILITY * scale:
        zeros = np.mean(seen == 0)
        return f"has a fitted volatility that collapses to zero ({zeros:.0%} of its returns are 0)"
    return margin


def _search_egarch(returns: Array, backcast: float) -> tuple[Array, bool]:
    def descend(start: Any) -> _Optimum:
        params = np.array(start)
        return _Optimum(*egarch.descend(params, returns, backcast), params)

    mean = returns.mean()
    starts = [(mean, 0.0, *start) for start in _STARTS]
    optima = [descend(start) for start in starts[:2]]
    if len(returns) < _SHORT_SAMPLE or _is_doubtful(*optima):
        optima += [descend(start) for start in starts[2:]]
    best = min(optima, key=lambda optimum: optimum.loss)
    if best.loss > 0.5 * len(returns):
        best = descend((mean, 0.0, 0.0, 0.0, 0.0))
    # A huge outlier can put the optimum on a narrow, curved ridge, along which a search stalls.
    for _ in range(_RESTARTS):
        if best.gain_left < 1e-6:
            return best.params, True
        stalled, best = best, descend(best.params)
        if stalled.loss - best.loss < 1e-3 and best.gain_left >= 1e-3:
            best = descend(_search_simplex(best.params, returns, backcast))
        if stalled.loss - best.loss < 1e-3:
            return best.params, True
    return best.params, False


def _is_doubtful(first: _Optimum, second: _Optimum) -> bool:
    alpha, _, beta = first.params[2:]
    inside = alpha > _WEAK_RESPONSE and _LOW_PERSISTENCE < beta < egarch.UPPER[-1]
    return not (inside and abs(first.loss - second.loss) < _NEGLIGIBLE_GAIN)


def _search_simplex(start: Array, returns: Array, backcast: float) -> Array:
    """A search with no gradient, which misleads at the kinks that |z| puts in the likelihood."""
    found = optimize.minimize(
        lambda params: min(
            egarch.loss_and_gradient(params, returns, backcast, np.empty(5), np.empty((0, 0))), 1e30
        ),
        start,
        method="Nelder-Mead",
        bounds=optimize.Bounds(egarch.LOWER, egarch.UPPER),
        options={"xatol": 1e-4, "fatol": 1e-3, "maxfev": 4000},
    )
    return found.x


def _search_with_arch(spec: Margin, returns: Array) -> tuple[Array, float, bool] | None:
    """The best plausible fit by arch's own search, which is retried from other starts."""
    model = spec.build(returns)
    if spec.vol == "egarch" and spec.p == spec.q == 1:
        _bound_egarch(model.volatility)
    # arch's fit warns about what is judged here, and some versions edit the warning filters.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        flat = replace(spec, vol="constant", o=0, p=1, power=2.0).build(returns).fit(disp="off")
        residuals = np.asarray(flat.resid)[spec.hold_back :]
        floor = -0.5 * len(residuals) * (np.log(2 * np.pi * np.mean(residuals**2)) + 1)
        fits = []
        for start in _arch_starts(spec, model, returns, np.asarray(flat.params), residuals):
            fit = model.fit(
                disp="off", show_warning=False, starting_values=start, options={"maxiter": 500}
            )
            if np.isfinite(fit.loglikelihood) and fit.loglikelihood > floor - _NEGLIGIBLE_GAIN:
                fits.append(fit)
            # Two searches that end together have found the optimum.
            top = sorted(fit.loglikelihood for fit in fits if fit.convergence_flag == 0)[-2:]
            if len(top) == 2 and top[1] - top[0] < _NEGLIGIBLE_GAIN:
                break
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.loglikelihood - (fit.convergence_flag != 0))
    backcast = model.volatility.backcast(model.resids(model.starting_values()))
    return np.asarray(best.params), float(backcast), best.convergence_flag == 0


def _bound_egarch(volatility: Any) -> None:
    """Keep alpha >= 0 and beta < 1: with a negative alpha the filter is not invertible."""
    bounds = volatility.bounds(np.ones(1))
    bounds[1], bounds[-1] = (0.0, np.inf), (0.0, egarch.UPPER[-1])
    volatility.bounds = lambda resids: list(bounds)


def _arch_starts(
    spec: Margin, model: Any, returns: Array, flat_params: Array, residuals: Array
) -> list[Array | None]:
    mean, _, shape = spec.split(flat_params)
    if spec.is_egarch111:
        safe = _search_egarch(returns, egarch.log_backcast(returns))[0][1:]
        guesses = [safe, *(np.array([0.0, *start]) for start in _STARTS)]
    else:
        usual = model.volatility.starting_values(residuals)
        names = model.volatility.parameter_names()
        damped = np.array([name.startswith(("alpha", "gamma", "beta")) for name in names])
        guesses = [np.where(damped, share * usual, usual) for share in (0.95, 0.7, 0.3)]
    return [None, *(np.concatenate([mean, guess, shape]) for guess in guesses)]
