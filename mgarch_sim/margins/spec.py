"""The specification of one asset's mean and volatility."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_choice, check_count
from mgarch_sim.common.messages import option, template
from mgarch_sim.distributions.catalog import DISTRIBUTIONS
from mgarch_sim.distributions.protocol import Distribution
from mgarch_sim.margins.regressors import in_variance
from mgarch_sim.margins.volatility.catalog import PROCESSES
from mgarch_sim.margins.volatility.protocol import VolatilityProcess

_LAGGED_MEANS = ("ar", "har", "arma", "var")
_MEANS = ("constant", "zero", *_LAGGED_MEANS)
_SYNONYMS = {
    "arx": "ar",
    "harx": "har",
    "gaussian": "normal",
    "studentst": "t",
    "skewstudent": "skewt",
    "generalized error": "ged",
}


class Design(NamedTuple):
    """The returns after the hold-back. The other two have a row for each term, over those days."""

    y: Array
    x: Array
    """The terms of the mean, other than its moving average."""
    variance_x: Array


class MeanTerms(NamedTuple):
    """A mean equation by the kind of term."""

    constant: float
    lags: Array
    """One coefficient for each of the `hold_back` last returns, the latest first."""
    exogenous: Array
    ma: Array


@dataclass(frozen=True, kw_only=True)
class Margin:
    """The univariate model of each asset, in the terms of `arch.arch_model`.

    The default is a Gaussian, constant-mean EGARCH(1,1,1)::

        r[t] = mu + sqrt(h[t]) z[t]
        log h[t] = omega + alpha (|z[t-1]| - sqrt(2/pi)) + gamma z[t-1] + beta log h[t-1]

    Parameters
    ----------
    mean : {"constant", "zero", "ar", "har", "arma", "var"}
        A "var" mean holds the lagged returns of every asset.
    lags : int or sequence of int, optional
        Lags of the returns in the mean; 1 by default. The first `max(lags)` days get no residual.
    ma : int, optional
        The number of lagged residuals in an "arma" mean; 1 by default.
    vol : str
        "egarch", "garch", "arch", "aparch", "figarch", "fiaparch", "harch", "ngarch" or "constant".
    p, o, q : int
        Orders of the symmetric, asymmetric and lagged-variance terms. `o` defaults to 1 for
        "egarch" and "ngarch", else to 0: ``Margin(vol="garch", o=1)`` is GJR-GARCH.
    power : float
        The power of "garch" and "figarch"; 1 gives TARCH.
    dist : {"normal", "t", "skewt", "ged"}
        The distribution under which the margin is estimated.
    rails : bool
        Past the estimation sample, keep an EGARCH's volatility within bounds that follow the size
        of recent residuals, so that it can neither explode nor collapse. Other models need none.
    """

    mean: str = "constant"
    lags: int | tuple[int, ...] | None = None
    ma: int | None = None
    vol: str = "egarch"
    p: int | tuple[int, ...] = 1
    o: int | None = None
    q: int = 1
    power: float = 2.0
    dist: str = "normal"
    rails: bool = True

    def __post_init__(self) -> None:
        vols = dict.fromkeys(kind.name for kind in PROCESSES)
        for field, choices in (("mean", _MEANS), ("vol", vols), ("dist", DISTRIBUTIONS)):
            name = str(getattr(self, field)).lower()
            object.__setattr__(self, field, _SYNONYMS.get(name, name))
            check_choice(field, getattr(self, field), choices)
        check_choice("rails", self.rails, (True, False))
        object.__setattr__(self, "rails", bool(self.rails))
        self._check_mean()
        self._check_volatility()

    def _check_mean(self) -> None:
        lags = np.ravel(1 if self.lags is None else self.lags).tolist()
        if self.mean not in _LAGGED_MEANS:
            if self.lags is not None and any(lags):
                means = option("mean", *_LAGGED_MEANS)
                raise ValueError("lags needs " + means + f"; got a {self.mean} mean.")
            lags = []
        elif self.lags is None or np.ndim(self.lags) == 0:
            check_count("lags", lags[0], minimum=0)
            lags = list(range(1, lags[0] + 1))
        for lag in lags:
            check_count("Each of lags", lag)
        object.__setattr__(self, "lags", tuple(sorted(set(lags))))
        if self.mean == "var" and not lags:
            raise ValueError(template("{mean:var} needs lags of at least 1."))
        ma = int(self.mean == "arma") if self.ma is None else self.ma
        check_count("ma", ma, minimum=0)
        object.__setattr__(self, "ma", int(ma))
        if ma and self.mean != "arma":
            raise ValueError(template("ma needs {mean:arma}; got {mean}.", mean=self.mean))

    def _check_volatility(self) -> None:
        if np.ndim(self.p):
            object.__setattr__(self, "p", tuple(np.ravel(self.p).tolist()))
        kinds = [kind for kind in PROCESSES if kind.name == self.vol]
        if self.o is None:
            object.__setattr__(self, "o", kinds[0].default_o)
        # arch ignores these silently.
        if self.o and not kinds[0].takes_o:
            raise ValueError(option("vol", self.vol) + " has no asymmetric term. Leave o out.")
        if self.power != 2 and not kinds[0].takes_power:
            takers = dict.fromkeys(f'"{kind.name}"' for kind in PROCESSES if kind.takes_power)
            raise ValueError(f"power applies to {' and '.join(takers)}, not {self.vol!r}.")
        if not self._find_process().is_compiled:
            try:
                self.build(None)
            except TypeError as error:
                raise ValueError(str(error)) from None
        for field in ("p", "o", "q"):
            if not isinstance(order := getattr(self, field), tuple):
                object.__setattr__(self, field, int(order))
        object.__setattr__(self, "power", float(self.power))

    def _find_process(self) -> VolatilityProcess:
        options = self.p, self.o or 0, self.q, self.power, self.rails
        candidates = (kind(*options) for kind in PROCESSES if kind.name == self.vol)
        return next(process for process in candidates if process.covers_orders)

    def __str__(self) -> str:
        lags = f"{list(self.mean_lags)}" if self.mean_lags else ""
        power = f" power {self.power:g}" if self.power != 2 else ""
        ma = f" ma({self.ma})" if self.ma else ""
        return f"{self.process}{power}, {self.mean}{lags}{ma} mean, {self.dist}"

    @cached_property
    def process(self) -> VolatilityProcess:
        return self._find_process()

    @property
    def distribution(self) -> type[Distribution]:
        return DISTRIBUTIONS[self.dist]

    @property
    def mean_lags(self) -> tuple[int, ...]:
        return self.lags  # type: ignore[return-value]

    @cached_property
    def hold_back(self) -> int:
        return max(self.mean_lags, default=0)

    @property
    def is_default(self) -> bool:
        return self == Margin(rails=self.rails)

    def build(self, returns: Any, exogenous: Any = None) -> Any:
        """The arch model of `returns`, without MA terms. arch is slow to load, so only now."""
        from arch import arch_model

        mean = {"arma": "ar", "var": "ar"}.get(self.mean, self.mean)
        model = arch_model(
            returns,
            exogenous,
            mean=mean if exogenous is None else "harx" if mean == "har" else "arx",
            lags=list(self.mean_lags) or 0,
            vol=self.vol,
            p=list(self.p) if isinstance(self.p, tuple) else self.p,
            o=self.o,
            q=self.q,
            power=self.power,
            dist=self.dist,
            rescale=False,
        )
        if exogenous is None or mean != "zero":
            return model
        parts = {"volatility": model.volatility, "distribution": model.distribution}
        return type(model)(returns, exogenous, constant=False, rescale=False, **parts)

    def terms(self, returns: Array, exogenous: Array | None = None) -> list[Any]:
        """On the days after the hold-back: a constant 1, the lagged returns, then `exogenous`."""
        hold_back, days = self.hold_back, len(returns)
        terms: list[Any] = [] if self.mean == "zero" else [1.0]
        for lag in self.mean_lags:
            span = range(1, lag + 1) if self.mean == "har" else [lag]
            terms.append(sum(returns[hold_back - j : days - j] for j in span) / len(span))
        return (
            terms
            if exogenous is None
            else [*terms, *exogenous[len(exogenous) - days + hold_back :].T]
        )

    def design(
        self, returns: Array, exogenous: Array | None = None, variance_terms: int = 0
    ) -> Design:
        """The last `variance_terms` columns of `exogenous` belong to the variance."""
        y, terms = returns[self.hold_back :], self.terms(returns, exogenous)
        x, in_mean = np.empty((len(terms), len(y))), len(terms) - variance_terms
        for row, term in zip(x, terms, strict=True):
            row[:] = term
        return Design(y, x[:in_mean], x[in_mean:])

    def parameter_names(self, exogenous: Sequence[Hashable] = ()) -> list[Any]:
        """arch's names, with those of the mean made the same for every asset."""
        return [
            *([] if self.mean == "zero" else ["mu"]),
            *(f"lag[{lag}]" for lag in self.mean_lags),
            *(name for name in exogenous if not in_variance(name)),
            *(f"ma[{lag + 1}]" for lag in range(self.ma or 0)),
            *self.process.names,
            *filter(in_variance, exogenous),
            *self.distribution.parameter_names,
        ]

    def split(self, params: Any, variance_terms: int = 0) -> tuple[Any, Any, Any]:
        """Views of the parameters of the mean, the volatility and the distribution.

        The volatility parameters end with the coefficients of its `variance_terms` regressors.
        """
        last = len(params) - len(self.distribution.parameter_names)
        first = last - len(self.process.names) - variance_terms
        return params[:first], params[first:last], params[last:]

    def mean_terms(self, params: Array, variance_terms: int = 0) -> MeanTerms:
        """Sort the mean's parameters. `exogenous` and `ma` are views."""
        mean, first = self.split(params, variance_terms)[0], int(self.mean != "zero")
        coefficients = np.zeros(self.hold_back)
        for lag, value in zip(self.mean_lags, mean[first:], strict=False):
            if self.mean == "har":
                coefficients[:lag] += value / lag
            else:
                coefficients[lag - 1] = value
        last = len(mean) - (self.ma or 0)
        exogenous = mean[first + len(self.mean_lags) : last]
        return MeanTerms(mean[0] if first else 0.0, coefficients, exogenous, mean[last:])

    # Released names that the package itself no longer needs.

    @property
    def is_egarch111(self) -> bool:
        return (self.vol, self.p, self.o, self.q) == ("egarch", 1, 1, 1)

    @property
    def has_rails(self) -> bool:
        return self.process.has_bounds

    @property
    def orders(self) -> tuple[Any, Any, int]:
        return self.p, self.o, sum(name.startswith("beta") for name in self.process.names)

    def power_at(self, vol_params: Array) -> float:
        return self.process.shock_power(vol_params) if "delta" in self.process.names else self.power

    def autoregression(self, params: Array) -> tuple[float, Array]:
        return self.mean_terms(params)[:2]
