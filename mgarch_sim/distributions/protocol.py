"""What a univariate distribution supplies. Each has mean 0 and variance 1, as in arch.

Probabilities are passed as normal scores: the standard normal quantile of the probability. Unlike
the probability itself, a normal score has as many digits in the upper tail as in the lower.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from mgarch_sim.common.arrays import Array

LARGEST_SCORE = 37.0
"""A little further out, a normal tail probability underflows."""
SMALLEST_TAIL = special.ndtr(-LARGEST_SCORE)


@dataclass(frozen=True)
class Distribution(ABC):
    """The class describes the family and how to estimate it. An instance has shape parameters."""

    params: tuple[float, ...] = ()

    name: ClassVar[str]
    """As in `Margin(dist=...)` and `arch_model`."""
    arch_class: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    typical: ClassVar[tuple[float, ...]] = ()
    """The parameters of a stock's daily residuals, for simulations that are given none."""
    is_smooth: ClassVar[bool] = True
    """Whether the log density has a bounded second derivative in z."""

    # The optimizer works with the reciprocal of the first parameter, in which the likelihood is
    # less flat. These four are in its coordinates.
    start: ClassVar[tuple[float, ...]] = ()
    lower: ClassVar[tuple[float, ...]] = ()
    upper: ClassVar[tuple[float, ...]] = ()
    information: ClassVar[tuple[float, ...]] = ()
    """Roughly the diagonal of one day's Fisher information."""

    loss: ClassVar[Any]
    """The kernel `loss(shape, lengths, residuals, precision, d_z, daily, totals)`.

    It evaluates minus the log density of z = `residuals` * `precision`, where `precision` is
    1 / volatility. Each row is a series with its own `shape` parameters, and only its first
    `lengths` days count. The derivative in z goes to `d_z`. Each row of `totals` gets the sum over
    days, then its gradient in `shape`. `daily` gets the same by day, for the last series only.
    """

    @abstractmethod
    def normal_score(self, z: Array) -> Array:
        """The standard normal quantile of the probability below each z."""

    @abstractmethod
    def quantile(self, scores: Array) -> Array:
        """The inverse of `normal_score`."""

    @property
    def negative_share(self) -> float:
        """The second lower partial moment, E[z^2 1(z < 0)]."""
        return 0.5

    def log_density(self, z: Array) -> Array:
        row, shape = np.array([np.ravel(z)], dtype=float), np.array([self.params], dtype=float)
        daily, totals = np.empty((1 + shape.size, row.size)), np.empty((1, 1 + shape.size))
        lengths = np.array([row.size])
        type(self).loss(shape, lengths, row, np.ones_like(row), np.empty_like(row), daily, totals)
        return -daily[0].reshape(np.shape(z))
