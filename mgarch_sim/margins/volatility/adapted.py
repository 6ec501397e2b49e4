"""The processes that come from arch through the adapter, each given by how it differs."""

from typing import Any

import numpy as np

from mgarch_sim.common.arrays import Array
from mgarch_sim.margins.volatility.adapter import ArchAdapter


class GeneralGARCH(ArchAdapter):
    """GARCH of a higher order, or of another power."""

    name, takes_power = "garch", True

    def __str__(self) -> str:
        return "GJR-" * (self.o > 0 and self.power == 2) + super().__str__()


class ConstantVariance(ArchAdapter):
    name, takes_o = "constant", False

    def __str__(self) -> str:
        return "CONSTANT"


class ARCH(ArchAdapter):
    name, takes_o = "arch", False

    def __str__(self) -> str:
        return f"{self.name.upper()}({self.p})"


class HARCH(ARCH):
    """Each alpha multiplies the mean of the squared residuals over its span of days."""

    name = "harch"

    def coefficients(self, params: Array) -> list[Any]:
        spans = self.build().lags[:, None]
        return [params[0], params[1:] @ ((np.arange(spans.max()) < spans) / spans), [], []]


class NGARCH(ArchAdapter):
    """A shock enters as alpha (e - gamma volatility)^2."""

    name, default_o, caps_persistence = "ngarch", 1, False

    def news_impact(self, alpha: Array, gamma: Array, power: float) -> tuple[Array, Array, Array]:
        return alpha, alpha, gamma


class APARCH(ArchAdapter):
    """A shock enters as alpha (|e| - gamma e)^delta, and delta is the last parameter."""

    name, caps_persistence = "aparch", False

    def shock_power(self, params: Array) -> Any:
        return params[-1]

    def news_impact(self, alpha: Array, gamma: Array, power: float) -> tuple[Array, Array, Array]:
        return alpha * np.abs(1 - gamma) ** power, alpha * np.abs(1 + gamma) ** power, 0 * alpha


class FIGARCH(ArchAdapter):
    """Long memory, as an ARCH of 1,000 lags. The parameters are omega, phi, d and beta."""

    name, takes_o, takes_power = "figarch", False, True

    def __str__(self) -> str:
        return f"FIGARCH({self.p},d,{self.q})"

    def coefficients(self, params: Array) -> list[Any]:
        from arch.univariate.recursions_python import figarch_weights_python

        p, q = self.p, self.q
        alpha = figarch_weights_python(params[1 : p + q + 2], p, q, self.build().truncation)
        omega = params[0] / (1 - params[p + 2]) if q else params[0]
        return [omega, alpha, np.full(len(alpha), params[p + q + 2] if self.o else 0.0), []]


class FIAPARCH(APARCH):
    """FIGARCH's weights on APARCH's shocks."""

    name, coefficients = "fiaparch", FIGARCH.coefficients
