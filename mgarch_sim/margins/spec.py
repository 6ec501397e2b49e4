"""The specification of one asset's mean and volatility."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_choice, check_count

_LAGGED_MEANS = ("ar", "har", "arma", "var")
_MEANS = ("constant", "zero", *_LAGGED_MEANS)
_VOLS = ("egarch", "garch", "arch", "aparch", "figarch", "fiaparch", "harch", "ngarch", "constant")
_GARCH_LIKE = ("egarch", "garch", "arch")
_SHAPES = {"normal": (), "t": ("nu",), "skewt": ("eta", "lambda"), "ged": ("nu",)}
_SYNONYMS = {
    "arx": "ar",
    "harx": "har",
    "gaussian": "normal",
    "studentst": "t",
    "skewstudent": "skewt",
    "generalized error": "ged",
}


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
        The law under which the margin is estimated.
    rails : bool
        Past the estimation sample, hold an EGARCH's volatility within a band around the size of
        recent residuals, so that it can neither explode nor collapse. Other models need none.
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
        for option, choices in (("mean", _MEANS), ("vol", _VOLS), ("dist", _SHAPES)):
            name = str(getattr(self, option)).lower()
            object.__setattr__(self, option, _SYNONYMS.get(name, name))
            check_choice(option, getattr(self, option), choices)
        check_choice("rails", self.rails, (True, False))
        object.__setattr__(self, "rails", bool(self.rails))
        self._settle_mean()
        self._settle_volatility()

    def _settle_mean(self) -> None:
        lags = np.ravel(1 if self.lags is None else self.lags).tolist()
        if self.mean not in _LAGGED_MEANS:
            if self.lags is not None and any(lags):
                raise ValueError(
                    f'lags needs mean="ar", "har", "arma" or "var"; got mean={self.mean!r}.'
                )
            lags = []
        elif self.lags is None or np.ndim(self.lags) == 0:
            check_count("lags", lags[0], minimum=0)
            lags = list(range(1, lags[0] + 1))
        for lag in lags:
            check_count("Each of lags", lag)
        object.__setattr__(self, "lags", tuple(sorted(set(lags))))
        if self.mean == "var" and not lags:
            raise ValueError('mean="var" needs lags of at least 1.')
        ma = int(self.mean == "arma") if self.ma is None else self.ma
        check_count("ma", ma, minimum=0)
        object.__setattr__(self, "ma", int(ma))
        if ma and self.mean != "arma":
            raise ValueError(f'ma needs mean="arma"; got mean={self.mean!r}.')

    def _settle_volatility(self) -> None:
        if np.ndim(self.p):
            object.__setattr__(self, "p", tuple(np.ravel(self.p).tolist()))
        if self.o is None:
            object.__setattr__(self, "o", int(self.vol in ("egarch", "ngarch")))
        # arch ignores these silently.
        if self.o and self.vol in ("arch", "figarch", "harch", "constant"):
            raise ValueError(f"vol={self.vol!r} has no asymmetric term. Leave o out.")
        if self.power != 2 and self.vol not in ("garch", "figarch"):
            raise ValueError(f'power applies to "garch" and "figarch", not {self.vol!r}.')
        usual = (self.p, self.q, self.power) == (1, 1, 2) and self.o in (0, 1)
        if not (usual and self.vol in _GARCH_LIKE):
            try:
                self.build(None)
            except TypeError as error:
                raise ValueError(str(error)) from None
        for option in ("p", "o", "q"):
            if not isinstance(order := getattr(self, option), tuple):
                object.__setattr__(self, option, int(order))
        object.__setattr__(self, "power", float(self.power))

    def __str__(self) -> str:
        orders = {
            "constant": "",
            "arch": f"({self.p})",
            "harch": f"({self.p})",
            "figarch": f"({self.p},d,{self.q})",
        }.get(self.vol, f"({self.p},{self.o},{self.q})")
        lags = f"{list(self.mean_lags)}" if self.mean_lags else ""
        power = f" power {self.power:g}" if self.power != 2 else ""
        ma = f" ma({self.ma})" if self.ma else ""
        name = (
            "GJR-GARCH" if (self.vol, self.power) == ("garch", 2) and self.o else self.vol.upper()
        )
        return f"{name}{orders}{power}, {self.mean}{lags}{ma} mean, {self.dist}"

    @property
    def mean_lags(self) -> tuple[int, ...]:
        return self.lags  # type: ignore[return-value]

    @property
    def hold_back(self) -> int:
        return max(self.mean_lags, default=0)

    @property
    def is_egarch111(self) -> bool:
        return (self.vol, self.p, self.o, self.q) == ("egarch", 1, 1, 1)

    @property
    def is_default(self) -> bool:
        return self.is_egarch111 and (self.mean, self.dist) == ("constant", "normal")

    @property
    def has_rails(self) -> bool:
        return self.rails and self.vol == "egarch"

    @property
    def orders(self) -> tuple[int, int, int]:
        """The numbers of alphas, gammas and betas, for a model that has these."""
        return self.p, self.o, 0 if self.vol == "arch" else self.q  # type: ignore[return-value]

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

    def design(self, returns: Array, exogenous: Array | None = None) -> tuple[Array, Array]:
        """The returns after the hold-back, and what multiplies the mean's parameters, MA aside."""
        skip, days = self.hold_back, len(returns)
        columns = [] if self.mean == "zero" else [np.ones(days - skip)]
        for lag in self.mean_lags:
            span = range(1, lag + 1) if self.mean == "har" else [lag]
            columns.append(np.mean([returns[skip - j : days - j] for j in span], axis=0))
        rest = np.empty((days, 0)) if exogenous is None else exogenous
        return returns[skip:], np.column_stack([*columns, rest[skip:]])

    def parameter_names(self, exogenous: Sequence[Hashable] = ()) -> list[Any]:
        """arch's names, with those of the mean made the same for every asset."""
        return [
            *([] if self.mean == "zero" else ["mu"]),
            *(f"lag[{lag}]" for lag in self.mean_lags),
            *exogenous,
            *(f"ma[{lag + 1}]" for lag in range(self.ma or 0)),
            *_volatility_names(self),
            *_SHAPES[self.dist],
        ]

    def split(self, params: Any) -> tuple[Any, Any, Any]:
        """Views of the parameters of the mean, the volatility and the distribution."""
        last = len(params) - len(_SHAPES[self.dist])
        first = last - len(_volatility_names(self))
        return params[:first], params[first:last], params[last:]

    def power_at(self, vol_params: Array) -> Any:
        """The power of the volatility's recursion, which some models estimate."""
        return vol_params[-1] if self.vol in ("aparch", "fiaparch") else self.power

    def autoregression(self, params: Array) -> tuple[float, Array]:
        """The mean's constant, and one coefficient for each of the asset's `hold_back` lags."""
        return self.mean_terms(params)[:2]

    def mean_terms(self, params: Array) -> MeanTerms:
        """Sort the mean's parameters. `exogenous` and `ma` are views."""
        mean, first = self.split(params)[0], int(self.mean != "zero")
        coefficients = np.zeros(self.hold_back)
        for lag, value in zip(self.mean_lags, mean[first:], strict=False):
            if self.mean == "har":
                coefficients[:lag] += value / lag
            else:
                coefficients[lag - 1] = value
        last = len(mean) - (self.ma or 0)
        exogenous = mean[first + len(self.mean_lags) : last]
        return MeanTerms(mean[0] if first else 0.0, coefficients, exogenous, mean[last:])


@cache
def _volatility_names(spec: Margin) -> tuple[str, ...]:
    if spec.vol not in _GARCH_LIKE:
        return tuple(spec.build(None).volatility.parameter_names())
    terms = zip(("alpha", "gamma", "beta"), spec.orders, strict=True)
    return ("omega", *(f"{name}[{lag + 1}]" for name, order in terms for lag in range(order)))
