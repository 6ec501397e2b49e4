"""One variable's law of mean 0 and variance 1, with probabilities written as normal scores.

The score of z is the standard normal quantile of its probability. Unlike the probability, it has
as many digits in the upper tail as in the lower.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mgarch_sim.common.arrays import Array
from mgarch_sim.engine.copula.student import LARGEST_SCORE, student_quantile
from mgarch_sim.margins.choice import MarginChoice, choice_for
from mgarch_sim.margins.collection import Margins
from mgarch_sim.margins.compiled.laws import log_density
from mgarch_sim.margins.future import generate_margins
from mgarch_sim.margins.spec import Margin

_LEAST_TAIL = special.ndtr(-LARGEST_SCORE)
_MOST_SKEW = 1 - 1e-8
_STOCK_SHAPES = {"normal": (), "t": (6.0,), "skewt": (6.0, -0.05), "ged": (1.4,)}


@dataclass(frozen=True)
class Shape:
    """One of arch's laws, with its parameters."""

    dist: str
    params: tuple[float, ...] = ()

    @classmethod
    def student(cls, nu: float) -> "Shape":
        return cls("normal") if math.isinf(nu) else cls("t", (float(nu),))

    def log_density(self, z: Array) -> Array:
        return log_density(self.dist, np.array(self.params), z.ravel()).reshape(z.shape)

    def score(self, z: Array) -> Array:
        if self.dist == "normal":
            return z
        nu = self.params[0]
        if self.dist == "ged":
            side, tail = np.sign(z), special.gammaincc(1 / nu, np.abs(z / _ged_scale(nu)) ** nu) / 2
        else:
            skew, a, b = self._hansen()
            side = np.where(b * z + a < 0, -1.0, 1.0)
            width = 1 + side * skew
            tail = width * special.stdtr(nu, -np.abs(b * z + a) / (width * math.sqrt(1 - 2 / nu)))
        return -side * special.ndtri(np.maximum(tail, _LEAST_TAIL))

    def quantile(self, scores: Array) -> Array:
        if self.dist == "normal":
            return scores
        nu = self.params[0]
        if self.dist == "t":
            return student_quantile(scores, nu)
        if self.dist == "ged":
            tail = np.maximum(special.ndtr(-np.abs(scores)), _LEAST_TAIL)
            size = special.gammainccinv(1 / nu, 2 * tail) ** (1 / nu)
            return np.sign(scores) * _ged_scale(nu) * size
        skew, a, b = self._hansen()
        side = np.where(scores < special.ndtri((1 - skew) / 2), -1.0, 1.0)
        width = 1 + side * skew
        within = special.ndtri(special.ndtr(-side * scores) / width)
        return (-side * width * student_quantile(within, nu) - a) / b

    def _hansen(self) -> tuple[float, float, float]:
        """The skew, and the a and b of Hansen, "Autoregressive Conditional Density Estimation"."""
        nu, skew = (*self.params, 0.0)[:2]
        skew = min(max(skew, -_MOST_SKEW), _MOST_SKEW)
        a = 4 * skew * math.sqrt(nu - 2) / ((nu - 1) * special.beta(0.5, nu / 2))
        return skew, a, math.sqrt(1 + 3 * skew**2 - a**2)


def shapes_of(margins: Margins) -> tuple[Shape, ...]:
    return tuple(Shape(each.spec.dist, tuple(each.shape.tolist())) for each in margins.fitted)


def given_shapes(
    choice: MarginChoice, margin_params: Any, assets: pd.Index
) -> tuple[MarginChoice, tuple[Shape, ...]]:
    """The margins to generate returns with, and their laws, at a user's parameters or a stock's."""
    if margin_params is None and isinstance(choice, Margin):
        plain = replace(choice, dist="normal")
        if plain.is_default:
            return plain, (Shape(choice.dist, _STOCK_SHAPES[choice.dist]),) * len(assets)
    # A day without shocks has the parameters checked before any is read.
    generate_margins(choice, margin_params, assets, np.zeros((1, len(assets))))
    shapes, by_asset = [], isinstance(margin_params, pd.DataFrame)
    for asset in assets:
        spec: Any = choice_for(choice, asset)
        given = margin_params.loc[[asset]].iloc[0] if by_asset else margin_params
        values = tuple(float(given[name]) for name in spec.split(spec.parameter_names())[2])
        if spec.dist == "skewt" and abs(values[1]) > 1:
            raise ValueError(f"lambda must lie between -1 and 1; got {values[1]:g}.")
        shapes.append(Shape(spec.dist, values))
    return choice, tuple(shapes)


def scores_of(shapes: Sequence[Shape], z: Array) -> Array:
    """The scores of residuals whose last axis runs over `shapes`."""
    return np.stack([shape.score(z[..., j]) for j, shape in enumerate(shapes)], axis=-1)


def log_densities(shapes: Sequence[Shape], z: Array) -> Array:
    """Days by assets."""
    return np.column_stack([shape.log_density(z[:, j]) for j, shape in enumerate(shapes)])


def _ged_scale(nu: float) -> float:
    return math.exp((math.lgamma(1 / nu) - math.lgamma(3 / nu)) / 2)
