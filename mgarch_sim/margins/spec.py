"""The specification of one asset's mean and volatility."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.common.errors import check_choice

_MEANS = ("constant", "zero", "ar", "har")
_VOLS = ("egarch", "garch", "arch", "aparch", "figarch", "fiaparch", "harch", "ngarch", "constant")
_DISTS = ("normal", "t", "skewt", "ged")
_SYNONYMS = {
    "arx": "ar",
    "harx": "har",
    "gaussian": "normal",
    "studentst": "t",
    "skewstudent": "skewt",
    "generalized error": "ged",
}


@dataclass(frozen=True, kw_only=True)
class Margin:
    """The univariate model of each asset, in the terms of `arch.arch_model`.

    The default is a Gaussian, constant-mean EGARCH(1,1,1)::

        r[t] = mu + sqrt(h[t]) z[t]
        log h[t] = omega + alpha (|z[t-1]| - sqrt(2/pi)) + gamma z[t-1] + beta log h[t-1]

    Parameters
    ----------
    mean : {"constant", "zero", "ar", "har"}
    lags : int or sequence of int, optional
        Lags of an "ar" or "har" mean; 1 by default. The first `max(lags)` days get no residual.
    vol : str
        "egarch", "garch", "arch", "aparch", "figarch", "fiaparch", "harch", "ngarch" or "constant".
    p, o, q : int
        Orders of the symmetric, asymmetric and lagged-variance terms. `o` defaults to 1 for
        "egarch" and "ngarch", else to 0: ``Margin(vol="garch", o=1)`` is GJR-GARCH.
    power : float
        The power of "garch" and "figarch"; 1 gives TARCH.
    dist : {"normal", "t", "skewt", "ged"}
        The law under which the margin is estimated.
    """

    mean: str = "constant"
    lags: int | tuple[int, ...] | None = None
    vol: str = "egarch"
    p: int | tuple[int, ...] = 1
    o: int | None = None
    q: int = 1
    power: float = 2.0
    dist: str = "normal"

    def __post_init__(self) -> None:
        for option, choices in (("mean", _MEANS), ("vol", _VOLS), ("dist", _DISTS)):
            name = str(getattr(self, option)).lower()
            object.__setattr__(self, option, _SYNONYMS.get(name, name))
            check_choice(option, getattr(self, option), choices)
        lags = np.ravel(1 if self.lags is None else self.lags).tolist()
        if self.mean not in ("ar", "har"):
            if self.lags is not None and any(lags):
                raise ValueError(f'lags needs mean="ar" or "har"; got mean={self.mean!r}.')
            lags = []
        elif self.lags is None or np.ndim(self.lags) == 0:
            lags = list(range(1, lags[0] + 1))
        object.__setattr__(self, "lags", tuple(sorted(set(lags))))
        if np.ndim(self.p):
            object.__setattr__(self, "p", tuple(np.ravel(self.p).tolist()))
        if self.o is None:
            object.__setattr__(self, "o", int(self.vol in ("egarch", "ngarch")))
        # arch ignores these silently.
        if self.o and self.vol in ("arch", "figarch", "harch", "constant"):
            raise ValueError(f"vol={self.vol!r} has no asymmetric term. Leave o out.")
        if self.power != 2 and self.vol not in ("garch", "figarch"):
            raise ValueError(f'power applies to "garch" and "figarch", not {self.vol!r}.')
        if self.mean_lags or not self.is_egarch111:
            try:
                self.build(None)
            except TypeError as error:
                raise ValueError(str(error)) from None

    def __str__(self) -> str:
        orders = {
            "constant": "",
            "arch": f"({self.p})",
            "harch": f"({self.p})",
            "figarch": f"({self.p},d,{self.q})",
        }.get(self.vol, f"({self.p},{self.o},{self.q})")
        lags = f"{list(self.mean_lags)}" if self.mean_lags else ""
        power = f" power {self.power:g}" if self.power != 2 else ""
        return f"{self.vol.upper()}{orders}{power}, {self.mean}{lags} mean, {self.dist}"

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

    def build(self, returns: Any) -> Any:
        """The arch model of `returns`. arch is imported on demand: it is slow to load."""
        from arch import arch_model

        return arch_model(
            returns,
            mean=self.mean,
            lags=list(self.mean_lags) or 0,
            vol=self.vol,
            p=list(self.p) if isinstance(self.p, tuple) else self.p,
            o=self.o,
            q=self.q,
            power=self.power,
            dist=self.dist,
            rescale=False,
        )

    def parameter_names(self) -> list[str]:
        """arch's names, with those of the mean made the same for every asset."""
        mean = ([] if self.mean == "zero" else ["mu"]) + [f"lag[{lag}]" for lag in self.mean_lags]
        if self.is_egarch111 and self.dist == "normal":
            return [*mean, "omega", "alpha[1]", "gamma[1]", "beta[1]"]
        model = replace(self, mean="zero", lags=None).build(None)
        return [*mean, *model.volatility.parameter_names(), *model.distribution.parameter_names()]

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        """Views of the parameters of the mean, the volatility and the distribution."""
        first = (self.mean != "zero") + len(self.mean_lags)
        last = len(params) - {"normal": 0, "skewt": 2}.get(self.dist, 1)
        return params[:first], params[first:last], params[last:]

    def autoregression(self, params: Array) -> tuple[float, Array]:
        """The mean equation as a constant and one coefficient for each of `hold_back` lags."""
        coefficients = np.zeros(self.hold_back)
        for lag, value in zip(self.mean_lags, params[1:], strict=False):
            if self.mean == "ar":
                coefficients[lag - 1] = value
            else:
                coefficients[:lag] += value / lag
        return (0.0 if self.mean == "zero" else params[0]), coefficients
